# SPDX-License-Identifier: GPL-2.0
"""Finding tests, running them in guests, and counting the results."""
import re
import subprocess
import sys
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Iterator

from .image import BUILD, TOP, Image, build_image
from .qemu import KERNEL_COMPLAINT, command, console_lines

FLAVOURS = ["debug", "stock"]
HOST = "host"  # in place of a kernel, for the tests that need none
CPUS = 3
SHUTDOWN = "shutdown"  # this test ends its guest, so it goes last
LOG_TAIL = 30
PATIENCE = 600  # seconds for one test


def find_tests(soak: bool) -> dict[str, list[str]]:
    """Each test's name, and the kernels it runs on."""
    tests = {}
    if not soak:
        for path in sorted((TOP / "tests/kunit").glob("*_test.c")):
            tests["kunit-" + path.stem.removesuffix("_test")] = ["debug"]
        for path in sorted((TOP / "tests/host").glob("*_test.py")):
            tests["host-" + path.stem.removesuffix("_test")] = [HOST]
    for path in sorted((TOP / "tests").glob("*/run")):
        tests[path.parent.name] = [HOST]
    for path in sorted((TOP / "tests/guest").glob("*.test"),
                       key=lambda path: (path.stem == SHUTDOWN, path.stem)):
        text = path.read_text()
        kernels = re.search(r"^# kernels: (.*)", text, re.MULTILINE)
        if not soak or "# soak: yes" in text:
            tests[path.stem] = kernels[1].split() if kernels else FLAVOURS
    return tests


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


def run_until_failure(image: Image, names: list[str], scale: int, seed: int) -> list[bool]:
    """One boot.  It ends at a failure, since the guest is then not to be trusted."""
    results = []
    job = ["test", str(scale), str(seed), *names]
    with closing(console_lines(command(image, CPUS, job, 7), PATIENCE * scale)) as lines:
        for name in names:
            results.append(watch_test(lines, name, image.flavour))
            if not results[-1]:
                break
    return results


def run_on_host(name: str, scale: int, seed: int) -> bool:
    if name.startswith("host-"):
        program = [sys.executable, "-m", "unittest", "--buffer",
                   f"tests.host.{name.removeprefix('host-')}_test"]
    else:
        program = [f"tests/{name}/run", str(scale), str(seed)]
    started = time.monotonic()
    run = subprocess.run(program, cwd=TOP, text=True, timeout=PATIENCE * scale,
                         stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    report = [f"{'FAIL' if run.returncode else 'ok  '} {name} "
              f"({HOST}, {time.monotonic() - started:.0f} s)"]
    if run.returncode:
        report += ["    " + line for line in run.stdout.splitlines()]
    print("\n".join(report), flush=True)
    return not run.returncode


def run_on(flavour: str, names: list[str], scale: int, seed: int) -> list[bool]:
    results: list[bool] = []
    if names:
        image = build_image(flavour)
        while len(results) < len(names):
            results += run_until_failure(image, names[len(results):], scale, seed)
    return results


def run_tests(chosen: list[str], scale: int, seed: int) -> bool:
    """A test is chosen as NAME, or NAME:KERNEL for one kernel."""
    tests = find_tests(soak=scale > 1 and not chosen)
    runs = [(name, flavour) for name, flavours in tests.items() for flavour in flavours]
    for choice in chosen:
        if choice not in tests and tuple(choice.split(":")) not in runs:
            sys.exit(f"md-hybrid: there is no test {choice}; the tests are: {' '.join(tests)}")
    if chosen:
        runs = [run for run in runs if run[0] in chosen or ":".join(run) in chosen]

    print(f"running {len(runs)} tests with SEED={seed}", flush=True)
    with ThreadPoolExecutor() as pool:
        jobs = [pool.submit(run_on, flavour, [name for name, on in runs if on == flavour],
                            scale, seed) for flavour in FLAVOURS]
        results = [run_on_host(name, scale, seed) for name, on in runs if on == HOST]
        results += [result for job in jobs for result in job.result()]
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    return all(results)
