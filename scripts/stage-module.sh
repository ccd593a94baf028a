#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# stage-module.sh KSRC DIR: make DIR a tree that kbuild can build the module in.
# Each kernel gets its own, so the checkout stays free of objects.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

source_dir=$1 dir=$2
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

mkdir -p "$dir"
find "$dir" -xtype l -delete
(cd "$TOP" && find Kbuild include drivers/md/hybrid tests/kunit tests/testdisk -type f) | while read -r file; do
	[ "$dir/$file" -ef "$TOP/$file" ] && continue
	mkdir -p "$dir/$(dirname "$file")"
	ln -sfr "$TOP/$file" "$dir/$file"
done

cp "$source_dir"/drivers/md/{raid5.c,raid5.h,raid0.h,md.h,md-bitmap.h,md-cluster.h} "$work"
patch -s -d "$work" -p3 --fuzz=0 --no-backup-if-mismatch < "$TOP/drivers/md/patches/raid5-$SERIES.patch" ||
	die "raid5.c in $source_dir has changed where md-hybrid patches it"
for file in "$work"/*; do
	target=$dir/engine/$(basename "$file")
	replace_if_changed "$target" < "$file"
done
