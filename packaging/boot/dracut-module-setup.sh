#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Adds the module, and puts the patched mdadm in place of the one that 90mdraid copied.

check() {
	require_binaries @PREFIX@/libexec/md-hybrid/mdadm
}

depends() {
	echo mdraid
}

installkernel() {
	# To exit keeps the initramfs that is there.
	@PREFIX@/sbin/md-hybrid-boot need-module "${kernel:?}" || exit 1
	hostonly='' instmods md-hybrid
}

install() {
	inst_multiple @PREFIX@/libexec/md-hybrid/mdadm @PREFIX@/sbin/md-hybrid-rescue
	: > "${initdir:?}@PREFIX@/libexec/md-hybrid/md-hybrid-@VERSION@"
	ln -sfr "$initdir@PREFIX@/libexec/md-hybrid/mdadm" "$initdir/sbin/mdadm"
	inst_rules 64-md-hybrid.rules
}
