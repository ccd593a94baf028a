#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# In the system test's guest: the step that the machine's serial number names.
exec > /dev/ttyS1 2>&1
# shellcheck source=tests/guest/lib.sh
. ./lib.sh
export DEBIAN_FRONTEND=noninteractive

member() { echo "/dev/disk/by-id/virtio-member$1"; }
apt_get() { apt-get -y -q -o Dpkg::Use-Pty=0 "$@"; }
mount_array() { mount "$MD" /mnt; }
files_verify() { (cd "$1/files" && sha256sum --quiet -c sums); }
is_root() { expect "$(stat -c %d /) == $(stat -L -c %r "$MD")"; }
is_patched() { contains "$(mdadm --version 2>&1)" hybrid; }

is_assembled_and_monitored() {
	holds "$SYS/level" hybrid
	expect "$(< "$SYS/degraded") == $1"
	eventually systemctl is-active mdmonitor.service
	systemctl is-active mdcheck_start.timer
}

# Small and synced, so that they are in the tier.  Each is listed once it is durable.
write_files() {
	local file

	mkdir -p "$1/files"
	for file in $(seq -f "$STEP.%g" 40); do
		dd if=/dev/urandom "of=$1/files/$file" bs=$((RANDOM + 1)) count=1 conv=fsync status=none
		(cd "$1/files" && sha256sum "$file" >> sums && sync . sums)
	done
}

# With writes in flight.
ask_for_cut() {
	write_files ""
	while :; do dd if=/dev/urandom of=/noise bs=4k count=200 oflag=direct status=none; done &
	sleep 2
	expect "$(tier dirty_bytes) > 0"
	echo "@@ passed, cut the power"
	wait
}

step_install() {
	grub-install /dev/disk/by-id/virtio-boot
	update-grub

	step "as in the README"
	apt_get install ./md-hybrid-*.deb
	md-hybrid-boot
	mdadm --create "$MD" --level=hybrid -n3 "$(member 1)" "$(member 2)" "$(member 3)" --run
	mdadm --detail --scan >> /etc/mdadm/mdadm.conf
	update-initramfs -u

	is_patched
	contains "$(modinfo -F signer md-hybrid)" DKMS
	mdadm --wait "$MD" || true
	is_assembled_and_monitored 0
	mkfs.ext4 -q -L hybrid "$MD"
	mount_array
	write_files /mnt
}

# On a copy of the disks.
step_remove() {
	is_assembled_and_monitored 0
	step "the periodic check"
	/usr/share/mdadm/mdcheck
	mdadm --wait "$MD" || true
	holds "$SYS/last_sync_action" check
	holds "$SYS/mismatch_cnt" 0

	step "the distribution's mdadm is upgraded beneath ours"
	dpkg -i /var/cache/apt/archives/mdadm_*.deb
	is_patched

	step "the packages stay while an array needs them"
	refused 'could not be assembled again' apt_get remove md-hybrid-tools md-hybrid-dkms
	is_patched
	modinfo md-hybrid > /dev/null
	mdadm --grow "$MD" --level=5

	step "a kernel that rejects the module's key"
	rmmod md-hybrid
	echo 1 > /sys/module/module/parameters/sig_enforce
	refused 'mokutil --import' mdadm --grow "$MD" --level=hybrid
	mdadm --stop "$MD"

	apt_get purge md-hybrid-tools md-hybrid-dkms
	holds <(dpkg-divert --list '*mdadm*'; dpkg --verify mdadm | sed -n "\,bin/,p"; dkms status) ''
	! mdadm --version 2>&1 | grep hybrid || fail "mdadm is not the distribution's"
	! lsinitramfs "/boot/initrd.img-$(uname -r)" | grep 'md-hybrid' || fail "the initramfs has leftovers"
	mdadm --assemble --scan || true
	holds "$SYS/level" raid5
	mount_array
	files_verify /mnt
}

step_move_root() {
	local dir

	is_assembled_and_monitored 0
	mount_array
	files_verify /mnt
	cp -ax /. /mnt
	sed -i 's/^LABEL=root/LABEL=hybrid/' /mnt/etc/fstab
	for dir in boot dev proc run sys; do mount --rbind "/$dir" "/mnt/$dir"; done
	chroot /mnt md-hybrid-boot update
	grep 'linux.* root=UUID=' /boot/grub/grub.cfg
}

step_cut() {
	is_root
	is_assembled_and_monitored 0
	ask_for_cut
}

step_failed_upgrade() {
	is_root
	is_assembled_and_monitored 1
	files_verify ""

	step "a kernel whose source cannot be had"
	rm /var/cache/apt/archives/linux-source-*
	! apt_get install -t trixie-backports "$image" "$headers" > apt.log 2>&1 || fail "it was installed"
	grep -F "install $source" apt.log
	contains "$(< apt.log)" 'Do not boot it'
	update-grub
	step "GRUB 2.06 would find the entry that it is told"
	entry=$(sed -n 's/^ *set default=".*>\(gnulinux-.*\)"/\1/p' /boot/grub/grub.cfg | sort -u)
	contains "$entry" '^gnulinux-6\.12\.'
	grep -F "'$entry' {" /boot/grub/grub.cfg
}

step_upgrade() {
	is_root
	contains "$(uname -r)" '^6\.12\.'
	refused 'no module' md-hybrid-boot
	mdadm "$MD" --add "$(member 2)"
	apt_get install -t trixie-backports "$source"
	md-hybrid-boot
	mdadm --wait "$MD" || true
	write_files ""
}

step_switch_to_dracut() {
	is_root
	[ "linux-image-$(uname -r)" = "$image" ] || fail "the kernel is $(uname -r)"
	is_assembled_and_monitored 0
	files_verify ""
	apt_get install dracut
	md-hybrid-boot check "$(uname -r)"
	ask_for_cut
}

step_last() {
	journalctl -b -t dracut-cmdline | grep dracut
	# Debian's dracut leaves mdadm.conf out, so the array has another number.
	MD=$(findmnt -no SOURCE /)
	SYS=/sys/block/${MD##*/}/md
	is_root
	is_assembled_and_monitored 1
	files_verify ""
}

STEP=$(< /sys/class/dmi/id/product_serial)
read -r image headers source < /upgrade
"step_$STEP"
echo "@@ passed"
