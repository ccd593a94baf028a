// SPDX-License-Identifier: GPL-2.0
/* Reading an entry's data: always whole, and only if the read succeeds and its sum matches. */
#include "internal.h"

static void pin(void *log, u32 id)
{
	atomic_inc(&segment_of(log, id)->users);
}

int hybrid_log_find(struct hybrid_log *log, sector_t sector, u32 *sectors,
		    struct hybrid_extent *extents, int max)
{
	return hybrid_map_find(log->map, sector, sectors, extents, max, pin, log);
}

void hybrid_log_pin(struct hybrid_log *log, u32 id)
{
	lockdep_assert_held(&log->tail_mutex);
	pin(log, id);
}

void hybrid_log_unpin(struct hybrid_log *log, u32 id)
{
	if (atomic_dec_and_test(&segment_of(log, id)->users))
		hybrid_queue(log->core, HYBRID_WQ_COMPLETE, &log->kick_work);
}

u64 hybrid_log_entry_lsn(const struct hybrid_log *log, u32 id)
{
	return segment_of(log, id)->base_lsn + hybrid_map_get(log->map, id).lsn;
}

unsigned long hybrid_log_entry_written_at(const struct hybrid_log *log, u32 id)
{
	return READ_ONCE(segment_of(log, id)->written_at);
}

bool hybrid_log_has_all_copies(struct hybrid_log *log, u32 id)
{
	const struct hybrid_segment *segment = segment_of(log, id);
	int copy;

	for (copy = 0; copy < segment->copies; copy++)
		if (!has_copy(log, segment, copy))
			return false;
	return true;
}

void hybrid_log_origin(struct hybrid_log *log, u32 id, struct hybrid_origin *origin)
{
	const struct hybrid_segment *segment = segment_of(log, id);
	struct hybrid_map_entry entry = hybrid_map_get(log->map, id);
	int copy;

	origin->lsn = cpu_to_le64(hybrid_log_entry_lsn(log, id));
	origin->seq = cpu_to_le64(segment->seq);
	origin->nonce = cpu_to_le64(segment->nonce);
	origin->sum = cpu_to_le32(entry.sum);
	origin->hash = segment->hash;
	for (copy = 0; copy < segment->copies; copy++) {
		origin->member[copy] = segment->member[copy];
		origin->position[copy] = cpu_to_le64(copy_start(log, segment, copy) + entry.offset);
	}
}

bool hybrid_segment_read(struct hybrid_log *log, const struct hybrid_segment *segment, int copy,
			 u32 offset, void *data, u32 sectors)
{
	struct hybrid_io io;

	hybrid_io_init(&io, log->devs, NULL);
	hybrid_io_read(&io, segment->member[copy], segment->seq, copy_start(log, segment, copy) + offset,
		       data, sectors);
	hybrid_io_wait(&io);
	return !io.unread;
}

/* Whole physical sectors of one copy, durably.  A bad one does not cost a device that is needed. */
void hybrid_segment_repair(struct hybrid_log *log, const struct hybrid_segment *segment, int copy,
			   u32 offset, void *data, u32 sectors)
{
	struct hybrid_io io;

	lockdep_assert_held(&log->repair_mutex);
	hybrid_io_init(&io, log->devs, NULL);
	io.may_fail = hybrid_member_is_needed(log->devs, segment->member[copy]);
	hybrid_io_write(&io, segment->member[copy], REQ_FUA, copy_start(log, segment, copy) + offset,
			data, sectors);
	hybrid_io_wait(&io);
}

/* A later copy wins only by a margin, so that neighbouring entries go to one member and merge. */
static int quickest_copy(struct hybrid_log *log, const struct hybrid_segment *segment)
{
	bool adaptive = hybrid_is_adaptive(log->core);
	u64 now = ktime_get_ns(), least = U64_MAX;
	int copy, best = 0;

	for (copy = 0; copy < segment->copies; copy++) {
		u64 time;

		if (!has_copy(log, segment, copy))
			continue;
		time = adaptive ? hybrid_member_time(log->devs, segment->member[copy], READ, now) : 0;
		if (time < least - least / 4) {
			least = time;
			best = copy;
		}
	}
	return best;
}

static bool read_recent(struct hybrid_log *log, u32 id, void *block, u32 sectors)
{
	return READ_ONCE(log->core->mechanisms.recent_copies) &&
	       hybrid_recent_fetch(&log->recent, id, block, sectors);
}

void hybrid_log_read_start(struct hybrid_log *log, struct hybrid_io *io, u32 id, void *block)
{
	struct hybrid_map_entry entry = hybrid_map_get(log->map, id);
	struct hybrid_segment *segment = segment_of(log, id);
	int copy;

	if (entry.kind != HYBRID_ENTRY_DATA || read_recent(log, id, block, entry.sectors))
		return;
	copy = quickest_copy(log, segment);
	hybrid_io_read(io, segment->member[copy], segment->seq,
		       copy_start(log, segment, copy) + entry.offset, block, entry.sectors);
}

