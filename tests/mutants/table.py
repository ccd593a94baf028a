# SPDX-License-Identifier: GPL-2.0
"""Faults that the crash explorer must catch.

Each edit replaces a text that its file has exactly once.  In the new text, ON stands for "this
mutant is chosen", and OLD for the old text.  A sleep only widens the window that a rule closes.
"""
from dataclasses import dataclass

KERNEL = "drivers/md/hybrid/"
ENGINE = "engine/raid5.c"  # as it is staged, with the patches


@dataclass(frozen=True)
class Edit:
    file: str
    old: str
    new: str


@dataclass(frozen=True)
class Mutant:
    name: str
    scenes: list[str]
    edits: list[Edit]

    @property
    def is_in_kernel(self) -> bool:
        """If not, it is in the rescue tool, which is run on the unmutated kernel's recordings."""
        return any(not edit.file.startswith(("lib/", "tools/")) for edit in self.edits)


def mutant(name: str, scenes: str, *edits: Edit) -> Mutant:
    return Mutant(name, scenes.split(), list(edits))


def skip(file: str, statement: str) -> Edit:
    return Edit(file, statement, "if (!ON) { OLD }")


def before(file: str, statement: str, code: str) -> Edit:
    return Edit(file, statement, f"if (ON) {{ {code} }} OLD")


def never(file: str, condition: str) -> Edit:
    return Edit(file, condition, "(!ON && (OLD))")


def always(file: str, condition: str) -> Edit:
    return Edit(file, condition, "(ON || (OLD))")


SLOW_BATCH = before(KERNEL + "migrate/batch.c", "give_up_unreadable(batch);", "msleep(30);")

