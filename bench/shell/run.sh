#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# run.sh SECTION...: make the arrays, load them, and print the "@@" lines that
# bench/records.py reads.  It needs no Python, so that it runs in the guest.
HERE=$(dirname "$0")
# shellcheck source=bench/shell/lib.sh
. "$HERE/lib.sh"

WORK=$(mktemp -d)
export WORK MD=/dev/md0
trap 'rm -rf "$WORK"' EXIT

modprobe -a raid456 raid10 md-hybrid

# A section that fails does not cost the others their results.
status=0
for section; do
	SECTION=$section bash "$HERE/sections/$section.sh" || status=1
done
exit $status
