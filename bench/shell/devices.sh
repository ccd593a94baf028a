# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Checking the disks in DEVICES, and asking before they are destroyed.

LEAST_DEVICES=4
LEAST_MIB=32
DEFAULT_MIB=8192

sysfs_of() { readlink -f "/sys/class/block/${1##*/}"; }
mib_of() { echo $(($(< "$(sysfs_of "$1")/size") >> 11)); }

# disk_file DEVICE NAME: a partition has its disk's.
disk_file() {
	local directory

	directory=$(sysfs_of "$1")
	[ ! -e "$directory/partition" ] || directory=${directory%/*}
	[ ! -e "$directory/$2" ] || cat "$directory/$2"
}

# Say what uses a device or one of its partitions, if anything does.
user_of() {
	local directory part name holder point file

	directory=$(sysfs_of "$1")
	for part in "$directory" "$directory/${1##*/}"*; do
		[ -e "$part/dev" ] || continue
		name=/dev/${part##*/}
		point=$(awk -v number="$(< "$part/dev")" '$3 == number { print $5; exit }' \
			/proc/self/mountinfo)
		[ -z "$point" ] || { echo "$name is mounted on $point"; return; }
		! grep -qs "^$name " /proc/swaps || { echo "$name is swap"; return; }
		for holder in "$part"/holders/*; do
			[ ! -e "$holder" ] || { echo "$name is part of ${holder##*/}"; return; }
		done
		# A loop device, like a process, may have it open without claiming it.
		! grep -qsx "$name" /sys/block/loop*/loop/backing_file ||
			{ echo "$name backs a loop device"; return; }
		for file in /proc/[0-9]*/fd/*; do
			[ ! "$file" -ef "$name" ] ||
				{ file=${file#/proc/}; echo "process ${file%%/*} has $name open"; return; }
		done
	done
	unclaimed "$1" 2>&1 || true
}

check_device() {
	local user

	[ -b "$1" ] || die "$1 is not a block device"
	[ -d "$(sysfs_of "$1")" ] || die "$1 is not the kernel's name for a disk, nor a link to one"
	user=$(user_of "$1")
	[ -z "$user" ] || die "refusing $1: $user"
	holds "$(sysfs_of "$1")/ro" 0 || die "$1 is read-only"
	(($(mib_of "$1") >= LEAST_MIB)) || die "$1 is smaller than $LEAST_MIB MiB"
}

check_apart() {
	local one other

	one=$(sysfs_of "$1") other=$(sysfs_of "$2")
	[ "$one" != "$other" ] || die "$1 is named twice"
	[[ $one != "$other"/* && $other != "$one"/* ]] || die "$1 and $2 overlap"
}

confirm() {
	local device answer=''

	echo "The benchmark DESTROYS ALL DATA on:"
	for device; do
		printf '  %-16s %9d MiB  %s\n' "$device" "$(mib_of "$device")" \
			"$(disk_file "$device" device/model)"
	done
	printf "Type 'destroy' to go on: "
	read -r answer || true
	[ "$answer" = destroy ] || die "not confirmed; nothing was written"
} >&2

# Sets DEVICES to the kernel's names, DEVICE_MIB, and DEVICE_BLOCK_BYTES.
take_devices() {
	local name device other devices=() room block

	[ "$EUID" = 0 ] || die "DEVICES needs root"
	[[ ${DEVICE_MIB:=$DEFAULT_MIB} =~ ^[1-9][0-9]{1,8}$ ]] ||
		die "DEVICE_MIB must be a number of MiB, at least 10, not $DEVICE_MIB"
	DEVICE_BLOCK_BYTES=512
	for name in $DEVICES; do
		[ -e "$name" ] || die "$name does not exist"
		device=$(readlink -f "$name")
		check_device "$device"
		for other in "${devices[@]}"; do check_apart "$device" "$other"; done
		devices+=("$device")

		room=$(($(mib_of "$device") * 15 / 16 - 8))
		block=$(disk_file "$device" queue/logical_block_size)
		((DEVICE_MIB <= room)) || DEVICE_MIB=$room
		((DEVICE_BLOCK_BYTES >= block)) || DEVICE_BLOCK_BYTES=$block
	done
	((${#devices[@]} >= LEAST_DEVICES)) ||
		die "DEVICES needs at least $LEAST_DEVICES disks: the members, then raid5's journal"

	confirm "${devices[@]}"
	# The question may have waited for a long time.
	for device in "${devices[@]}"; do check_device "$device"; done
	export DEVICES="${devices[*]}" DEVICE_MIB DEVICE_BLOCK_BYTES
}