RULES = [
    mutant("O1", "hedging",
           Edit(KERNEL + "log/lane.c", "hybrid_io_write(&record->io,",
                "hybrid_io_write(ON && i ? ({ static struct hybrid_io stray; "
                "stray.devs = record->io.devs; atomic_set(&stray.pending, INT_MAX / 2); "
                "&stray; }) : &record->io,")),
    mutant("O2", "pair", skip(KERNEL + "request/write.c", "hybrid_io_flush(&write->flush);")),
    mutant("O3", "inplace", Edit(KERNEL + "journal/record.c", "REQ_FUA", "ON ? 0 : OLD")),
    mutant("O4", "inplace", skip(KERNEL + "journal/entries.c", "journal->needs_flush = true;")),
    mutant("O5", "inplace",
           never(KERNEL + "journal/entries.c",
                 "*partial_lsn_of(journals, sector) > journals->tail_lsn")),
    mutant("O6", "racing",
           Edit(KERNEL + "journal/epoch.c", "*tail_lsn = journals->retirable_lsn;",
                "*tail_lsn = ON ? journals->next_lsn : journals->retirable_lsn;"),
           before(KERNEL + "journal/record.c", "journal->submitted = false;", "msleep(10);")),
    mutant("O7", "deferred",
           skip(KERNEL + "journal/space.c", "journals->rows[journals->epoch]++;"),
           skip(KERNEL + "journal/space.c", "journals->rows[row->pending_epoch]--;")),
    mutant("O8", "unflushed", skip(KERNEL + "migrate/batch.c", "hybrid_io_flush(&batch->io);")),
    mutant("O9-wait", "racing", SLOW_BATCH,
           before(KERNEL + "range/range.c", "list_add_tail(&wait->link,", "return true;")),
    mutant("O9-skip", "racing", SLOW_BATCH,
           never(KERNEL + "range/range.c", "is_going_home(ranges, runs[i])")),
    mutant("O10", "racing",
           skip(KERNEL + "request/subreq.c",
                "hybrid_map_clean_range(use->map, subreq->span.sector, subreq->span.sectors);"),
           before(KERNEL + "request/subreq.c", "hybrid_io_flush(&subreq->flush);", "msleep(30);")),
    mutant("O11", "racing", skip(KERNEL + "request/subreq.c", "hybrid_io_flush(&subreq->flush);")),
    mutant("O12", "racing",
           before(KERNEL + "request/subreq.c", "append(subreq, NULL);",
                  "finish(subreq, status); return;")),
    mutant("O13", "racing",
           skip(KERNEL + "meta/checkpoint.c", "hybrid_flush_and_wait(meta->devs);")),
    mutant("O14", "racing",
           before(KERNEL + "meta/checkpoint.c", "err = publish(meta);",
                  "hybrid_journals_settle(meta->journals, journal_tail); "
                  "hybrid_log_settle(meta->log); msleep(100);")),
    mutant("O15", "rebuild",
           skip(KERNEL + "core/core.h",
                "wait_event(core->mddev->sb_wait, !hybrid_superblock_is_pending(core));"),
           before(ENGINE, 'pr_debug("+++ raid5d active\\n");',
                  "if (mddev->degraded && test_bit(MD_SB_CHANGE_DEVS, &mddev->sb_flags)) "
                  "msleep(200);")),
    mutant("O16-log", "recoveries",
           skip(KERNEL + "recovery/life.c",
                "hybrid_log_write_back(recovery->log, recovery->doubts);")),
    mutant("O16-parity", "recoveries",
           skip(KERNEL + "recovery/life.c", "hybrid_replay_write_back(recovery);")),
    mutant("O17", "degraded", never(KERNEL + "recovery/life.c", "record_absence(recovery)")),
    mutant("O17-rescue", "deferred",
           skip("tools/rescue/main.c", "record_roles(array);"),
           skip("tools/rescue/drain.c", "record_absence(array);")),
    mutant("O18-rescue", "deferred",
           skip("tools/rescue/parity.c",
                "write_stale(array, stale, stale->unread & ~stale->parities);"),
           before("tools/rescue/parity.c", "resync_ranges(array);",
                  "flush_members(array); for_each(s, array->stale_rows) "
                  "write_stale(array, *s, (*s)->unread & ~(*s)->parities);")),
    mutant("O19", "forced",
           Edit(KERNEL + "recovery/writeback.c", "write_parity(recovery, forced);",
                "write_parity(recovery, ON ? 0 : forced);")),
    mutant("O20", "recoveries",
           skip(KERNEL + "recovery/writeback.c", "journal_deferred(recovery, member);")),
    mutant("O20-rescue", "deferred",
           skip("tools/rescue/parity.c", "journal_results(array, member);")),
    mutant("O21-segment", "recoveries",
           skip(KERNEL + "log/load.c", "hybrid_flush_and_wait(log->devs);")),
    mutant("O21-summary", "summary",
           Edit(KERNEL + "log/summary.c", "REQ_FUA", "ON ? 0 : OLD")),
    mutant("O22", "hidden", skip(KERNEL + "log/load.c", "erase_lost_segments(log, in_doubt);")),
    mutant("O23", "upgrade",
           Edit(KERNEL + "meta/checkpoint.c", "prepare_devices(meta, false);\n}",
                "if (!ON) { prepare_devices(meta, false); } }")),
    mutant("O24", "rival", skip(KERNEL + "dev/owner.c", "hear_witnesses(devs);")),
    mutant("O25", "change_fails",
           Edit(KERNEL + "md/reconfigure.c", "md_update_sb(mddev, 1);\n\terr =",
                "if (!ON) { md_update_sb(mddev, 1); } err =")),
    mutant("O26", "resize",
           skip(KERNEL + "md/reconfigure.c",
                "hybrid_meta_write_empty_labels(array->meta, core->layout.in_front);")),
    mutant("O27", "reshape",
           skip(KERNEL + "raid/io.c", "hybrid_flush_and_wait(engine->devs);"),
           skip(KERNEL + "md/sync.c", "hybrid_flush_and_wait(array->devs);")),
    mutant("O28", "reshape", Edit(ENGINE, ": safepos < writepos)", ": !ON && safepos < writepos)")),
    mutant("O38", "breaking", never(KERNEL + "journal/record.c", "hybrid_is_broken(core)")),
]

