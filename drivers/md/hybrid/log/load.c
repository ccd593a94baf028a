// SPDX-License-Identifier: GPL-2.0
/*
 * Assembly: taking in the segments that the recovery library finds, and later making their
 * copies agree.
 */
#include "internal.h"

struct loader {
	struct hybrid_scan scan;
	struct hybrid_log *log;
};

struct segment_repair {
	struct list_head link;
	struct hybrid_segment *segment;
	u8		bad_summaries;
	struct hybrid_repair *merged;	/* or NULL */
};

static int plan_repair(struct hybrid_log *log, struct hybrid_segment *segment, u8 bad_summaries,
		       struct hybrid_repair *merged)
{
	struct segment_repair *repair = kmalloc(sizeof(*repair), GFP_KERNEL);

	if (!repair) {
		hybrid_repair_free(merged);
		return -ENOMEM;
	}
	repair->segment = segment;
	repair->bad_summaries = bad_summaries;
	repair->merged = merged;
	list_add_tail(&repair->link, &log->repairs);
	return 0;
}

void hybrid_log_forget_repairs(struct hybrid_log *log)
{
	struct segment_repair *repair, *next;

	guard(mutex)(&log->repair_mutex);
	list_for_each_entry_safe(repair, next, &log->repairs, link) {
		hybrid_repair_free(repair->merged);
		kfree(repair);
	}
	INIT_LIST_HEAD(&log->repairs);
}

static int adopt_segment(struct hybrid_scan *scan, const struct hybrid_record *summary,
			 u8 bad_summaries, struct hybrid_repair *merged)
{
	struct hybrid_log *log = container_of(scan, struct loader, scan)->log;
	u32 entries = le16_to_cpu(summary->entries);
	struct hybrid_segment *segment;
	int copy;

	if (!hybrid_map_reserve(log->map)) {
		hybrid_repair_free(merged);
		return -ENOMEM;
	}
	segment = hybrid_segments_adopt(&log->segments, summary);
	if (WARN_ON(!segment)) {
		hybrid_repair_free(merged);
		return -EIO;
	}
	hybrid_map_attach(log->map, group_of(log, segment));
	segment->summarised = segment->seq < le64_to_cpu(scan->source->checkpoint->stable_seq);
	segment->physical_sectors = hybrid_physical_sectors(log->devs, hybrid_segment_members(segment));
	segment->entries = entries;
	hybrid_map_store(log->map, group_of(log, segment), 0, summary->entry, entries);
	if (entries)
		segment->end_lsn = segment->base_lsn + le32_to_cpu(summary->entry[entries - 1].arg) + 1;
	for (copy = 0; copy < segment->copies; copy++)
		if (!has_copy(log, segment, copy))
			log->replicated_seq = segment->seq + 1;
	log->supplied_seq = log->replicated_seq;
	return bad_summaries || merged ? plan_repair(log, segment, bad_summaries, merged) : 0;
}

static void start_empty(struct hybrid_scan *scan)
{
	struct hybrid_log *log = container_of(scan, struct loader, scan)->log;
	const struct hybrid_checkpoint *cp = scan->source->checkpoint;
	u64 next_lsn = le64_to_cpu(cp->next_lsn) + HYBRID_COUNTER_SKIP;
	int member;

	hybrid_log_forget_repairs(log);
	log->tail_lsn = le64_to_cpu(cp->tail_lsn);
	atomic64_set(&log->next_lsn, next_lsn);
	hybrid_set_written_lsn(log->devs, next_lsn);
	hybrid_set_flushed_lsn(log->devs, next_lsn);
	log->segments.next_seq = le64_to_cpu(cp->next_seq) + HYBRID_COUNTER_SKIP;
	while (log->segments.head)
		hybrid_map_detach(log->map, --log->segments.head);
	for (member = 0; member < hybrid_devices(log->layout); member++) {
		u64 tail = le64_to_cpu(cp->rings[member].tail);

		log->segments.rings[member] = (struct hybrid_ring){ tail, tail, tail, tail };
	}
}

static u64 next_lsn_in(struct hybrid_log *log, struct hybrid_segment *segment)
{
	if (segment->clean_entries == segment->entries)
		return U64_MAX;
	return segment->base_lsn +
	       hybrid_map_get(log->map, entry_id(log, segment, segment->clean_entries)).lsn;
}

