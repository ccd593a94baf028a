// SPDX-License-Identifier: GPL-2.0
/*
 * How full the log is, and what that allows.
 *
 * Space comes back in lumps, at the checkpoint after a round of migration.
 * Appends follow the round's progress instead: what it has cleaned counts
 * as free already, and a round's worth is held back to make that good.
 */
#include "internal.h"

/*
 * Once what cannot go home takes one part in so many of the cap, writes go in place, where
 * those to a bad row fail.
 */
#define CLOGGED_SHARE	4
/* No write that can go in place waits for more than so many batches of migration. */
#define MAX_WAIT_BATCHES	4

/*
 * Invalidations must go on, if need be with a copy on a device that is absent.  That is so for half
 * of a pair, and for two of four members.
 */
unsigned long hybrid_log_places(const struct hybrid_log *log)
{
	unsigned long usable = hybrid_usable_devices(log->devs), devices;
	const struct hybrid_layout *layout = log->layout;

	if (layout->placement != HYBRID_ON_MEMBERS) {
		devices = hybrid_log_devices(layout);
		return usable & devices ? devices : 0;
	}
	if (unlikely(hybrid_data_disks(layout) <= layout->parities) &&
	    hweight_long(usable) == hybrid_data_disks(layout))
		usable |= BIT(ffz(usable));
	return usable;
}

bool hybrid_log_is_lost(const struct hybrid_log *log)
{
	return log->missing || (unlikely(!hybrid_log_places(log)) &&
				READ_ONCE(log->segments.head) != READ_ONCE(log->segments.tail));
}

bool hybrid_log_refuses_writes(const struct hybrid_log *log)
{
	return hybrid_is_broken(log->core) || hybrid_log_is_lost(log);
}

blk_status_t hybrid_log_write_status(struct hybrid_log *log)
{
	hybrid_wait_for_superblock(log->core);
	return hybrid_log_refuses_writes(log) ? BLK_STS_IOERR : BLK_STS_OK;
}

/* In sectors: appended, and not yet cleaned. */
static u64 backlog(struct hybrid_log *log)
{
	u32 size = log->layout->segment_sectors;
	u64 end = log->segments.head * size;
	struct log_lane *lane;

	for_each_lane(lane, log)
		if (lane->segment)
			end -= size - READ_ONCE(lane->offset);
	return end - min(end, max(log->cleaned, log->segments.freed * size));
}

/* The segments that can be opened without migration, if the members have slots for @available. */
static u32 room(struct hybrid_log *log, u32 available)
{
	return log->is_short ? min(available, hybrid_map_spares(log->map)) : available;
}

/* Assembly forgets what a round had cleaned, and a member that fails takes its slots away. */
static bool is_overdrawn(const struct hybrid_log *log)
{
	return atomic64_read(&log->allowance) < -(s64)log->batch * HYBRID_BLOCK_SECTORS * MAX_WAIT_BATCHES;
}

/* After any change in the space that is used or usable. */
void hybrid_log_measure(struct hybrid_log *log)
{
	struct hybrid_segments *segments = &log->segments;
	unsigned long places = hybrid_log_places(log);
	u32 available = hybrid_segments_available(segments, places);
	u32 used = segments->head - segments->freed, size = log->layout->segment_sectors;
	u32 capacity = min(used + available, log->cap), entries = hybrid_segment_entries(log->layout);
	struct hybrid_log_pressure pressure = {};
	u64 sectors = backlog(log);
	s64 allowance;

	lockdep_assert_held(&log->lock);
	hybrid_memory_watch(log);
	log->levels = hybrid_choose_levels(log->batch, log->high, capacity, entries, log->core->spinning);
	allowance = (s64)log->levels.limit * size - sectors;
	atomic64_set(&log->allowance, allowance);
	log->delay = hybrid_append_delay(&log->levels, size, sectors, log->cleaning);

	pressure.fill = used ? min(used * 100 / capacity, 100U) : 0;
	pressure.has_spare = room(log, available) > HYBRID_RESERVED_SEGMENTS;
	pressure.clogged = hybrid_map_homeless(log->map) >= log->cap * entries / CLOGGED_SHARE;
	pressure.barred = log->barred || log->is_short || pressure.clogged || is_overdrawn(log) ||
			  (places & ~hybrid_usable_devices(log->devs));
	pressure.has_room = pressure.has_spare && allowance > 0 && !pressure.barred;
	pressure.urgency = pressure.has_room ? hybrid_urgency(&log->levels, sectors >> ilog2(size)) : 100;
	pressure.slowed = used && sectors > (u64)log->levels.delay * size;
	WRITE_ONCE(log->pressure, pressure);
	WRITE_ONCE(log->is_turning, used && (log->is_turning || pressure.fill >= log->high));

	hybrid_throttle_set_urgency(log->devs, pressure.urgency);
	if (used == 1 || !pressure.has_room || pressure.fill >= log->high)
		log->ops->needs_migration(log->context);
}

