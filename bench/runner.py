# SPDX-License-Identifier: GPL-2.0
"""Starting shell/run.sh, and following what it prints."""
import shlex
import sys
import time
from pathlib import Path
from typing import Iterable, Iterator

from tests.harness.image import build_image
from tests.harness.qemu import command, console_lines

from .records import Record, parse

PATIENCE = 900  # seconds for one measurement


def in_guest(sections: list[str], settings: dict[str, str]) -> Iterator[str]:
    text = "".join(f"{name}={shlex.quote(value)}\n" for name, value in settings.items())
    image = build_image("stock", {"bench/settings": text})
    return console_lines(command(image, 1, ["bench", *sections], 1, virtual_clock=True), PATIENCE)


def follow(lines: Iterable[str], log_path: Path) -> tuple[list[Record], bool]:
    """The measurements, and whether all of them were made."""
    passed = False

    def logged() -> Iterator[str]:
        nonlocal passed
        with log_path.open("w", buffering=1) as log:
            for line in lines:
                print(line, file=log)
                passed |= "@@ passed" in line
                if "@@" not in line and "reboot: " not in line:
                    print(line, file=sys.stderr)
                yield line

    records = []
    started = time.monotonic()
    for record in parse(logged()):
        print(f"[{time.monotonic() - started:4.0f} s]", *record.labels.values(), file=sys.stderr)
        records.append(record)
    return records, passed