/* Apply the entries in LSN order, with clean_entries as each segment's cursor. */
static void build_map(struct hybrid_log *log)
{
	struct hybrid_segment *oldest = log->segments.table, *end = oldest + log->segments.head;
	struct hybrid_segment *segment, *next;

	while (oldest < end) {
		u64 lsn = next_lsn_in(log, oldest);
		u32 first;

		if (lsn == U64_MAX) {
			oldest++->clean_entries = 0;
			continue;
		}
		next = oldest;
		for (segment = oldest + 1; segment < end && segment->base_lsn <= lsn; segment++) {
			if (next_lsn_in(log, segment) < lsn) {
				lsn = next_lsn_in(log, segment);
				next = segment;
			}
		}
		for (first = next->clean_entries; next_lsn_in(log, next) == lsn;)
			next->clean_entries++;
		if (lsn >= log->tail_lsn)
			hybrid_map_apply(log->map, group_of(log, next), first, next->clean_entries - first);
		cond_resched();
	}
}

static int scan_log(struct hybrid_log *log, struct hybrid_scan *scan)
{
	const struct hybrid_layout *layout = log->layout;
	u64 needed = hybrid_map_ram_for(layout->max_segments, hybrid_segment_entries(layout),
					le32_to_cpu(scan->source->checkpoint->stable_segments));
	int err = -ENOMEM;

	if (hybrid_can_afford(needed - hybrid_map_ram(log->map)))
		err = hybrid_scan_log(scan);
	if (err == -ENOMEM)
		hybrid_err(log->core, "not enough memory for the %llu KiB that map what the mirror holds; md-hybrid-rescue can drain it with less",
			   needed / 1024);
	return err;
}

/* Old data would show where the log had new, so that takes a read-only start. */
static int do_without_log(struct hybrid_log *log, const struct hybrid_source *source)
{
	if (!hybrid_log_is_needed(source->checkpoint, log->layout))
		return 0;
	hybrid_err(log->core, "the mirror device is missing or out of date; it alone held %llu KiB%s",
		   le64_to_cpu(source->checkpoint->dirty_sectors) / 2,
		   source->crashed ? " at the last checkpoint, and the writes since" : "");
	if (log->core->mddev->ro != MD_RDONLY)
		return -EIO;
	hybrid_err(log->core, "starting without it: those sectors have older data, and writes will fail");
	log->missing = true;
	return 0;
}

int hybrid_log_load(struct hybrid_log *log, struct hybrid_source *source)
{
	struct hybrid_segments *segments = &log->segments;
	struct loader loader = {
		.scan = { .source = source, .segment = adopt_segment, .restart = start_empty },
		.log = log,
	};
	struct hybrid_scan *scan = &loader.scan;
	int err;

	WARN_ON(!hybrid_is_bypassed(log->core));
	start_empty(scan);
	err = log->layout->placement == HYBRID_ON_MEMBERS || hybrid_log_places(log) ?
	      scan_log(log, scan) : do_without_log(log, source);
	if (err)
		return err;
	hybrid_segments_advance(segments, 0, scan->stable_segments, segments->rings);
	segments->stable = scan->stable_segments;
	segments->stable_entries = hybrid_segments_entries(segments, 0, segments->stable);
	build_map(log);
	if (source->crashed)
		hybrid_info(log->core, "not stopped cleanly: recovered %u log records, left out %u torn entries",
			    scan->unstable_records, scan->torn_entries);
	return 0;
}

/* Until the copies have been made to agree, only the merged image is whole. */
bool hybrid_log_read_merged(struct hybrid_log *log, u32 id, void *block)
{
	struct hybrid_map_entry entry = hybrid_map_get(log->map, id);
	struct segment_repair *repair;

	guard(mutex)(&log->repair_mutex);
	list_for_each_entry(repair, &log->repairs, link) {
		if (repair->merged && repair->segment == segment_of(log, id)) {
			memcpy(block, repair->merged->image + entry.offset * SECTOR_SIZE,
			       entry.sectors * SECTOR_SIZE);
			return true;
		}
	}
	return false;
}

