# SPDX-License-Identifier: GPL-2.0
"""fio's iolog, versions 2 and 3."""
import re
from typing import Iterator

from .request import FLUSH, Lines, Request, TraceError, transfer, whole_number

FIRST_LINE = re.compile(r"fio\s+version\s+([23])\s+iolog")
IGNORED = ["add", "open", "close", "wait", "trim"]


def read_iolog(lines: Lines) -> Iterator[Request]:
    timed = False
    for number, line in lines:
        place, words = f"line {number}", line.split()
        # fio appends to a log that exists, first line and all.
        if version := FIRST_LINE.fullmatch(line):
            timed = version[1] == "3"
            continue
        if timed:
            whole_number(words.pop(0), "time", place)
        if len(words) < 2:
            raise TraceError(f"{place}: expected a file and an action")
        name, action, *extent = words
        if action in ("sync", "datasync"):
            yield FLUSH
        elif action in ("read", "write"):
            if len(extent) != 2:
                raise TraceError(f"{place}: a {action} needs an offset and a length")
            yield from transfer(action, whole_number(extent[0], "offset", place),
                                whole_number(extent[1], "length", place), name, place)
        elif action not in IGNORED:
            raise TraceError(f"{place}: {action[:40]!r} is not an action of fio's")
