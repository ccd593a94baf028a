#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Bootstrap the system test's Debian 13 in the cache, once, and print its directory.
#   boot.img, root.img   it, with the oldest 6.12 that can still be built for
#   debs.img             what apt would download for the newest 7.x, and for dracut
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/../../scripts/lib.sh"
export PATH=$PATH:/usr/sbin

[ "$(id -u)" = 0 ] || die "only root can bootstrap a Debian"
use_suite trixie trixie-backports
old=$(installable_kernels "$OLDEST_SERIES" | tail -n 1) new=$(installable_kernels 7 | sed -n 1p)
old_version=$(package_version "linux-headers-$old") new_version=$(package_version "linux-headers-$new")
unset APT_CONFIG
dir=$CACHE/system-$({ echo "$old $new"; cat "$0"; } | sha256sum | cut -c 1-12)
[ ! -d "$dir" ] || { echo "$dir"; exit; }

"$TOP/scripts/install-deps.sh" guest debian13
say "bootstrapping a Debian 13 with Linux $old, once"
work=$CACHE/system.new root=$CACHE/system.new/root
mirror=$(debian_mirror)
rm -rf "$work"
mkdir -p "$work"
UPGRADE="linux-image-$new linux-headers-$new linux-source-$(series_of "$new")=$new_version"
export UPGRADE
# shellcheck disable=SC2016
mmdebstrap --quiet --variant=apt --dpkgopt=force-unsafe-io --skip=cleanup/apt/lists,cleanup/apt/cache \
	--aptopt='APT::Install-Recommends "false"' \
	--include="systemd-sysv,udev,e2fsprogs,grub-pc-bin,grub2-common,initramfs-tools,zstd,mdadm" \
	--include="dkms,openssl,xz-utils,linux-image-$old,linux-headers-$old" \
	--include="linux-source-$OLDEST_SERIES=$old_version" \
	--customize-hook='chroot "$1" apt-get -qq clean' \
	--customize-hook='chroot "$1" apt-get -qq install --download-only -t trixie-backports $UPGRADE' \
	--customize-hook='chroot "$1" apt-get -qq install --download-only --reinstall mdadm dracut' \
	trixie "$root" "deb $mirror trixie main" "deb $mirror trixie-backports main" >&2

echo "$UPGRADE" > "$root/upgrade"
echo guest > "$root/etc/hostname"
printf '%s\n' 'LABEL=root / ext4 defaults 0 1' 'LABEL=boot /boot ext4 defaults 0 2' \
	'LABEL=debs /var/cache/apt/archives ext4 defaults 0 0' > "$root/etc/fstab"
printf '%s\n' GRUB_TIMEOUT=0 GRUB_TERMINAL=serial \
	'GRUB_CMDLINE_LINUX="console=ttyS0 mitigations=off norandmaps panic=-1"' > "$root/etc/default/grub"
cat > "$root/etc/systemd/system/step.service" <<'END'
[Unit]
After=multi-user.target
[Service]
ExecStart=/bin/sh -c 'cd /run && tar -xf /dev/disk/by-id/virtio-steps && bash steps.sh; poweroff'
StandardOutput=tty
TTYPath=/dev/ttyS0
[Install]
WantedBy=multi-user.target
END
systemctl=(chroot "$root" env SYSTEMD_LOG_LEVEL=err systemctl --quiet)
"${systemctl[@]}" enable step.service
"${systemctl[@]}" mask serial-getty@ttyS0.service apt-daily{,-upgrade}.timer

cp "$root/boot/vmlinuz-$old" "$work/vmlinuz"
cp "$root/boot/initrd.img-$old" "$work/initrd.img"
truncate -s 400M "$work/boot.img"
echo 'start=2048, bootable' | sfdisk --quiet "$work/boot.img" >&2
mkfs.ext4 -qF -L boot -E offset=1048576 -d "$root/boot" "$work/boot.img" 399M >&2
mkfs.ext4 -qF -L debs -d "$root/var/cache/apt/archives" "$work/debs.img" 1G >&2
find "$root/boot" "$root/var/cache/apt/archives" -mindepth 1 -delete
mkfs.ext4 -qF -L root -d "$root" "$work/root.img" 3G >&2
rm -rf "$root"
mv "$work" "$dir"
echo "$dir"
