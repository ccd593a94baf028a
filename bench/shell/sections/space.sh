#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# What knowing the used space saves: the time to make and trim 80 TB, and the I/O of a rebuild.
# shellcheck source=bench/shell/large.sh
. "$(dirname "$0")/../large.sh"

is_whole() { holds "$SYS/degraded" 0 && holds "$SYS/sync_action" idle; }

add() {
	mdadm "$MD" --quiet "$1" "${IN_USE[1]}"
	wait_until is_whole
}

check() {
	set_files "$SYS" sync_action=check
	wait_until is_whole
}

upkeep() {
	set_files "$SYS" sync_speed_max=100000000 sync_speed_min=100000000
	SPAN=$(($(< "$SYS/../size") * 512 / 4 >> 20 << 20))
	load --rw=write --bs=1M --iodepth=4 --end_fsync=1
	drain
	measure_program work=check 1 check
	lose_member "${IN_USE[1]}"
	load --iodepth=8 --io_size=256K --end_fsync=1
	drain
	# With no bitmap, raid5 takes it only as a new disk.
	measure_program work=return 1 add --add
	lose_member "${IN_USE[1]}"
	mdadm --zero-superblock "${IN_USE[1]}"
	measure_program work=rebuild 1 add --add
}

create() { mdadm --create "$MD" --run --quiet --level=hybrid "--raid-devices=$MEMBERS" "${IN_USE[@]}"; }

trim() {
	mount -t xfs "$MD" /mnt
	fstrim /mnt
	umount /mnt
}

at_size() {
	mdadm --stop --quiet "$MD"
	mdadm --zero-superblock "${IN_USE[@]}"
	measure_program work=create 1 create
	measure_program work=mkfs 1 mkfs.xfs -q -l size=64m "$MD"
	measure_program work=fstrim 1 trim
}

MEDIA=(flash) ARRAYS=(hybrid-new raid5) MEMBER_MIB=256
on_each_array upkeep

ARRAYS=(hybrid-new) MEMBER_MIB=19073486 ZEROES=3
on_each_array at_size
