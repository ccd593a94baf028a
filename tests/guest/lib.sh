# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Shared by the guest's tests and the demo.  Any command that fails ends them.
set -Eeuo pipefail
trap 'echo "failed at ${BASH_SOURCE[0]}:$LINENO: $BASH_COMMAND" >&2' ERR

MD=/dev/md0
SYS=/sys/block/md0/md
TIER=$SYS/hybrid
STATS=/sys/kernel/debug/md-hybrid/md0/stats
MODEL=/tmp/model
SCALE=${SCALE:-1} SEED=${SEED:-1}
load_seed=$((SEED * 100000))
# Of the arrays that create makes.  A test may change it.
LEVEL=hybrid
# shellcheck disable=SC2034
RAID6_LAYOUTS=({left,right}-{a,}symmetric{,-6} parity-first{,-6} parity-last)

page_kib() { awk '/^KernelPageSize/ { print $2; exit }' /proc/self/smaps; }

# KASAN and lockdep make the kernel many times slower: by_kernel STOCK DEBUG.
by_kernel() { if [ -e /proc/lockdep ]; then echo "$2"; else echo "$1"; fi; }

# Only a soak takes the debug kernel past this point.
end_of_short_form() { [ ! -e /proc/lockdep ] || ((SCALE > 1)) || exit 0; }

# is_sampled NUMBER STRIDE: of a long series, a soak takes all, and others what the seed picks.
is_sampled() { ((SCALE > 1 || $1 % $2 == SEED % $2)); }

fail() { echo "failed at ${BASH_SOURCE[-1]}:${BASH_LINENO[-2]}: $*" >&2; exit 1; }
step() { echo "-- $*"; }

# expect ARITHMETIC
expect() { (($*)) || fail "expected $*"; }

# contains TEXT PATTERN
contains() { grep -Eq -- "$2" <<< "$1" || fail "no '$2' in: $1"; }

logged() { grep -Eq -- "$1" <<< "$(dmesg)" || fail "the kernel has not logged '$1'"; }

# refused PATTERN COMMAND...: it must fail, and say why.
refused() {
	local pattern=$1 text
	shift
	if text=$("$@" 2>&1); then fail "was not refused: $*"; fi
	contains "$text" "$pattern"
}

# eventually COMMAND...
eventually() {
	local deadline=$((SECONDS + 240))

	until "$@"; do
		((SECONDS < deadline)) || fail "still not so: $*"
		sleep 0.05
	done
}

holds() { [ "$(< "$1")" = "$2" ]; }
tier() { cat "$TIER/$1"; }
tune() { echo "$2" > "$TIER/$1"; }
mechanism() { echo "$2" > "${STATS%/*}/mechanisms/$1"; }
fill_is_below() { (($(tier fill) <= $1)); }

counter() {
	local name value

	while read -r name value; do
		[ "$name" != "$1" ] || { echo "$value"; return; }
	done < "$STATS"
	fail "no counter $1"
}

counter_passes() { (($(counter "$1") > $2)); }

# report_use PERCENT: of a GiB on each member.
report_use() {
	local role

	for ((role = 0; role < $(< "$SYS/raid_disks"); role++)); do
		tune physical_use "$role $((($1 << 30) / 100 + 1)) $((1 << 30))"
	done
}

# The sum of one field of /sys/block/*/stat over the test disks.
disk_stat() { cat /sys/block/td*/stat | awk -v field="$1" '{ sum += $field } END { print sum }'; }
member_reads() { disk_stat 1; }
sectors_written() { disk_stat 7; }

# new_disks [PARAMETER...]: fresh disks, and no model of what they hold.
new_disks() {
	mdadm --stop --scan --quiet
	[ ! -d /sys/module/testdisk ] || rmmod testdisk
	modprobe testdisk "seed=$SEED" "$@"
	rm -f "$MODEL"
}

# Idle migration is off, so that tests see what they did.  The test disks unmap what they zero.
tune_for_tests() {
	tune idle_ms 0
	! grep -qsx '[12]' /sys/module/testdisk/parameters/zeroes || tune zero_discards 3
}

parities() { if [ "$LEVEL" = hybrid6 ]; then echo 2; else echo 1; fi; }

# create MDADM-ARGUMENT...
create() {
	mdadm --create "$MD" --run --quiet "--level=$LEVEL" "$@"
	tune_for_tests
	# The first open reads the partition table: have that over with.
	: < "$MD"
}

# Five members of 24 MiB, zeroed and so in sync, and /dev/tdf to spare.
new_array() {
	new_disks
	create --assume-clean -n5 "$@" /dev/td[a-e]
}

# md no longer marks an idle array clean, which flushes it.  A timer that is running would still do so.
end_safe_mode() {
	echo 0 > "$SYS/safe_mode_delay"
	holds "$SYS/array_state" clean || sleep 0.3
}

stop() { mdadm --stop --quiet "$MD"; }

