#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# in-debian13.sh COMMAND...: run it in a Debian 13 with backports, which is kept in the
# cache.  There this checkout is /src, with build/debian13 as its build directory.
# Debian 13's kernel headers and programs need its compiler and C library.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

root=$CACHE/debian13
[ "$(id -u)" = 0 ] || die "only root can enter a chroot of Debian 13"

if [ ! -d "$root" ]; then
	"$TOP/scripts/install-deps.sh" debian13
	say "making a chroot of Debian 13, once"
	mirror=$(debian_mirror)
	rm -rf "$root.new"
	mkdir -p "$CACHE"
	mmdebstrap --quiet --variant=apt --include=make --dpkgopt=force-unsafe-io trixie "$root.new" \
		"deb $mirror trixie main" "deb $mirror trixie-backports main"
	printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$root.new/usr/sbin/policy-rc.d"
	mv "$root.new" "$root"
fi
cp /etc/hosts /etc/resolv.conf "$root/etc"
mkdir -p "$root/src" "$TOP/build/debian13"

# The mounts end with their namespace.
# shellcheck disable=SC2016
exec unshare --mount bash -ec '
	root=$1
	shift
	mount -t proc proc "$root/proc"
	mount --rbind /dev "$root/dev"
	mount --bind "$TOP" "$root/src"
	mount --bind "$TOP/build/debian13" "$root/src/build"
	exec chroot "$root" env -i -C /src HOME=/root PATH=/usr/sbin:/usr/bin LANG=C.UTF-8 "$@"
' - "$root" "VERSION=$(project_version)" "$@"
