# SPDX-License-Identifier: GPL-2.0
"""Opening a trace, telling its format, and laying its volumes out on one device."""
import codecs
import gzip
import io
import lzma
import re
import zlib
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import IO, Callable, Iterator, NamedTuple, cast

from . import blktrace, iolog
from .columns import MSR, SPC
from .request import Lines, Request, TraceError

MIB = 1 << 20
LINES_TO_DETECT_BY = 20
CAPTURE_SUFFIX = r"\.blktrace\.\d+(\.gz|\.xz)?"
# UTF-32's little-endian mark starts with UTF-16's.
ENCODINGS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
             (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]


class TextFormat(NamedTuple):
    name: str
    recognises: Callable[[str], object]
    read: Callable[[Lines], Iterator[Request]]


TEXT_FORMATS = [
    TextFormat("fio iolog", iolog.FIRST_LINE.fullmatch, iolog.read_iolog),
    TextFormat("blkparse text", blktrace.EVENT_LINE.fullmatch, blktrace.read_text),
    TextFormat(MSR.name, MSR.recognises, MSR.read),
    TextFormat(SPC.name, SPC.recognises, SPC.read),
]


@dataclass
class Trace:
    format: str
    requests: list[Request]
    is_whole: bool
    volumes: int

    @property
    def extent(self) -> int:
        return max(request.offset + request.length for request in self.requests)

    def request_lines(self) -> str:
        return "".join(f"{action} {offset} {length}\n"
                       for action, offset, length, _ in self.requests)

    def summary(self) -> str:
        actions = [request.action for request in self.requests]
        written = sum(request.length for request in self.requests if request.action == "write")
        return (f"{self.format}, {'all' if self.is_whole else 'the first'} {len(actions):,} "
                f"requests: {actions.count('read'):,} reads, {actions.count('sync'):,} flushes, "
                f"{actions.count('write'):,} writes of {written / MIB:,.1f} MiB in all" +
                (f", on {self.volumes} volumes" if self.volumes > 1 else ""))


def open_unpacked(path: Path, files: ExitStack) -> tuple[IO[bytes], bytes]:
    """The file's contents, and their first bytes."""
    stream: IO[bytes] = files.enter_context(path.open("rb"))
    if not stream.seekable():
        raise TraceError("a trace must be a file, not a pipe")
    start = stream.read(6)
    stream.seek(0)
    if start.startswith(b"\x1f\x8b"):
        stream = cast(IO[bytes], files.enter_context(gzip.open(stream)))
    elif start == b"\xfd7zXZ\0":
        stream = files.enter_context(lzma.open(stream))
    start = stream.read(4)
    stream.seek(0)
    return stream, start


def text_lines(stream: IO[bytes], start: bytes) -> Iterator[tuple[int, str]]:
    """In lower case, and without blank lines and comments."""
    encoding = next((name for mark, name in ENCODINGS if start.startswith(mark)), "utf-8")
    with io.TextIOWrapper(stream, encoding, errors="replace") as text:
        for number, line in enumerate(text, 1):
            line = line.lstrip("\ufeff").strip().lower()
            # A spreadsheet's #VALUE! is no comment.
            if line.strip(',;"\t \x1a') and not re.match(r"#+(\s|$)", line):
                yield number, line


def read_text(lines: Iterator[tuple[int, str]]) -> tuple[str, Iterator[Request]]:
    first = list(islice(lines, LINES_TO_DETECT_BY))
    for index, (_, line) in enumerate(first):
        for candidate in TEXT_FORMATS:
            if candidate.recognises(line):
                # Titles and headings are dropped.  What starts as a number is a bad request.
                suspects = [early for early in first[:index] if re.match(r'"?-?\d', early[1])]
                return candidate.name, candidate.read(chain(suspects, first[index:], lines))
    if not first:
        raise TraceError("the file is empty")
    raise TraceError(f"line {first[0][0]}: {first[0][1][:60]!r} is not from a blktrace capture, "
                     f"nor any of: {', '.join(known.name for known in TEXT_FORMATS)}")


def files_of(path: Path) -> list[Path]:
    """A capture is named by any one of its files, or as blkparse does, by their stem."""
    stem = re.sub(CAPTURE_SUFFIX + "$", "", path.name)
    if path.exists() == (stem == path.name):
        return [path]
    by_cpu = {re.sub(r"\.(gz|xz)$", "", other.name): other
              for other in sorted(path.parent.iterdir())
              if re.fullmatch(re.escape(stem) + CAPTURE_SUFFIX, other.name)}
    return list(by_cpu.values()) or [path]


def detect(path: Path, files: ExitStack) -> tuple[str, Iterator[Request]]:
    opened = [open_unpacked(part, files) for part in files_of(path)]
    # A CPU that saw no requests leaves an empty file.
    opened = [(stream, start) for stream, start in opened if start] or opened
    if order := blktrace.byte_order(opened[0][1]):
        return "blktrace capture", blktrace.read_captures(
            [blktrace.capture_events(stream, order) for stream, _ in opened])
    return read_text(text_lines(*opened[0]))


def end_to_end(requests: list[Request]) -> list[Request]:
    """Each volume starts at a whole MiB, which keeps its requests' alignment."""
    sizes: dict[str, int] = {}
    for request in requests:
        sizes[request.volume] = max(sizes.get(request.volume, 0), request.offset + request.length)
    starts, end = {}, 0
    for volume, size in sizes.items():
        starts[volume] = end
        end += size + -size % MIB
    return [Request(action, offset + starts[volume] if length else 0, length)
            for action, offset, length, volume in requests]


def read_trace(path: Path, most_requests: int | None = None,
               most_written: int | None = None) -> Trace:
    """Read up to either limit.  The rest of the file is not looked at."""
    requests: list[Request] = []
    written, is_whole = 0, True
    try:
        with ExitStack() as files:
            name, source = detect(path, files)
            for request in source:
                if len(requests) == most_requests or (most_written and written >= most_written):
                    is_whole = False
                    break
                requests.append(request)
                written += request.length if request.action == "write" else 0
    except (EOFError, gzip.BadGzipFile, lzma.LZMAError, zlib.error) as error:
        raise TraceError(f"{path}: cannot be unpacked: {error}") from error
    except OSError as error:
        raise TraceError(f"{path}: {error.strerror}") from error
    except TraceError as error:
        raise TraceError(f"{path}: {error}") from error
    volumes = {request.volume for request in requests if request.length}
    if not volumes:
        raise TraceError(f"{path}: this {name} has no reads or writes")
    return Trace(name, end_to_end(requests), is_whole, len(volumes))
