# SPDX-License-Identifier: GPL-2.0
"""The benchmark: shell/ runs the arrays, and this package starts it and reports."""
