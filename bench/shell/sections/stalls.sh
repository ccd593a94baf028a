#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The slowest writes on flash that stops to collect garbage, with the tier overfull.
# shellcheck source=bench/shell/section.sh
. "$(dirname "$0")/../section.sh"

stalling() {
	local disk

	for disk in "${IN_USE[@]}"; do model "$disk" "${STALLS[@]}"; done
	overfill --bs=16k
	measure work=uniform --bs=16k --iodepth=4 "--io_size=$((3 * TIER_BYTES))"
}

MEDIA=(flash)
on_each_array stalling
