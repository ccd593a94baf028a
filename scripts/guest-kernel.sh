#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# guest-kernel.sh stock|debug: print that kernel's release, its image, and the
# directory that holds its modules, a line each.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"
# shellcheck source=/dev/null
. "$TOP/build/kernel.env"

if [ "$1" = debug ]; then
	dir=$("$TOP/scripts/build-debug-kernel.sh" "$KSRC")
	printf '%s\n' "$(cat "$dir/include/config/kernel.release")" "$dir/arch/x86/boot/bzImage" "$dir"
	exit
fi

root=
if [ ! -r "/boot/vmlinuz-$KVER" ]; then
	root=$CACHE/image-$KVER
	package=linux-image-$KVER
	[ -n "$(package_version "$package")" ] || package+=-unsigned
	unpack_packages "$root" "$package" ||
		die "no image of $KVER to boot: install linux-image-$KVER"
fi
modules=$root/lib/modules/$KVER
[ -d "$modules" ] || modules=$root/usr/lib/modules/$KVER
printf '%s\n' "$KVER" "$root/boot/vmlinuz-$KVER" "$modules/kernel"
