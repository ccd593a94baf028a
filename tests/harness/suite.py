# SPDX-License-Identifier: GPL-2.0
"""Finding tests, running them in guests, and counting the results."""
import subprocess
import sys
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from typing import Iterator

from .image import BUILD, TOP, Image, build_image
from .qemu import KERNEL_COMPLAINT, command, console_lines

HOST = "host"  # in place of a kernel, for the tests that need none
SMP_CPUS = 3
TESTS_PER_GUEST = 11
GUESTS_AT_ONCE = 2
SHUTDOWN = "shutdown"  # this test ends its guest, so it goes last
LOG_TAIL = 30
PATIENCE = 600  # seconds for one test


@dataclass(frozen=True)
class Run:
    name: str
    flavour: str
    quick: bool = True  # part of a plain "make test"
    smp: bool = False  # on several CPUs even then; emulated, they cost twice as much
    extras: tuple[str, ...] = ()

    def is_named(self, choices: list[str]) -> bool:
        return self.name in choices or f"{self.name}:{self.flavour}" in choices


def find_runs() -> Iterator[Run]:
    for path in sorted((TOP / "tests/kunit").glob("*_test.c")):
        yield Run("kunit-" + path.stem.removesuffix("_test"), "debug")
    for path in sorted((TOP / "tests/host").glob("*_test.py")):
        yield Run("host-" + path.stem.removesuffix("_test"), HOST)
    for path in sorted((TOP / "tests").glob("*/run")):
        yield Run(path.parent.name, HOST, "# soak: only" not in path.read_text().splitlines())
    for path in sorted((TOP / "tests/guest").glob("*.test"),
                       key=lambda path: (path.stem == SHUTDOWN, path.stem)):
        lines = path.read_text().splitlines()
        smp = "# smp: always" in lines
        extras = tuple(word for line in lines if line.startswith("# needs: ")
                       for word in line.split()[2:])
        yield Run(path.stem, "stock", "# soak: only" not in lines, smp, extras)
        if "# debug: never" not in lines:
            yield Run(path.stem, "debug", "# debug: always" in lines, smp, extras)


def watch_test(lines: Iterator[str], name: str, flavour: str) -> bool:
    """Follow the console to one test's verdict, and report it."""
    path = BUILD / "logs" / f"{name}.{flavour}.log"
    path.parent.mkdir(exist_ok=True)
    tail: deque[str] = deque(maxlen=LOG_TAIL)
    passed = complained = False
    started = time.monotonic()
    with path.open("w", buffering=1) as log:
        for line in lines:
            print(line, file=log)
            tail.append("    " + line)
            complained |= bool(KERNEL_COMPLAINT.search(line))
            if complained and "</TASK>" in line:
                break
            if "@@ start" in line:
                started = time.monotonic()
                tail.clear()
            elif "@@ passed" in line or "@@ failed" in line:
                passed = "@@ passed" in line and not complained
                break
            elif name == SHUTDOWN and "reboot: Restarting" in line:
                passed = not complained
                break

    report = [f"{'ok  ' if passed else 'FAIL'} {name} "
              f"({flavour}, {time.monotonic() - started:.0f} s)"]
    if not passed:
        report += [*tail, f"    the whole log is {path.relative_to(TOP)}"]
    print("\n".join(report), flush=True)
    return passed


def run_until_failure(image: Image, cpus: int, names: list[str], scale: int,
                      seed: int) -> list[bool]:
    """One boot.  It ends at a failure, since the guest is then not to be trusted."""
    results = []
    # The kernel passes its first process at most 32 arguments.
    job = ["test", str(scale), str(seed), ",".join(names)]
    with closing(console_lines(command(image, cpus, job, 7), PATIENCE * scale)) as lines:
        for name in names:
            results.append(watch_test(lines, name, image.flavour))
            if not results[-1]:
                break
    return results


def run_on_host(test: Run, scale: int, seed: int) -> bool:
    """One that is only for a soak runs guests, which have deadlines of their own."""
    name = test.name
    if name.startswith("host-"):
        program = [sys.executable, "-m", "unittest", "--buffer",
                   f"tests.host.{name.removeprefix('host-')}_test"]
    else:
        program = [f"tests/{name}/run", str(scale), str(seed)]
    started = time.monotonic()
    run = subprocess.run(program, cwd=TOP, text=True,
                         timeout=PATIENCE * scale if test.quick else None,
                         stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    report = [f"{'FAIL' if run.returncode else 'ok  '} {name} "
              f"({HOST}, {time.monotonic() - started:.0f} s)"]
    if run.returncode:
        report += ["    " + line for line in run.stdout.splitlines()]
    print("\n".join(report), flush=True)
    return not run.returncode


def run_in_guest(image: Image, cpus: int, names: list[str], scale: int, seed: int) -> list[bool]:
    results: list[bool] = []
    while len(results) < len(names):
        results += run_until_failure(image, cpus, names[len(results):], scale, seed)
    return results


def choose_runs(chosen: list[str], soak: bool) -> list[Run]:
    """A test is chosen as NAME, or NAME:KERNEL for one kernel."""
    runs = list(find_runs())
    for choice in chosen:
        if not any(run.is_named([choice]) for run in runs):
            names = " ".join(dict.fromkeys(run.name for run in runs))
            sys.exit(f"md-hybrid: there is no test {choice}; the tests are: {names}")
    return [run for run in runs if (run.is_named(chosen) if chosen else soak or run.quick)]


def share_out(names: list[str]) -> list[list[str]]:
    """Among guests, so that no lane is left with most of the work."""
    guests = 1 + (len(names) - 1) // TESTS_PER_GUEST
    return [names[first::guests] for first in range(guests)]


def run_tests(chosen: list[str], scale: int, seed: int, cpus: int | None) -> bool:
    runs = choose_runs(chosen, soak=scale > 1)
    guests: dict[tuple[str, int], list[str]] = {}
    for run in runs:
        if run.flavour != HOST:
            its_cpus = cpus or (SMP_CPUS if run.smp or scale > 1 else 1)
            guests.setdefault((run.flavour, its_cpus), []).append(run.name)

    print(f"running {len(runs)} tests with SEED={seed}", flush=True)
    extras = sorted({extra for run in runs for extra in run.extras})
    images = {flavour: build_image(flavour, extras=extras)
              for flavour in {flavour for flavour, _ in guests}}
    with ThreadPoolExecutor(GUESTS_AT_ONCE) as pool:
        # The longest first, so that both lanes end at about the same time.
        jobs = [pool.submit(run_in_guest, images[flavour], count, names, scale, seed)
                for (flavour, count), group in sorted(guests.items(), key=lambda g: -len(g[1]))
                for names in share_out(group)]
        on_host = [pool.submit(run_on_host, run, scale, seed)
                   for run in runs if run.flavour == HOST]
        results = [result for job in jobs for result in job.result()]
        results += [job.result() for job in on_host]
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    return all(results)
