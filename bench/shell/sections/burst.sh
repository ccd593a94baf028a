#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# 4 KiB random writes that an empty tier has room for.
# shellcheck source=bench/shell/section.sh
. "$(dirname "$0")/../section.sh"

bursts() {
	measure_and_drain work=depth-1 --iodepth=1 "--io_size=$((TIER_BYTES / 4))" --runtime=30
	measure_and_drain work=depth-32 --iodepth=32 "--io_size=$((TIER_BYTES / 3))" --runtime=30
	measure_and_drain work=fsync --iodepth=1 --fsync=1 "--io_size=$((TIER_BYTES / 8))" --runtime=30
}

on_each_array bursts
