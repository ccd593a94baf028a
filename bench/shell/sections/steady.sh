#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# 4 KiB random writes that have outlasted the tier.
# shellcheck source=bench/shell/section.sh
. "$(dirname "$0")/../section.sh"

# steady WORK FIO-OPTION...
steady() {
	local limit=()

	# Only hybrid's rate depends on how much it has been given.
	[ "$ARRAY" = hybrid ] || limit=(--runtime=30)
	overfill "${@:2}"
	measure "work=$1" --iodepth=32 "--io_size=$((2 * TIER_BYTES))" "${limit[@]}" "${@:2}"
}

uniform() { steady uniform; }
skewed() { steady skewed "$SKEWED"; }

on_each_array uniform
on_each_array skewed
