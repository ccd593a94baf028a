# SPDX-License-Identifier: GPL-2.0
"""Reading block traces.  python3 -m bench.traces FILE prints the requests that it finds."""
