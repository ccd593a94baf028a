// SPDX-License-Identifier: GPL-2.0
/*
 * Moving the tail: what holds it back, and the log's side of a checkpoint.
 *
 * Lanes interleave, so a segment can hold the entry that replaced one in a
 * younger segment.  The tail is therefore an LSN: everything below it is ignored
 * at assembly, whichever segment it is in.
 */
#include "internal.h"

void hybrid_log_lock_tail(struct hybrid_log *log)
{
	mutex_lock(&log->tail_mutex);
}

void hybrid_log_unlock_tail(struct hybrid_log *log)
{
	mutex_unlock(&log->tail_mutex);
}

/* The index of the segment's first dirty entry, or @entries.  None becomes dirty again. */
static u32 first_dirty(struct hybrid_log *log, struct hybrid_segment *segment, u32 entries)
{
	lockdep_assert_held(&log->tail_mutex);
	segment->clean_entries = hybrid_map_next_dirty(log->map, group_of(log, segment),
						       segment->clean_entries, entries);
	return segment->clean_entries;
}

static bool walk_segment(struct hybrid_log *log, struct hybrid_segment *segment, u64 lsn,
			 bool (*visit)(void *context, const struct hybrid_map_entry *entry),
			 void *context)
{
	u32 entries = stored_entries(segment), first = entry_id(log, segment, 0), i;

	for (i = first_dirty(log, segment, entries); i < entries; i++) {
		struct hybrid_map_entry entry = hybrid_map_get(log->map, first + i);

		if (segment->base_lsn + entry.lsn >= lsn)
			break;
		if (entry.dirty && !visit(context, &entry))
			return false;
	}
	return true;
}

/* Later segments may also have entries that are in the way. */
u64 hybrid_log_walk_dirty(struct hybrid_log *log, u64 end,
			  bool (*visit)(void *context, const struct hybrid_map_entry *entry),
			  void *context)
{
	struct hybrid_segments *segments = &log->segments;
	u64 number, head, lsn = 0;

	lockdep_assert_held(&log->tail_mutex);
	hybrid_log_close_before(log, end);
	head = hybrid_log_usage(log).head;
	for (number = segments->tail; number < end; number++)
		lsn = max(lsn, hybrid_segment_at(segments, number)->end_lsn);

	for (number = segments->tail; number < head; number++) {
		struct hybrid_segment *segment = hybrid_segment_at(segments, number);

		if (segment->base_lsn >= lsn || !walk_segment(log, segment, lsn, visit, context))
			break;
		cond_resched();
	}
	return lsn;
}

void hybrid_log_hold_tail(struct hybrid_log *log, int hold, u64 lsn)
{
	lockdep_assert_held(&log->tail_mutex);
	log->held_lsns[hold] = lsn;
}

/* The LSN of the oldest entry that is dirty, held, or not yet in the map. */
static u64 oldest_needed_lsn(struct hybrid_log *log)
{
	struct hybrid_segments *segments = &log->segments;
	u64 lsn, number, head;

	guard(mutex)(&log->tail_mutex);
	scoped_guard(hybrid_log, log) {
		lsn = hybrid_log_committed_lsn(log);
		head = segments->head;
	}
	for (number = 0; number < HYBRID_TAIL_HOLDS; number++)
		lsn = min(lsn, log->held_lsns[number]);
	for (number = segments->tail; number < head; number++) {
		struct hybrid_segment *segment = hybrid_segment_at(segments, number);
		u32 entries = stored_entries(segment), dirty;

		if (segment->base_lsn >= lsn)
			break;
		dirty = first_dirty(log, segment, entries);
		if (dirty < entries)
			lsn = min(lsn, hybrid_log_entry_lsn(log, entry_id(log, segment, dirty)));
		cond_resched();
	}
	return max(lsn, log->tail_lsn);
}

bool hybrid_log_can_reclaim(struct hybrid_log *log)
{
	struct hybrid_segments *segments = &log->segments;
	struct hybrid_segment *oldest = hybrid_segment_at(segments, segments->tail);
	u64 lsn = oldest_needed_lsn(log);

	guard(hybrid_log)(log);
	return segments->tail < segments->head && hybrid_segment_is_complete(oldest) &&
	       oldest->end_lsn <= lsn;
}

bool hybrid_log_needs_checkpoint(struct hybrid_log *log)
{
	struct hybrid_segments *segments = &log->segments;

	guard(spinlock)(&log->lock);
	return hybrid_segments_scan_is_long(segments) && segments->stable < segments->head &&
	       !hybrid_log_is_lost(log) && hybrid_segment_at(segments, segments->stable)->summarised;
}

