#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Admission by heat and admitting everything, on skewed writes to an overfull tier.
# shellcheck source=bench/shell/section.sh
. "$(dirname "$0")/../section.sh"

for policy in mirror auto; do
	new_array hybrid
	tune "write_policy=$policy"
	overfill "$SKEWED"
	measure "work=skewed setting=$policy" --iodepth=32 "--io_size=$((3 * TIER_BYTES))" "$SKEWED"
done