assemble() {
	mdadm --assemble --run --quiet "$MD" "$@"
	tune_for_tests
}

reassemble() { stop; assemble "$@"; }

load() { modelio run "$MD" "$MODEL" "seed=$((++load_seed))" "$@"; }
verify() { modelio check "$MD" "$MODEL" "$@"; }

disks_take() { echo "$1" > /sys/module/testdisk/parameters/request_us; }
disks_stall() { echo "$1" > /sys/module/testdisk/parameters/stall_odds; }
is_busy() { (($(awk '{ print $9 }' "/sys/block/$1/stat"))); }
break_disk() { echo "$2" > "/sys/block/$1/failed"; }

# faults DEVICE FIRST-SECTOR COUNT unreadable|dead|good
faults() { echo "$2 $(($2 + $3)) $4" > "/sys/block/$1/faults"; }

# fail_nth N read|write|flush FIRST-SECTOR END: of such requests to all disks.
fail_nth() { echo "$*" > /sys/module/testdisk/parameters/fail_nth; }

# Prints the disk that has failed that request, or "none".  After it none will.
take_victim() {
	local victim

	read -r _ victim < /sys/module/testdisk/parameters/fail_nth
	fail_nth 0 read 0 0
	echo "$victim"
}

# list_as_bad DEVICE FIRST-SECTOR COUNT: on md's list.
list_as_bad() { echo "$2 $3" > "$SYS/dev-$1/bad_blocks"; }

# fill_bad_block_list DEVICE: with sectors from the second MiB of its parity area.
fill_bad_block_list() {
	local entry first=$(($(< "$SYS/dev-$1/offset") + 2048))

	for ((entry = 0; entry < 512; entry++)); do list_as_bad "$1" $((first + 2 * entry)) 1; done
}

# shellcheck disable=SC2034
CUT_AFTER=/sys/module/testdisk/parameters/cut_after
power() { echo "$1" > /sys/module/testdisk/parameters/power; }

# After a cut: what the stop writes is undone with all else since the cut.
power_on() {
	stop
	power 1
	echo 3 > /proc/sys/vm/drop_caches
}

# all_but NAME: the five members without /dev/NAME.
all_but() { printf '%s\n' /dev/td[a-e] | grep -vx "/dev/$1"; }

# pairs_of NAME...: a line for each.
pairs_of() {
	local first second

	for first; do
		shift
		for second; do echo "$first $second"; done
	done
}

drain() {
	tune drain 1
	eventually holds "$TIER/drain" 0
	expect "$(tier dirty_bytes) == 0 && $(tier fill) == 0"
}

# sync_up_to SECTORS|max: md refuses a lower limit while it looks for work, so try until it takes it.
set_sync_max() { echo "$1" 2> /dev/null > "$SYS/sync_max"; }
sync_up_to() { eventually set_sync_max "$1"; }

is_rebuilt() { holds "$SYS/degraded" 0 && holds "$SYS/sync_action" idle; }
wait_for_rebuild() { eventually is_rebuilt; }

# scrub check|repair: sets mismatches.
scrub() {
	wait_for_rebuild
	echo 500000 > "$SYS/sync_speed_min"
	echo "$1" > "$SYS/sync_action"
	eventually holds "$SYS/sync_action" idle
	holds "$SYS/last_sync_action" "$1" || fail "no $1 was run"
	mismatches=$(< "$SYS/mismatch_cnt")
}

# The tier's copies too.
check_parity() {
	scrub check
	expect "$mismatches == 0"
}

rebuild_onto() {
	mdadm --zero-superblock "${@/#//dev/}"
	mdadm --quiet "$MD" --add "${@/#//dev/}"
	echo 500000 > "$SYS/sync_speed_min"
}

# Migration is held back until the next assembly.
fill_tier() {
	tune migrate_speed_limit 1
	tune write_policy mirror
	while (($(counter inplace_writes) == 0)); do load ops=200 threads=16 max_kib=128 reads=0; done
}

# How many times the tier has been filled and freed since assembly.
fills() { echo $(($(counter segments_freed) / $(counter segments))); }
needs_more_fills() { (($(fills) < $(by_kernel 10 2) * SCALE)); }

# The sector on member DEVICE where the mirror region starts.
region_start() { echo $(($(< "$SYS/dev-$1/offset") + 2 * $(< "$SYS/component_size"))); }

# reads_as_zeroes [DD-OPERAND...]: skip= and count= are in bytes.
reads_as_zeroes() {
	[ "$(dd "if=$MD" bs=256k iflag=direct,skip_bytes,count_bytes status=none "$@" | tr -d '\0' | wc -c)" = 0 ] ||
		fail "the array does not read as zeroes: $*"
}

# scribble DEVICE SECTOR COUNT: counts of 8 sectors, at a multiple of 8.
scribble() {
	dd if=/dev/urandom of="/dev/$1" bs=4k seek=$(($2 / 8)) count=$(($3 / 8)) \
		oflag=direct conv=fsync status=none
}
