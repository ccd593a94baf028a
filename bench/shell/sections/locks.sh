#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Contention on the array's own locks, with a writer on each CPU and disks that take no time.
# shellcheck source=bench/shell/section.sh
. "$(dirname "$0")/../section.sh"

# lock_stat knows a lock by the expression that initialised it.
OURS='^&(log|lane|requests|ranges|shard|journals|throttle|direct|devs|map|meta|migrator|sizer|readers)->|^&\\(&map->'
RAID5S='^&(conf|sh)->|^conf->'

# contend WORK WRITES
contend() {
	local disk

	for disk in "${IN_USE[@]}"; do model "$disk" kind=off; done
	[ "$1" != uniform ] || overfill
	echo 0 > /proc/lock_stat
	echo 1 > /proc/sys/kernel/lock_stat
	begin "work=$1"
	load --iodepth=8 "--numjobs=$(nproc)" "--cpus_allowed=0-$(($(nproc) - 1))" \
		--cpus_allowed_policy=split "--number_ios=$(($2 / $(nproc)))"
	echo 0 > /proc/sys/kernel/lock_stat
	report_load
	# Classes that share a name are numbered.  Lines for call sites have fewer fields.
	awk -v names="$OURS|$RAID5S" '$1 ~ names && NF >= 13 {
			name = $1
			gsub(/^&\(?&?|\)->lock|(#[0-9]+|\/[0-9]+)?:$/, "", name)
			taken[name] += $(NF - 4)
			contended[name] += $(NF - 10)
		}
		END { for (name in taken) print "@@ lock", name, taken[name], contended[name] }' \
		/proc/lock_stat
	end
}

MIRROR_MIB=16
new_array hybrid
contend room $((TIER_BYTES / 4096 / 3))
contend uniform $((TIER_BYTES / 4096 / 2))
new_array raid5
contend random-write $((TIER_BYTES / 4096 / 3))
