#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A tier on flash in front of spinning members, beside that flash alone and dm-writecache.
# shellcheck source=bench/shell/stacks.sh
. "$(dirname "$0")/../stacks.sh"

MEDIUM=mixed

new_stack() {
	remove_array
	model_disks spinning 7 "$(repeat 5 $((MEMBER_MIB + 16)))$((TIER_MIB + 2))"
	model_disk "${DISKS[5]}" flash
	model_disk "${DISKS[6]}" flash
	set_files "/sys/block/${DISKS[5]##*/}/queue" scheduler=none
	set_files "/sys/block/${DISKS[6]##*/}/queue" scheduler=none
	new_mirror "${DISKS[@]:5}"
	IN_USE=("${DISKS[@]}") SPAN=$((MEMBER_MIB * MEMBERS * 9 / 20 << 20))
	case $1 in
	hybrid) create_array hybrid --level=hybrid "--mirror-device=$MIRROR" "${DISKS[@]:0:5}" ;;
	raid1) ARRAY=raid1 LOADS=0 TARGET=$MIRROR SPAN=$((TIER_MIB << 20)) ;;
	*) create_array "$1" --level=5 --bitmap=none "${DISKS[@]:0:5}" ;;
	esac
	[ "$1" = dm-writecache ] || return 0
	modprobe dm-writecache
	dmsetup create cached --table "0 $(< "$SYS/../size") writecache s $MD $MIRROR 4096 0"
	TARGET=/dev/mapper/cached
}

for kind in hybrid raid1 dm-writecache raid5; do
	new_stack $kind
	bursts
	measure_and_drain work=fsync --iodepth=1 --fsync=1 "--io_size=$((TIER_BYTES / 16))" --runtime=20
	outlasting resident "--size=$((TIER_BYTES / 4))"
	outlasting skewed "$SKEWED"
	outlasting uniform
done
