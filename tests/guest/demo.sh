#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# make demo: hybrid beside raid5, then a power cut and a lost disk.
# shellcheck source=tests/guest/lib.sh
. /tests/lib.sh

REQUEST_US=4000 KIB_US=20
say() { printf '\n== %s\n' "$*"; echo "@@"; }

disk_speed() {
	echo "$1" > /sys/module/testdisk/parameters/request_us
	echo "$2" > /sys/module/testdisk/parameters/kib_us
}

# iops DEVICE DEPTH SECONDS
iops() {
	fio --name=demo --filename="$1" --direct=1 --ioengine=libaio --rw=randwrite --bs=4k \
		--iodepth="$2" --runtime="$3" --randrepeat=0 --thread --eta=never --minimal |
		cut -d ';' -f 49
}

# compare LABEL DEPTH SECONDS
compare() {
	local plain hybrid tenths

	disk_speed $REQUEST_US $KIB_US
	echo "$1: raid5..."
	plain=$(iops /dev/md1 "$2" "$3")
	echo "$1: hybrid..."
	hybrid=$(iops /dev/md0 "$2" "$3")
	tenths=$(((hybrid * 10 + plain / 2) / plain))
	table+=$(printf '\n%-24s %7d %7d %4d.%dx' "$1" "$plain" "$hybrid" \
		$((tenths / 10)) $((tenths % 10)))
}

say "Ten modelled disks in RAM: $((REQUEST_US / 1000)) ms a request, 50 MB/s, with a write cache"
new_disks count=10 size_mb=256
set -x
mdadm --create /dev/md0 --level=hybrid -n5 --mirror-size=32M --assume-clean /dev/td[a-e]
mdadm --create /dev/md1 --level=5 -n5 --chunk=64 --assume-clean /dev/td[f-j]
{ set +x; } 2> /dev/null
tune idle_ms 0
cat /proc/mdstat

say "4 KiB random writes with fio"
table=$(printf '%-24s %7s %7s %7s' 'writes a second' raid5 hybrid ratio)
compare "depth 1" 1 5
compare "depth 32" 32 5
echo "overfilling the tier..."
disk_speed 0 0
until (($(fills) >= 1)); do iops /dev/md0 32 3 > /dev/null; done
disk_speed $REQUEST_US $KIB_US
inplace=$(counter inplace_writes)
until (($(counter inplace_writes) > inplace)); do iops /dev/md0 32 3 > /dev/null; done
compare "depth 32, tier overfull" 32 15
disk_speed 200 0

say "ext4 on the hybrid array: 100 files, synced"
mkfs.ext4 -q "$MD"
mount -t ext4 "$MD" /mnt
for ((i = 0; i < 100; i++)); do head -c $((RANDOM * 3)) /dev/urandom > "/mnt/file$i"; done
md5sum /mnt/file* > sums
sync

say "Cutting the power under load; unflushed writes are lost or torn"
dd if=/dev/urandom of=/mnt/busy bs=20k count=100000 oflag=direct status=none &
sleep 2
power 0
stats=$(< "$STATS")
kill $!
wait || true
umount /mnt
power_on

say "Assembling without /dev/tdc, and without --force"
dmesg -c > /dev/null
mdadm --assemble --run "$MD" /dev/td[abde]
dmesg | sed -n 's|.*\(md/hybrid\)|\1|p'
mount -t ext4 "$MD" /mnt
md5sum -s -c sums
echo "All $(wc -l < sums) files are intact."
umount /mnt
e2fsck -fn "$MD" > /dev/null 2>&1
echo "e2fsck finds nothing wrong."

say "The tier's statistics at the cut"
awk '{ printf "%-28s %12s\n", $1, $2 }' <<< "$stats"

say "4 KiB random writes, on modelled disks"
echo "$table"
