// SPDX-License-Identifier: GPL-2.0
/*
 * Assembly: rebuilding the map from the log.
 *
 * Each member's ring is in segment order, so the rings are merged.  A stable
 * segment is known from its summary, and all of them must be found.  One in
 * the tail is read record by record from both copies, as far as either goes.
 */
#include <linux/vmalloc.h>

#include "hybrid.h"

struct cursor {
	u64		position;
	u64		stable, end;
	bool		found;		/* @record is of the segment at @position */
	struct hybrid_record *record;
};

struct scan {
	struct hybrid	*hy;
	const struct hybrid_checkpoint *checkpoint;
	unsigned long	blind;		/* members whose tail could not all be read */
	u32		stable_segments;
	u32		tail_records;
	u32		torn_entries;
	void		*images[HYBRID_COPIES];	/* of a segment in the tail */
	bool		was_read[HYBRID_COPIES];
	struct cursor	cursors[HYBRID_MAX_MEMBERS];
};

struct repair {
	struct list_head link;
	struct hybrid_segment *segment;
	u32		sectors;
	void		*image;
};

#define for_each_cursor(cursor, scan)						\
	for (cursor = (scan)->cursors;						\
	     cursor < (scan)->cursors + hybrid_devices(&(scan)->hy->layout); cursor++)

static int refuse(struct scan *scan, u64 seq, const char *cause)
{
	pr_err(HYBRID_LOG "mirror segment %llu: %s\n", mdname(scan->hy->mddev), seq, cause);
	return -EIO;
}

static bool in_tail(const struct cursor *cursor)
{
	return cursor->position >= cursor->stable;
}

/* Whether one of the record's copies is where @member's cursor is. */
static bool names_place(struct scan *scan, const struct hybrid_record *record, int member)
{
	int copy = record->copies > 1 && record->member[1] == member;

	return record->member[copy] == member &&
	       le64_to_cpu(record->start[copy]) ==
	       hybrid_position_start(&scan->hy->layout, scan->cursors[member].position);
}

/* A slot keeps its old contents until it is reused, so the number must fit too. */
static bool belongs_here(struct scan *scan, int member)
{
	const struct hybrid_checkpoint *cp = scan->checkpoint;
	const struct hybrid_layout *layout = &scan->hy->layout;
	struct cursor *cursor = &scan->cursors[member];
	const struct hybrid_record *record = cursor->record;
	u64 seq = le64_to_cpu(record->seq);

	if (in_tail(cursor) ?
	    hybrid_record_check(record, HYBRID_PAGE_BYTES, layout, HYBRID_RECORD_LOG, 0) :
	    hybrid_record_check(record, hybrid_summary_sectors(layout) * SECTOR_SIZE, layout,
				HYBRID_RECORD_SUMMARY, hybrid_summary_offset(layout)))
		return false;
	if (seq < le64_to_cpu(cp->tail_seq) ||
	    in_tail(cursor) != (seq >= le64_to_cpu(cp->stable_seq)) ||
	    !hybrid_member_has_segment(scan->hy, member, seq))
		return false;
	return names_place(scan, record, member);
}

/* A summary that another member has supplied need not be read again. */
static bool borrow_summary(struct scan *scan, int member)
{
	const struct hybrid_layout *layout = &scan->hy->layout;
	struct cursor *cursor = &scan->cursors[member], *twin;

	for_each_cursor(twin, scan) {
		if (!twin->found || in_tail(twin) || !names_place(scan, twin->record, member))
			continue;
		memcpy(cursor->record, twin->record, hybrid_summary_sectors(layout) * SECTOR_SIZE);
		return true;
	}
	return false;
}

static bool read_record(struct scan *scan, int member)
{
	const struct hybrid_layout *layout = &scan->hy->layout;
	struct cursor *cursor = &scan->cursors[member];
	sector_t start = hybrid_position_start(layout, cursor->position);
	struct hybrid_io io;

	if (!in_tail(cursor) && borrow_summary(scan, member))
		return true;
	hybrid_io_init(&io, scan->hy, &scan->hy->background_bios, NULL);
	if (in_tail(cursor))
		hybrid_io_read(&io, member, U64_MAX, start, cursor->record, HYBRID_PAGE_SECTORS);
	else
		hybrid_io_read(&io, member, U64_MAX, start + hybrid_summary_offset(layout),
			       cursor->record, hybrid_summary_sectors(layout));
	hybrid_io_wait(&io);
	if (in_tail(cursor))
		scan->blind |= io.unread;
	return !io.unread;
}

