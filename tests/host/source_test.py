# SPDX-License-Identifier: GPL-2.0
"""find-kernel.sh finds a kernel's own source in each distribution's layout, and no other."""
import os
import pwd
from pathlib import Path

from tests.harness.image import TOP
from tests.host.machine import Machine

SOURCE = {
    "Makefile": "VERSION = 6\nPATCHLEVEL = 14\nSUBLEVEL = 6\n", "fs/Makefile": "",
    "drivers/md/raid5.c": "upstream\n", "drivers/md/md.h": "upstream\n",
    **{f"include/{name}.h": "upstream\n"
       for name in ["linux/blkdev", "linux/blk_types", "linux/bio", "uapi/linux/raid/md_p"]}}
VERSION_H = "".join(f"#define LINUX_VERSION_{name} {value}\n"
                    for name, value in [("MAJOR", 6), ("PATCHLEVEL", 14), ("SUBLEVEL", 6)])


def change(name: str) -> str:
    return (f"diff --git a/{name} b/{name}\n--- a/{name}\n+++ b/{name}\n"
            "@@ -1 +1 @@\n-upstream\n+patched\n")


class Source(Machine):
    def kernel(self, release: str) -> None:
        self.build = f"lib/modules/{release}/build"
        self.program("uname", f"echo {release}")
        self.write(f"{self.build}/Makefile")
        self.write(f"{self.build}/include/generated/uapi/linux/version.h", VERSION_H)
        self.write(f"{self.build}/include/linux/blkdev.h", "upstream\n")

    def tree(self, directory: str) -> None:
        for name, text in SOURCE.items():
            self.write(f"{directory}/{name}", text)

    def tarball(self, path: str, top: str) -> None:
        self.tree(f"trees/{top}")
        self.call("tar", "-C", "trees", "-caf", self.write(path), top)

    def packages(self, version: str, origin: str = "linux") -> None:
        self.program("dpkg-query",
                     f'[[ $3 = *source* ]] && echo {origin} || echo installed {version}')

    def finds(self, text: str = "upstream\n") -> Path:
        self.call(TOP / "scripts/find-kernel.sh", "kernel.env", ONLY_MD="1")
        source = Path(self.read("kernel.env").split("KSRC=")[1].strip())
        self.assertEqual((source / "drivers/md/raid5.c").read_text(), text)
        return source

    def refuses(self, advice: str) -> None:
        self.assertIn(advice, self.call(TOP / "scripts/find-kernel.sh", "x", status=1).stderr)
        self.assertEqual(list(self.root.glob("cache/unpacking.*")), [])

    def test_debian(self) -> None:
        self.kernel("6.14.6+deb13-amd64")
        self.packages("6.14.6-1")
        self.refuses("install linux-source-6.14=6.14.6-1")
        self.tarball("usr/src/linux-source-6.14.tar.xz", "linux-source-6.14")
        self.assertFalse((self.finds() / "fs").exists())
        (self.root / "usr/src/linux-source-6.14.tar.xz").unlink()
        self.finds()
        self.write(f"{self.build}/include/linux/blkdev.h", "patched\n")
        self.refuses("is not the one")

    def test_ubuntu(self) -> None:
        self.kernel("6.14.0-27-generic")
        self.packages("6.14.0-27.27")
        self.write("etc/os-release", "ID=ubuntu\n")
        name = "linux-source-6.14.0"
        self.refuses(f"install {name}=6.14.0-27.27")
        self.tarball(f"usr/src/{name}/{name}.tar.bz2", name)
        self.finds()

    def test_ubuntu_hwe(self) -> None:
        self.kernel("6.14.0-27-generic")
        self.packages("6.14.0-27.27~24.04.1", "linux-hwe-6.14")
        self.write("etc/os-release", 'ID=linuxmint\nID_LIKE="ubuntu debian"\n')
        self.refuses("apt-get source linux-hwe-6.14=6.14.0-27.27~24.04.1")
        self.tree("linux-hwe-6.14-6.14.0")
        self.program("apt-get", '[[ $* != *"source linux-hwe-6.14=6.14.0-27.27~24.04.1" ]] || '
                                'cp -r "$R/linux-hwe-6.14-6.14.0" .')
        self.finds()

    def test_proxmox(self) -> None:
        self.kernel("6.14.6-2-pve")
        self.refuses("/usr/share/doc/proxmox-headers-6.14.6-2-pve/SOURCE")
        self.tree("usr/src/linux-6.14.6-2-pve")
        self.finds()

    def test_fedora(self) -> None:
        name = "kernel-6.14.6-300.fc42.src.rpm"
        self.kernel("6.14.6-300.fc42.x86_64")
        self.program("rpm", f"echo -n {name}")
        self.refuses(f"put {name} in /usr/src")
        self.program("dnf", 'touch "$4.src.rpm"')
        self.program("rpm2cpio", 'cd "$R/rpm" && ls | cpio --quiet -o -H newc')
        self.tarball("rpm/linux-6.14.6.tar.xz", "linux-6.14.6")
        self.write("rpm/linux-kernel-test.patch")
        self.write("rpm/patch-6.14-redhat.patch", 2 * change("drivers/md/raid5.c"))
        self.refuses("patch-6.14-redhat.patch does not fit")
        self.write("rpm/patch-6.14-redhat.patch",
                   change("Makefile") + change("drivers/md/raid5.c") + change("net/socket.c"))
        self.finds("patched\n")

    def test_arch(self) -> None:
        self.kernel("6.14.6-arch1-1")
        self.write(f"{self.build}/drivers/md/md.h", "upstream\n")
        self.refuses("linux-6.14.6.tar.xz in /usr/src")
        self.tarball("usr/src/linux-6.14.6.tar.xz", "linux-6.14.6")
        self.finds()
        self.write(f"{self.build}/drivers/md/md.h", "patched\n")
        self.refuses("drivers/md/md.h in")
        (self.root / self.build / "drivers/md/md.h").unlink()
        self.refuses("no source for")

    def test_a_service_without_a_home_has_a_cache(self) -> None:
        del self.env["MD_HYBRID_CACHE"]
        script = f'. {TOP}/scripts/lib.sh; echo "$CACHE"'
        self.assertEqual(self.call("bash", "-uc", script).stdout,
                         f"{pwd.getpwuid(os.getuid()).pw_dir}/.cache/md-hybrid\n")
