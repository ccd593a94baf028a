# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The file load of the ext4 and XFS tests.

# One writer's round: replace, append to, rename and remove files, and sync some.
churn() {
	local dir=/mnt/$1 i

	mkdir -p "$dir"
	RANDOM=$((SEED + $1 + 10 * $2))
	for i in 0 1 2 3 4 5; do
		dd if=source of="$dir/new" bs=$((RANDOM * 7 + 1)) skip=$((RANDOM % 8)) count=1 \
			conv=fsync status=none
		mv "$dir/new" "$dir/file$((RANDOM % 12))"
		dd if=source of="$dir/log$i" bs=$((RANDOM * 3 + 1)) count=2 oflag=append,dsync \
			conv=notrunc status=none
	done
	rm -f "$dir/log$((RANDOM % 6))"
}

# exercise_filesystem TYPE FSCK-COMMAND...: on a filesystem that has been made.
exercise_filesystem() {
	local round=0 writer writers

	head -c 2097152 /dev/urandom > source
	mount -t "$1" "$MD" /mnt
	while needs_more_fills; do
		writers=()
		for writer in 1 2 3; do
			churn "$writer" $round &
			writers+=($!)
		done
		for writer in "${writers[@]}"; do wait "$writer"; done
		round=$((round + 1))
	done
	# From the page cache: what the files should hold, not what was stored.
	find /mnt -type f -exec md5sum {} + > sums
	umount /mnt
	expect "$(tier dirty_bytes) > 0"

	reassemble /dev/td?
	"${@:2}" "$MD"
	mount -t "$1" -o ro "$MD" /mnt
	md5sum -s -c sums
	umount /mnt
	check_parity
}
