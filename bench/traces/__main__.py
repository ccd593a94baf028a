# SPDX-License-Identifier: GPL-2.0
"""python3 -m bench.traces FILE"""
import sys
from pathlib import Path

from .reader import read_trace
from .request import TraceError

if len(sys.argv) != 2:
    sys.exit(__doc__)
try:
    trace = read_trace(Path(sys.argv[1]))
except TraceError as error:
    sys.exit(f"md-hybrid: {error}")
print(trace.summary(), file=sys.stderr)
print(trace.request_lines(), end="")
