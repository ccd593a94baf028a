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
	# The signed image comes later, and from 7.0 on the modules are packaged apart.
	packages=()
	for package in "linux-binary-unsigned-$KVER" "linux-image-$KVER"{,-unsigned}; do
		[ -z "$(package_version "$package")" ] || { packages=("$package"); break; }
	done
	[[ $package != linux-binary-* ]] || packages+=("linux-modules-$KVER")
	unpack_packages "$root" "${packages[@]}" ||
		die "no image of $KVER to boot: install linux-image-$KVER"
fi
modules=$root/lib/modules/$KVER
[ -d "$modules" ] || modules=$root/usr/lib/modules/$KVER
image=$root/boot/vmlinuz-$KVER
[ -f "$image" ] || image=$(find "$root" -type f -name 'vmlinuz*')
printf '%s\n' "$KVER" "$image" "$modules/kernel"
