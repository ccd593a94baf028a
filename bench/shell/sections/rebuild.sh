#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The time to rebuild a member: at rest, under a steady load, and after a burst.
# shellcheck source=bench/shell/section.sh
. "$(dirname "$0")/../section.sh"

# Every row costs the emulator time.
[ "$MEDIUM" = real ] || MEMBER_MIB=96

is_rebuilt() { holds "$SYS/degraded" 0 && holds "$SYS/sync_action" idle; }
is_being_written() { grep -q active "$SYS/array_state"; }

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

# About a fifth of what raid5 can take, and the same for every array.
rebuild_under_load() {
	local rate=1000 writer

	[ "$MEDIUM" != spinning ] && [ "$(< "/sys/block/${MD##*/}/queue/rotational")" = 0 ] || rate=25
	rm -f "$WORK/stop"
	load --iodepth=8 "--rate_iops=$rate" --time_based --runtime=24h \
		"--trigger-file=$WORK/stop" > /dev/null &
	writer=$!
	wait_until is_being_written
	rebuild under-load
	touch "$WORK/stop"
	wait "$writer"
}

rebuilds() {
	# As raid5 has: the rebuild is the same code, and reads ahead by as much.
	[ "$ARRAY" != hybrid ] || set_files "$SYS" stripe_cache_size=2048
	rebuild at-rest
	rebuild_under_load
	drain
	[ "$ARRAY" = hybrid ] || return 0
	load --iodepth=32 "--io_size=$((TIER_BYTES / 3))"
	rebuild after-burst
}

on_each_array rebuilds
