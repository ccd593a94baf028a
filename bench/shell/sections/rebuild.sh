#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The time to rebuild a member of an idle array.
# shellcheck source=bench/shell/section.sh
. "$(dirname "$0")/../section.sh"

# Every row costs the emulator time.
[ "$MEDIUM" = real ] || MEMBER_MIB=96

is_rebuilt() { holds "$SYS/degraded" 0 && holds "$SYS/sync_action" idle; }

rebuild() {
	local member=${IN_USE[1]}

	# md's throttle would hide the differences.
	set_files "$SYS" sync_speed_max=100000000 sync_speed_min=100000000
	lose_member "$member"
	mdadm --zero-superblock "$member"
	begin "work=$1"
	mdadm "$MD" --quiet --add "$member"
	wait_until is_rebuilt
	counters after
	end
}

rebuilds() {
	rebuild at-rest
	[ "$ARRAY" = hybrid ] || return 0
	load --iodepth=32 "--io_size=$((TIER_BYTES / 3))"
	rebuild after-burst
}

on_each_array rebuilds