/* A bad sector may be why the segment was lost, so one among its records costs no device. */
static void erase_slot(struct hybrid_log *log, struct hybrid_io *io, int member, u64 position)
{
	u32 end = hybrid_summary_offset(log->layout), offset;
	u64 start = hybrid_position_start(log->layout, position);
	struct hybrid_io records;

	hybrid_io_write(io, member, 0, start + end, log->summary, HYBRID_BLOCK_SECTORS);
	hybrid_io_init(&records, log->devs, NULL);
	records.may_fail = true;
	for (offset = 0; offset < end; offset += HYBRID_BLOCK_SECTORS)
		hybrid_io_write(&records, member, 0, start + offset, log->summary, HYBRID_BLOCK_SECTORS);
	hybrid_io_wait(&records);
}

/*
 * O22.  A segment can be lost while its summary survives, or reads again later.  The next
 * checkpoint would count its slot as stable, so that summary must go first.  So must its
 * records: a search for another segment would find them, and the counts might then agree.
 */
static void erase_lost_segments(struct hybrid_log *log, bool in_doubt)
{
	struct hybrid_segments *segments = &log->segments;
	u64 expected[HYBRID_MAX_MEMBERS], number;
	struct hybrid_io io;
	int member, copy;

	guard(mutex)(&log->summary_mutex);
	memset(log->summary, 0, HYBRID_BLOCK_BYTES);
	hybrid_io_init(&io, log->devs, NULL);
	io.may_fail = hybrid_lacks_redundancy(log->core);
	for (member = 0; member < hybrid_devices(log->layout); member++)
		expected[member] = in_doubt ? segments->rings[member].tail : segments->rings[member].stable;
	for (number = in_doubt ? 0 : segments->stable; number < segments->head; number++) {
		struct hybrid_segment *segment = hybrid_segment_at(segments, number);

		for (copy = 0; copy < segment->copies; copy++) {
			member = segment->member[copy];
			for (; expected[member] < segment->position[copy]; expected[member]++)
				erase_slot(log, &io, member, expected[member]);
			expected[member]++;
		}
	}
	hybrid_io_wait(&io);
}

static void write_stale_sectors(struct hybrid_log *log, struct hybrid_io *io,
				const struct segment_repair *repair, int copy)
{
	const struct hybrid_segment *segment = repair->segment;
	const struct hybrid_repair *merged = repair->merged;
	u32 first = 0, end;

	while (first < merged->sectors) {
		if (!(merged->stale[first] & BIT(copy))) {
			first++;
			continue;
		}
		for (end = first; end < merged->sectors && (merged->stale[end] & BIT(copy));)
			end++;
		first = round_down(first, segment->physical_sectors);
		end = round_up(end, segment->physical_sectors);
		hybrid_io_write(io, segment->member[copy], 0, copy_start(log, segment, copy) + first,
				merged->image + first * SECTOR_SIZE, end - first);
		first = end;
	}
}

/* O21: one copy at a time, since a cut may tear a sector that another is then needed for. */
void hybrid_log_write_back(struct hybrid_log *log, bool in_doubt)
{
	struct segment_repair *repair;
	struct hybrid_io io;
	int copy;

	WARN_ON(!hybrid_tier_is(log->core, HYBRID_TIER_LOADED));
	erase_lost_segments(log, in_doubt);
	for (copy = 0; !list_empty(&log->repairs) && copy < hybrid_copies(log->layout); copy++) {
		hybrid_flush_and_wait(log->devs);
		if (hybrid_is_broken(log->core))
			return;
		hybrid_io_init(&io, log->devs, NULL);
		io.may_fail = hybrid_lacks_redundancy(log->core) ||
			      hweight_long(hybrid_usable_devices(log->devs) &
					   hybrid_log_devices(log->layout)) == 1;
		list_for_each_entry(repair, &log->repairs, link)
			if (repair->merged)
				write_stale_sectors(log, &io, repair, copy);
		hybrid_io_wait(&io);
	}
	list_for_each_entry(repair, &log->repairs, link)
		if (repair->bad_summaries)
			hybrid_log_rewrite_summary(log, repair->segment, repair->bad_summaries);
	hybrid_log_forget_repairs(log);
}