/* Move every cursor on to its next segment. */
static void look_ahead(struct scan *scan)
{
	int member;

	for (member = 0; member < hybrid_devices(&scan->hy->layout); member++) {
		struct cursor *cursor = &scan->cursors[member];

		while (!cursor->found && cursor->position < cursor->end) {
			cursor->found = read_record(scan, member) && belongs_here(scan, member);
			cursor->position += !cursor->found;
		}
	}
}

static struct cursor *oldest_cursor(struct scan *scan)
{
	struct cursor *cursor, *oldest = NULL;

	for_each_cursor(cursor, scan)
		if (cursor->found && (!oldest || le64_to_cpu(cursor->record->seq) <
						 le64_to_cpu(oldest->record->seq)))
			oldest = cursor;
	return oldest;
}

static void pass_segment(struct scan *scan, u64 seq)
{
	struct cursor *cursor;

	for_each_cursor(cursor, scan) {
		if (cursor->found && le64_to_cpu(cursor->record->seq) == seq) {
			cursor->found = false;
			cursor->position++;
		}
	}
}

static int add_entry(struct scan *scan, struct hybrid_segment *segment,
		     const struct hybrid_entry *entry)
{
	struct hybrid *hy = scan->hy;
	u32 first = hybrid_first_piece(&hy->log.segments, segment);
	u64 lsn = segment->base_lsn + le32_to_cpu(entry->arg);

	if (segment->entries == hybrid_segment_entries(&hy->layout))
		return refuse(scan, segment->seq, "too many entries");
	if (lsn + 1 < segment->end_lsn || lsn >= hy->log.next_lsn)
		return refuse(scan, segment->seq, "entries out of order");
	hybrid_piece_decode(&hy->map.pieces[first + segment->entries++], entry);
	segment->end_lsn = lsn + 1;
	return 0;
}

static int load_summary(struct scan *scan, struct hybrid_segment *segment,
			const struct hybrid_record *summary)
{
	int i, err = 0;

	for (i = 0; !err && i < le16_to_cpu(summary->entries); i++)
		err = add_entry(scan, segment, &summary->entry[i]);
	segment->summarised = true;
	scan->stable_segments++;
	return err;
}

static struct hybrid_record *record_at(struct scan *scan, int copy, u32 offset,
				       const struct hybrid_record *first)
{
	const struct hybrid_layout *layout = &scan->hy->layout;
	struct hybrid_record *record = scan->images[copy] + offset * SECTOR_SIZE;
	size_t left = (hybrid_summary_offset(layout) - offset) * SECTOR_SIZE;

	if (!scan->was_read[copy] ||
	    hybrid_record_check(record, left, layout, HYBRID_RECORD_LOG, offset) ||
	    !hybrid_record_follows(record, first))
		return NULL;
	return record;
}

/* Mend the first image from the second.  Returns false if neither has the payload. */
static bool merge_payload(struct scan *scan, const struct hybrid_entry *entry, bool *mended)
{
	size_t at = le16_to_cpu(entry->offset) * SECTOR_SIZE;

	if (scan->was_read[0] && hybrid_payload_is_intact(entry, scan->images[0]))
		return true;
	if (!hybrid_entry_has_payload(entry))
		return true;
	if (!scan->was_read[1] || !hybrid_payload_is_intact(entry, scan->images[1]))
		return false;
	memcpy(scan->images[0] + at, scan->images[1] + at,
	       le32_to_cpu(entry->sectors) * SECTOR_SIZE);
	*mended = true;
	return true;
}

static int plan_repair(struct scan *scan, struct hybrid_segment *segment, u32 sectors)
{
	struct repair *repair = kmalloc(sizeof(*repair), GFP_KERNEL);
	void *image = vmalloc(sectors * SECTOR_SIZE);

	if (!repair || !image) {
		kfree(repair);
		vfree(image);
		return -ENOMEM;
	}
	memcpy(image, scan->images[0], sectors * SECTOR_SIZE);
	*repair = (struct repair){ .segment = segment, .sectors = sectors, .image = image };
	list_add_tail(&repair->link, &scan->hy->recovery.repairs);
	return 0;
}

