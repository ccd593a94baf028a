# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Errors, waiting and sysfs.  Any command that fails ends the script.
set -Eeuo pipefail
trap 'echo "md-hybrid: failed at ${BASH_SOURCE[0]}:$LINENO: $BASH_COMMAND" >&2' ERR
export LC_ALL=C

die() { echo "md-hybrid: ${SECTION:+$SECTION: }$*" >&2; exit 1; }

wait_until() { until "$@"; do sleep 0.05; done; }
holds() { [ "$(< "$1")" = "$2" ]; }

# set_files DIRECTORY NAME=VALUE...
set_files() {
	local directory=$1 setting
	shift

	for setting; do
		[ -e "$directory/${setting%%=*}" ] || die "there is no $directory/${setting%%=*}"
		echo "${setting#*=}" 2> /dev/null > "$directory/${setting%%=*}" ||
			die "the kernel refused $setting in $directory"
	done
}
