# SPDX-License-Identifier: GPL-2.0
"""python3 -m tests.harness test|soak [NAME...] | demo | shell"""
import os
import subprocess
import sys

from .image import build_image
from .qemu import KERNEL_COMPLAINT, command, console_lines
from .suite import run_tests

SOAK_SCALE = 10
MOST_CPUS = 8  # as in debug-kernel.config


def demo() -> bool:
    print("Booting the distribution's kernel in QEMU...", flush=True)
    finished = complained = False
    for line in console_lines(command(build_image("stock"), 2, ["demo"], 1), patience=600):
        finished |= "@@ passed" in line
        complained |= bool(KERNEL_COMPLAINT.search(line))
        if "@@" not in line and "reboot: " not in line:
            print(line, flush=True)
    return finished and not complained


def main(job: str, *names: str) -> bool:
    if job == "demo":
        return demo()
    if job == "shell":
        return subprocess.run(command(build_image("stock"), 2, ["shell"], 4)).returncode == 0
    seed = os.environ.get("SEED", "1")
    if not seed.isdigit() or len(seed) > 6:
        sys.exit(f"md-hybrid: SEED must be a number of up to six digits, not {seed}")
    cpus = os.environ.get("CPUS", "")
    if cpus and not (cpus.isdigit() and 1 <= int(cpus) <= MOST_CPUS):
        sys.exit(f"md-hybrid: CPUS must be a number from 1 to {MOST_CPUS}, not {cpus}")
    return run_tests(list(names), SOAK_SCALE if job == "soak" else 1, int(seed),
                     int(cpus) if cpus else None)


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in ("test", "soak", "demo", "shell"):
        sys.exit(__doc__)
    sys.exit(0 if main(*sys.argv[1:]) else 1)
