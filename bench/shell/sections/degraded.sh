#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# 4 KiB random requests with a member missing.
# shellcheck source=bench/shell/section.sh
. "$(dirname "$0")/../section.sh"

degraded() {
	lose_member "${IN_USE[1]}"
	measure work=random-read --rw=randread --iodepth=32 "--io_size=$((TIER_BYTES / 2))" --runtime=30
	measure_and_drain work=random-write --iodepth=32 "--io_size=$((TIER_BYTES / 3))" --runtime=30
}

on_each_array degraded
