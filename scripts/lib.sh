# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Shared by the build scripts: the cache, errors, Debian's packages, and the patch series.

TOP=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# Not $HOME: a service that installs packages has none.
CACHE=~/.cache
CACHE=${MD_HYBRID_CACHE:-${XDG_CACHE_HOME:-$CACHE}/md-hybrid}
OLDEST_SERIES=6.12
TESTED_SERIES='6.12 7.3'
# Empty, unless a test has made up a machine.
# shellcheck disable=SC2034
ROOT=${MD_HYBRID_ROOT:-}
export TOP CACHE OLDEST_SERIES

say() { echo "md-hybrid: $*" >&2; }
die() { say "$*"; exit 1; }

# It rises with each commit, so that a newer checkout makes newer packages.
project_version() {
	local stamp

	stamp=$(TZ=UTC git -C "$TOP" log -1 --format=.%cd --date=format-local:%Y%m%d.%H%M%S 2> /dev/null) ||
		true
	echo "${VERSION:-0.1$stamp}"
}

# 6.12 from 6.12.95+deb12-amd64.
series_of() { sed -E 's/^([0-9]+\.[0-9]+).*/\1/' <<< "$1"; }
is_tested_series() { [[ " $TESTED_SERIES " = *" $(series_of "$1") "* ]]; }
is_too_old() { ! printf '%s\n' "$OLDEST_SERIES" "$(series_of "$1")" | sort -CV; }

# Of a package whose files are in place: during an upgrade it may not be configured yet.
unpacked_version() {
	dpkg-query -W -f '${db:Status-Status} ${Version}' "$1" 2>/dev/null |
		sed -nE 's/^(installed|unpacked|half-configured|triggers-[a-z]+) //p' || true
}

# The version of a package: the installed one, else the one apt would install.
package_version() {
	local version

	version=$(unpacked_version "$1")
	[ -n "$version" ] ||
		version=$(apt-cache policy "$1" 2>/dev/null | sed -n 's/^ *Candidate: \([0-9]\)/\1/p') ||
		true
	echo "$version"
}

# buildable_kernels SERIES: the releases that apt has headers for, newest first.  They are
# of this machine's architecture, or of Debian's FLAVOUR.
buildable_kernels() {
	local flavour=amd64

	[ "$(uname -m)" != aarch64 ] || flavour=arm64
	apt-cache pkgnames "linux-headers-$1." 2>/dev/null |
		sed -nE "s/^linux-headers-([0-9.]+\+[a-z]+[0-9.]*-${FLAVOUR:-$flavour})$/\1/p" | sort -rV
}

# installable_kernels SERIES [SUFFIX]: those of them that have an image.
installable_kernels() {
	local release

	for release in $(buildable_kernels "$1"); do
		[ -z "$(package_version "linux-image-$release${2:-}")" ] || echo "$release"
	done
}

# Debian publishes a kernel's headers some days before its signed image, and
# may by then have withdrawn the headers of all that have one.
newest_debian_kernel() {
	{ installable_kernels "$OLDEST_SERIES"; installable_kernels "$OLDEST_SERIES" -unsigned; } | sed -n 1p
}

debian_mirror() {
	local mirror

	# shellcheck disable=SC2016
	mirror=${DEBIAN_MIRROR:-$(APT_CONFIG='' apt-get indextargets --format '$(REPO_URI)' \
		'Label: Debian' | sort -u | head -n 1)}
	[ -n "$mirror" ] || die "apt has no Debian mirror: name one with DEBIAN_MIRROR="
	echo "$mirror"
}

# use_suite SUITE...: from here on apt sees these Debian suites, with their sources, and no
# others.  The lists are private, so the system's set-up is left alone.
use_suite() {
	local dir=$CACHE/apt-$1 mirror keys=/usr/share/keyrings/debian-archive-keyring.gpg

	mirror=$(debian_mirror)
	mkdir -p "$dir"/{lists/partial,cache,parts}
	printf '%s\n' "Types: deb deb-src" "URIs: $mirror" "Suites: $*" "Components: main" \
		"Signed-By: $keys" > "$dir/parts/debian.sources"
	printf '%s "%s";\n' Dir::Etc::sourcelist /dev/null Dir::Etc::sourceparts "$dir/parts" \
		Dir::State::lists "$dir/lists" Dir::State::status /dev/null Dir::Cache "$dir/cache" \
		APT::Sandbox::User root > "$dir/apt.conf"
	export APT_CONFIG=$dir/apt.conf
	[ -n "$(find "$dir" -name updated -mtime -1)" ] && return
	apt-get -qq update >&2 || die "cannot get the package lists of $*"
	touch "$dir/updated"
}

