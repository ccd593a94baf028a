#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# An elastic tier on dm-thin: speed by the share that is mirrored, and what shrinking costs.
# shellcheck source=bench/shell/stacks.sh
. "$(dirname "$0")/../stacks.sh"
# shellcheck source=bench/shell/thin.sh
. "$HERE/thin.sh"

MEMBER_MIB=64 ZEROES=1
SET_MIB=100
SPAN=$((SET_MIB << 20))

# The readings are given, so that each run is at a known point.
report_use() {
	local role

	for ((role = 0; role < MEMBERS; role++)); do tune "physical_use=$role $(($1 << 30)) $((100 << 30))"; done
}

# With the working set written, so that its home is allocated.
new_thin_array() {
	local disk

	remove_array
	model_disks flash "$MEMBERS" 140
	for disk in "${DISKS[@]}"; do thin_volume "$disk" 130 130; done
	IN_USE=("${DISKS[@]}") VOLUMES=(/dev/mapper/thin-*)
	create_array hybrid --level=hybrid --mirror-size=48M "${VOLUMES[@]}"
	tune physical_timeout_ms=86400000 elastic=1
	report_use 10
	load --rw=write --bs=1M --iodepth=4
}

# mirror PERCENT: of the working set, in pieces that all go to the tier.
mirror() {
	(($1)) || return 0
	tune strict_writes=1
	load --rw=write --bs=64k --iodepth=8 "--size=$((SPAN * $1 / 100))"
	tune strict_writes=0
}

new_thin_array
for share in 0 20 60; do
	if ((share)); then tune write_policy=auto "mirror_limit=$((SET_MIB * share / 100))"; else tune write_policy=inplace; fi
	TIER_BYTES=$((SPAN * (share ? share : 10) / 100))
	skewed=--random_distribution=zoned:80/20:20/80
	overfill $skewed
	measure "work=mirrored-write setting=$share%" --iodepth=32 "--io_size=$TIER_BYTES" $skewed
	drain
done

# Read-only, or the array would at once move home what has lost a copy.
for share in 0 20 60; do
	new_thin_array
	mirror $share
	mdadm --stop --quiet "$MD"
	wait_until test ! -e "$SYS"
	mdadm --assemble --run --quiet --readonly "$MD" "${VOLUMES[@]:1}"
	measure "work=mirrored-read setting=$share%" --readonly --rw=randread --iodepth=32 --io_size=32M
done

is_settled() { (($(< "$TIER/fill") <= $(< "$TIER/low_watermark"))); }

# Steady is a tier that keeps its size: here, for want of readings.
for work in read write; do
	for setting in steady shrinking; do
		new_thin_array
		load --iodepth=32 --io_size=64M
		tune physical_timeout_ms=100
		wait_until holds "$TIER/elastic_state" stale
		if [ $work = write ]; then load --iodepth=32 --io_size=32M; else wait_until is_settled; fi
		# On an idle array it would shrink at full speed.
		load --rw=randread --io_size=1M
		if [ $setting = shrinking ]; then
			tune physical_timeout_ms=86400000
			report_use 86
		fi
		measure "work=shrink-$work setting=$setting" "--rw=rand$work" --iodepth=32 --time_based --runtime=6
	done
done
