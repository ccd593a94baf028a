#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Ten fills of the tier with no locality and no pause; then a pause, and a burst again.
# shellcheck source=bench/shell/section.sh
. "$(dirname "$0")/../section.sh"

FILLS=10

# Until idle migration has emptied the tier, or has long stopped making progress.
pause() {
	local dirty='' still=0 patience=$(($(< "$TIER/idle_ms") / 1000 + 20))

	while (($(< "$TIER/fill") > 0 && still++ < patience)); do
		[ "$dirty" = "$(< "$TIER/dirty_bytes")" ] || still=0
		dirty=$(< "$TIER/dirty_bytes")
		sleep 1
	done
}

burst() { measure "work=$1" --iodepth=32 "--io_size=$((TIER_BYTES / 3))"; }

for MEDIUM in "${MEDIA[@]}"; do
	new_array hybrid
	burst first-burst
	new_array hybrid
	measure_over_time work=sustained --iodepth=32 "--io_size=$((FILLS * TIER_BYTES))"
	begin work=pause
	pause
	counters after
	end
	burst second-burst

	new_array raid5
	measure work=sustained --iodepth=32 "--io_size=$((2 * TIER_BYTES))" --runtime=30
done