static void read_copies(struct scan *scan, struct hybrid_segment *segment)
{
	struct hybrid *hy = scan->hy;
	u32 sectors = hybrid_summary_offset(&hy->layout);
	struct hybrid_io io;
	int copy;

	hybrid_io_init(&io, hy, &hy->background_bios, NULL);
	for (copy = 0; copy < hybrid_copies(&hy->layout); copy++) {
		memset(scan->images[copy], 0, sectors * SECTOR_SIZE);
		hybrid_io_read(&io, segment->member[copy], segment->seq,
			       hybrid_position_start(&hy->layout, segment->position[copy]),
			       scan->images[copy], sectors);
	}
	hybrid_io_wait(&io);
	for (copy = 0; copy < hybrid_copies(&hy->layout); copy++)
		scan->was_read[copy] = !(io.unread & BIT(segment->member[copy]));
}

/* An entry that is torn in both copies was never flushed, and is left out. */
static int load_tail(struct scan *scan, struct hybrid_segment *segment,
		     const struct hybrid_record *first)
{
	struct hybrid_record *record;
	bool mended = false;
	u32 offset = 0;
	int i, err;

	read_copies(scan, segment);
	if (!scan->was_read[0] && !scan->was_read[1])
		return refuse(scan, segment->seq, "neither copy can be read");

	while ((record = record_at(scan, 0, offset, first) ?: record_at(scan, 1, offset, first))) {
		void *merged = scan->images[0] + offset * SECTOR_SIZE;

		if (record != merged) {
			memcpy(merged, record, hybrid_record_bytes(le16_to_cpu(record->entries)));
			mended = true;
		}
		for (i = 0; i < le16_to_cpu(record->entries); i++) {
			if (!merge_payload(scan, &record->entry[i], &mended)) {
				scan->torn_entries++;
				continue;
			}
			err = add_entry(scan, segment, &record->entry[i]);
			if (err)
				return err;
		}
		offset += le32_to_cpu(record->sectors);
		scan->tail_records++;
	}
	/* A mirror device has copies of its own, which may differ as well. */
	if (mended || !scan->was_read[1] ||
	    memcmp(scan->images[0], scan->images[1], offset * SECTOR_SIZE))
		return plan_repair(scan, segment, offset);
	return 0;
}

static int load_segments(struct scan *scan)
{
	struct hybrid *hy = scan->hy;
	struct cursor *cursor;

	for (look_ahead(scan); (cursor = oldest_cursor(scan)); look_ahead(scan)) {
		struct hybrid_segment *segment = hybrid_segments_adopt(&hy->log.segments,
								       cursor->record);
		int err;

		if (!segment)
			return refuse(scan, le64_to_cpu(cursor->record->seq), "out of order");
		err = in_tail(cursor) ? load_tail(scan, segment, cursor->record) :
					load_summary(scan, segment, cursor->record);
		if (err)
			return err;
		if (!hybrid_member_has_segment(hy, segment->member[0], segment->seq) ||
		    !hybrid_member_has_segment(hy, segment->member[1], segment->seq))
			hy->log.exposed_seq = segment->seq + 1;
		pass_segment(scan, segment->seq);
	}
	return 0;
}

/* The members that may have had a copy of a tail segment, and gave us none. */
static unsigned long unseen_members(struct scan *scan)
{
	const struct hybrid_checkpoint *cp = scan->checkpoint;
	unsigned long writers = le32_to_cpu(cp->members | cp->tail_members) &
				hybrid_log_devices(&scan->hy->layout);
	unsigned long unseen = writers & (scan->blind | ~scan->hy->usable);
	int member;

	for_each_set_bit(member, &writers, HYBRID_MAX_MEMBERS)
		if ((scan->blind & writers) &&
		    !hybrid_member_has_segment(scan->hy, member, le64_to_cpu(cp->stable_seq)))
			unseen |= BIT(member);
	return unseen;
}

