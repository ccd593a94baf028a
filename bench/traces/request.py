# SPDX-License-Identifier: GPL-2.0
"""What the readers of all formats produce."""
import re
from typing import Iterable, Iterator, NamedTuple

SECTOR = 512
LONGEST_REQUEST = 1 << 28
FURTHEST_OFFSET = 1 << 50

Lines = Iterable[tuple[int, str]]  # with their numbers


class TraceError(Exception):
    """Its text is for the user."""


class Request(NamedTuple):
    action: str  # fio's word: read, write or sync
    offset: int = 0
    length: int = 0
    volume: str = ""


FLUSH = Request("sync")


def whole_number(text: str, name: str, place: str) -> int:
    if not re.fullmatch(r"[0-9]{1,30}", text):
        raise TraceError(f"{place}: the {name} must be a whole number, not {text[:40]!r}")
    return int(text)


def transfer(action: str, offset: int, length: int, volume: str, place: str) -> Iterator[Request]:
    """The request in whole sectors, or nothing if it is empty."""
    if length > LONGEST_REQUEST:
        raise TraceError(f"{place}: {length} bytes are too many for one request")
    if offset > FURTHEST_OFFSET:
        raise TraceError(f"{place}: byte {offset} is beyond any disk")
    if length:
        start, end = offset - offset % SECTOR, offset + length
        yield Request(action, start, end + -end % SECTOR - start, volume)
