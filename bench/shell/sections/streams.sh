#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Four interleaved streams of small sequential writes.
# shellcheck source=bench/shell/section.sh
. "$(dirname "$0")/../section.sh"

for depth in 1 8; do
	for array in raid5 hybrid; do
		new_array $array
		measure_and_drain "work=streams-$depth setting=$array" --rw=write --bs=8k \
			"--iodepth=$depth" --numjobs=4 --size=8M --offset_increment=64M
	done
done
