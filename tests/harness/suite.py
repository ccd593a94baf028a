# SPDX-License-Identifier: GPL-2.0
"""Finding tests, running them in guests, and counting the results."""
import re
import subprocess
import sys
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain
from math import ceil
from pathlib import Path
from typing import Iterator

from .image import BUILD, TOP, Image, build_image
from .qemu import END_OF_COMPLAINT, KERNEL_COMPLAINT, command, console_lines, memory_for

HOST = "host"  # in place of a kernel, for the tests that need none
SMP_CPUS = 3
LANES = 2
# In seconds of an emulated CPU.  They only decide what runs where, and in which order.
USUAL_SECONDS = {"stock": 20, "debug": 80, HOST: 30}
SECONDS_PER_GUEST = 240
BOOTS = 3
LOG_TAIL = 30
PATIENCE = 600  # seconds for one test
REBOOT_PROMISE = re.compile(r"@@ reboot within (\d+) s")


@dataclass(frozen=True)
class Run:
    name: str
    flavour: str
    seconds: int
    quick: bool = True  # part of a plain "make test"
    smp: bool = False  # on several CPUs even then; emulated, they cost twice as much
    ends_guest: bool = False
    extras: tuple[str, ...] = ()

    def is_named(self, choices: list[str]) -> bool:
        return self.name in choices or f"{self.name}:{self.flavour}" in choices


def words_of(lines: list[str], key: str) -> tuple[str, ...]:
    return tuple(word for line in lines if line.startswith(f"# {key}: ")
                 for word in line.split()[2:])


def seconds_of(lines: list[str], flavour: str) -> int:
    return int((words_of(lines, "seconds") or [USUAL_SECONDS[flavour]])[0])


def find_runs() -> Iterator[Run]:
    for path in sorted((TOP / "tests/kunit").glob("*_test.c")):
        yield Run("kunit-" + path.stem.removesuffix("_test"), "debug", 2)
    for path in sorted((TOP / "tests/host").glob("*_test.py")):
        yield Run("host-" + path.stem.removesuffix("_test"), HOST, 1)
    for path in sorted((TOP / "tests").glob("*/run")):
        lines = path.read_text().splitlines()
        yield Run(path.parent.name, HOST, seconds_of(lines, HOST), "# soak: only" not in lines)
    for path in sorted((TOP / "tests/guest").glob("*.test")):
        lines = path.read_text().splitlines()
        run = Run(path.stem, "stock", seconds_of(lines, "stock"), "# soak: only" not in lines,
                  "# smp: always" in lines, "# ends: guest" in lines, words_of(lines, "needs"))
        yield run
        if "# debug: never" not in lines:
            yield replace(run, flavour="debug", seconds=USUAL_SECONDS["debug"],
                          quick="# debug: always" in lines)


def log_path(name: str, flavour: str) -> Path:
    (BUILD / "logs").mkdir(exist_ok=True)
    return BUILD / "logs" / f"{name}.{flavour}.log"


def watch_test(lines: Iterator[str], name: str, flavour: str) -> bool:
    """Follow the console to one test's verdict, and report it."""
    path = log_path(name, flavour)
    tail: deque[str] = deque(maxlen=LOG_TAIL)
    passed = complained = False
    started = time.monotonic()
    reboot_by = None
    with path.open("w", buffering=1) as log:
        for line in lines:
            print(line, file=log)
            tail.append("    " + line)
            complained |= bool(KERNEL_COMPLAINT.search(line))
            if complained and END_OF_COMPLAINT.search(line):
                break
            if "@@ start" in line:
                started = time.monotonic()
                tail.clear()
            elif "@@ passed" in line or "@@ failed" in line:
                passed = "@@ passed" in line and not complained
                break
            elif promise := REBOOT_PROMISE.search(line):
                reboot_by = time.monotonic() + int(promise[1])
            elif reboot_by and "reboot: Restarting" in line:
                late = time.monotonic() - reboot_by
                passed = late <= 0 and not complained
                if late > 0:
                    tail.append(f"    the reboot was {late:.0f} s late")
                break

    report = [f"{'ok  ' if passed else 'FAIL'} {name} "
              f"({flavour}, {time.monotonic() - started:.0f} s)"]
    if not passed:
        # The cause comes first too, where a reader who has only the start of this still sees it.
        report[0] += next((f": {line.strip()}" for line in tail if "failed at " in line), "")
        report += [*tail, f"    the whole log is {path.relative_to(TOP)}"]
    print("\n".join(report), flush=True)
    return passed


