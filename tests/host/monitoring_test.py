# SPDX-License-Identifier: GPL-2.0
"""md-hybrid-stat on a made-up sysfs, and Prometheus's alerts on what it prints."""
import json
import os
import re
import subprocess
from typing import Mapping

from tests.harness.image import BUILD, TOP, output
from tests.host.machine import Machine

STAT = BUILD / "md-hybrid-stat"
ALERTS = TOP / "packaging/monitoring/alerts.yml"
Files = Mapping[str, object]
GIB = 2**30

HEALTHY: Files = {
    "level": "hybrid", "degraded": 0, "sync_action": "idle", "sync_completed": "none",
    "hybrid/mirror_state": "ok", "hybrid/in_doubt": "none", "hybrid/placement": "members",
    "hybrid/elastic_state": "off", "hybrid/uptime_ms": 1000, "raid_disks": 5, "sync_speed": "none",
    "hybrid/used_bytes": 0, "hybrid/sync_left_bytes": 0, "hybrid/checksums": "on",
    "hybrid/checksums_left_bytes": 0, "hybrid/checksum_errors": "0 sda 0\n1 sdb 0",
    **{f"hybrid/{name}": 0 for name in ["mirror_bytes", "dirty_bytes", "lost_bytes", "ram_bytes",
                                        "stranded_bytes", "fill", "high_watermark"]},
    **{f"hybrid/stats/{name}": 0 for name in [
        "mirror_writes", "stripe_writes", "inplace_writes", "mirror_write_bytes", "full_writes",
        "stripe_write_bytes", "inplace_write_bytes", "read_hits", "read_misses", "migration_ns",
        "migrated_bytes", "checksum_losses"]}}
BUSY: Files = {"hybrid/stats/mirror_writes": 1000, "hybrid/stats/full_writes": 500}
DEGRADED: Files = {"degraded": 1, "hybrid/mirror_state": "degraded"}
SEEKING_SPARE: Files = {**DEGRADED, "sync_action": "recover", "sync_completed": "0 / 1024"}
REBUILDING: Files = {**SEEKING_SPARE, "sync_speed": 0}
SIX: Files = {"level": "hybrid6"}

# The array's files, its lines of advice, and the alerts if that goes on for two hours.
CASES: list[tuple[Files, list[str], list[str]]] = [
    ({}, [], []),
    ({**SIX, "sync_action": "check", "sync_completed": "0 / 1024"}, [], []),
    (BUSY, ["too small"], ["LogTooSmall"]),
    ({**BUSY, "hybrid/stats/full_writes": 50, "hybrid/stats/stripe_writes": 9000}, [], []),
    ({**BUSY, **DEGRADED}, ["degraded.*no further"], ["Degraded"]),
    ({"degraded": 1, "hybrid/placement": "device"}, ["degraded.*no further"], ["Degraded"]),
    ({**DEGRADED, "sync_action": "recover"}, ["degraded.*no further"], ["Degraded"]),
    (SEEKING_SPARE, ["degraded.*no further"], ["Degraded"]),
    ({**BUSY, **REBUILDING}, ["being rebuilt.*no further"], ["Rebuilding"]),
    ({**DEGRADED, "degraded": 2}, ["too many members"], ["Failed"]),
    ({**SIX, **DEGRADED}, ["degraded.*one more"], ["Degraded"]),
    ({**SIX, **REBUILDING}, ["being rebuilt.*one more"], ["Rebuilding"]),
    ({**SIX, **DEGRADED, "degraded": 2}, ["degraded.*no further"], ["Degraded"]),
    ({**SIX, **DEGRADED, "degraded": 3}, ["too many members"], ["Failed"]),
    ({"sync_action": "resync"}, ["parity is being built"], []),
    ({"hybrid/mirror_state": "degraded"}, ["copies of the tier"], ["MirrorMissing"]),
    ({"hybrid/mirror_state": "absent"}, ["no tier"], ["MirrorMissing"]),
    ({"hybrid/mirror_state": "lost"}, ["gone with data"], ["MirrorLost"]),
    ({"hybrid/elastic_state": "stale"}, ["no readings"], ["ElasticStuck"]),
    ({"hybrid/checksum_errors": "0 sda 0\n1 sdb 7"}, ["wrong data", "errors on sdb: 7"],
     ["ChecksumErrors"]),
    ({"hybrid/stats/checksum_losses": 2}, ["no value that passes"], ["ChecksumLoss"]),
    ({**BUSY, **DEGRADED, "hybrid/lost_bytes": 512, "hybrid/stranded_bytes": 4096,
      "hybrid/in_doubt": "writes parity", "hybrid/elastic_state": "futile"},
     ["no readable copy", "degraded", "in doubt", "stranded", "more space"],
     ["DataLost", "Degraded", "DataInDoubt", "DataStranded", "ElasticStuck"]),
]

# Members of 1 TiB, a quarter used.  md is at an eighth, and does 128 MiB a second.
UNDER_WAY: Files = {**REBUILDING, "sync_completed": f"{2**28} / {2**31}", "sync_speed": 2**17,
                    "hybrid/used_bytes": 1024 * GIB, "hybrid/sync_left_bytes": 64 * GIB}