DAMAGE = [
    mutant("crc-as-sum", "laps",
           always("include/md-hybrid/format.h", "hash == HYBRID_HASH_CRC32C")),
    mutant("old-buffer-passes", "scrub",
           before(KERNEL + "log/read.c", "if (likely(!(io->unread &",
                  "if (io->unread) return 0;")),
    mutant("stranded-pins-log", "stranded",
           skip(KERNEL + "migrate/batch.c", "strand_rejected(batch);")),
    mutant("sole-copies", "rebuild",
           before(KERNEL + "log/copies.c", "return has_older_than(log, &log->supplied_seq);",
                  "return false;")),
    mutant("copy-not-written", "rebuild",
           before(KERNEL + "log/copies.c", "return write_slot(log, device, position, image);",
                  "return true;")),
    mutant("one-sector-refuses", "pair",
           before("lib/source.c", "memset(image->unread + first, true, sectors);",
                  'hybrid_report(source, HYBRID_DOUBT_WRITES, "unreadable");')),
    mutant("no-merge", "pair",
           Edit("lib/merge.c", "merge->present |= BIT(copy);",
                "merge->present |= ON && merge->present ? 0 : BIT(copy);")),
    mutant("no-fall-back", "summary", skip("lib/scan.c", "walk->searches = true;")),
    mutant("hole-in-log", "log",
           before("lib/merge.c", "if (offset == merge->used &&", "return;"),
           skip("lib/scan.c", "check_flushed(walk);")),
    mutant("hole-in-journal", "inplace",
           before("lib/replay.c", "if (slot != end->slot)",
                  "if (is_live && follows_hole(journal, record, end)) return 0;"),
           before("lib/replay.c", "journal->replay->damaged |=", "return;")),
    mutant("check-skips-slots", "scrub",
           skip(KERNEL + "md/scrub.c", "sweep_slot(sweep, slot);")),
    mutant("check-skips-journals", "scrub",
           Edit(KERNEL + "md/scrub.c", "sweep_journal(sweep, layout->journal_start,",
                "sweep_journal(sweep, ON ? journal_end : layout->journal_start,")),
    mutant("batch-loses-error", "batched",
           Edit(ENGINE, "bool failed = test_bit(", "bool failed = !ON && test_bit(")),
]

TWO_PARITIES = [
    mutant("q-has-no-partial", "inplace6",
           before("lib/recompute.c", "equation.members &= ~written;", "if (parity) return false;")),
    mutant("guess-comes-first", "inplace6",
           Edit("lib/recompute.c", "for (evidence = JOURNALLED;",
                "for (evidence = ON ? UNTOUCHED : JOURNALLED;"),
           Edit("lib/recompute.c", ": spares_neighbours)", ": ON || spares_neighbours)")),
    mutant("q-stays-stale", "inplace6",
           Edit("lib/recompute.c", "stale->parities |= member_bit(row, parity);",
                "if (!ON || !parity) { OLD }")),
    mutant("degraded-skips-ranges", "stripes6",
           Edit("tools/rescue/parity.c", "degraded >= array->layout.parities",
                "degraded >= (ON ? 1 : array->layout.parities)")),
    mutant("drain-journals-only-p", "log6",
           Edit("tools/rescue/drain.c", "journal_row(array, row, &blocks, parity, columns);",
                "if (!ON || !parity) { OLD }")),
]

MAP_IS_DURABLE = "hybrid_zones_are_durable(use->zones)"
FLUSH_IS_ENOUGH = "hybrid_flush_is_enough(use)"