/* To start without some of the log would bring old data back in its place. */
static int check_complete(struct scan *scan)
{
	const struct hybrid_checkpoint *cp = scan->checkpoint;
	struct hybrid *hy = scan->hy;
	struct hybrid_segments *segments = &hy->log.segments;
	int member;

	if (scan->stable_segments != le32_to_cpu(cp->stable_segments)) {
		pr_err(HYBRID_LOG "found %u of the mirror's %u segments: both copies of the others are missing or damaged\n",
		       mdname(hy->mddev), scan->stable_segments, le32_to_cpu(cp->stable_segments));
		return -EIO;
	}
	if (hy->recovery.crashed && hybrid_log_is_needed(cp, &hy->layout) &&
	    hweight_long(unseen_members(scan)) >= hybrid_copies(&hy->layout)) {
		pr_err(HYBRID_LOG "the end of the log cannot be read on members %#lx\n",
		       mdname(hy->mddev), unseen_members(scan));
		return -EIO;
	}
	hybrid_segments_advance(segments, 0, scan->stable_segments, segments->rings);
	segments->stable = scan->stable_segments;
	for (member = 0; member < hybrid_devices(&hy->layout); member++)
		if (segments->rings[member].stable != le64_to_cpu(cp->rings[member].stable))
			return refuse(scan, le64_to_cpu(cp->stable_seq), "not where the checkpoint says");
	return 0;
}

static u64 next_lsn_in(struct hybrid *hy, struct hybrid_segment *segment)
{
	u32 first = hybrid_first_piece(&hy->log.segments, segment);

	if (segment->clean_entries == segment->entries)
		return U64_MAX;
	return segment->base_lsn + hy->map.pieces[first + segment->clean_entries].lsn;
}

/* Enter the pieces in LSN order, with clean_entries as each segment's cursor. */
static void build_map(struct hybrid *hy)
{
	struct hybrid_segments *segments = &hy->log.segments;
	struct hybrid_segment *oldest = segments->table, *end = oldest + segments->head;
	struct hybrid_segment *segment, *next;

	while (oldest < end) {
		u64 lsn = next_lsn_in(hy, oldest);

		if (lsn == U64_MAX) {
			oldest++->clean_entries = 0;
			continue;
		}
		next = oldest;
		for (segment = oldest + 1; segment < end && segment->base_lsn <= lsn; segment++) {
			if (next_lsn_in(hy, segment) < lsn) {
				lsn = next_lsn_in(hy, segment);
				next = segment;
			}
		}
		write_seqlock(&hy->map.lock);
		for (; next_lsn_in(hy, next) == lsn; next->clean_entries++)
			if (lsn >= hy->log.tail_lsn)
				hybrid_map_apply(&hy->map, hybrid_first_piece(segments, next) +
							   next->clean_entries);
		write_sequnlock(&hy->map.lock);
		cond_resched();
	}
}

static int start_scan(struct scan *scan)
{
	const struct hybrid_checkpoint *cp = scan->checkpoint;
	struct hybrid *hy = scan->hy;
	const struct hybrid_layout *layout = &hy->layout;
	int i;

	hy->log.tail_lsn = le64_to_cpu(cp->tail_lsn);
	hy->log.next_lsn = le64_to_cpu(cp->next_lsn) + HYBRID_COUNTER_SKIP;
	hy->log.segments.next_seq = le64_to_cpu(cp->next_seq) + HYBRID_COUNTER_SKIP;
	for (i = 0; i < hybrid_devices(layout); i++) {
		struct cursor *cursor = &scan->cursors[i];
		u64 tail = le64_to_cpu(cp->rings[i].tail);

		hy->log.segments.rings[i] = (struct hybrid_ring){ tail, tail, tail, tail };
		if (!(hy->usable & hybrid_log_devices(layout) & BIT(i)))
			continue;
		cursor->position = tail;
		cursor->stable = le64_to_cpu(cp->rings[i].stable);
		cursor->end = min(cursor->stable + (hy->recovery.crashed ? layout->tail_slots : 0),
				  tail + layout->slots);
		cursor->record = vmalloc(hybrid_summary_sectors(layout) * SECTOR_SIZE);
		if (!cursor->record)
			return -ENOMEM;
	}
	for (i = 0; hy->recovery.crashed && i < HYBRID_COPIES; i++) {
		scan->images[i] = vmalloc(layout->segment_sectors * SECTOR_SIZE);
		if (!scan->images[i])
			return -ENOMEM;
	}
	return 0;
}

/* Old data would show where the log had new, so that takes a read-only start. */
static int do_without_log(struct scan *scan)
{
	const struct hybrid_checkpoint *cp = scan->checkpoint;
	struct hybrid *hy = scan->hy;

	if (hy->layout.placement == HYBRID_ON_MEMBERS)
		return check_complete(scan);
	if (!hybrid_log_is_needed(cp, &hy->layout))
		return 0;
	pr_err(HYBRID_LOG "the mirror device is missing or out of date; it alone held %llu KiB%s\n",
	       mdname(hy->mddev), le64_to_cpu(cp->dirty_sectors) / 2,
	       hy->recovery.crashed ? " at the last checkpoint, and the writes since" : "");
	if (hy->mddev->ro != MD_RDONLY)
		return -EIO;
	pr_err(HYBRID_LOG "starting without it: those sectors have older data, and writes will fail\n",
	       mdname(hy->mddev));
	hy->log.missing = true;
	return 0;
}

