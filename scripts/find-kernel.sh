#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# find-kernel.sh FILE: choose the target kernel, fetch what is missing, and
# write KVER, KDIR, KOUT and KSRC to FILE for make and the shell.
#
# md.h is private to the kernel and changes within a stable series, and
# modversions does not notice.  So only the target's own source will do.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

KVER=${KVER:-} KDIR=${KDIR:-} KSRC=${KSRC:-} KOUT=
COMPARED_HEADERS=(linux/blkdev.h linux/blk_types.h linux/bio.h uapi/linux/raid/md_p.h)

# Debian publishes a kernel's headers some days before its signed image, and
# may by then have withdrawn the headers of all that have one.
newest_debian_kernel() {
	{ installable_kernels "$OLDEST_SERIES"; installable_kernels "$OLDEST_SERIES" -unsigned; } | sed -n 1p
}

choose_version() {
	if [ -n "$KDIR" ]; then
		local header=$KDIR/include/generated/utsrelease.h release

		[ -f "$header" ] || die "KDIR=$KDIR is not a configured kernel tree: no $header"
		release=$(sed -n 's/.*UTS_RELEASE "\(.*\)"/\1/p' "$header")
		[ "${KVER:-$release}" = "$release" ] ||
			die "KDIR=$KDIR is for $release, not KVER=$KVER"
		KVER=$release
	elif [ -z "$KVER" ]; then
		KVER=$(uname -r)
		if ! is_tested_series "$KVER" || { [ ! -d "/lib/modules/$KVER/build" ] &&
			[ -z "$(package_version "linux-headers-$KVER")" ]; }; then
			KVER=$(newest_debian_kernel)
			[ -n "$KVER" ] || die "apt knows no $OLDEST_SERIES kernel: run apt-get update, or give KDIR= and KSRC="
		fi
	fi
	! is_too_old "$KVER" || die "kernel $KVER is not supported: md-hybrid needs $OLDEST_SERIES or later"
	is_tested_series "$KVER" || say "warning: md-hybrid has not been tested on Linux $(series_of "$KVER")"
}

find_headers() {
	local dir=$CACHE/headers-$KVER base=${KVER%-amd64}

	[ -n "$KDIR" ] && return
	if [ -d "/lib/modules/$KVER/build" ]; then
		KDIR=/lib/modules/$KVER/build
		return
	fi
	base=${base%-cloud}
	unpack_packages "$dir" "linux-headers-$KVER" "linux-headers-$base-common" \
		"linux-kbuild-$base" || die "no headers for $KVER: install linux-headers-$KVER"
	# The per-flavour Makefile names /usr/src, so enter through the common one.
	KDIR=$dir/usr/src/linux-headers-$base-common
	KOUT=$dir/usr/src/linux-headers-$KVER
}

# unpack_source TARBALL DIR: all of it, or with ONLY_MD set, only what the module needs.
unpack_source() {
	local files=()

	[ -z "${ONLY_MD:-}" ] ||
		files=(Makefile drivers/md "${COMPARED_HEADERS[@]/#/include/}")
	say "unpacking the source of $KVER"
	rm -rf "$2" "$2.new"
	mkdir -p "$2.new"
	xz -dc -T0 "$1" | tar -C "$2.new" -x "${files[@]/#/$SOURCE_PACKAGE/}"
	mv "$2.new" "$2"
}

# The installed package, or one that apt has already downloaded, before the network.
find_debian_source() {
	local dir=$CACHE/source-$DEBIAN_VERSION tarball=usr/src/$SOURCE_PACKAGE.tar.xz root=
	local deb=/var/cache/apt/archives/${SOURCE_PACKAGE}_${DEBIAN_VERSION}_all.deb

	KSRC=$dir/$SOURCE_PACKAGE
	[ -d "$KSRC" ] && return
	if [ ! -f "/$tarball" ] || [ "$(unpacked_version "$SOURCE_PACKAGE")" != "$DEBIAN_VERSION" ]; then
		root=$dir.deb
		mkdir -p "$CACHE"
		rm -rf "$root"
		if [ -f "$deb" ]; then
			dpkg-deb -x "$deb" "$root"
		else
			unpack_packages "$root" "$SOURCE_PACKAGE=$DEBIAN_VERSION" ||
				die "no source for $KVER: $ADVICE"
		fi
	fi
	unpack_source "$root/$tarball" "$dir"
	rm -rf "$dir.deb"
}

find_source() {
	[ -n "$KSRC" ] && return
	for KSRC in "$KDIR" "$KDIR/source" "/usr/src/linux-$KVER"; do
		[ -f "$KSRC/drivers/md/raid5.c" ] && return
	done
	[ -n "$DEBIAN_VERSION" ] || die "$KVER is not a Debian kernel: $ADVICE"
	find_debian_source
}

check_source() {
	local objects=${KOUT:-$KDIR} headers=$KDIR want have file

	[ -f "$KSRC/drivers/md/raid5.c" ] || die "KSRC=$KSRC has no drivers/md/raid5.c: $ADVICE"
	want=$(awk '/LINUX_VERSION_(MAJOR|PATCHLEVEL|SUBLEVEL) / { printf "%s%s", dot, $3; dot = "." }' \
		"$objects/include/generated/uapi/linux/version.h")
	have=$(awk '/^(VERSION|PATCHLEVEL|SUBLEVEL) =/ { printf "%s%s", dot, $3; dot = "." }' \
		"$KSRC/Makefile")
	[ "$have" = "$want" ] || die "the source in $KSRC is $have but the kernel is $want: $ADVICE"

	# The same version with other patches shows in the headers that both have.
	for file in "$KDIR/source" "${KDIR%/*}/source"; do
		[ -f "$headers/include/linux/blkdev.h" ] || headers=$file
	done
	for file in "${COMPARED_HEADERS[@]}"; do
		[ ! -f "$headers/include/$file" ] || cmp -s "$headers/include/$file" "$KSRC/include/$file" ||
			die "include/$file in $KSRC is not the one $KVER was built with: $ADVICE"
	done
}

choose_version
DEBIAN_VERSION=$(package_version "linux-headers-$KVER")
SOURCE_PACKAGE=linux-source-$(series_of "$KVER")
ADVICE="${DEBIAN_VERSION:+install $SOURCE_PACKAGE=$DEBIAN_VERSION, or }"
ADVICE+="put its source in /usr/src/linux-$KVER, or give that with KSRC="
find_headers
find_source
check_source
printf '%s\n' "KVER=$KVER" "KDIR=$(realpath -s "$KDIR")" "KOUT=$KOUT" "KSRC=$(realpath "$KSRC")" |
	replace_if_changed "$1"
