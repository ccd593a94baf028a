#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# capture-format.sh PREFIX [MAKE-ARGUMENT...]: have a guest write arrays with full tiers, and keep
# them as PREFIX-STATE.tar.xz for formats.test.  "features-cut" has unused zones, checksums and
# fingerprints, and "double-cut" two parities.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

make --no-print-directory -C "$TOP" test T=capture:stock "${@:2}"
mkdir -p "$(dirname "$1")"
for state in full cut features-cut double-cut; do
	sed -n "s/^$state //p" "$TOP/build/logs/capture.stock.log" | base64 -d | gunzip |
		xz -9 --lzma2=dict=32MiB --check=crc32 > "$1-$state.tar.xz"
done
