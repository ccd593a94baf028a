# SPDX-License-Identifier: GPL-2.0
"""The formats with a request to a row: MSR Cambridge and SPC."""
import csv
import re
from dataclasses import dataclass
from typing import Iterator

from .request import SECTOR, Lines, Request, TraceError, transfer, whole_number

ACTIONS = {"r": "read", "read": "read", "w": "write", "write": "write"}


def split(line: str) -> list[str]:
    """Spreadsheets also save with semicolons or tabs."""
    delimiter = next((mark for mark in "\t;" if mark in line), ",")
    try:
        return [cell.strip() for cell in
                next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


@dataclass
class Columns:
    name: str
    published_order: list[str]
    volume: list[str]
    action: str
    action_words: list[str]  # both formats have the action fourth: its spelling tells them apart
    offset: str
    offset_unit: int

    def order_in_header(self, line: str) -> list[str] | None:
        names = [re.sub(r"\(.*\)|[^a-z]", "", cell) for cell in split(line)]
        return names if {self.action, self.offset, "size"} <= set(names) else None

    def recognises(self, line: str) -> bool:
        """Loosely, so that it is read() that explains a badly written number."""
        row = dict(zip(self.published_order, split(line)))
        return bool(self.order_in_header(line)) or row.get(self.action) in self.action_words

    def read(self, lines: Lines) -> Iterator[Request]:
        order = self.published_order
        for number, line in lines:
            place, cells = f"line {number}", split(line)
            row = dict(zip(order, cells))
            if row.get(self.action) not in ACTIONS and (header := self.order_in_header(line)):
                order = header
                continue
            if len(cells) < len(order) and any(order[len(cells):]):
                raise TraceError(f"{place}: expected {len(order)} fields ({', '.join(order)}), "
                                 f"not {len(cells)}")
            if row[self.action] not in ACTIONS:
                raise TraceError(f"{place}: the {self.action} must be read or write, "
                                 f"not {row[self.action][:40]!r}")
            yield from transfer(
                ACTIONS[row[self.action]],
                whole_number(row[self.offset], self.offset, place) * self.offset_unit,
                whole_number(row["size"], "size", place),
                " ".join(row.get(name, "") for name in self.volume), place)


MSR = Columns("MSR Cambridge CSV",
              ["timestamp", "hostname", "disknumber", "type", "offset", "size", "responsetime"],
              volume=["hostname", "disknumber"], action="type", action_words=["read", "write"],
              offset="offset", offset_unit=1)
SPC = Columns("SPC", ["asu", "lba", "size", "opcode", "timestamp"],
              volume=["asu"], action="opcode", action_words=["r", "w"],
              offset="lba", offset_unit=SECTOR)
