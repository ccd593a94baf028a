#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# HybRAID's shape: three flash members and a mirrored pair, beside arrays of four.
# shellcheck source=bench/shell/stacks.sh
. "$(dirname "$0")/../stacks.sh"

SPAN=$((MEMBER_MIB * 2 * 9 / 10 << 20))

for kind in hybrid raid5 raid4 raid10; do
	remove_array
	if [ $kind = hybrid ]; then
		model_disks flash 5 "$(repeat 3 $((MEMBER_MIB + 16)))$((TIER_MIB + 2))"
		new_mirror "${DISKS[@]:3}"
		MEMBERS=3
		create_array hybrid --level=hybrid "--mirror-device=$MIRROR" "${DISKS[@]:0:3}"
	else
		model_disks flash 4 $((MEMBER_MIB + 16))
		MEMBERS=4
		create_array $kind "--level=${kind#raid}" --bitmap=none "${DISKS[@]}"
	fi
	IN_USE=("${DISKS[@]}")
	bursts
	measure_and_drain work=mixed --iodepth=16 --rw=randrw --rwmixwrite=80 \
		--bssplit=4k/60:16k/25:64k/15 "--io_size=$((TIER_BYTES / 2))"
	outlasting skewed "$SKEWED"
	measure work=random-read --rw=randread --iodepth=32 "--io_size=$((TIER_BYTES / 2))"
done