# The files that differ; the bytes left, percentage and seconds; and the line in the table.
PROGRESS: list[tuple[Files, list[float | None], str]] = [
    ({}, [64 * GIB, 75, 512],
     "rebuild is 75.0% done, with 65536.0 MiB a member left: about 8.5 min"),
    ({**SIX, "raid_disks": 4, "sync_action": "check"}, [64 * GIB, 87.5, 512], "check is 87.5%.*"),
    ({"sync_speed": 0}, [64 * GIB, 75, None], "rebuild is 75.0% .* left"),
    ({"hybrid/used_bytes": 0}, [64 * GIB, 0, 512], "rebuild is 0.0%.*"),
    ({"hybrid/sync_left_bytes": 2**17}, [2**17, 100, 0.001], "rebuild is 99.9%.*"),
    ({"hybrid/sync_left_bytes": 0}, [0, 100, None], "rebuild is finishing"),
    ({"hybrid/sync_left_bytes": 0, "sync_completed": f"0 / {2**31}"}, [None] * 3, ""),
    ({"sync_completed": "delayed"}, [None] * 3, ""),
    ({**HEALTHY, "hybrid/used_bytes": GIB}, [None] * 3, ""),
    ({"sync_action": "reshape", "hybrid/mirror_state": "closed", "raid_disks": "6 (5)",
      "hybrid/sync_left_bytes": 0}, [896 * GIB, 12.5, 7168], "reshape is 12.5%.*"),
]


def alert_test(series: Mapping[str, str], alerts: list[str], time: str = "2h") -> object:
    """For promtool: with a sample each five minutes, exactly these alerts are firing."""
    return {"interval": "5m",
            "input_series": [{"series": name, "values": values} for name, values in series.items()],
            "promql_expr_test": [{
                "expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": time,
                "exp_samples": [{"labels": f'{{alertname="MdHybrid{name}"}}', "value": 1}
                                for name in alerts]}]}


