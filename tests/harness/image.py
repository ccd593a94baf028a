# SPDX-License-Identifier: GPL-2.0
"""The guest's kernel, and an initramfs made from this machine's programs."""
import functools
import lzma
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Iterable, Mapping, Sequence

TOP = Path(__file__).resolve().parents[2]
BUILD = TOP / "build"

PROGRAMS = ["bash", "fio", "mkfs.ext4", "e2fsck", "mkfs.xfs", "xfs_repair",
            "blktrace", "blkparse", "modprobe", "rmmod", "dd", "dmsetup", "jq", "resize2fs"]
BUILT = ["mdadm", "md-hybrid-rescue", "md-hybrid-stat", "md-hybrid-feed"]
TOOLS = ["tests/tools/modelio.c", "tests/tools/recordio.c", "tests/tools/spoil.c",
         "bench/unclaimed.c"]
# Those that are built with tools/common.
FORMAT_TOOLS = ["tests/tools/laylog.c"]
MODULES = ["raid456", "raid1", "raid10", "loop", "ext4", "xfs", "crc32c_generic",
           "dm_thin_pool", "dm_vdo", "dm_writecache", "dm_integrity", "nvme", "bfq",
           "dm_crypt", "xts", "ecb"]
PATH = os.environ.get("PATH", "") + ":/usr/sbin:/sbin"
# Under scripts/for-arm64.sh the guest's programs come from this tree, and $CC compiles for it.
ARM64_ROOT = os.environ.get("MD_HYBRID_ARM64_ROOT")


@dataclass
class Image:
    flavour: str
    kernel: Path
    initramfs: Path
    extras: list[str]


def output(*command: object) -> str:
    return subprocess.run([str(word) for word in command], check=True, text=True,
                          stdout=subprocess.PIPE, env={**os.environ, "PATH": PATH}).stdout.strip()


def find_program(name: str) -> Path:
    path = shutil.which(name, path=PATH)
    if not path:
        sys.exit(f"md-hybrid: the guest needs {name}, which is not installed")
    return Path(path)


def guest_program(name: str) -> Path:
    if not ARM64_ROOT:
        return find_program(name)
    for directory in ["usr/bin", "usr/sbin", "bin", "sbin"]:
        if Path(ARM64_ROOT, directory, name).exists():
            return Path(ARM64_ROOT, directory, name)
    sys.exit(f"md-hybrid: the guest needs {name}, which is not in {ARM64_ROOT}")


def compile_tool(source: Path, directory: Path, *more: object) -> Path:
    output(os.environ["CC"] if ARM64_ROOT else "gcc", "-O2", "-Wall", "-pthread",
           "-o", directory / source.stem, source, *more)
    return directory / source.stem


def install(root: Path, source: Path, name: str) -> None:
    target = root / name.lstrip("/")
    target.parent.mkdir(parents=True, exist_ok=True)
    target.unlink(missing_ok=True)
    shutil.copy(source, target)


def libraries_of(program: Path) -> str:
    """Nothing for a script, or for a program that is static."""
    return subprocess.run(["ldd", program], text=True, capture_output=True).stdout


@functools.lru_cache(maxsize=None)
def arm64_libraries() -> dict[str, Path]:
    return {path.name: path for path in Path(ARM64_ROOT or "").rglob("*.so*") if path.exists()}


def install_arm64_libraries(root: Path, program: Path) -> None:
    """ldd would have to run it."""
    needed = re.findall(r"\(NEEDED\).*\[(.*)\]", output("readelf", "--dynamic", program))
    for name in needed:
        if not (root / "lib" / name).exists():
            install(root, arm64_libraries()[name], "lib/" + name)
            install_arm64_libraries(root, root / "lib" / name)


def install_program(root: Path, source: Path, name: str) -> None:
    install(root, source, "bin/" + name)
    if ARM64_ROOT:
        install_arm64_libraries(root, source)
        return
    for library in re.findall(r"(/\S+) \(0x", libraries_of(source)):
        if not (root / library.lstrip("/")).exists():
            install(root, Path(library), library)


