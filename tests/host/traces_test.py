# SPDX-License-Identifier: GPL-2.0
"""The benchmark reads each trace format, however it was saved, and explains bad ones."""
import gzip
import lzma
import struct
import tempfile
import unittest
from pathlib import Path

from bench.traces.reader import MIB, read_trace
from bench.traces.request import FLUSH, Request, TraceError

WRITE, READ = Request("write", 1024, 4096), Request("read", 8192, 512)
MSR_HEADER = "Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n"
SAMPLES = {
    "MSR Cambridge CSV": "10,web,0,Write,1024,4096,7\n11,web,0,Read,8192,512,9\n",
    "SPC": "0,2,4096,W,0.1\n0,16,512,r,0.2,extra\n",
    "fio iolog": "fio version 2 iolog\n/dev/x add\n/dev/x open\n/dev/x write 1024 4096\n"
                 "/dev/x wait 10 0\n/dev/x read 8192 512\n/dev/x close\n",
    "blkparse text": "  8,0  1  1  0.000000000  70  Q  WS 2 + 8 [db]\n"
                     "  8,0  1  2  0.000001000  70  D  WS 2 + 8 [db]\n"
                     "  8,0  1  0  0.000002000   0  m   N a message\n"
                     "  8,0  1  3  0.000003000  70  Q  DS 64 + 64 [fstrim]\n"
                     "  8,0  0  1  0.000004000  70  Q  RA 16 + 1 [db]\n"
                     "CPU0 (sda):\n Reads Queued: 1, 0KiB\n",
}
MSR = SAMPLES["MSR Cambridge CSV"]

QUEUED, ISSUED = 1, 7
IS_READ, IS_WRITE, IS_FLUSH, IS_NOTE, IS_FUA = 1 << 16, 1 << 17, 1 << 18, 1 << 26, 1 << 31


def event(time: int, action: int, request: Request, extra: bytes = b"", order: str = "<") -> bytes:
    return struct.pack(order + "IIQQIIIIIHH", 0x65617407, 0, time, request.offset // 512,
                       request.length, action, 70, 8 << 20, 0, 0, len(extra)) + extra


