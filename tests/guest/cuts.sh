# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Power cuts on one ageing array, in all that it does, with each disk or pair of disks missing in turn.
# shellcheck source=tests/guest/shapes.sh
. /tests/shapes.sh

chunks=(32 8 64 16) discards=2
# The lengths of these lists share no factor, so all combinations come up.
scenes=(writes migration degraded payments recovery rebuild checkpoint)
policies=(auto delta inplace strict delta mirror)

# There is no deferred parity with two parities.  A victim is then a pair of disks.
use_two_parities() {
	LEVEL=hybrid6
	scenes=(writes degraded recovery migration rebuild degraded checkpoint)
	policies=(inplace auto inplace strict mirror)
}

for_victims() {
	local disk

	for disk in $victim; do "$@" "$disk"; done
}

# start_lacking "DISK..." [MDADM-ARGUMENT...]
start_lacking() {
	local all=("${disks[@]}") disks

	mapfile -t disks < <(printf '%s\n' "${all[@]}" | grep -vxF "${1// /$'\n'}")
	start "${@:2}"
}

work() {
	load "ops=$((20 + RANDOM % $(by_kernel 300 120)))" threads=16 max_kib=256 "discards=$discards" "$@"
}

# auto defers parity only for writes that the log does not take, and for rows that are often
# rewritten.  An elastic log that has no readings takes none.
defer_under_auto() {
	local deferred threshold

	threshold=$(tier promote_threshold)
	tune promote_threshold 1
	tune defer_parity 1
	deferred=$(counter delta_rows)
	tune elastic 1
	for _ in {1..20}; do
		load ops=40 max_kib=4 reads=0 streams=0
		! counter_passes delta_rows "$deferred" || break
	done
	expect "$(counter delta_rows) > $deferred"
	tune elastic 0
	tune promote_threshold "$threshold"
}

set_policy() {
	case $policy in
	strict) tune strict_writes 1 ;;
	auto) tune write_policy auto; ((round % 12 || $(parities) > 1)) || defer_under_auto ;;
	*) tune write_policy "$policy" ;;
	esac
}

# Only here can a write to the parity area be in flight, which promise 3 lets tear.
cut_in_writes() {
	work cut=1
	[ "$policy" = strict ] || may_tear=1
}

cut_in_migration() {
	work
	cut_within $((20 + $(tier dirty_bytes) / 4096)) drain
}

cut_in_payments() {
	drain
	tune strict_writes 0
	tune write_policy delta
	work max_kib=8
	cut_within $((10 + $(counter debts) * 2)) drain
}

cut_in_checkpoint() {
	work
	cut_within 30 restart
}

cut_in_recovery() {
	cut_in_writes
	for _ in 1 2; do
		power_on_all
		cut_within $((RANDOM % 2 ? 20 : 60)) start
		cuts=$((cuts + 1))
	done
}

# Of a pair, the second may be lost only after the cut.
cut_in_degraded() {
	local first=${victim%% *}

	work
	if [ "$first" != "$victim" ] && ((RANDOM % 2)); then
		lose "$first"
		mapfile -t can_miss < <(printf '%s\n' "${can_miss[@]}" | grep "$first")
	else
		for_victims lose
		can_miss=("$victim")
	fi
	cut_in_writes
}

make_whole() {
	for_victims put_back
	wait_until_whole
}

cut_in_rebuild() {
	work
	for_victims lose
	for_victims take_out
	can_miss=("$victim")
	disks_take 1000
	if ((RANDOM % 2)); then
		for_victims put_back
		cut_in_writes
	else
		cut_within 150 make_whole
	fi
	disks_take 0
}

# Read-only, which writes nothing and so leaves each assembly the same choices.
check_without_each() {
	local absent written number=$round can_miss=("${can_miss[@]}")

	written=$(sectors_written)
	[ "$(by_kernel all one)" = all ] || can_miss=("${can_miss[round % ${#can_miss[@]}]}")
	for absent in "${can_miss[@]}"; do
		(($(parities) == 1 || ${#can_miss[@]} == 1)) || is_sampled $((++number)) 3 || continue
		start_lacking "$absent" --readonly
		cp "$MODEL" trial
		modelio check "$MD" trial "torn=$may_tear" > /dev/null
		stop_all
	done
	expect "$(sectors_written) == $written"
}

put_back_if_absent() { is_in_use "$1" || put_back "$1"; }

# What the first assembly has settled must outlast the loss of a second member.
recover_degraded() {
	local first=${victim%% *} second=${victim##* }

	if [ "$first" = "$second" ] || ((${#can_miss[@]} == 1 || RANDOM % 2)); then
		start_lacking "$victim"
	else
		start_lacking "$first"
		verify "torn=$may_tear"
		may_tear=0
		lose "$second"
		take_out "$second"
	fi
	verify "torn=$may_tear"
	make_whole
}

recover() {
	if [ "$scene" = rebuild ] && ((RANDOM % 2)); then
		# The cut may have come before md had recorded the new device.
		start || { stop_all && start_lacking "$victim"; }
		verify "torn=$may_tear"
		for_victims put_back_if_absent
		wait_until_whole
		check_parity
	elif ((${#can_miss[@]} < ${#victims[@]} || RANDOM % 3 == 0)); then
		recover_degraded
	else
		start
		holds "$SYS/resync_start" none || fail "the cut calls for a resync"
		verify
		wait_until_whole
		check_parity
	fi
}

# A test may define its own of these.
new_subject() { new_shape "$@" --size=512K; }
after_round() { :; }

# cut_often SHAPE CUTS [COMMAND...]: the command runs before each.
cut_often() {
	new_subject "$1" "--chunk=${chunks[SEED % 4]}"
	shift
	victims=("${disks[@]}")
	(($(parities) == 1)) || mapfile -t victims < <(pairs_of "${disks[@]}")
	load ops=200
	RANDOM=$SEED
	for ((round = 0, cuts = 0; cuts < $1; round++)); do
		scene=${scenes[round % 7]} policy=${policies[round % ${#policies[@]}]}
		victim=${victims[(round + round / 7) % ${#victims[@]}]}
		can_miss=("${victims[@]}") may_tear=0
		# "@@" tells the harness that the test is alive.
		echo "@@ cut $((++cuts)): in $scene, with $policy writes; $victim may be lost"
		set_policy
		if ((RANDOM % 2)); then
			tune low_watermark 5
			tune high_watermark $((10 + RANDOM % 30))
		fi
		((RANDOM % 3)) || disks_stall 40
		"${@:2}"
		"cut_in_$scene"
		disks_stall 0
		power_on_all
		check_without_each
		recover
		after_round
		dmesg -c > /dev/null
	done
}
