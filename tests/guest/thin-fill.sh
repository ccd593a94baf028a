# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Filling three thin volumes to 95% under load, with md-hybrid-feed at work.
# shellcheck source=tests/guest/lib.sh
. /tests/lib.sh
# shellcheck source=bench/shell/thin.sh
. /bench/thin.sh

BUSY_MIB=16

# The fullest member's, in percent.
physical_use() {
	md-hybrid-feed --once
	awk '{ use = int(100 * $2 / $3); if (use > most) most = use } END { print most + 0 }' "$TIER/physical_use"
}

use_is_below() { (($(physical_use) < $1)); }

# bulk OFFSET-MIB MIB FIO-OPTION...: three quarters compressible.
bulk() {
	fio --name=bulk "--filename=$MD" --direct=1 --rw=write --bs=256k "--offset=$1M" "--size=$2M" \
		--verify=crc32c --verify_state_save=0 --buffer_compress_percentage=75 \
		--buffer_compress_chunk=4k --output=/dev/null --eta=never "${@:3}"
}

small_writes() { load "span_kib=$((BUSY_MIB << 10))" max_kib=32 streams=0 reads=10 "$@"; }

grow_tier_to() {
	until (($(physical_use) >= $1)); do
		small_writes ops=400
		holds "$TIER/elastic_state" growing || fail "the tier is $(tier elastic_state)"
	done
}

# fill_and_discard STEP-MIB: on /dev/mapper/thin-*.
fill_and_discard() {
	local feeder loader end=$BUSY_MIB largest stride

	create --assume-clean -n3 --mirror-size=60M /dev/mapper/thin-*
	tune elastic 1
	tune zero_discards 2
	md-hybrid-feed --interval 0.2 &
	feeder=$!
	eventually holds "$TIER/elastic_state" growing
	# The small writes do not compress.  Over data that did, migration would be futile.
	bulk 0 $BUSY_MIB --do_verify=0 --buffer_compress_percentage=0

	step "the tier grows into the free space"
	grow_tier_to 45
	largest=$(counter segments_used)
	expect "$(counter migrated_bytes) == 0"

	step "it gives way as the array is filled"
	(until [ -e enough ]; do small_writes ops=50 threads=2; sleep 0.3; done) &
	loader=$!
	while use_is_below 95 || (($(counter segments_used) > largest / 4)); do
		stride=$1
		use_is_below 70 && stride=$((4 * $1))
		if use_is_below 95; then
			bulk $end "$stride" --do_verify=0
			end=$((end + stride))
		fi
		echo "$(physical_use)% used, $(tier elastic_state), $(counter segments_used) segments"
		holds "$SYS/degraded" 0 || fail "a member has run out of space"
	done
	touch enough
	wait $loader
	load_seed=$((load_seed + 10000))
	echo "$end MiB written; the tier fell from $largest to $(counter segments_used) segments"
	verify
	bulk $BUSY_MIB $((end - BUSY_MIB)) --verify_only

	step "after a discard it grows back"
	blkdiscard -o $((BUSY_MIB << 20)) -l $(((end - BUSY_MIB) << 20)) "$MD"
	eventually use_is_below 40
	grow_tier_to 45
	expect "$(counter segments_used) > $largest / 2"
	kill $feeder
	verify
	holds "$SYS/degraded" 0 || fail "a member has run out of space"
	check_parity
}
