#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# run.sh SECTION...: make the arrays, load them, and print the "@@" lines that
# bench/records.py reads.  It needs no Python, so that it runs in the guest.
HERE=$(dirname "$0")
# shellcheck source=bench/shell/lib.sh
. "$HERE/lib.sh"
# shellcheck source=bench/shell/devices.sh
. "$HERE/devices.sh"

load_modules() {
	# raid456 brings in all that md-hybrid needs.
	modprobe -a raid456 raid10
	if [ -z "${MODULE:-}" ]; then
		modprobe md-hybrid
	elif [ -d /sys/module/md_hybrid ]; then
		echo "md-hybrid: measuring the module that is already loaded" >&2
	else
		insmod "$MODULE" || die "$MODULE does not load into $(uname -r)"
	fi
}

unused_array() {
	local number=0

	while [ -e "/sys/block/md$number" ]; do number=$((number + 1)); done
	echo "/dev/md$number"
}

[ -z "${DEVICES:-}" ] || take_devices
load_modules
WORK=$(mktemp -d) MD=$(unused_array)
export WORK MD
trap 'rm -rf "$WORK"' EXIT

# A section that fails does not cost the others their results.
status=0
for section; do
	if SECTION=$section bash "$HERE/sections/$section.sh"; then
		echo "@@ finished $section"
	else
		status=1
	fi
done
exit $status
