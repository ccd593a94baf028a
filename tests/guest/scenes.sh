# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The runs that the crash explorer makes its states from, and its states in the kernel.
# Recordings leave the guest, and states come in, on its NVMe drive.
# shellcheck source=tests/guest/sums.sh
. /tests/sums.sh

EXCHANGE=/dev/nvme0n1
modprobe nvme
eventually test -b $EXCHANGE

# In a mirror region of 4 MiB, in sectors.
ZONE_MAP=24 JOURNAL=128 JOURNAL_SECTORS=256 SEGMENTS=1152 SEGMENT_SECTORS=512

mask_of() {
	local disk letters=abcdefgh mask=0

	for disk in "$@"; do
		disk=${letters%"${disk#td}"*}
		mask=$((mask | 1 << ${#disk}))
	done
	echo $mask
}

# These say what the array is to survive from here on.  The number is of bad pages that may count.
claim_whole() { recordio claim "$(parities)" "$(mask_of "${disks[@]}")" 0 "${1:-0}"; }
claim_no_further_loss() { recordio claim 0 "$(mask_of "${disks[@]}")" 0 "${1:-0}"; }
claim_nothing() { recordio claim 0 0 "$(mask_of "$@")" 0; }

# claim_without "DISK..." [BAD-PAGES]
claim_without() {
	local gone

	read -ra gone <<< "$1"
	recordio claim $(($(parities) - ${#gone[@]})) "$(mask_of "${disks[@]}")" "$(mask_of "${gone[@]}")" "${2:-0}"
}

# Only for an array that has just been assembled or flushed.
settle_all() { recordio read "$MD" "span_kib=$span_kib" "$@"; }

# No scene runs for a time: a fast machine would fill the recording.
work() {
	recordio run "$MD" "seed=$((++load_seed))" "span_kib=$span_kib" "region=$region" \
		"stripe_kib=$((($(< "$SYS/raid_disks") - $(parities)) * $(< "$SYS/chunk_size") / 1024))" "$@"
}

flush_all() { work ops=1 reads=0 flushes=100; }

# start_work OPTION...: sets worker.
start_work() {
	work "$@" &
	worker=$! load_seed=$((load_seed + 1))
}

# while_working COMMAND...
while_working() {
	start_work ops=40 threads=2 max_kib=16 pause_us=20000
	"$@"
	wait $worker
}

recording_disks() { new_disks record_mb=40 size_mb=8 request_us=150 "$@"; }

begin_run() {
	span_kib=$(($(< /sys/block/md0/size) / 2)) region=$(region_start tda)
	settle_all
	claim_whole
}

# begin MEMBERS [MDADM-ARGUMENT...]: on disks that recording_disks has made.
begin() {
	local all=(tda tdb tdc tdd tde tdf)

	disks=("${all[@]:0:$1}")
	[ "${is_fresh:-}" ] || set -- "$@" --assume-clean
	[ -z "${is_summed:-}" ] || set -- "$@" --checksums
	create "-n$1" "--size=${size:-256K}" --chunk=16 --data-offset=512K "${@:2}" "${disks[@]/#//dev/}"
	[ -z "${is_summed:-}" ] || eventually holds "$TIER/checksums" on
	begin_run
}

migrate_early() {
	tune low_watermark 2
	tune high_watermark 6
	tune migrate_batch 16
}

# An array with checksums defers no parity.
use_policy() {
	[[ $1 != delta || -z ${is_summed:-} ]] || set -- inplace
	tune write_policy "$1"
}

# Data moves between the log and the parity area in both directions.
through_policies() {
	local policy

	for policy in "${@:2}"; do
		use_policy "$policy"
		work "ops=$1" "discards=${discards:-0}"
	done
}

scene_log() {
	recording_disks count=4
	begin 4
	migrate_early
	work ops=200 threads=6
	drain
}

scene_inplace() {
	recording_disks count=4
	begin 4
	tune write_policy inplace
	work ops=160 stripes=20 max_kib=16
}

scene_deferred() {
	recording_disks count=4
	begin 4
	tune write_policy delta
	work ops=160 max_kib=8
	drain
}

scene_policies() {
	recording_disks count=5
	begin 5 --layout=right-asymmetric
	migrate_early
	tune defer_parity 1
	through_policies 30 mirror inplace auto delta mirror inplace
}

# lap OPTION...: as much as the log of three members holds.
lap() {
	tune strict_writes 1
	work ops=44 span_kib=384 stripes=100 stripe_kib=128 reads=0 flushes=0 strict=1 "$@"
}

# Round the log more than once, so that each slot has old records under the new.
scene_laps() {
	recording_disks count=3 physical=4096
	begin 3
	migrate_early
	lap selfsum=1
	work ops=80 selfsum=1 strict=1
}

# Nothing but migration flushes the log.
scene_unflushed() {
	recording_disks count=4
	begin 4
	for _ in {1..6}; do
		work ops=12 span_kib=96 max_kib=8 stripes=0 reads=0 flushes=0 fuas=0
		drain
	done
}

# Whole blocks migrate under fingerprints, several to a row, while they are rewritten.  Then a drain is cut.
scene_prints() {
	local members=$((4 + $(parities)))

	recording_disks "count=$members"
	begin $members
	migrate_early
	for _ in {1..3}; do
		work ops=24 span_kib=256 max_kib=8 stripes=0 selfsum=1 flushes=3 fuas=0
		start_work ops=10 span_kib=256 max_kib=8 stripes=0 threads=2 flushes=0 pause_us=3000
		tune drain 1
		eventually holds "$TIER/drain" 0
		wait $worker
	done
	expect "$(counter fingerprinted_rows) > 0"
	work ops=24 span_kib=256 max_kib=8 stripes=0 selfsum=1
	flush_all
	echo $((10 + RANDOM % 40)) > "$CUT_AFTER"
	drain
	echo 0 > "$CUT_AFTER"
	power 0
	power_on
	assemble "${disks[@]/#//dev/}"
	settle_all
}

# A few blocks are replaced in the log while they migrate, and checkpoints come all the time.
scene_overtaken() {
	recording_disks count=4
	begin 4
	tune strict_writes 1
	start_work ops=150 span_kib=8 max_kib=4 stripes=0 selfsum=1 reads=0 flushes=2 fuas=0 threads=1 pause_us=3000 strict=1
	while [ -d /proc/$worker ]; do
		tune drain 1
		tune save_settings 0
		sleep 0.01
	done
	wait $worker
	expect "$(counter fingerprinted_rows) > 0"
}

# Migration meets writes that go to the parity area, on two stripes.
scene_racing() {
	recording_disks count=4
	begin 4
	start_work ops=240 span_kib=96 max_kib=8 stripes=15 reads=15 flushes=2 fuas=6 pause_us=4000
	while [ -d /proc/$worker ]; do
		sleep 0.02
		tune drain 1
		eventually holds "$TIER/drain" 0
	done
	wait $worker
}

scene_full() {
	recording_disks count=3
	begin 3
	tune mirror_limit 2
	tune promote_threshold 2
	work ops=350 threads=12 flushes=3
}

scene_hedging() {
	recording_disks count=5
	begin 5
	disks_stall 40
	for ((round = 0; round < 30 && $(counter hedged_records) < 4; round++)); do
		work ops=50 max_kib=8 stripes=2 flushes=4
	done
	expect "$(counter hedged_records) > 0"
}

scene_discards() {
	recording_disks count=4 zeroes=1
	begin 4
	mechanism zone_map N
	migrate_early
	discards=20 through_policies 35 auto delta mirror
	work ops=6 stripes=100 discards=100 reads=0 flushes=0
	expect "$(counter zeroed_bytes) > 0"
}

scene_sectors() {
	recording_disks count=3 logical=4096
	begin 3
	migrate_early
	through_policies 30 auto delta inplace
}

# To lose the one copy of its log is beyond what it claims.
scene_device() {
	recording_disks count=4
	begin 3 --mirror-device=/dev/tdd 2> /dev/null
	migrate_early
	through_policies 35 auto inplace auto
}

scene_pair() {
	recording_disks count=4
	begin 3 --layout=parity-last --mirror-device=/dev/tdd
	disks+=(tdd)
	claim_whole
	migrate_early
	through_policies 35 auto inplace auto
}

# It fails by itself, so md learns of it in the middle of a write.
# lose_under_load DISK [ONE-THAT-IS-GONE]
lose_under_load() {
	claim_without "$*"
	break_disk "$1" 1
	until holds "$SYS/degraded" $#; do work ops=12 max_kib=8 stripes=0 fuas=50; done
}

rebuild_with() {
	local disk

	for disk; do
		eventually mdadm --quiet "$MD" --remove "/dev/$disk" 2> /dev/null
		break_disk "$disk" 0
	done
	rebuild_onto "$@"
	wait_for_rebuild
	claim_whole
}

scene_rebuild() {
	recording_disks count=4
	begin 4
	through_policies 20 delta mirror
	lose_under_load tdb
	through_policies 15 inplace mirror
	while_working rebuild_with tdb
	work ops=20
}

replace_with() {
	mdadm --quiet "$MD" --add "/dev/$2"
	mdadm --quiet "$MD" --replace "/dev/$1"
	eventually grep -q faulty "$SYS/dev-$1/state"
	wait_for_rebuild
}

scene_replace() {
	recording_disks count=4
	begin 3
	through_policies 30 delta mirror
	disks+=(tdd)
	claim_whole
	while_working replace_with tdb tdd
	work ops=30
}

# cut_in_work POLICY
cut_in_work() {
	use_policy "$1"
	work ops=10 max_kib=16
	echo $((10 + RANDOM % 40)) > "$CUT_AFTER"
	work ops=40 max_kib=16 threads=6
	echo 0 > "$CUT_AFTER"
	power 0
	power_on
}

# The kernel's own recoveries, so that a second cut may come at any point of one.
scene_recoveries() {
	recording_disks count=4
	begin 4
	for policy in mirror delta inplace mirror; do
		cut_in_work $policy
		assemble /dev/td[a-d]
		settle_all
	done
}

scene_degraded() {
	local others

	recording_disks count=4
	begin 4
	for victim in tda tdc; do
		cut_in_work delta
		claim_without $victim
		mapfile -t others < <(all_but $victim)
		assemble "${others[@]}"
		settle_all torn=1
		work ops=10
		rebuild_onto $victim
		wait_for_rebuild
		claim_whole
	done
}

# Two members fail, with a checkpoint between.  The first returns, without its last parity.
# That is a doubt, but the journal still has it, and a cut must not lose it once the doubt is gone.
scene_forced() {
	local disk

	recording_disks count=4
	begin 4 --layout=parity-last
	end_safe_mode
	echo 0 0 > /sys/block/tdd/keeps
	tune write_policy inplace
	work ops=8 max_kib=4 stripes=0 flushes=0 fuas=0
	claim_no_further_loss 2
	faults tda $((region + 8)) 16 dead
	break_disk tdd 1
	stop
	power 0
	power 1
	break_disk tdd 0
	assemble --force --readonly /dev/td[b-d]
	stop
	for disk in /dev/td[b-d]; do dd if=/dev/null "of=$disk" conv=fsync status=none; done
	claim_without tda 2
	assemble --force /dev/td[b-d]
	settle_all torn=1
	claim_without tda
	work ops=5
}

# A second member fails the flush before a record, and is forced back in without its cache.
scene_breaking() {
	recording_disks count=4
	begin 4 --layout=parity-last
	tune write_policy inplace
	work ops=4 stripes=100 flushes=0
	flush_all
	claim_without tda
	mdadm --quiet "$MD" --fail /dev/tda
	stop
	assemble /dev/td[b-d]
	tune write_policy inplace
	end_safe_mode
	flush_all
	echo 0 0 > /sys/block/tdb/keeps
	# The first row of tdb, and then of tdc.
	work ops=1 reads=0 flushes=0 fuas=0 stripes=0 selfsum=1 max_kib=4 from_kib=16 span_kib=20
	# The explorer counts a disk against the redundancy by its bad pages.
	faults tdb 0 8 dead
	recordio claim 0 0 "$(mask_of tda)" 1
	break_disk tdb 1
	work ops=1 reads=0 flushes=0 fuas=0 stripes=0 selfsum=1 max_kib=4 from_kib=32 span_kib=36
	stop
	power 0
	power 1
	break_disk tdb 0
	faults tdb 0 8 good
	assemble --force /dev/td[b-d]
	settle_all torn=1
	claim_without tda
	work ops=5
}

# Sets the first segment on tda and tdb, and has reads go to tda.
begin_logging() {
	recording_disks count=3 physical=4096
	begin 3
	tune preread_policy count
	tune strict_writes 1
}

# spoil DISK SECTOR-OF-REGION COUNT [HOW]
spoil() { faults "$1" $((region + $2)) "$3" "${4:-unreadable}"; }

# The data of a row with two dead blocks goes round the log, and costs no other write.
strand_a_row() {
	local disk

	migrate_early
	work ops=2 span_kib=32 stripes=100 reads=0 flushes=0 fuas=100 strict=1
	claim_no_further_loss 2
	for disk in tda tdb; do faults $disk "$(< "$SYS/dev-$disk/offset")" 8 dead; done
	lap from_kib=128
	work ops=20 from_kib=128 strict=1
	flush_all
	settle_all
	expect "$(tier stranded_bytes) > 0"
}

scene_stranded() {
	begin_logging
	strand_a_row
}

# The same through raid5's batches of stripes.
scene_batched() {
	begin_logging
	mechanism direct_writes N
	strand_a_row
}

# Reads of the log fail, and then a check must mend a free slot and a journal.
scene_scrub() {
	local slot

	begin_logging
	work ops=25 selfsum=1 strict=1
	flush_all
	claim_whole 37
	spoil tda $SEGMENTS 256
	spoil tda $((SEGMENTS + 11 * SEGMENT_SECTORS)) 8
	for slot in 0 1 2 3; do spoil tda $((JOURNAL + slot * JOURNAL_SECTORS)) 8; done
	settle_all
	scrub check
	claim_whole
	work ops=15 strict=1
}

# No copy of a summary can be read.  The records stand in for it, so nothing may be lost.
scene_summary() {
	local disk

	begin_logging
	work ops=25 strict=1
	stop
	claim_no_further_loss
	for disk in tda tdb; do spoil $disk $((SEGMENTS + SEGMENT_SECTORS - 8)) 8; done
	assemble /dev/td[a-c]
	work ops=5
	claim_whole
	work ops=10
}

spoil_second_segment() {
	spoil tdc $SEGMENTS $SEGMENT_SECTORS "$1"
	spoil tdb $((SEGMENTS + SEGMENT_SECTORS)) $SEGMENT_SECTORS "$1"
}

# The second of three segments, none of them flushed, cannot be read at one assembly, and can afterwards.
scene_hidden() {
	local disk

	begin_logging
	for disk in "${disks[@]}"; do echo 0 16384 > "/sys/block/$disk/keeps"; done
	work ops=20 stripes=100 reads=0 flushes=0 fuas=0 strict=1
	power 0
	power_on
	claim_no_further_loss 128
	spoil_second_segment unreadable
	assemble --force /dev/td[a-c]
	settle_all
	spoil_second_segment good
	claim_whole
	work ops=10
}

# Another kernel runs the array, as one does that boots to resume this one.  Writes may then fail.
scene_rival() {
	local disk

	recording_disks count=3
	disks=(tda tdb tdc)
	for disk in {own,rival}-{a,b,c}; do
		dmsetup create "$disk" --table "0 16384 linear /dev/td${disk#*-} 0"
	done
	dmsetup mknodes
	create --assume-clean -n3 --size=256K --chunk=16 --data-offset=512K /dev/mapper/own-?
	span_kib=512 region=0
	settle_all
	claim_whole
	work ops=10 fuas=100
	claim_nothing
	eventually holds "$SYS/array_state" clean
	[ -d /sys/block/md1 ] || echo md1 > /sys/module/md_mod/parameters/new_array
	echo 1.2 > /sys/block/md1/md/metadata_version
	for disk in rival-{a,b,c}; do
		dmsetup info -c --noheadings -o major,minor "$disk" > /sys/block/md1/md/new_dev
	done
	echo active > /sys/block/md1/md/array_state
	mdadm --stop --quiet /dev/md1
	sleep 1.1
	work ops=10 fuas=100
	stop
	dmsetup remove_all
	assemble /dev/td[a-c]
	settle_all
	claim_whole
	work ops=5
}

# change_shape MDADM-ARGUMENT...: meanwhile it is a plain raid5, with the write hole of one.
change_shape() {
	claim_nothing
	mdadm --quiet --grow "$MD" "$@"
	eventually holds "$SYS/reshape_position" none
	eventually holds "$TIER/mirror_state" ok
	wait_for_rebuild
	region=$(region_start tda)
}

scene_resize() {
	recording_disks count=3 size_mb=12
	begin 3
	work ops=30
	change_shape --size=512K
	work ops=15
	change_shape --mirror-size=5M
	work ops=15
	claim_whole
	work ops=15
}

# A member fails at the checkpoint with which a change begins, and has writes in its cache.
scene_change_fails() {
	recording_disks count=3 size_mb=12
	begin 3
	end_safe_mode
	tune write_policy inplace
	work ops=12 flushes=0 fuas=0
	claim_nothing tdb
	break_disk tdb 1
	tune reconfigure "region $((5 << 20))"
	claim_without tdb
	work ops=10
}

scene_reshape() {
	recording_disks count=4
	size=512K begin 3
	work ops=16 stripes=100 stripe_kib=256
	change_shape --raid-devices=4 --add /dev/tdd
	disks+=(tdd)
	work ops=10
	claim_whole
	work ops=10
	change_shape --chunk=32
	work ops=10
}

scene_conversion() {
	recording_disks count=3
	disks=(tda tdb tdc)
	mdadm --create "$MD" --run --quiet --assume-clean -l5 -n3 -c16 --size=256K --data-offset=512K \
		--bitmap=none /dev/td[a-c]
	span_kib=512 region=0
	settle_all
	work ops=30 fuas=100
	claim_nothing
	change_shape --level=hybrid
	work ops=10
	claim_whole
	work ops=30
}

# The members have no room after their data, so the log is before it.
scene_front() {
	recording_disks count=3
	disks=(tda tdb tdc)
	mdadm --create "$MD" --run --quiet --assume-clean -l5 -n3 -c16 --size=256K --data-offset=5M \
		--bitmap=none /dev/td[a-c]
	span_kib=512 region=384
	settle_all
	claim_nothing
	change_shape --level=hybrid
	region=384
	work ops=10
	claim_whole
	migrate_early
	through_policies 30 mirror inplace mirror
}

scene_upgrade() {
	local disk

	recording_disks count=3
	disks=(tda tdb tdc)
	xzcat /formats/v1-cut.tar.xz | tar x "${disks[@]}"
	for disk in "${disks[@]}"; do
		dd "if=$disk" "of=/dev/$disk" bs=64k conv=sparse,fsync oflag=direct status=none
		rm "$disk"
	done
	assemble --readonly /dev/td[a-c]
	span_kib=1024 region=$(region_start tda)
	settle_all past=1
	claim_whole
	reassemble /dev/td[a-c]
	work ops=30
}

# The scenes whose names end in 6 have two parities.
# begin6 MEMBERS [MDADM-ARGUMENT...]: in a layout that the seed picks.
begin6() {
	LEVEL=hybrid6
	begin "$@" "--layout=${RAID6_LAYOUTS[(SEED + load_seed) % ${#RAID6_LAYOUTS[@]}]}"
}

scene_log6() {
	recording_disks count=6
	begin6 6
	migrate_early
	work ops=160 threads=6
	drain
}

scene_inplace6() {
	local method

	recording_disks count=6
	begin6 6
	tune write_policy inplace
	for method in rmw rcw adaptive; do
		tune preread_policy $method
		work ops=45 max_kib=24
	done
	expect "$(counter rmw_rows) > 0 && $(counter rcw_rows) > 0"
}

# Whole stripes over rows that have partial parities and logged copies.
scene_stripes6() {
	local policy

	recording_disks count=5
	begin6 5
	for policy in inplace auto inplace; do
		tune write_policy $policy
		work ops=35 stripes=40 max_kib=8
	done
	expect "$(counter whole_rows) > 0 && $(counter invalidations) > 0"
}

scene_discards6() {
	recording_disks count=5 zeroes=1
	begin6 5
	mechanism zone_map N
	migrate_early
	discards=20 through_policies 30 auto inplace mirror
	work ops=6 stripes=100 discards=100 reads=0 flushes=0
	expect "$(counter zeroed_bytes) > 0"
}

scene_four6() {
	recording_disks count=4 physical=4096
	begin6 4
	migrate_early
	through_policies 35 mirror inplace auto inplace
}

# The log has just enough members for three copies, then too few, and then gets them back.
scene_bare6() {
	recording_disks count=4
	begin6 4
	migrate_early
	work ops=20
	lose_under_load tdb
	through_policies 15 inplace mirror
	lose_under_load tdc tdb
	work ops=25
	tune strict_writes 1
	work ops=25 strict=1
	eventually mdadm --quiet "$MD" --remove /dev/tdc 2> /dev/null
	break_disk tdc 0
	rebuild_onto tdc
	eventually holds "$SYS/degraded" 1
	claim_without tdb
	work ops=15 strict=1
	rebuild_with tdb
	work ops=10 strict=1
}

# One member is gone, and blocks of another give errors.
scene_errors6() {
	recording_disks count=5
	begin6 5
	work ops=20
	lose_under_load tdb
	claim_without tdb 8
	faults tdd "$(< "$SYS/dev-tdd/offset")" 64 unreadable
	through_policies 30 inplace mirror
	drain
}

scene_laps6() {
	recording_disks count=4
	begin6 4
	migrate_early
	lap selfsum=1
	work ops=50 selfsum=1 strict=1
}

scene_unflushed6() { LEVEL=hybrid6; scene_unflushed; }
scene_prints6() { LEVEL=hybrid6; scene_prints; }
scene_racing6() { LEVEL=hybrid6; scene_racing; }
scene_hedging6() { LEVEL=hybrid6; scene_hedging; }

scene_rebuild6() {
	recording_disks count=5
	begin6 5
	through_policies 15 inplace mirror
	lose_under_load tdb
	through_policies 20 mirror inplace
	while_working rebuild_with tdb
	work ops=20
}

scene_rebuilds6() {
	recording_disks count=6
	begin6 6
	work ops=20
	lose_under_load tdb
	lose_under_load tde tdb
	through_policies 20 inplace mirror
	while_working rebuild_with tdb tde
	work ops=20
}

scene_replace6() {
	recording_disks count=5
	begin6 4
	through_policies 25 mirror inplace
	disks+=(tde)
	claim_whole
	while_working replace_with tdb tde
	work ops=20
}

scene_device6() {
	recording_disks count=5
	begin6 4 --mirror-device=/dev/tde 2> /dev/null
	migrate_early
	through_policies 30 auto inplace auto
}

scene_recoveries6() {
	recording_disks count=5
	begin6 5
	for policy in inplace mirror inplace; do
		cut_in_work $policy
		assemble /dev/td[a-e]
		settle_all
	done
}

# A cut and one lost member, and then a cut and another.
scene_degraded6() {
	recording_disks count=5
	begin6 5
	cut_in_work inplace
	claim_without tda
	assemble /dev/td[b-e]
	settle_all torn=1
	cut_in_work inplace
	claim_without "tda tdc"
	assemble /dev/td[bde]
	settle_all torn=1
	work ops=10
	rebuild_onto tda tdc
	wait_for_rebuild
	claim_whole
	work ops=10
}

# add_parity DISK
add_parity() {
	through_policies 15 inplace mirror
	claim_nothing "$1"
	mdadm --quiet --grow "$MD" --level=hybrid6 --add "/dev/$1"
	LEVEL=hybrid6 disks+=("$1")
	claim_without "$1"
	through_policies 15 inplace mirror
	wait_for_rebuild
	claim_whole
	through_policies 15 inplace mirror
}

scene_change6() {
	recording_disks count=4
	begin 3
	add_parity tdd
}

# The scenes whose names start with zones_ have a zone map, and three data members.
# begin_on_junk [TEST-DISK-PARAMETER...]: a new array, where the members and their discards give junk.
begin_on_junk() {
	local members=$((3 + $(parities))) disk

	recording_disks count=$((members + 1)) zeroes=3 "$@"
	for disk in /dev/td?; do scribble "${disk#/dev/}" 1024 $((1024 + 128)); done
	is_fresh=1 size=512K begin $members
	reads_as_zeroes
}

scene_zones_log() {
	begin_on_junk
	migrate_early
	work ops=120 threads=6 stripes=2
	drain
}

scene_zones_inplace() {
	begin_on_junk
	tune write_policy inplace
	work ops=100 max_kib=16 stripes=2
}

# First writes in place, over flushed data that only the log has.  No flush syncs the map for them.
scene_zones_overwrites() {
	begin_on_junk
	tune write_policy mirror
	work ops=40 reads=0 max_kib=32
	flush_all
	tune write_policy inplace
	work ops=30 reads=0 flushes=0 fuas=0 stripes=20 max_kib=16
}

scene_zones_streams() {
	begin_on_junk
	work ops=40 stripes=60 max_kib=48
	mechanism direct_writes N
	work ops=30 stripes=60 max_kib=48
}

# Two hot stripes are freed and written again, with the members' discards in between.
discard_and_rewrite() {
	local policy

	migrate_early
	for policy in inplace auto mirror; do
		tune write_policy $policy
		work ops=45 discards=30 stripes=35 pause_us=3000
	done
	eventually counter_passes member_discard_bytes 0
}

scene_zones_discards() {
	begin_on_junk
	discard_and_rewrite
}

scene_zones_gained() {
	recording_disks count=$((3 + $(parities))) zeroes=3
	begin $((3 + $(parities)))
	through_policies 15 inplace mirror
	discard_and_rewrite
}

scene_zones_rebuild() {
	begin_on_junk
	discards=10 through_policies 12 inplace mirror
	lose_under_load tdb
	discards=15 through_policies 15 inplace mirror inplace
	while_working rebuild_with tdb
	work ops=15
}

take_back() {
	eventually mdadm --quiet "$MD" --remove "/dev/$1" 2> /dev/null
	break_disk "$1" 0
	mdadm --quiet "$MD" --re-add "/dev/$1"
	wait_for_rebuild
	logged "$1 is back, and gets only what it missed"
	claim_whole
}

scene_zones_returning() {
	begin_on_junk
	through_policies 20 mirror inplace
	lose_under_load tdb
	discards=15 through_policies 10 inplace mirror
	dmesg -c > /dev/null
	while_working take_back tdb
	work ops=15
}

scene_zones_recoveries() {
	begin_on_junk
	for policy in inplace mirror inplace; do
		work ops=8 discards=50 stripes=70
		cut_in_work $policy
		assemble "${disks[@]/#//dev/}"
		settle_all
	done
}

# Both slots of one member's map give errors at an assembly.
scene_zones_damage() {
	begin_on_junk
	through_policies 15 inplace
	stop
	claim_whole 2
	spoil tda $ZONE_MAP 16
	assemble "${disks[@]/#//dev/}"
	through_policies 10 inplace
	flush_all
	claim_whole
	through_policies 10 inplace
}

# The map outlasts a larger region.  A larger parity area has it filled and dropped.
scene_zones_relayout() {
	begin_on_junk size_mb=12
	discards=10 through_policies 10 inplace mirror
	change_shape --mirror-size=5M
	claim_whole
	through_policies 10 inplace mirror
	change_shape --size=1M
	claim_whole
	work ops=10
}

scene_zones_log6() { LEVEL=hybrid6; scene_zones_log; }
scene_zones_inplace6() { LEVEL=hybrid6; scene_zones_inplace; }
scene_zones_streams6() { LEVEL=hybrid6; scene_zones_streams; }
scene_zones_discards6() { LEVEL=hybrid6; scene_zones_discards; }
scene_zones_gained6() { LEVEL=hybrid6; scene_zones_gained; }
scene_zones_rebuild6() { LEVEL=hybrid6; scene_zones_rebuild; }
scene_zones_returning6() { LEVEL=hybrid6; scene_zones_returning; }
scene_zones_recoveries6() { LEVEL=hybrid6; scene_zones_recoveries; }
scene_zones_damage6() { LEVEL=hybrid6; scene_zones_damage; }
scene_zones_relayout6() { LEVEL=hybrid6; scene_zones_relayout; }

scene_zones_change6() {
	begin_on_junk
	add_parity tde
}

# The scenes whose names start with sums_ have checksums.
summed() {
	dmesg -c > /dev/null
	is_summed=1 "scene_$1"
	no_alarms
}

scene_sums_log() { summed log; }
scene_sums_inplace() { summed inplace; }
scene_sums_prints() { summed prints; }
scene_sums_racing() { summed racing; }
scene_sums_pair() { summed pair; }
scene_sums_rebuild() { summed rebuild; }
scene_sums_replace() { summed replace; }
scene_sums_recoveries() { summed recoveries; }
scene_sums_degraded() { summed degraded; }
scene_sums_first_writes() { summed zones_inplace; }
scene_sums_streams() { summed zones_streams; }
scene_sums_discards() { summed zones_discards; }
scene_sums_returning() { summed zones_returning; }

scene_sums_log6() { summed log6; }
scene_sums_inplace6() { summed inplace6; }
scene_sums_prints6() { summed prints6; }
scene_sums_stripes6() { summed stripes6; }
scene_sums_rebuild6() { summed rebuild6; }
scene_sums_rebuilds6() { summed rebuilds6; }
scene_sums_recoveries6() { summed recoveries6; }
scene_sums_degraded6() { summed degraded6; }
scene_sums_streams6() { summed zones_streams6; }
scene_sums_discards6() { summed zones_discards6; }

# They are learnt while the same rows are written.
scene_sums_gained() {
	recording_disks count=4
	dmesg -c > /dev/null
	begin 4
	through_policies 15 inplace mirror
	change_shape --checksums
	tune write_policy inplace
	claim_whole
	work ops=60 max_kib=16
	eventually holds "$TIER/checksums" on
	through_policies 20 mirror inplace
	no_alarms
}

# hand_over MIB LABEL: the recording so far goes to that place on the drive.
hand_over() {
	dd if=/sys/kernel/debug/testdisk-record of=$EXCHANGE bs=1M "seek=$1" iflag=fullblock \
		oflag=direct conv=sync,fsync status=none
	echo "@@ recorded $2 $1"
}

play() {
	RANDOM=$SEED LEVEL=hybrid
	"scene_$1"
}

# record SCENE MIB
record() {
	play "$1"
	hand_over "$2" "$1"
}

# record_mutant NAME SCENE MIB: the scene may fail, and is judged as far as it got.
record_mutant() {
	mdadm --stop --scan --quiet
	modprobe md-hybrid
	printf %s "$1" > /sys/module/md_hybrid/parameters/mutant
	(play "$2") &
	wait $! || [ "$1" != none ]
	hand_over "$3" "$1.$2"
}

# in_kernel FROM-MIB TO-MIB LABEL, with the variables that "explore export" prints.
# shellcheck disable=SC2154
in_kernel() {
	local mib=$((sectors / 2048)) all=(tda tdb tdc tdd tde tdf) devices=() disk i

	new_disks "count=$count" "size_mb=$mib" "logical=$((logical * 512))" record_mb=40 power_cuts=0
	for ((i = 0; i < count; i++)); do
		dd if=$EXCHANGE "of=/dev/${all[i]}" bs=256k "skip=$((4 * ($1 + i * mib)))" "count=$((4 * mib))" \
			iflag=direct oflag=direct conv=sparse status=none
	done
	for disk in $unreadable; do faults "${disk%:*}" "${disk#*:}" 8 unreadable; done
	for disk in $dead; do faults "${disk%:*}" "${disk#*:}" 8 dead; done
	for disk in $present; do
		! mdadm --examine "/dev/$disk" > /dev/null 2>&1 || devices+=("/dev/$disk")
	done
	dmesg -c > /dev/null
	if mdadm --assemble --run --quiet "$MD" "${devices[@]}"; then
		recordio start 0
	else
		mdadm --stop --scan --quiet
		! mdadm --assemble --run --quiet --force "$MD" "${devices[@]}" || recordio start 1
	fi
	recordio read "$MD" "span_kib=$((span / 2))" || true
	hand_over "$2" "$3"
	((is_sound)) || return 0
	echo "state $3, $name, has no damage"
	# Only a check reads the parity.
	! holds "$SYS/degraded" 0 || check_parity
	no_alarms
}
