# SPDX-License-Identifier: GPL-2.0
"""Runs the tests, the demo and the shell in QEMU guests."""
