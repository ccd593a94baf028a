#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# build-debug-kernel.sh KSRC: build the tests' kernel (KUnit, KASAN, lockdep)
# in the cache, once for each source and configuration, and print its directory.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

source_dir=$1
config=$TOP/tests/debug-kernel.config
key=$({ echo "$source_dir"; head -n 6 "$source_dir/Makefile"; grep ^CONFIG "$config"; } |
	sha256sum | cut -c 1-12)
dir=$CACHE/debug-$key

if [ ! -f "$dir/complete" ]; then
	say "building the debug kernel, once; about ten minutes on two cores"
	mkdir -p "$dir"
	unset MAKEFLAGS MAKELEVEL
	make -s -C "$source_dir" O="$dir" KCONFIG_ALLCONFIG="$config" allnoconfig >&2
	if sed '/^# Not in every series/q' "$config" | grep ^CONFIG | grep -vxFf "$dir/.config" >&2; then
		die "the debug kernel did not take the options above"
	fi
	make -s -C "$dir" -j"$(nproc)" bzImage modules >&2
	touch "$dir/complete"
fi
echo "$dir"