def install_extra(root: Path, name: str) -> None:
    """A program that is not installed here; scripts/guest-extra.sh knows which there are."""
    source = Path(output(TOP / "scripts/guest-extra.sh", name))
    if source.is_dir():
        shutil.copytree(source, root, dirs_exist_ok=True)
    else:
        install_program(root, source, name)


def install_modules(root: Path, release: str, tree: Path, ours: Iterable[Path]) -> None:
    """Copy our modules, and those in `tree` that they and the tests need."""
    available = {path.name.split(".")[0].replace("-", "_"): path
                 for path in tree.rglob("*.ko*") if re.search(r"\.ko(\.xz)?$", path.name)}
    wanted = list(ours) + [available[name] for name in MODULES if name in available]
    directory = root / "lib/modules" / release
    directory.mkdir(parents=True)
    done = set()
    while wanted:
        module = wanted.pop()
        if module in done:
            continue
        done.add(module)
        data = module.read_bytes()
        (directory / module.name.removesuffix(".xz")).write_bytes(
            lzma.decompress(data) if module.suffix == ".xz" else data)
        depends = output("modinfo", "-F", "depends", module).replace("-", "_")
        wanted += [available[name] for name in depends.split(",") if name]
    for name in ["modules.order", "modules.builtin", "modules.builtin.modinfo"]:
        (directory / name).touch()
    # Or modprobe would fail for what this kernel has built in.
    for path in tree.glob("modules.builtin"):
        shutil.copy(path, directory)
    output("depmod", "-b", root, release)


def build_image(flavour: str, files: Mapping[str, str] = {}, extras: Sequence[str] = (),
                name: str = "", modules: str = "") -> Image:
    """`flavour` is "stock", the target kernel, or "debug".  `files` are added, by name.

    `name` keeps it apart from an image in use, and `modules` is another build of ours.
    """
    release, kernel, tree = output(TOP / "scripts/guest-kernel.sh", flavour).splitlines()
    work = BUILD / "guest" / (name or flavour)
    root = work / "root"
    shutil.rmtree(work, ignore_errors=True)
    for directory in ["bin", "dev", "etc/mdadm", "mnt", "proc", "run", "sys", "tmp"]:
        (root / directory).mkdir(parents=True)
    (root / "sbin").symlink_to("bin")

    for applet in output(find_program("busybox"), "--list").split():
        (root / "bin" / applet).symlink_to("busybox")
    install(root, guest_program("busybox"), "bin/busybox")
    tools = [compile_tool(TOP / source, work) for source in TOOLS]
    common = [f"-I{TOP}/include", f"-I{TOP}/tools/common", *TOP.glob("tools/common/*.c")]
    tools += [compile_tool(TOP / source, work, *common) for source in FORMAT_TOOLS]
    for program in [*map(guest_program, PROGRAMS), *(BUILD / name for name in BUILT), *tools]:
        install_program(root, program, program.name)
    for extra in extras:
        install_extra(root, extra)
    install_modules(root, release, Path(tree), (BUILD / (modules or flavour)).rglob("*.ko"))
    shutil.copytree(TOP / "tests/guest", root / "tests")
    for image in [*TOP.glob("tests/formats/*.tar.xz"), *BUILD.glob("formats/*.tar.xz")]:
        install(root, image, f"formats/{image.name}")
    shutil.copytree(TOP / "bench/shell", root / "bench")
    install(root, TOP / "tests/guest/init", "init")
    install(root, TOP / "Documentation/ABI/testing/sysfs-block-md-hybrid", "abi")
    for file, text in files.items():
        (root / file).write_text(text)

    initramfs = work / "initramfs"
    with initramfs.open("wb") as archive:
        names = "".join(f"{path.relative_to(root)}\n" for path in sorted(root.rglob("*")))
        subprocess.run(["cpio", "--quiet", "-o", "-H", "newc", "-R", "0:0"], cwd=root,
                       input=names.encode(), stdout=archive, check=True)
    shutil.rmtree(root)
    return Image(flavour, Path(kernel), initramfs, list(extras))