def follow_boot(lines: Iterator[str]) -> tuple[list[str], bool]:
    """The console up to the first test, and whether the kernel got there in good health."""
    seen = []
    complained = False
    for line in lines:
        seen.append(line)
        complained |= bool(KERNEL_COMPLAINT.search(line))
        if "@@ start" in line:
            return seen, not complained
        if complained and END_OF_COMPLAINT.search(line):
            break
    return seen, False


def run_until_failure(image: Image, cpus: int, names: list[str], scale: int,
                      seed: int) -> list[bool]:
    """One guest.  It ends at a failure, since it is then not to be trusted.

    QEMU's threads can race with a booting kernel's patching of its own code.  None of ours is
    loaded by then, so such a guest is booted again.
    """
    results = []
    # The kernel passes its first process at most 32 arguments.
    job = ["test", str(scale), str(seed), ",".join(names)]
    for boot in range(1, BOOTS + 1):
        with closing(console_lines(command(image, cpus, job, 7), PATIENCE * scale)) as console:
            seen, booted = follow_boot(console)
            if not booted and boot < BOOTS:
                path = log_path(f"{names[0]}.boot{boot}", image.flavour)
                path.write_text("".join(line + "\n" for line in seen))
                print(f"the guest died before {names[0]} began, and is booted again; "
                      f"see {path.relative_to(TOP)}", flush=True)
                continue
            lines = chain(seen, console)
            for name in names:
                results.append(watch_test(lines, name, image.flavour))
                if not results[-1]:
                    break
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


def cost(runs: list[Run]) -> int:
    return sum(run.seconds * (2 if run.smp else 1) for run in runs)


def share_out(runs: list[Run]) -> list[list[Run]]:
    """Evenly among guests, each of which can end with one test that ends it."""
    count = max(ceil(cost(runs) / SECONDS_PER_GUEST), sum(run.ends_guest for run in runs))
    guests: list[list[Run]] = [[] for _ in range(count)]
    for run in sorted(runs, key=lambda run: (not run.ends_guest, -run.seconds)):
        min(guests, key=cost).append(run)
    return [sorted(guest, key=lambda run: (run.ends_guest, run.name)) for guest in guests if guest]


def image_for(runs: list[Run], images: dict[str, Image]) -> Image:
    """The programs that other guests need are in it too, but must not decide its memory."""
    return replace(images[runs[0].flavour], extras=[name for run in runs for name in run.extras])


def plan_jobs(runs: list[Run], images: dict[str, Image]) -> list[list[Run]]:
    """A job is a guest, or a test on the host.  The longest go first, so the lanes end together."""
    alike: dict[tuple[str, bool, int], list[Run]] = {}
    for run in runs:
        if run.flavour != HOST:
            memory = memory_for(image_for([run], images), ["test"])
            alike.setdefault((run.flavour, run.smp, memory), []).append(run)
    jobs = [guest for group in alike.values() for guest in share_out(group)]
    jobs += [[run] for run in runs if run.flavour == HOST]
    return sorted(jobs, key=cost, reverse=True)


def run_tests(chosen: list[str], scale: int, seed: int, cpus: int | None) -> bool:
    runs = choose_runs(chosen, soak=scale > 1)
    if cpus or scale > 1:
        runs = [replace(run, smp=run.flavour != HOST and cpus != 1) for run in runs]
    print(f"running {len(runs)} tests with SEED={seed}", flush=True)
    extras = sorted({extra for run in runs for extra in run.extras})
    images = {flavour: build_image(flavour, extras=extras)
              for flavour in {run.flavour for run in runs} - {HOST}}

    def run_job(job: list[Run]) -> list[bool]:
        if job[0].flavour == HOST:
            return [run_on_host(job[0], scale, seed)]
        return run_in_guest(image_for(job, images), cpus or (SMP_CPUS if job[0].smp else 1),
                            [run.name for run in job], scale, seed)

    with ThreadPoolExecutor(LANES) as pool:
        results = list(chain.from_iterable(pool.map(run_job, plan_jobs(runs, images))))
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    return all(results)
