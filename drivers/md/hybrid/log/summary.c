// SPDX-License-Identifier: GPL-2.0
/* A complete segment's summary, from which assembly takes all its entries in one read. */
#include "internal.h"

void hybrid_log_build_summary(struct hybrid_log *log, const struct hybrid_segment *segment,
			      struct hybrid_record *summary)
{
	u32 sectors = hybrid_summary_sectors(log->layout), first = entry_id(log, segment, 0), i;

	memset(summary, 0, sectors * SECTOR_SIZE);
	hybrid_segment_stamp(segment, log->layout, summary);
	summary->type = HYBRID_RECORD_SUMMARY;
	summary->offset = cpu_to_le16(hybrid_summary_offset(log->layout));
	summary->sectors = cpu_to_le32(sectors);
	summary->entries = cpu_to_le16(segment->entries);
	for (i = 0; i < segment->entries; i++)
		hybrid_map_encode(log->map, first + i, &summary->entry[i]);
	hybrid_seal(&summary->seal, HYBRID_RECORD_MAGIC, hybrid_record_bytes(segment->entries));
}

static void write_copy(struct hybrid_io *io, struct hybrid_record *summary, int copy, blk_opf_t flags)
{
	hybrid_io_write(io, summary->member[copy], flags,
			le64_to_cpu(summary->start[copy]) + le16_to_cpu(summary->offset), summary,
			le32_to_cpu(summary->sectors));
}

static void write_summary(struct hybrid_log *log, struct hybrid_segment *segment)
{
	struct hybrid_record *summary = log->summary;
	struct hybrid_io io;
	int copy;

	guard(mutex)(&log->summary_mutex);
	hybrid_log_build_summary(log, segment, summary);
	hybrid_io_init(&io, log->devs, NULL);
	for (copy = 0; copy < summary->copies; copy++)
		write_copy(&io, summary, copy, 0);
	hybrid_io_wait(&io);
	/* Pairs with check_segment(). */
	smp_store_release(&segment->summarised, true);
}

/* O21: a checkpoint may rest on it, so a cut must not find a good copy, or all, being written. */
void hybrid_log_rewrite_summary(struct hybrid_log *log, struct hybrid_segment *segment, u8 copies)
{
	struct hybrid_record *summary = log->summary;
	struct hybrid_io io;
	int copy;

	guard(mutex)(&log->summary_mutex);
	hybrid_log_build_summary(log, segment, summary);
	for (copy = 0; copy < summary->copies; copy++) {
		if (!(copies & BIT(copy)))
			continue;
		hybrid_io_init(&io, log->devs, NULL);
		io.may_fail = hybrid_member_is_needed(log->devs, summary->member[copy]);
		write_copy(&io, summary, copy, REQ_FUA);
		hybrid_io_wait(&io);
	}
}

void hybrid_log_summarise(struct hybrid_log *log)
{
	struct hybrid_segments *segments = &log->segments;
	u64 number, head = hybrid_log_usage(log).head;

	might_sleep();
	for (number = segments->stable; number < head; number++) {
		struct hybrid_segment *segment = hybrid_segment_at(segments, number);
		bool complete;

		if (segment->summarised)
			continue;
		scoped_guard(hybrid_log, log)
			complete = hybrid_segment_is_complete(segment);
		if (complete)
			write_summary(log, segment);
	}
}