struct hybrid_log_pressure hybrid_log_pressure(const struct hybrid_log *log)
{
	return READ_ONCE(log->pressure);
}

/* The last segment is for moving the tail past what cannot go home. */
int hybrid_log_room_for(struct hybrid_log *log, enum hybrid_need need)
{
	u32 kept = need == HYBRID_RESCUE ? 0 : need == HYBRID_NEEDED ? 1 : HYBRID_RESERVED_SEGMENTS;

	lockdep_assert_held(&log->lock);
	if (room(log, hybrid_segments_available(&log->segments, hybrid_log_places(log))) <= kept)
		return -ENOSPC;
	return hybrid_map_spares(log->map) > kept ? 0 : -EAGAIN;
}

bool hybrid_log_is_on_last_segment(struct hybrid_log *log)
{
	lockdep_assert_held(&log->lock);
	return !log->pressure.has_spare && hybrid_log_room_for(log, HYBRID_RESCUE) == -ENOSPC;
}

struct hybrid_log_usage hybrid_log_usage(struct hybrid_log *log)
{
	guard(spinlock)(&log->lock);
	return (struct hybrid_log_usage){
		.freed = log->segments.freed,
		.tail = log->segments.tail,
		.head = log->segments.head,
		.round = log->levels.round,
	};
}

u32 hybrid_log_least_cap(const struct hybrid_log *log)
{
	return log->lane_count * HYBRID_LANE_SEGMENTS;
}

u64 hybrid_log_capacity_bytes(const struct hybrid_log *log)
{
	if (!hybrid_log_places(log))
		return 0;
	return (u64)READ_ONCE(log->cap) * hybrid_summary_offset(log->layout) * SECTOR_SIZE;
}

void hybrid_log_set_limits(struct hybrid_log *log, u32 cap, unsigned int high, u32 batch,
			   bool barred)
{
	scoped_guard(spinlock, &log->lock) {
		WRITE_ONCE(log->cap, cap);
		log->high = high;
		log->batch = batch;
		log->barred = barred;
		hybrid_log_measure(log);
	}
	hybrid_queue(log->core, HYBRID_WQ_COMPLETE, &log->kick_work);
}

void hybrid_log_set_cleaned(struct hybrid_log *log, u64 position, u32 cleaning)
{
	scoped_guard(spinlock, &log->lock) {
		log->cleaned = position;
		log->cleaning = cleaning;
	}
	hybrid_queue(log->core, HYBRID_WQ_COMPLETE, &log->kick_work);
}

bool hybrid_log_is_drained(struct hybrid_log *log)
{
	struct hybrid_map_totals totals = hybrid_map_totals(log->map);
	struct hybrid_segments *segments = &log->segments;
	u64 homeless = totals.lost + totals.stranded;

	guard(spinlock)(&log->lock);
	if (!homeless)
		return segments->tail == segments->head;
	return homeless == totals.live &&
	       (!totals.stranded || hybrid_segments_seq_at(segments, segments->tail) >= log->retry_seq);
}

void hybrid_log_retry_stranded(struct hybrid_log *log)
{
	guard(spinlock)(&log->lock);
	log->retry_seq = log->segments.next_seq;
}

bool hybrid_log_is_busy(struct hybrid_log *log)
{
	struct log_lane *lane;

	guard(spinlock)(&log->lock);
	for_each_lane(lane, log)
		if (atomic_read(&lane->load) ||
		    (lane->segment && time_is_after_eq_jiffies(READ_ONCE(lane->segment->written_at))))
			return true;
	return false;
}

bool hybrid_log_is_starved(struct hybrid_log *log)
{
	guard(spinlock)(&log->lock);
	return !list_empty(&log->starved);
}
