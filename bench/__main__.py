# SPDX-License-Identifier: GPL-2.0
"""python3 -m bench [SECTION...]; the Makefile lists the settings."""
import os
import sys
from pathlib import Path

from tests.harness.image import BUILD, TOP

from .charts import charts
from .records import origin, save, select
from .runner import Outcome, follow, in_guest, on_this_machine
from .settings import choose_sections, read_settings
from .tables import tables
from .traces.reader import MIB, Trace, read_trace
from .traces.request import TraceError

# A guest is slow, and its RAM has to hold all that is written, with parity and journal.
GUEST_REQUESTS = 20_000
GUEST_WRITTEN = 192 * MIB
DEVICE_REQUESTS = 1_000_000


def load_trace(settings: dict[str, str]) -> Trace:
    real = "DEVICES" in settings
    most_requests = int(settings.get("REQUESTS", DEVICE_REQUESTS if real else GUEST_REQUESTS))
    try:
        return read_trace(Path(os.path.expanduser(settings["TRACE"])), most_requests,
                          None if real else GUEST_WRITTEN)
    except TraceError as error:
        sys.exit(f"md-hybrid: {error}")


def report(outcome: Outcome, sections: list[str], directory: Path) -> None:
    for section in sections:
        whole, partial = directory / f"{section}.json", directory / f"{section}.partial.json"
        whole.unlink(missing_ok=True)
        partial.unlink(missing_ok=True)
        if records := select(outcome.records, section=section):
            save(whole if section in outcome.finished else partial, records)
    for name, drawing in charts(outcome.records):
        (directory / f"{name}.svg").write_text(str(drawing), encoding="utf-8")
    for _, table in tables(outcome.records):
        print(f"\n{table.title}, on {origin(outcome.records)}\n\n{table}")
    print(f"\nThe results are in {directory.relative_to(TOP)}/")


def main(chosen: list[str]) -> bool:
    settings = read_settings(os.environ)
    sections = choose_sections(chosen, settings)
    requests = ""
    if "TRACE" in settings:
        trace = load_trace(settings)
        print(f"{settings['TRACE']}: {trace.summary()}", flush=True)
        requests, settings["TRACE_BYTES"] = trace.request_lines(), str(trace.extent)

    # Only results with the default settings are where bench.publish looks.
    directory = BUILD / "bench" / ("devices" if "DEVICES" in settings else
                                   "tuned" if "TUNE" in settings else "")
    directory.mkdir(parents=True, exist_ok=True)
    run = on_this_machine if "DEVICES" in settings else in_guest
    outcome = follow(run(sections, settings, requests), directory / "console.log")
    if outcome.records:
        report(outcome, sections, directory)
    unfinished = [section for section in sections if section not in outcome.finished]
    if unfinished or not outcome.passed:
        print(f"md-hybrid: not finished: {' '.join(unfinished)}" if unfinished else
              "md-hybrid: the kernel complained: do not trust these results", file=sys.stderr)
    return outcome.passed and not unfinished


if __name__ == "__main__":
    try:
        sys.exit(0 if main(sys.argv[1:]) else 1)
    except KeyboardInterrupt:
        sys.exit("md-hybrid: interrupted")
