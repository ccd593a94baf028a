# SPDX-License-Identifier: GPL-2.0
"""Booting a guest and reading its console."""
import functools
import os
import re
import select
import subprocess
import sys
import time
from typing import Generator

from .image import ARM64_ROOT, Image

QEMU = "qemu-system-x86_64"

# A nanosecond for each instruction, and no waiting: the host's load does not show in the guest.
VIRTUAL_CLOCK = ["-accel", "tcg", "-cpu", "Nehalem", "-icount", "shift=0,sleep=off",
                 "-rtc", "base=2025-01-01,clock=vm", "-seed", "1"]

# That CPU has all three page sizes.  The serial ports are on PCI, to have a PC's names.
ARM64 = ["qemu-system-aarch64", "-machine", "virt", "-accel", "tcg,thread=multi",
         "-cpu", "neoverse-n1"]

# For a test that loads the driver.
EMPTY_NVME = ["-blockdev", "null-co,node-name=empty,size=1073741824,read-zeroes=on",
              "-device", "nvme,drive=empty,serial=1"]

# A test's own output.  On the console's port, Linux 7.3 prints messages within its lines.
SECOND_PORT = "file,id=output,path=/dev/stderr,append=on"

# Any of these on the console fails whatever was running.
KERNEL_COMPLAINT = re.compile(r"BUG:|WARNING:|Oops|Kernel panic|blocked for more than|"
                              r"general protection|Call [Tt]race:")
END_OF_COMPLAINT = re.compile(r"</TASK>|---\[ end trace")


@functools.lru_cache(maxsize=None)
def accelerator(kernel: str) -> list[str]:
    """KVM if it boots the kernel: /dev/kvm can exist and not work when nested."""
    kvm = ["-accel", "kvm", "-cpu", "host"]
    if os.access("/dev/kvm", os.R_OK | os.W_OK):
        try:
            # With no root filesystem the kernel panics, which ends the run.
            probe = subprocess.run(
                [QEMU, *kvm, "-smp", "2", "-m", "512", "-nodefaults", "-display", "none",
                 "-no-reboot", "-serial", "stdio", "-kernel", kernel,
                 "-append", "console=ttyS0 panic=-1"],
                stdin=subprocess.DEVNULL, capture_output=True, timeout=15)
            if b"Unable to mount root" in probe.stdout:
                return kvm
        except subprocess.TimeoutExpired:
            pass
    return ["-accel", "tcg,thread=multi", "-cpu", "Nehalem"]


def memory_for(image: Image, job: list[str]) -> int:
    """In MiB.  Each dm-vdo volume has large tables, however small it is."""
    return 4096 if "vdoformat" in image.extras else 1024 if job[0] == "test" else 2048


def serial_port(name: str, backend: str) -> list[str]:
    return ["-chardev", backend, *(["-device", f"pci-serial,chardev={name}"] if ARM64_ROOT else
                                   ["-serial", f"chardev:{name}"])]


def command(image: Image, cpus: int, job: list[str], log_level: int,
            virtual_clock: bool = False) -> list[str]:
    # QEMU translates a program anew for each address that it is loaded at.
    options = (f"console=ttyS0 panic=-1 loglevel={log_level} mitigations=off "
               "kunit.enable=1 kunit.autorun=1 norandmaps")
    if virtual_clock:
        options += " tsc=reliable cryptomgr.notests"
    if ARM64_ROOT:
        if virtual_clock:
            sys.exit("md-hybrid: an arm64 guest has no virtual clock")
        machine = ARM64
    else:
        machine = [QEMU, *(VIRTUAL_CLOCK if virtual_clock else accelerator(str(image.kernel)))]
        options += " no_timer_check"
    return [*machine, "-smp", str(cpus), "-m", str(memory_for(image, job)),
            "-nodefaults", "-display", "none", "-no-reboot",
            *serial_port("console", "stdio,id=console,signal=off"),
            *(EMPTY_NVME + serial_port("output", SECOND_PORT) if job[0] == "test" else []),
            "-kernel", str(image.kernel), "-initrd", str(image.initramfs),
            "-append", f"{options} -- {' '.join(job)}"]


def console_lines(arguments: list[str], patience: float) -> Generator[str, None, None]:
    """Yield the console until the guest ends, or `patience` seconds pass with no "@@"."""
    with subprocess.Popen(arguments, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE) as guest:
        assert guest.stdout and guest.stderr
        # The second port first: a verdict on the console comes after what it is about.
        pending = {guest.stderr.fileno(): b"", guest.stdout.fileno(): b""}
        deadline = time.monotonic() + patience
        try:
            while ready := select.select(pending, [], [], max(deadline - time.monotonic(), 0))[0]:
                data = os.read(ready[0], 65536)
                *lines, pending[ready[0]] = (pending[ready[0]] + data).split(b"\n")
                if not data:
                    del pending[ready[0]]
                if not pending:
                    return
                for line in lines:
                    if b"@@" in line:
                        deadline = time.monotonic() + patience
                    yield line.decode(errors="replace").rstrip("\r")
                if time.monotonic() > deadline:
                    break
            yield f"the guest made no progress for {patience:.0f} seconds"
        finally:
            guest.kill()