void hybrid_log_plan(struct hybrid_log *log)
{
	struct hybrid_segments *segments = &log->segments;
	struct log_marks *marks = &log->marks;
	u64 number;

	marks->tail_lsn = oldest_needed_lsn(log);

	spin_lock(&log->lock);
	marks->head = segments->head;
	marks->stable = segments->stable;
	while (marks->stable < marks->head &&
	       hybrid_segment_at(segments, marks->stable)->summarised)
		marks->stable++;
	marks->tail = segments->tail;
	while (marks->tail < marks->stable &&
	       hybrid_segment_at(segments, marks->tail)->end_lsn <= marks->tail_lsn)
		marks->tail++;
	/* Until the next plan, only these can be given a segment. */
	marks->unstable_members = hybrid_usable_devices(log->devs) & hybrid_log_devices(log->layout);
	for (number = marks->stable; number < marks->head; number++)
		marks->unstable_members |= hybrid_segment_members(hybrid_segment_at(segments, number));

	marks->tail_seq = hybrid_segments_seq_at(segments, marks->tail);
	marks->stable_seq = hybrid_segments_seq_at(segments, marks->stable);
	marks->next_seq = segments->next_seq;
	marks->next_lsn = atomic64_read(&log->next_lsn);
	marks->dense_lsn = marks->stable < marks->head ?
			   hybrid_segment_at(segments, marks->stable)->base_lsn : marks->next_lsn;
	memcpy(marks->rings, segments->rings, sizeof(marks->rings));
	hybrid_segments_advance(segments, marks->tail, marks->stable, marks->rings);
	spin_unlock(&log->lock);

	marks->stable_entries = segments->stable_entries +
				hybrid_segments_entries(segments, segments->stable, marks->stable) -
				hybrid_segments_entries(segments, segments->tail, marks->tail);
}

bool hybrid_log_encode(struct hybrid_log *log, struct hybrid_checkpoint *cp)
{
	const struct log_marks *marks = &log->marks;
	int member;

	cp->tail_seq = cpu_to_le64(marks->tail_seq);
	cp->stable_seq = cpu_to_le64(marks->stable_seq);
	cp->next_seq = cpu_to_le64(marks->next_seq);
	cp->tail_lsn = cpu_to_le64(marks->tail_lsn);
	cp->next_lsn = cpu_to_le64(marks->next_lsn);
	cp->dense_lsn = cpu_to_le64(marks->dense_lsn);
	cp->flushed_lsn = cpu_to_le64(min(hybrid_flushed_lsn(log->devs), marks->next_lsn));
	cp->stable_entries = cpu_to_le64(marks->stable_entries);
	cp->stable_segments = cpu_to_le32(marks->stable - marks->tail);
	cp->unstable_members = cpu_to_le32(marks->unstable_members);
	cp->dirty_sectors = cpu_to_le64(hybrid_map_totals(log->map).dirty);
	for (member = 0; member < hybrid_devices(log->layout); member++) {
		cp->rings[member].tail = cpu_to_le64(marks->rings[member].tail);
		cp->rings[member].stable = cpu_to_le64(marks->rings[member].stable);
	}
	return marks->stable == marks->head;
}

/*
 * O14: only now do the entries leave the map.  Until the checkpoint was durable a crash would
 * have brought them back, so a write to home had to see them.
 */
void hybrid_log_settle(struct hybrid_log *log)
{
	struct hybrid_segments *segments = &log->segments;
	const struct log_marks *marks = &log->marks;
	u64 number;

	mutex_lock(&log->tail_mutex);
	for (number = segments->tail; number < marks->tail; number++) {
		struct hybrid_segment *segment = hybrid_segment_at(segments, number);

		hybrid_map_drop(log->map, group_of(log, segment), segment->entries);
		hybrid_recent_forget(&log->recent, entry_id(log, segment, 0), segment->entries);
		atomic_dec(&segment->users);
		cond_resched();
	}
	hybrid_count(log->core, HYBRID_STAT_SEGMENTS_FREED, marks->tail - segments->tail);

	scoped_guard(spinlock, &log->lock) {
		hybrid_segments_advance(segments, marks->tail, marks->stable, segments->rings);
		segments->tail = marks->tail;
		segments->stable = marks->stable;
		segments->stable_entries = marks->stable_entries;
		log->tail_lsn = marks->tail_lsn;
	}
	mutex_unlock(&log->tail_mutex);
	hybrid_log_kick(log);
}