class Monitoring(Machine):
    def array(self, files: Files) -> None:
        for name, value in {**HEALTHY, **files}.items():
            self.write(f"sys/block/md0/md/{name}", f"{value}\n")

    def test_advice(self) -> None:
        for files, expected, _ in CASES:
            with self.subTest(files):
                self.array(files)
                _, row, *lines = self.call(STAT).stdout.splitlines()
                self.assertEqual(len(lines), len(expected), lines)
                for line, pattern in zip(lines, expected):
                    self.assertRegex(line, f"^md0: .*{pattern}")
                if files.get("degraded"):
                    self.assertIn(row.split()[1], ["degraded", "failed"])
                report = json.loads(self.call(STAT, "--json").stdout)
                self.assertEqual(report["advice"], lines[0][len("md0: "):] if lines else None)
                self.assertEqual(report["state"], files.get("hybrid/mirror_state", "ok"))
                self.assertEqual(report["in_doubt"], files.get("hybrid/in_doubt", "none"))

    def metrics(self) -> dict[str, float]:
        found = re.findall(r'^md_hybrid_(\w+){device="md0"} (.*)',
                           self.call(STAT, "--prometheus").stdout, re.MULTILINE)
        return {name: float(value) for name, value in found}

    def assert_progress(self, expected: list[float | None], line: str) -> None:
        report, metrics = json.loads(self.call(STAT, "--json").stdout), self.metrics()
        self.assertEqual([report[f"sync_{name}"] for name in ["left_bytes", "percent", "seconds"]],
                         expected)
        left, percent, seconds = expected
        shown = [metrics.get(f"sync_{name}") for name in ["left_bytes", "ratio", "seconds"]]
        self.assertEqual(shown, [left, percent and percent / 100, seconds])
        lines = re.findall(r"^md0: the ((?!array).*)", self.call(STAT).stdout, re.MULTILINE)
        self.assertRegex("".join(lines), f"^{line}$")

    def test_progress(self) -> None:
        for files, expected, line in PROGRESS:
            with self.subTest(files):
                self.array({**UNDER_WAY, **files})
                self.assert_progress(expected, line)

    def test_used_space(self) -> None:
        used = 600 * 10**12 + 4096
        self.array({"hybrid/used_bytes": used})
        self.assertIn(f'"used_bytes":{used},', self.call(STAT, "--json").stdout)
        self.assertEqual(self.metrics()["used_bytes"], used)
        self.assertRegex(self.call(STAT).stdout, r"usedGiB\n.* 558793.54\n")

    def test_checksums(self) -> None:
        self.array({"hybrid/checksums": "learning", "hybrid/checksums_left_bytes": GIB,
                    "hybrid/checksum_errors": "0 sda 0\n1 sdb 7"})
        report = json.loads(self.call(STAT, "--json").stdout)
        self.assertEqual([report["checksums"], report["checksum_errors"]],
                         ["learning", {"sda": 0, "sdb": 7}])
        self.assertIn("being learnt, with 1024.0 MiB left", self.call(STAT).stdout)
        self.assertEqual(self.metrics()["checksums_left_bytes"], GIB)
        self.assertIn('errors_total{device="md0",member="sdb",role="1"} 7\n',
                      self.call(STAT, "--prometheus").stdout)

    def test_an_older_module(self) -> None:
        self.array({**UNDER_WAY, "degraded": 0, "hybrid/mirror_state": "ok",
                    "sync_action": "check"})
        for name in ["in_doubt", "stranded_bytes", "used_bytes", "sync_left_bytes", "checksums",
                     "checksums_left_bytes", "checksum_errors", "stats/checksum_losses"]:
            (self.root / "sys/block/md0/md/hybrid" / name).unlink()
        report = json.loads(self.call(STAT, "--json").stdout)
        self.assertEqual([report["advice"], report["used_bytes"]], [None, None])
        self.assertNotIn("used_bytes", self.metrics())
        self.assertRegex(self.call(STAT).stdout, r"usedGiB\n.* -\n")
        self.assert_progress([896 * GIB, 12.5, 7168], "check is 12.5%.*")

    def test_output(self) -> None:
        self.array({})
        self.call(STAT, "--prometheus", "--output", "md.prom", "0.01", "2")
        self.assertEqual(self.read("md.prom"), self.call(STAT, "--prometheus").stdout)
        self.assertIn("cannot write no/md", self.call(STAT, "-o", "no/md", status=1).stderr)
        self.assertIn("not a regular file", self.call(STAT, "-o", "bin/cat", status=2).stderr)
        self.assertIn("usage", self.call(STAT, "--notify", "md0", status=2).stderr)

    def raise_md_event(self) -> None:
        """/proc/mdstat is a FIFO, whose hang-up ends a poll as an event does."""
        mdstat = self.root / "proc/mdstat"
        with mdstat.open("w"):
            mdstat.unlink()
            os.mkfifo(mdstat)

    def is_told(self, name: str, value: str) -> bool:
        self.write("sys/block/md0/uevent", "")
        self.write("value", f"{value}\n")
        (self.root / "value").replace(self.root / "sys/block/md0/md" / name)
        # The second is taken only once the first has been dealt with.
        self.raise_md_event()
        self.raise_md_event()
        return self.read("sys/block/md0/uevent") == "change\n"

    def test_uevents(self) -> None:
        self.array({})
        (self.root / "proc").mkdir(exist_ok=True)
        os.mkfifo(self.root / "proc/mdstat")
        notifier = self.enterContext(subprocess.Popen([STAT, "--notify"], env=self.env))
        self.addCleanup(notifier.kill)
        self.assertTrue(self.is_told("degraded", "0"))
        self.assertFalse(self.is_told("hybrid/fill", "5"))
        self.assertTrue(self.is_told("degraded", "1"))
        # md looks for a spare and gives up without an event.  One is added later.
        self.assertTrue(self.is_told("sync_action", "recover"))
        self.assertFalse(self.is_told("sync_completed", "0 / 1024"))
        self.assertTrue(self.is_told("sync_speed", "0"))
        self.assertFalse(self.is_told("sync_speed", "1000"))
        self.assertTrue(self.is_told("sync_action", "idle"))

    def test_alerts(self) -> None:
        promtool = output(TOP / "scripts/guest-extra.sh", "promtool")
        tests = []
        for files, _, alerts in CASES:
            self.array(files)
            metrics = self.call(STAT, "--prometheus").stdout
            samples = [line.split() for line in metrics.splitlines() if line[0] != "#"]
            tests.append(alert_test({name: f"0+{value}x24" if "_total" in name else f"{value}+0x24"
                                     for name, value in samples}, alerts))
        self.array(UNDER_WAY)
        subprocess.run([promtool, "check", "metrics"], input=self.call(STAT, "--prometheus").stdout,
                       text=True, check=True)
        mtime = 'node_textfile_mtime_seconds{file="/var/lib/node/md-hybrid.prom"}'
        tests += [alert_test({mtime: "0+300x24"}, []),
                  alert_test({mtime: "0+0x24"}, ["MetricsStale"]),
                  alert_test({'md_hybrid_degraded{device="md0"}': "0 1"}, [], "5m")]
        self.assertLessEqual(set(re.findall(r"alert: (\w+)", ALERTS.read_text())),
                             set(re.findall(r"MdHybrid\w+", str(tests))))
        self.write("tests.yml", json.dumps({"rule_files": [str(ALERTS)], "tests": tests,
                                            "evaluation_interval": "5m"}))
        self.call(promtool, "test", "rules", "tests.yml")

    def test_warning_at_installation(self) -> None:
        check = TOP / "packaging/monitoring/check-monitors"
        self.assertEqual(self.call(check).stderr, "")
        self.program("prometheus-node-exporter")
        self.assertIn("node_md_degraded", self.call(check).stderr)
        self.program("systemctl")
        self.assertEqual(self.call(check).stderr, "")
