#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Fetch the distribution's mdadm source into the cache and print its directory.
# A private deb-src list leaves the system's apt set-up alone.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

version=$(package_version mdadm)
[ -n "$version" ] || die "apt knows no mdadm: run apt-get update, or give its source with MDADM_SRC="
dir=$CACHE/mdadm-$version

if [ ! -d "$dir" ]; then
	say "fetching the source of mdadm $version"
	mkdir -p "$CACHE"
	work=$(mktemp -d "$dir.XXXXXX")
	trap 'rm -rf "$work"' EXIT
	mkdir -p "$work/parts" "$work/lists/partial" "$work/cache" "$work/src"
	shopt -s nullglob
	for list in /etc/apt/sources.list /etc/apt/sources.list.d/*.{list,sources}; do
		[ -f "$list" ] || continue
		sed -e '/^deb-src/d' -e 's/^deb /deb-src /' -e 's/^Types:.*/Types: deb-src/' \
			"$list" > "$work/parts/$(basename "$list")"
	done
	apt=(apt-get -qq -o APT::Sandbox::User=root -o Dir::Etc::sourcelist=/dev/null
		-o Dir::Etc::sourceparts="$work/parts" -o Dir::State::lists="$work/lists"
		-o Dir::Cache="$work/cache")
	"${apt[@]}" update >&2 || true	# a third party's list may have no sources
	cd "$work/src"
	if ! "${apt[@]}" source "mdadm=$version" > /dev/null 2>&1; then
		# apt keeps what it could fetch, and has checked.
		tar -xf mdadm_*.orig.tar.?z 2> /dev/null ||
			die "cannot fetch the source of mdadm $version: give it with MDADM_SRC="
		say "warning: the mirror lacks Debian's patches to mdadm $version; using the release without them"
	fi
	mv "$work"/src/mdadm-*/ "$dir"
fi
echo "$dir"
