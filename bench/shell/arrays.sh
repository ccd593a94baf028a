# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# The arrays that are compared.  A section sets what it wants otherwise.

ARRAYS=(hybrid raid5 raid5-ppl raid5-journal raid10)
MEDIA=(flash spinning)
MEDIUM=flash
MEMBERS=5
MEMBER_MIB=512
CHUNK_KIB=64

SYS=/sys/block/${MD##*/}/md
TIER=$SYS/hybrid
ARRAY=

# tune NAME=VALUE...
tune() { set_files "$TIER" "$@"; }

remove_array() {
	[ -n "$ARRAY" ] || return 0
	mdadm --stop --quiet "$MD"
	ARRAY=
}

# new_array KIND: sets ARRAY, IN_USE to its disks, and SPAN to the bytes that
# loads cover, which are the same for every kind and so must fit raid10.
new_array() {
	local options

	remove_array
	model_disks "$MEDIUM" $((MEMBERS + 1)) "$MEMBER_MIB"
	IN_USE=("${DISKS[@]:0:MEMBERS}")
	SPAN=$((MEMBER_MIB * MEMBERS * 9 / 20 << 20))
	case $1 in
	hybrid) options=(--level=hybrid) ;;
	raid5) options=(--level=5 --bitmap=none) ;;
	raid5-ppl) options=(--level=5 --consistency-policy=ppl) ;;
	raid5-journal) options=(--level=5 "--write-journal=${DISKS[MEMBERS]}") ;;
	raid10) options=(--level=10 --bitmap=none) ;;
	esac
	mdadm --create "$MD" --run --quiet --assume-clean "--chunk=$CHUNK_KIB" \
		"--raid-devices=$MEMBERS" "${options[@]}" "${IN_USE[@]}"
	# Each array gets the same requests, and each load on it different ones.
	ARRAY=$1 LOADS=0
	case $1 in
	hybrid)
		TIER_BYTES=$(< "$TIER/mirror_bytes")
		# shellcheck disable=SC2086
		tune ${TUNE:-}
		;;
	raid5*) set_files "$SYS" stripe_cache_size=2048 ;;
	esac
	[ "$1" != raid5-journal ] || IN_USE+=("${DISKS[MEMBERS]}")
}

drain() {
	[ "$ARRAY" = hybrid ] || return 0
	tune drain=1
	while [ "$(< "$TIER/drain")" = 1 ]; do sleep 0.2; done
}