static bool is_intact(const struct hybrid_segment *segment, const struct hybrid_map_entry *entry,
		      const void *data)
{
	return hybrid_payload_sum(segment->hash, segment->nonce, data, entry->sectors) == entry->sum;
}

bool hybrid_entry_is_intact(struct hybrid_log *log, u32 id, const void *data)
{
	struct hybrid_map_entry entry = hybrid_map_get(log->map, id);

	return is_intact(segment_of(log, id), &entry, data);
}

/*
 * A disk heals a bad sector only if all of it is written.  The rest of each physical sector
 * stays as the bad copy has it or, if that cannot be read, as the good one does.
 */
static void repair_copy(struct hybrid_log *log, const struct hybrid_segment *segment,
			const struct hybrid_map_entry *entry, int bad, int good, const void *block)
{
	u32 offset = entry->offset, step = segment->physical_sectors;
	u32 first = round_down(offset, step), end = round_up(offset + entry->sectors, step), at;
	void *buffer = log->repair_buffer;

	if (!hybrid_is_active(log->core) || !md_is_rdwr(log->core->mddev) ||
	    hybrid_confirm_owner(log->devs))
		return;
	guard(mutex)(&log->repair_mutex);
	for (at = first; end - first > entry->sectors && at < end; at += step) {
		void *data = buffer + (at - first) * SECTOR_SIZE;

		if (!hybrid_segment_read(log, segment, bad, at, data, step) &&
		    !hybrid_segment_read(log, segment, good, at, data, step))
			return;
	}
	memcpy(buffer + (offset - first) * SECTOR_SIZE, block, entry->sectors * SECTOR_SIZE);
	hybrid_segment_repair(log, segment, bad, first, buffer, end - first);
}

static bool read_copy(struct hybrid_log *log, const struct hybrid_segment *segment,
		      const struct hybrid_map_entry *entry, int copy, void *block)
{
	if (!hybrid_segment_read(log, segment, copy, entry->offset, block, entry->sectors))
		return false;
	if (is_intact(segment, entry, block))
		return true;
	hybrid_count_wrong(log->devs, segment->member[copy], 1);
	return false;
}

int hybrid_log_read_repair(struct hybrid_log *log, u32 id, void *block)
{
	const struct hybrid_segment *segment = segment_of(log, id);
	struct hybrid_map_entry entry = hybrid_map_get(log->map, id);
	unsigned long bad = 0;
	bool in_block = false;
	int copy, good = -1;

	might_sleep();
	for (copy = 0; copy < segment->copies; copy++) {
		if (!has_copy(log, segment, copy))
			continue;
		in_block = read_copy(log, segment, &entry, copy, block);
		if (in_block)
			good = copy;
		else
			bad |= BIT(copy);
	}
	if (bad || good < 0)
		hybrid_count(log->core, HYBRID_STAT_MIRROR_READ_ERRORS, 1);
	if (good < 0 || (!in_block && !read_copy(log, segment, &entry, good, block))) {
		hybrid_err_ratelimited(log->core, "%u sectors at %llu: no readable copy in the mirror",
				       entry.sectors, (u64)entry.sector);
		return -EIO;
	}
	for_each_set_bit(copy, &bad, HYBRID_MAX_COPIES) {
		hybrid_warn_ratelimited(log->core, "sector %llu: one mirror copy was unreadable; used the other",
					(u64)entry.sector);
		repair_copy(log, segment, &entry, copy, good, block);
	}
	return 0;
}

/* @io does not say which of its reads from a member failed, so none of them is believed. */
int hybrid_log_read_finish(struct hybrid_log *log, const struct hybrid_io *io, u32 id, void *block)
{
	const struct hybrid_segment *segment = segment_of(log, id);
	struct hybrid_map_entry entry = hybrid_map_get(log->map, id);

	if (unlikely(entry.kind == HYBRID_ENTRY_LOST)) {
		hybrid_err_ratelimited(log->core, "%u sectors at %llu are lost until they are written",
				       entry.sectors, (u64)entry.sector);
		return -EIO;
	}
	if (likely(!(io->unread & hybrid_segment_members(segment)) && is_intact(segment, &entry, block)))
		return 0;
	if (read_recent(log, id, block, entry.sectors) && is_intact(segment, &entry, block))
		return 0;
	if (!hybrid_is_active(log->core) && hybrid_log_read_merged(log, id, block) &&
	    is_intact(segment, &entry, block))
		return 0;
	return hybrid_log_read_repair(log, id, block);
}
