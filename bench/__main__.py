# SPDX-License-Identifier: GPL-2.0
"""python3 -m bench [SECTION...]; the Makefile lists the settings."""
import os
import sys

from tests.harness.image import BUILD

from .records import save, select
from .runner import follow, in_guest
from .tables import TABLES

SECTIONS = ["fill", "delta", "preread", "heat", "streams"]
RESULTS = BUILD / "bench"


def main(sections: list[str]) -> bool:
    for section in sections:
        if section not in SECTIONS:
            sys.exit(f"md-hybrid: there is no section {section}; there are: {' '.join(SECTIONS)}")
    RESULTS.mkdir(parents=True, exist_ok=True)
    settings = {name: os.environ[name] for name in ["SEED", "TUNE"] if os.environ.get(name)}
    records, passed = follow(in_guest(sections, settings), RESULTS / "console.log")
    for section in sections:
        save(RESULTS / f"{section}.json", select(records, section=section))
    for make_table in TABLES.values():
        table = make_table(records)
        if table.rows:
            print(f"\n{table.title}, on modelled disks\n\n{table}")
    return passed


if __name__ == "__main__":
    sys.exit(0 if main(sys.argv[1:] or SECTIONS) else 1)
