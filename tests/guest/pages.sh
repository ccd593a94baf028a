# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# For tests that follow single pages.  The files first, second and third hold a stripe each.
# shellcheck source=tests/guest/lib.sh
. /tests/lib.sh

# The first stripe has its pages 0, 16, 32 and 48 on tda to tdd, and parity on tde.
STRIPE_PAGES=64

for name in first second third; do head -c $((STRIPE_PAGES * 4096)) /dev/urandom > "$name"; done

# put FILE PAGE COUNT: unflushed.
put() { dd if="$1" of="$MD" bs=$(($3 * 4))k count=1 skip=$(($2 / $3)) seek=$(($2 / $3)) \
	oflag=direct status=none; }
flush() { dd if=/dev/null of="$MD" conv=fsync status=none; }
page() { dd if="$1" bs=4k skip="$2" count=1 status=none "${@:3}" | md5sum; }

# page_is PAGE FILE...
page_is() {
	local found name

	found=$(page "$MD" "$1" iflag=direct)
	for name in "${@:2}"; do [ "$found" != "$(page "$name" "$1")" ] || return 0; done
	fail "page $1 is none of: ${*:2}"
}

# keeps FIRST END DISK...: the unflushed writes that these disks will keep.
keeps() { for disk in "${@:3}"; do echo "$1 $2" > "/sys/block/$disk/keeps"; done; }

# cut_and_lose DISK, or "none"
cut_and_lose() {
	local members

	mapfile -t members < <(all_but "$1")
	power 0
	power_on
	assemble "${members[@]}"
}

# Of a DISK.  The test sets region.
# shellcheck disable=SC2154
read_checkpoints() { dd if="/dev/$1" bs=4k skip=$((region / 8 + 1)) count=2 iflag=direct status=none; }
checkpoints_of() { read_checkpoints "$1" | md5sum; }
