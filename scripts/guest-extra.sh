#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# guest-extra.sh NAME: unpack a program that only some guests need, and print its
# path, or that of a tree to lay over the guest's root.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

from_package() {
	local dir
	dir=$CACHE/extra-$1-$(package_version "$1")

	unpack_packages "$dir" "$1" || die "cannot fetch $1"
	find "$dir" -type f -path "*bin/$2"
}

# Debian 12 has no vdo, so it comes from Debian 13, with its own libraries.
vdoformat() {
	local tree=$CACHE/extra-vdoformat libraries=/opt/vdo/usr/lib/x86_64-linux-gnu

	if [ ! -x "$tree/bin/vdoformat" ]; then
		use_suite trixie
		unpack_packages "$tree/opt/vdo" vdo libc6 libblkid1 libuuid1 zlib1g || die "cannot fetch vdo"
		rm -rf "$tree/opt/vdo/usr/share" "$tree$libraries/gconv"
		mkdir -p "$tree/bin"
		printf '#!/bin/sh\nexec %s --library-path %s /opt/vdo/usr/bin/vdoformat "$@"\n' \
			"$libraries/ld-linux-x86-64.so.2" "$libraries" > "$tree/bin/vdoformat"
		chmod +x "$tree/bin/vdoformat"
	fi
	echo "$tree"
}

case $1 in
stock-mdadm) from_package mdadm mdadm ;;
node-exporter) from_package prometheus-node-exporter prometheus-node-exporter ;;
vdoformat) vdoformat ;;
*) die "there is no extra program $1" ;;
esac
