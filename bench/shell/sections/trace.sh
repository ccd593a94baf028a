#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The requests in $REQUEST_FILE, as fast as each array takes them.
# A line is "read|write|sync OFFSET LENGTH", and none goes beyond $TRACE_BYTES.
# shellcheck source=bench/shell/section.sh
. "$(dirname "$0")/../section.sh"

# Modelled disks cost RAM only where they are written, so they can be as large as the trace needs.
LARGEST_MIB=$((16 << 20))
if [ "$MEDIUM" != real ]; then
	needed=$(((TRACE_BYTES >> 20) * 20 / 9 / MEMBERS + 2))
	((MEMBER_MIB >= needed)) || MEMBER_MIB=$((needed < LARGEST_MIB ? needed : LARGEST_MIB))
fi

# What lies beyond the span wraps round, and requests grow to whole blocks.
write_iolog() {
	printf '%s\n' 'fio version 2 iolog' "$MD add" "$MD open"
	awk -v md="$MD" -v span="$SPAN" -v block="$BLOCK_BYTES" '{
		start = $2 % span
		bytes = int((start % block + $3 + block - 1) / block) * block
		start -= start % block
		if (bytes > span) bytes = span
		if (start + bytes > span) start = span - bytes
		printf "%s %s %.0f %.0f\n", md, $1, start, bytes
	}' "$REQUEST_FILE"
	echo "$MD close"
}

replay() {
	[ -e "$WORK/iolog" ] || write_iolog > "$WORK/iolog"
	measure_and_drain "work=trace depth=$depth" "--iodepth=$depth" --rw=rw \
		"--read_iolog=$WORK/iolog"
}

for depth in ${DEPTHS:-1 16}; do
	on_each_array replay
done
