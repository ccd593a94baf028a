#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The parity-delta log, on small writes that mostly rewrite.
# shellcheck source=bench/shell/section.sh
. "$(dirname "$0")/../section.sh"

for policy in inplace delta auto; do
	new_array hybrid
	tune "write_policy=$policy"
	needs_counters foreground_prereads
	measure_and_drain "work=rewrites setting=$policy" --iodepth=8 --number_ios=10000 \
		--size=16M --random_distribution=zipf:0.8
done
