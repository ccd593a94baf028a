# SPDX-License-Identifier: GPL-2.0
"""Finding tests, running them in guests, and counting the results."""
import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from .image import BUILD, TOP, Image, build_image
from .qemu import KERNEL_COMPLAINT, command, console_lines

FLAVOURS = ["debug", "stock"]
CPUS = 3
LOG_TAIL = 30


def find_tests(soak: bool) -> dict[str, list[str]]:
    """Each test's name, and the kernels it runs on."""
    tests = {}
    if not soak:
        for path in sorted((TOP / "tests/kunit").glob("*_test.c")):
            tests["kunit-" + path.stem.removesuffix("_test")] = ["debug"]
    for path in sorted((TOP / "tests/guest").glob("*.test")):
        text = path.read_text()
        kernels = re.search(r"^# kernels: (.*)", text, re.MULTILINE)
        if not soak or "$SCALE" in text or "* SCALE" in text:
            tests[path.stem] = kernels[1].split() if kernels else FLAVOURS
    return tests


def report(image: Image, name: str, passed: bool, log: list[str], seconds: float) -> bool:
    passed = passed and not any(KERNEL_COMPLAINT.search(line) for line in log)
    path = BUILD / "logs" / f"{name}.{image.flavour}.log"
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(log) + "\n")
    lines = [f"{'ok  ' if passed else 'FAIL'} {name} ({image.flavour}, {seconds:.0f} s)"]
    if not passed:
        start = next((number for number, line in enumerate(log) if "@@ start" in line), 0)
        lines += ["    " + line for line in log[start:][-LOG_TAIL:]]
        lines += [f"    the whole log is {path.relative_to(TOP)}"]
    print("\n".join(lines), flush=True)
    return passed


def run_until_failure(image: Image, names: list[str], scale: int, seed: int) -> list[bool]:
    """One boot.  It ends at a failure, since the guest is then not to be trusted."""
    results: list[bool] = []
    log: list[str] = []
    started = time.monotonic()
    lines = console_lines(command(image, CPUS, ["test", str(scale), str(seed), *names], 7),
                          patience=600 * scale)
    for line in lines:
        log.append(line)
        verdict = re.search(r"@@ (passed|failed)", line)
        if "@@ start" in line:
            started = time.monotonic()
        elif verdict:
            results.append(report(image, names[len(results)], verdict[1] == "passed", log,
                                  time.monotonic() - started))
            log = []
            if not results[-1] or len(results) == len(names):
                lines.close()
                return results
    return results + [report(image, names[len(results)], False, log, time.monotonic() - started)]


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
        results = [result for job in jobs for result in job.result()]
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    return all(results)
