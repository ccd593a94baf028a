# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Thin and compressing volumes, for the benchmark and the tests.

# thin_volume DISK POOL-MIB VOLUME-MIB: /dev/mapper/thin-DISK.  A full pool gives errors.
thin_volume() {
	local name=${1##*/}

	modprobe dm-thin-pool
	dmsetup create "meta-$name" --table "0 8192 linear $1 0"
	dmsetup create "data-$name" --table "0 $(($2 << 11)) linear $1 8192"
	dmsetup create "pool-$name" --table \
		"0 $(($2 << 11)) thin-pool /dev/mapper/meta-$name /dev/mapper/data-$name 128 0 1 error_if_no_space"
	dmsetup message "pool-$name" 0 create_thin 0
	dmsetup create "thin-$name" --table "0 $(($3 << 11)) thin /dev/mapper/pool-$name 0"
}

# vdo_volume DISK VOLUME-MIB: likewise, compressing.  Its index takes 2.6 GiB of the disk.
vdo_volume() {
	local blocks=$(($(< "/sys/block/${1##*/}/size") / 8))

	modprobe dm-vdo
	vdoformat --slab-bits=13 "--logical-size=${2}M" "$1" > /dev/null
	dmsetup create "thin-${1##*/}" --table \
		"0 $(($2 << 11)) vdo V4 $1 $blocks 512 32768 16380 compression on deduplication off maxDiscard 256"
}
