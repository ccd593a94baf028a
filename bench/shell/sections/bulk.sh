#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# What the tier is not meant to help: large sequential requests, and reads.
# shellcheck source=bench/shell/section.sh
. "$(dirname "$0")/../section.sh"

bulk() {
	local sequential=(--bs=1M --iodepth=4 "--size=$((MEMBER_MIB / 16))M")

	measure_and_drain work=sequential-write --rw=write "${sequential[@]}"
	measure work=sequential-read --rw=read "${sequential[@]}"
	# Reads have to look in the tier, so it is not left empty.
	load --iodepth=32 "--io_size=$((TIER_BYTES / 4))" --runtime=10
	measure work=random-read --rw=randread --iodepth=32 "--io_size=$((TIER_BYTES / 2))" --runtime=10
}

on_each_array bulk
