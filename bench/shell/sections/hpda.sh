#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# HPDA's shape: data on four flash disks, parity and the log on two spinning ones.
# shellcheck source=bench/shell/stacks.sh
. "$(dirname "$0")/../stacks.sh"

MEDIUM=mixed SPAN=$((MEMBER_MIB * MEMBERS * 9 / 20 << 20))

for kind in hybrid raid5 raid5-spinning raid4; do
	remove_array
	model_disks flash 6 "$(repeat 4 $((MEMBER_MIB + 16)))$((MEMBER_MIB + TIER_MIB + 1))"
	IN_USE=("${DISKS[@]:0:5}")
	case $kind in
	raid5) spinning=() ;;
	raid5-spinning) spinning=("${DISKS[@]}") ;;
	*) spinning=("${DISKS[@]:4}") ;;
	esac
	for disk in "${spinning[@]}"; do model_disk "$disk" spinning; done
	if [ $kind = hybrid ]; then
		create_array hybrid --level=hybrid --layout=parity-last "--mirror-device=${DISKS[5]}" \
			"${IN_USE[@]}"
		IN_USE=("${DISKS[@]}")
	else
		create_array $kind "--level=${kind:4:1}" --bitmap=none "${IN_USE[@]}"
	fi
	bursts
	outlasting skewed "$SKEWED"
	measure work=sequential-write --rw=write --bs=1M --iodepth=4 --io_size=128M
	measure work=random-read --rw=randread --iodepth=32 "--io_size=$((TIER_BYTES / 2))" --runtime=20
done
