#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# dkms-build.sh KVER KDIR: build the module as DKMS asks, in its copy of the source.
set -euo pipefail
cd "$(dirname "$0")/.."

# Not a cache: the distribution may withdraw the source of a kernel that is still installed.
export MD_HYBRID_CACHE=/var/lib/md-hybrid
ONLY_MD=1 KVER=$1 KDIR=$2 scripts/find-kernel.sh build/kernel.env
scripts/build-module.sh stock