ZONES = [
    mutant("O29", "zones_inplace",
           Edit(KERNEL + "zone/map.c", "if (flush(zones) ||", "if ((!ON && flush(zones)) ||")),
    mutant("O29-rescue", "zones_inplace",
           Edit("tools/rescue/space.c", "/* O29 */", "if (!ON)")),
    mutant("O30-flush", "zones_inplace", always(KERNEL + "request/write.c", FLUSH_IS_ENOUGH)),
    mutant("O30-migration", "zones_log", always(KERNEL + "migrate/batch.c", MAP_IS_DURABLE)),
    mutant("O30-in-place", "zones_overwrites",
           always(KERNEL + "request/subreq.c", FLUSH_IS_ENOUGH)),
    mutant("O31-map", "zones_discards",
           Edit(KERNEL + "request/release.c", "?: hybrid_zones_sync(use->zones)",
                "?: ON ? 0 : hybrid_zones_sync(use->zones)")),
    mutant("O31-records", "zones_gained zones_discards",
           before(KERNEL + "request/release.c", "u64 lsn = hybrid_journals_retire(", "return 0;")),
    mutant("O32", "zones_discards",
           never(KERNEL + "zone/state.c", "zone >= zones->trim_start"),
           before(KERNEL + "zone/trim.c", "u64 bytes = hybrid_discard_home(", "msleep(50);")),
    mutant("O33", "zones_gained",
           Edit(KERNEL + "request/release.c",
                "hybrid_meta_name_zone_map(use->meta, hybrid_zones_layout(use->zones))",
                "ON ? 0 : OLD")),
    mutant("older-page-wins", "zones_inplace",
           Edit("lib/zones.c", "is_newer(slots[1].newest, slots[0].newest)",
                "ON && slots[0].newest && slots[1].newest ? !OLD : OLD")),
    mutant("drain-leaves-junk", "zones_log",
           skip("tools/rescue/space.c", "write_blocks(array, member, row, end - row, zeroes);")),
]

SUMS = [
    mutant("O34-flush", "sums_inplace",
           skip(KERNEL + "request/internal.h",
                "hybrid_sums_sync(use->sums, HYBRID_SUM_FOREGROUND);")),
    mutant("O34-checkpoint", "sums_racing",
           skip(KERNEL + "meta/checkpoint.c", "hybrid_sums_sync(meta->sums, sums_due);")),
    mutant("O34-zone", "sums_discards",
           skip(KERNEL + "zone/map.c", "hybrid_sums_sync(zones->sums, HYBRID_SUM_BACKGROUND);")),
    mutant("O34-rescue", "sums_log",
           skip("tools/rescue/verify.c", "array->checkpoint->sum_key = 0;")),
    mutant("O35", "sums_inplace",
           always(KERNEL + "journal/record.c", "!layout->checksums")),
    mutant("replay-does-not-heal", "sums_inplace",
           skip("lib/recompute.c",
                "found |= heal_from_journals(row, &healing, suspects & ~found);")),
    mutant("drain-does-not-heal", "sums_inplace",
           skip("tools/rescue/verify.c", "walk_rows(array, true);")),
]

FINGERPRINTS = [
    mutant("O36", "prints",
           Edit(KERNEL + "raid/direct.c", "hybrid_io_flush(&direct->io);", "({ if (!ON) OLD });")),
    mutant("O37", "overtaken", skip(KERNEL + "log/reclaim.c", "log->held_lsns[hold] = lsn;"),
           before(KERNEL + "raid/direct.c", "direct->step = step;",
                  "if (step == STEP_DATA) msleep(60);")),
    mutant("print-ignores-log", "prints",
           never("lib/fingerprint.c", "read_origin(source, origin, block)")),
    mutant("print-always-new", "prints6",
           always("lib/fingerprint.c",
                  "hybrid_sector_print(state->print, parity, i) == state->print->sectors[i]")),
]

MUTANTS = RULES + DAMAGE + TWO_PARITIES + ZONES + SUMS + FINGERPRINTS
