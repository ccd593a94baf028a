# SPDX-License-Identifier: GPL-2.0
"""The tables of results."""
from statistics import median
from typing import Callable

from .markdown import ABSENT, Table, number, ratio
from .records import Record, Transfers, select
from .timeline import windows

RANKS = ["50", "90", "99", "99.9"]
LATENCY_HEADINGS = [f"p{rank} ms" for rank in RANKS]

MECHANISMS = {"delta": "parity delta", "preread": "pre-read choice", "heat": "heat",
              "streams": "streams"}
WORK = {
    "rewrites": "4 KiB rewrites",
    "even": "{members} even members",
    "busy": "{members}, stalls, two busy",
    "slow": "{members}, stalls, one slow",
    "skewed": "skewed, tier overfull",
    "streams-1": "4 streams, depth 1",
    "streams-8": "4 streams, depth 8",
}


def work_of(record: Record) -> str:
    return WORK[record["work"]].format(**record.labels)


def latencies(transfers: Transfers) -> list[str]:
    """A percentile is left out if not even one request would lie beyond it."""
    return [number(transfers.latency_ms.get(rank))
            if round(transfers.requests * (100 - float(rank)), 6) >= 100 else ABSENT
            for rank in RANKS]


def mechanisms(records: list[Record]) -> Table:
    rows = []
    for section, mechanism in MECHANISMS.items():
        for record in select(records, section=section):
            off = select(records, section=section, work=record["work"],
                         members=record["members"])[0]
            writes, until = record.writes, record.last_count
            rows.append([
                *([mechanism, work_of(record)] if record is off else ["", ""]), record["setting"],
                number(writes.rate), ratio(writes.rate, off.writes.rate), *latencies(writes),
                ratio(writes.latency_ms["99.9"], off.writes.latency_ms["99.9"]),
                number(record.per_write("foreground_prereads") if record["array"] == "hybrid"
                       else record.prereads()),
                number(record.prereads(until)), number(record.amplification(until))])
    return Table("Each mechanism off and on", ["mechanism", "work", "setting"],
                 ["writes/s", "to off", *LATENCY_HEADINGS, "p99.9 to off", "foreground pre-reads",
                  "all pre-reads", "bytes/byte"], rows)


def fill(records: list[Record]) -> Table:
    rows = []
    for plain in select(records, section="fill", array="raid5"):
        hybrid = {record["work"]: record for record in
                  select(records, section="fill", array="hybrid", medium=plain["medium"])}
        rates = [window.rate for window in windows(hybrid["sustained"], 1)]
        pause = number(hybrid["pause"].growth("seconds"))
        for name, rate in [
                ("raid5", plain.writes.rate),
                ("hybrid, first burst", hybrid["first-burst"].writes.rate),
                ("ten fills, mean", hybrid["sustained"].writes.rate),
                ("ten fills, median second", median(rates) if rates else None),
                ("ten fills, worst second", min(rates, default=None)),
                (f"burst after a pause of {pause} s", hybrid["second-burst"].writes.rate)]:
            rows.append([plain["medium"], name, number(rate), ratio(rate, plain.writes.rate)])
    return Table("As the tier fills: 4 KiB random writes at depth 32", ["disks", "when"],
                 ["writes/s", "to raid5"], rows)


TABLES: dict[str, Callable[[list[Record]], Table]] = {"mechanisms": mechanisms, "fill": fill}