# unpack_packages DIR PACKAGE...: download and unpack without installing.
# DIR appears only when complete, so an interrupted run is simply repeated.
unpack_packages() {
	local dir=$1 work deb
	shift

	[ -d "$dir" ] && return
	say "fetching $*"
	mkdir -p "$(dirname "$dir")"
	work=$(mktemp -d "$dir.XXXXXX")
	if ! (cd "$work" && apt-get -qq -o APT::Sandbox::User=root download "$@"); then
		rm -rf "$work"
		return 1
	fi
	for deb in "$work"/*.deb; do
		dpkg-deb -x "$deb" "$work/root"
	done
	mv "$work/root" "$dir"
	rm -rf "$work"
}

# fetch_source_package DIR PACKAGE=VERSION: download it into DIR, which must exist, and unpack
# it there.  A private deb-src list leaves the system's apt set-up alone.
fetch_source_package() (
	local work=$1/.apt list apt

	mkdir -p "$work"/{parts,lists/partial,cache}
	for list in "$ROOT"/etc/apt/sources.list{,.d/*.{list,sources}}; do
		[ -f "$list" ] || continue
		sed -e '/^deb-src/d' -e 's/^deb /deb-src /' -e 's/^Types:.*/Types: deb-src/' \
			"$list" > "$work/parts/$(basename "$list")"
	done
	apt=(apt-get -qq -o APT::Sandbox::User=root -o Dir::Etc::sourcelist=/dev/null
		-o Dir::Etc::sourceparts="$work/parts" -o Dir::State::lists="$work/lists"
		-o Dir::Cache="$work/cache")
	"${apt[@]}" update >&2 || true	# a third party's list may have no sources
	cd "$1" && "${apt[@]}" source "$2" > /dev/null 2>&1
)

# replace_if_changed FILE: write standard input to FILE, keeping its time if equal.
replace_if_changed() {
	mkdir -p "$(dirname "$1")"
	cat > "$1.new"
	if cmp -s "$1.new" "$1"; then rm "$1.new"; else mv "$1.new" "$1"; fi
}

# source_shows DIR 'FILE has|lacks TEXT': whether that is so.  White space is ignored.
source_shows() {
	local file verb text source found=lacks

	read -r file verb text <<< "$2"
	source=$(tr -d '[:space:]' < "$1/$file") && [ -n "$text" ] || return
	[[ $source != *"${text//[[:space:]]/}"* ]] || found=has
	[ "$found" = "$verb" ]
}

# apply_series SERIES DIR: apply to DIR, without fuzz, the patches that the file SERIES lists.
# On failure it says where, and leaves DIR partly patched, so give it a copy.  A line is one of
#
#	PATCH [VARIANT...]			the first of these that fits; one must
#	PATCH unless FILE has|lacks TEXT	skipped on that proof, and on no other
#	require FILE has|lacks TEXT		must be so at this point
apply_series() {
	local patch=(patch -s -f -d "$2" -p1 --fuzz=0 --no-backup-if-mismatch -r -)
	local lines line names name

	lines=$(grep -v -e '^#' -e '^$' "$1") || { say "$1 lists no patches"; return 1; }
	while read -r line; do
		case $line in
		'require '*)
			source_shows "$2" "${line#require }" && continue
			say "the patches require that ${line#require }"
			return 1 ;;
		*' unless '*)
			source_shows "$2" "${line#* unless }" && continue ;;
		esac
		read -ra names <<< "${line%% unless *}"
		for name in "${names[@]}"; do
			"${patch[@]}" --dry-run < "${1%/*}/$name" > /dev/null || continue
			"${patch[@]}" < "${1%/*}/$name" || return
			continue 2
		done
		say "${names[0]} does not fit"
		return 1
	done <<< "$lines"
}
