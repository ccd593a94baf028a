# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What each section starts with.
HERE=$(dirname "${BASH_SOURCE[0]}")
# shellcheck source=bench/shell/lib.sh
. "$HERE/lib.sh"
# shellcheck source=bench/shell/models.sh
. "$HERE/models.sh"
# shellcheck source=bench/shell/arrays.sh
. "$HERE/arrays.sh"
# shellcheck source=bench/shell/measure.sh
. "$HERE/measure.sh"

trap 'stop_sampling; remove_array' EXIT