class Traces(unittest.TestCase):
    def setUp(self) -> None:
        directory = tempfile.TemporaryDirectory()
        self.addCleanup(directory.cleanup)
        self.directory = Path(directory.name)

    def file(self, data: str | bytes, name: str = "trace") -> Path:
        path = self.directory / name
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return path

    def requests(self, data: str | bytes) -> list[Request]:
        return read_trace(self.file(data)).requests

    def test_each_text_format_however_it_is_saved(self) -> None:
        for name, text in SAMPLES.items():
            for data in [text.encode(), text.upper().encode(), text.lower().encode(),
                         text.replace("\n", "\r\n").encode("utf-8-sig"), text.encode("utf-16"),
                         f"My trace\n\n# note\n{text}\n".encode(), text.rstrip().encode(),
                         gzip.compress(text.encode()), lzma.compress(text.encode("utf-8-sig"))]:
                with self.subTest(data=data):
                    trace = read_trace(self.file(data))
                    self.assertEqual((trace.format, trace.requests), (name, [WRITE, READ]))

    def test_headers_and_delimiters(self) -> None:
        for text in [MSR_HEADER + MSR, MSR.replace(",", ";"), MSR.replace(",", "\t"),
                     MSR.replace("Write", ' "Write"'), MSR.replace("11,", "#VALUE!,"),
                     "0,2,4096,w,1,5,6\n0,16,512,r,2,5,6\n",
                     "ASU,LBA,Size,Opcode,Timestamp\n" + SAMPLES["SPC"],
                     "Size (bytes),Offset,Type\n4096,1024,Write\n512,8192,Read\n"]:
            with self.subTest(text=text):
                self.assertEqual(self.requests(text), [WRITE, READ])

    def test_flushes(self) -> None:
        self.assertEqual(self.requests("fio version 3 iolog\n1 f write 1024 4096\n2 f sync 0 0\n"),
                         [WRITE, FLUSH])
        self.assertEqual(self.requests("8,0 0 1 0.1 7 Q FWS [a]\n8,0 0 2 0.2 7 Q FWFS 2 + 8 [a]\n"),
                         [FLUSH, FLUSH, WRITE, FLUSH])
        self.assertEqual(self.requests(event(1, QUEUED | IS_WRITE | IS_FLUSH | IS_FUA, WRITE)),
                         [FLUSH, WRITE, FLUSH])

    def test_capture(self) -> None:
        for order in "<>":
            data = (event(0, QUEUED | IS_NOTE, READ, b"a process\0", order) +
                    event(1, QUEUED | IS_WRITE, WRITE, order=order) +
                    event(2, ISSUED | IS_WRITE, WRITE, order=order) +
                    event(3, QUEUED | IS_READ, READ, order=order))
            self.assertEqual(self.requests(gzip.compress(data)), [WRITE, READ])

    def test_capture_without_queue_events(self) -> None:
        self.assertEqual(self.requests(event(1, ISSUED | IS_WRITE, WRITE)), [WRITE])

    def test_the_files_of_a_capture_are_merged_by_time(self) -> None:
        empty = self.file(b"", "sda.blktrace.0")
        self.file(event(2, QUEUED | IS_READ, READ), "sda.blktrace.1")
        self.file(event(1, QUEUED | IS_WRITE, WRITE), "sda.blktrace.2")
        self.file(event(0, QUEUED | IS_READ, READ), "sdb.blktrace.0")
        for path in [empty, self.directory / "sda"]:
            self.assertEqual(read_trace(path).requests, [WRITE, READ])

    def test_volumes_do_not_overlap(self) -> None:
        self.assertEqual(self.requests("0,2,4096,w,0\n1,2,4096,w,0\n"),
                         [WRITE, WRITE._replace(offset=MIB + WRITE.offset)])

    def test_requests_grow_to_whole_sectors(self) -> None:
        self.assertEqual(self.requests("1,a,0,Write,1030,4000,1\n"), [WRITE])

    def test_limits(self) -> None:
        path = self.file(MSR)
        self.assertTrue(read_trace(path, most_requests=2).is_whole)
        for trace in [read_trace(path, most_requests=1), read_trace(path, most_written=4096)]:
            self.assertEqual((trace.requests, trace.is_whole), ([WRITE], False))

    def test_errors_give_the_place_and_the_cause(self) -> None:
        whole = event(1, QUEUED | IS_WRITE, WRITE)
        cases: list[tuple[str | bytes, str]] = [
            (MSR + "\n12,web,0,Write,-5,512,1\n", "line 4: the offset must be a whole number"),
            (MSR + "12,web,0,Erase,0,512,1\n", "line 3: the type must be read or write"),
            (MSR + "12,web,0,Write,0\n", "line 3: expected 7 fields"),
            (MSR + "12,web,0,Write,0,999999999999,1\n", "line 3: .* too many for one request"),
            ("9,web,0,Write,512.0,512,1\n", "line 1: the offset must be a whole number"),
            ("9,web,0,Write,x,512,1\n" + MSR, "line 1: the offset"),
            ("fio version 2 iolog\nf write 0\n", "line 2: a write needs an offset and a length"),
            ("fio version 2 iolog\nf erase 0 512\n", "line 2: 'erase' is not an action"),
            ("8,0 0 1 0.1 7 Q W 2 + 8 [a]\n8,0 0 2 0.2 7 Q W 2\n", r"line 2: expected SECTOR \+"),
            ("a shopping list\n", "line 1: .* is not from a blktrace capture"),
            (MSR_HEADER, "has no reads or writes"),
            ("", "is empty"),
            (whole + whole[:20], "event 2: the capture is cut short"),
            (whole + bytes(48), "event 2: the capture is damaged"),
            (gzip.compress(MSR.encode())[:-12], "cannot be unpacked"),
        ]
        for data, message in cases:
            with self.subTest(message), self.assertRaisesRegex(TraceError, message):
                self.requests(data)
        with self.assertRaisesRegex(TraceError, "absent: No such file"):
            read_trace(self.directory / "absent")
