# SPDX-License-Identifier: GPL-2.0
"""blktrace's captures, and blkparse's default text."""
import heapq
import re
import struct
from itertools import chain, islice
from typing import IO, Iterable, Iterator, NamedTuple

from .request import FLUSH, SECTOR, Lines, Request, TraceError, transfer, whole_number

# struct blk_io_trace and its constants, from linux/blktrace_api.h.
MAGIC = 0x65617407
LAYOUT = "IIQQIIIIIHH"
STAGE_CODES = {1: "Q", 7: "D", 8: "C"}
WRITE, PREFLUSH, PASSTHROUGH, NOTIFY, DISCARD, FUA = (1 << 16 + bit
                                                      for bit in (1, 2, 9, 10, 13, 15))

# A request shows at each of these.  Queueing is best, but a capture may have left it out.
STAGES = "QDC"
EVENTS_TO_CHOOSE_BY = 1000

EVENT_LINE = re.compile(r"(\d+,\d+)\s+\d+\s+\d+\s+\d+\.\d+\s+\d+\s+([a-z]{1,2})\s+(\S+)\s*(.*)")
SUMMARY_LINE = re.compile(r"(cpu\s*\d+|total) \(.*\):|throughput \(r/w\):")


class Event(NamedTuple):
    time: int
    stage: str
    requests: list[Request]


def at_one_stage(events: Iterable[Event]) -> Iterator[Request]:
    rest = (event for event in events if event.requests)
    first = list(islice(rest, EVENTS_TO_CHOOSE_BY))
    stage = min((event.stage for event in first), key=STAGES.index, default="")
    for event in chain(first, rest):
        if event.stage == stage:
            yield from event.requests


def with_flushes(before: bool, requests: Iterable[Request], after: bool) -> list[Request]:
    """fio cannot replay FUA, so a flush after the write stands for it."""
    return [FLUSH] * before + list(requests) + [FLUSH] * after


def byte_order(start: bytes) -> str | None:
    """struct's sign for it, if a capture starts so."""
    return next((order for order in "<>" if start[:4] == struct.pack(order + "I", MAGIC)), None)


def capture_events(stream: IO[bytes], order: str) -> Iterator[Event]:
    layout = struct.Struct(order + LAYOUT)
    number = 0
    while head := stream.read(layout.size):
        number += 1
        place = f"event {number}"
        if len(head) < layout.size:
            raise TraceError(f"{place}: the capture is cut short")
        magic, _, time, sector, length, action, _, device, _, _, extra = layout.unpack(head)
        if magic != MAGIC:
            raise TraceError(f"{place}: the capture is damaged")
        stream.read(extra)
        if action & 0xff in STAGE_CODES and not action & (PASSTHROUGH | NOTIFY | DISCARD):
            data = transfer("write" if action & WRITE else "read", sector * SECTOR if length else 0,
                            length, str(device), place)
            yield Event(time, STAGE_CODES[action & 0xff],
                        with_flushes(bool(action & PREFLUSH), data, bool(action & FUA)))


def read_captures(captures: list[Iterator[Event]]) -> Iterator[Request]:
    """blktrace writes a file for each CPU."""
    return at_one_stage(heapq.merge(*captures, key=lambda event: event.time))


def text_event(line: str, place: str) -> Iterator[Event]:
    match = EVENT_LINE.fullmatch(line)
    if not match:
        raise TraceError(f"{place}: expected blkparse's device, CPU, sequence, time, PID, "
                         "action and RWBS")
    device, stage, rwbs, rest = match.groups()
    if stage.upper() not in list(STAGES):
        return
    flags = re.fullmatch(r"(f?)([rwdnf])(f?)[asme]*", rwbs)
    if not flags:
        raise TraceError(f"{place}: {rwbs!r} is not an RWBS field")
    preflush, operation, fua = flags.groups()
    data: Iterable[Request] = []
    extent = re.match(r"(\S+)\s+\+\s+(\S+)", rest)
    if extent and operation in "rw":
        data = transfer("write" if operation == "w" else "read",
                        whole_number(extent[1], "sector", place) * SECTOR,
                        whole_number(extent[2], "length", place) * SECTOR, device, place)
    # Flushes and commands that are passed through have no extent, and end in brackets.
    elif operation in "rw" and not rest.endswith("]"):
        raise TraceError(f"{place}: expected SECTOR + LENGTH, not {rest[:40]!r}")
    yield Event(0, stage.upper(),
                with_flushes(bool(preflush) or operation == "f", data, bool(fua)))


def text_events(lines: Lines) -> Iterator[Event]:
    for number, line in lines:
        if SUMMARY_LINE.match(line):
            return
        if not line.startswith("input file "):
            yield from text_event(line, f"line {number}")


def read_text(lines: Lines) -> Iterator[Request]:
    return at_one_stage(text_events(lines))