int hybrid_scan(struct hybrid *hy)
{
	struct scan *scan = kzalloc(sizeof(*scan), GFP_KERNEL);
	int i, err;

	if (!scan)
		return -ENOMEM;
	scan->hy = hy;
	scan->checkpoint = hy->recovery.checkpoint;
	err = start_scan(scan);
	if (!err && !hybrid_log_places(hy))
		err = do_without_log(scan);
	else if (!err)
		err = load_segments(scan) ?: check_complete(scan);
	if (!err)
		build_map(hy);
	if (!err && hy->recovery.crashed)
		pr_info(HYBRID_LOG "not stopped cleanly: recovered %u log records, left out %u torn entries\n",
			mdname(hy->mddev), scan->tail_records, scan->torn_entries);

	for (i = 0; i < HYBRID_MAX_MEMBERS; i++)
		vfree(scan->cursors[i].record);
	for (i = 0; i < HYBRID_COPIES; i++)
		vfree(scan->images[i]);
	kfree(scan);
	return err;
}

/*
 * A segment can be lost while its summary survives.  The next checkpoint makes
 * its slot look stable, so that summary must go first.
 */
static void erase_lost_summaries(struct hybrid *hy, struct hybrid_io *io)
{
	struct hybrid_segments *segments = &hy->log.segments;
	u64 expected[HYBRID_MAX_MEMBERS], number;
	int member, copy;

	for (member = 0; member < hybrid_devices(&hy->layout); member++)
		expected[member] = segments->rings[member].stable;
	for (number = segments->stable; number < segments->head; number++) {
		struct hybrid_segment *segment = hybrid_segment_at(segments, number);

		for (copy = 0; copy < hybrid_copies(&hy->layout); copy++) {
			member = segment->member[copy];
			for (; expected[member] < segment->position[copy]; expected[member]++)
				hybrid_io_write(io, member, 0,
						hybrid_position_start(&hy->layout, expected[member]) +
						hybrid_summary_offset(&hy->layout),
						hy->checkpointer.summary, HYBRID_PAGE_SECTORS);
			expected[member]++;
		}
	}
}

/* Make the copies agree, so that losing a member later changes nothing. */
void hybrid_scan_repair(struct hybrid *hy)
{
	struct repair *repair;
	struct hybrid_io io;
	int copy;

	memset(hy->checkpointer.summary, 0, HYBRID_PAGE_BYTES);
	hybrid_io_init(&io, hy, &hy->background_bios, NULL);
	erase_lost_summaries(hy, &io);
	list_for_each_entry(repair, &hy->recovery.repairs, link)
		for (copy = 0; copy < hybrid_copies(&hy->layout); copy++)
			hybrid_io_write(&io, repair->segment->member[copy], 0,
					hybrid_position_start(&hy->layout,
							      repair->segment->position[copy]),
					repair->image, repair->sectors);
	hybrid_io_wait(&io);
	hybrid_scan_forget(hy);
}

/* Until the copies have been made to agree, only the merged image is whole. */
bool hybrid_scan_fetch(struct hybrid *hy, u32 index, void *page)
{
	const struct hybrid_piece *piece = &hy->map.pieces[index];
	u32 offset = piece->offset;
	struct repair *repair;

	guard(mutex)(&hy->checkpointer.mutex);
	list_for_each_entry(repair, &hy->recovery.repairs, link) {
		if (repair->segment == hybrid_segment_of(&hy->log.segments, index)) {
			memcpy(page, repair->image + offset * SECTOR_SIZE,
			       piece->sectors * SECTOR_SIZE);
			return true;
		}
	}
	return false;
}

void hybrid_scan_forget(struct hybrid *hy)
{
	struct repair *repair, *next;

	list_for_each_entry_safe(repair, next, &hy->recovery.repairs, link) {
		vfree(repair->image);
		kfree(repair);
	}
	INIT_LIST_HEAD(&hy->recovery.repairs);
}
