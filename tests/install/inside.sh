#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# inside.sh KVER: both ways to install leave a kernel that is ready, and come off again.
# shellcheck source=tests/guest/lib.sh
. tests/guest/lib.sh

kernel=$1

is_installed() {
	hash -r
	contains "$(md-hybrid-boot)" "^${kernel/+/.}: ready$"
	contains "$(mdadm --version 2>&1)" hybrid
}

is_removed() {
	hash -r
	holds <(dpkg-divert --list '*mdadm*'; dpkg --verify mdadm | sed -n "\,bin/,p"; dkms status) ''
	! mdadm --version 2>&1 | grep hybrid || fail "mdadm is not the distribution's"
	! find /boot /etc /usr /var/lib/dkms -name '*md-hybrid*' | grep . || fail "those have stayed"
}

step "make install, with the kernel's source to be downloaded"
make install
is_installed
grep -q /usr/local/sbin/mdadm /usr/local/lib/udev/rules.d/64-md-raid-assembly.rules

step "an initramfs that lacks something is found out, and made again"
hook=/usr/share/initramfs-tools/hooks/md-hybrid
cp "$hook" /tmp/hook
for lack in 'the module:s/force_load.*/:/' 'the patched mdadm:/^ln /d' 'version:/^: /d'; do
	sed "${lack#*:}" /tmp/hook > "$hook"
	update-initramfs -u
	refused "its initramfs .*${lack%%:*}" md-hybrid-boot
done
cp /tmp/hook "$hook"
md-hybrid-boot update
is_installed
refused 'there is no kernel 9.9' md-hybrid-boot check 9.9
make uninstall
is_removed

step "the packages"
make deb
apt-get -qq install ./build/md-hybrid-*.deb
is_installed
apt-get -qq install --reinstall mdadm
is_installed
refused 'use apt' make install

step "a newer version, beside an old kernel that it cannot be built for"
mkdir -p /lib/modules/6.12.1-old/build/include
VERSION=9 make deb
apt-get -qq install ./build/md-hybrid-*.deb
contains "$(dkms status)" '^md-hybrid/9, .*: installed$'
rm -r /lib/modules/6.12.1-old
is_installed
apt-get -qq purge md-hybrid-tools md-hybrid-dkms
is_removed
