# SPDX-License-Identifier: GPL-2.0
"""The rate of writes over time, from a record's samples."""
from bisect import bisect_left
from typing import NamedTuple

from .records import Record


class Window(NamedTuple):
    end: float  # seconds into the load
    rate: float
    fill: float


def during_load(samples: list[list[float]]) -> list[list[float]]:
    """Leave out fio's start and exit, and the two intervals that they share with the load."""
    return [sample for sample in samples if samples[0][1] < sample[1] < samples[-1][1]]


def windows(record: Record, seconds: float) -> list[Window]:
    """A window starts at every sample, so that a stall cannot hide across two."""
    samples = during_load(record.samples)
    times = [sample[0] for sample in samples]
    request_bytes = record.writes.bytes / record.writes.requests
    result = []
    for start, written, _ in samples:
        last = bisect_left(times, start + seconds)
        if last < len(samples):
            end, written_by_end, fill = samples[last]
            rate = (written_by_end - written) / request_bytes / (end - start)
            result.append(Window(end - times[0], rate, fill))
    return result


def steps(record: Record, count: int) -> list[Window]:
    """Up to `count` windows, one after another, that each hold about as many writes."""
    samples = during_load(record.samples)
    request_bytes = record.writes.bytes / record.writes.requests
    result, first = [], 0
    for last, (end, written_by_end, fill) in enumerate(samples):
        start, written, _ = samples[first]
        if written_by_end - written >= record.writes.bytes / count:
            result.append(Window(end - samples[0][0],
                                 (written_by_end - written) / request_bytes / (end - start), fill))
            first = last
    return result
