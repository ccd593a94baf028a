#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The parity-delta log, on small writes that mostly rewrite.
# shellcheck source=bench/shell/section.sh
. "$(dirname "$0")/../section.sh"

# The least that has a journal of full size, which bounds the debts.
MIRROR_MIB=32

for work in rewrites rewrites-and-stream; do
	# Whole stripes need no pre-read, but push the rewritten rows out of the stripe cache.
	stream=()
	[ $work = rewrites ] || stream=(--name=stream --new_group --rw=write --bs=256k --iodepth=1
		--offset=64M --size=1G --random_distribution=random --time_based --runtime=600)
	for policy in inplace delta auto; do
		new_array hybrid
		tune "write_policy=$policy"
		needs_counters foreground_prereads
		measure_and_drain "work=$work setting=$policy" --iodepth=8 \
			--size=16M --random_distribution=zipf:0.99 --exitall --exit_what=all "${stream[@]}"
	done
done
