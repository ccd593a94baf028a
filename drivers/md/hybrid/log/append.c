// SPDX-License-Identifier: GPL-2.0
/*
 * Appending to the log.
 *
 * An append takes its space from the offer of a lane's open record, with no lock.  To begin a
 * record takes the lane's lock.  To open a segment, or whatever else is unusual, takes all the
 * locks.  The space is filled outside them.
 *
 * Nothing here waits for space: the submitter may hold bios that the wait
 * would depend on.  Appends queue instead, and completions serve the queue.
 */
#include <linux/highmem.h>

#include "internal.h"

/* One on a slow member is used only when the others are far behind. */
#define SLOW_PENALTY		(2 * HYBRID_RECORD_SECTORS)
#define SLOW_REFRESH_NS		(250 * NSEC_PER_USEC)
/* For each lane: an open segment this far behind would hold up the tail. */
#define LAGGING_SEGMENTS	4

static bool is_standby(const struct hybrid_log *log, const struct log_lane *lane)
{
	return lane == &log->lanes[log->lane_count];
}

static void close_before(struct hybrid_log *log, u64 number)
{
	struct log_lane *lane;

	for_each_lane(lane, log)
		if (lane->segment && lane->number < number)
			hybrid_lane_close(lane);
}

/* After any change in the space that is used or usable. */
static void account(struct hybrid_log *log)
{
	struct hybrid_segments *segments = &log->segments;

	close_before(log, segments->head -
			  min_t(u64, segments->head, LAGGING_SEGMENTS * log->lane_count));
	/* A checkpoint passes only complete segments. */
	if (hybrid_segments_scan_is_long(segments)) {
		close_before(log, max(segments->stable + 1,
				      segments->head - min_t(u64, segments->head,
							     2 * log->lane_count)));
		log->ops->needs_summary(log->context);
	}
	hybrid_log_measure(log);
}

int hybrid_log_open_segment(struct hybrid_log *log, struct log_lane *lane, enum hybrid_need need)
{
	struct hybrid_segment *segment;
	struct log_lane *other;
	int err = hybrid_log_room_for(log, need);
	unsigned long busy = 0;

	lockdep_assert_held(&log->lock);
	if (err) {
		hybrid_log_measure(log);
		return err;
	}
	for_each_lane(other, log)
		if (other->segment && !is_standby(log, other))
			busy |= hybrid_segment_members(other->segment);
	segment = hybrid_segments_open(&log->segments, hybrid_log_places(log), busy,
				       READ_ONCE(log->slow));
	if (IS_ERR(segment)) {
		account(log);
		return PTR_ERR(segment);
	}
	hybrid_map_attach(log->map, group_of(log, segment));
	segment->physical_sectors = hybrid_physical_sectors(log->devs, hybrid_segment_members(segment));
	segment->base_lsn = atomic64_read(&log->next_lsn);
	segment->end_lsn = segment->base_lsn;
	WRITE_ONCE(lane->segment, segment);
	lane->number = log->segments.head - 1;
	lane->offset = 0;
	lane->entries = 0;
	account(log);
	return 0;
}

/* Add as much of @append to the lane's open record as fits. */
static void claim_entries(struct hybrid_log *log, struct log_lane *lane,
			  struct hybrid_append *append, struct claim *claim)
{
	struct log_record *record = lane->open;
	struct hybrid_builder *builder = &record->builder;
	u32 room = hybrid_summary_offset(log->layout) - lane->offset;
	u32 left = bvec_iter_sectors(append->iter), taken = 0;
	u32 most = append->kind == HYBRID_ENTRY_INVALIDATE ? HYBRID_MAX_INVALIDATE :
							     HYBRID_BLOCK_SECTORS;

	hybrid_builder_place(builder, lane->segment->nonce, lane->segment->physical_sectors);
	*claim = (struct claim){ record, builder->count, 0, append->bio, append->iter };
	while (taken < left && lane->entries < hybrid_segment_entries(log->layout)) {
		u32 sectors = min(left - taken, most);
		u32 payload = append->bio ? sectors : 0;

		if (!hybrid_builder_fits(builder, 1, payload, room))
			break;
		record->owners[builder->count] = append;
		hybrid_builder_add(builder, append->kind, append->iter.bi_sector + taken,
				   sectors)->flags = append->flags;
		lane->entries++;
		claim->count++;
		taken += sectors;
	}
	if (!taken)
		return;

	atomic64_sub(append->bio ? taken : 0, &log->allowance);
	atomic_add(claim->count + (append->bio ? taken : 0), &lane->load);
	hybrid_dispatch_claimed(log, record, append, append->bio ? taken : 0, !claim->first);
	claim->iter.bi_size = taken * SECTOR_SIZE;
	atomic_add(claim->count, &record->holds);
	/* The last claim takes over the count that the queue held. */
	atomic_add(claim->count - (taken == left), &append->pending);
	if (taken == left) {
		list_del(&append->link);
	} else if (append->bio) {
		bio_advance_iter(append->bio, &append->iter, taken * SECTOR_SIZE);
	} else {
		append->iter.bi_sector += taken;
		append->iter.bi_size -= taken * SECTOR_SIZE;
	}
}

/* Roughly how long an append would wait there, in sectors. */
static u32 lane_cost(const struct hybrid_log *log, const struct log_lane *lane)
{
	const struct hybrid_burst *burst = &log->dispatcher.burst;
	const struct hybrid_segment *segment = READ_ONCE(lane->segment);
	u32 cost = atomic_read(&lane->load);

	/* Idle lanes share a burst that they are slow for; else a record is spared if possible. */
	if (!lane_has_entries(lane) &&
	    (cost || hybrid_burst_is_cpu_bound(burst) || hybrid_burst_is_sparse(burst)))
		cost += record_worth(log);
	/* The segment may be reused meanwhile. */
	if (segment && (data_race(hybrid_segment_members(segment)) & READ_ONCE(log->slow)))
		cost += SLOW_PENALTY;
	/* Its members are those of other lanes too.  Only hedge.c gives it a segment. */
	if (is_standby(log, lane))
		return segment ? cost + SLOW_PENALTY / 2 : U32_MAX;
	return cost;
}

/* Without the locks it is a hint. */
static struct log_lane *choose_lane(struct hybrid_log *log, unsigned long excluded)
{
	struct log_lane *lane, *best = NULL;
	u32 best_cost = U32_MAX;

	for_each_lane(lane, log) {
		u32 cost = lane_cost(log, lane);

		if (cost < best_cost && (!excluded || !(excluded & BIT(lane - log->lanes))) &&
		    (READ_ONCE(lane->open) || !list_empty(&lane->spare))) {
			best_cost = cost;
			best = lane;
		}
	}
	return best;
}

/* Migration will never free what cannot go home, so a write that needs the log passes the cap. */
static bool is_allowed(struct hybrid_log *log, const struct hybrid_append *append)
{
	if (atomic64_read(&log->allowance) > 0 || !append->bio || append->need >= HYBRID_OPTIONAL)
		return true;
	if (log->pressure.has_room)
		hybrid_log_measure(log);
	return atomic64_read(&log->allowance) > 0 ||
	       (append->need == HYBRID_NEEDED && log->pressure.clogged && log->pressure.has_spare);
}

/* -ENOSPC if the log is full, -ENODEV if it has no device, else -EAGAIN until I/O completes. */
static int claim_space(struct hybrid_log *log, struct hybrid_append *append, struct claim *claim)
{
	unsigned long places = hybrid_log_places(log), excluded = 0;
	struct log_lane *lane;
	int err = -EAGAIN;

	if (!places)
		return -ENODEV;
	if (!is_allowed(log, append) ||
	    (append->need != HYBRID_RESCUE && hybrid_log_is_on_last_segment(log)))
		return -ENOSPC;
	while ((lane = choose_lane(log, excluded))) {
		if (!lane->segment) {
			int fault = hybrid_log_open_segment(log, lane, append->need);

			if (fault) {
				err = fault;
				excluded |= BIT(lane - log->lanes);
			}
			places = hybrid_log_places(log);
			continue;
		}
		if (hybrid_segment_members(lane->segment) & ~places) {
			hybrid_lane_close(lane);
			continue;
		}
		hybrid_lane_begin(lane);
		claim_entries(log, lane, append, claim);
		if (claim->count) {
			hybrid_offer_make(lane, 1);
			hybrid_dispatch_filled(lane);
			return 0;
		}
		if (lane_has_entries(lane))
			hybrid_lane_send(lane);
		else
			hybrid_lane_close(lane);
	}
	return err;
}

/* The caller may change its pages in flight, so the sum is of our copy. */
static void copy_in(struct claim *claim)
{
	struct hybrid_builder *builder = &claim->record->builder;
	struct hybrid_entry *entry = &builder->entries[claim->first];
	void *payload = hybrid_builder_payload(builder, entry);
	struct bvec_iter iter;
	struct bio_vec bvec;
	u32 i;

	__bio_for_each_segment(bvec, claim->bio, iter, claim->iter) {
		memcpy_from_bvec(payload, &bvec);
		payload += bvec.bv_len;
	}
	for (i = 0; i < claim->count; i++)
		hybrid_builder_checksum(builder, entry + i);
}

static void fill(struct hybrid_log *log, struct claim *claim)
{
	if (claim->bio)
		copy_in(claim);
	hybrid_record_put(log, claim->record, claim->count);
}

static bool may_wait(struct hybrid_log *log, const struct hybrid_append *append)
{
	return append->need == HYBRID_NEEDED ||
	       (append->need == HYBRID_PREFERRED && log->ops->will_have_room(log->context));
}

/* A log that was empty when its device went has nothing to invalidate. */
static blk_status_t status_of(struct hybrid_log *log, const struct hybrid_append *append, int err)
{
	if (err == -EIO || hybrid_log_is_lost(log))
		return BLK_STS_IOERR;
	return err == -ENODEV && append->kind == HYBRID_ENTRY_INVALIDATE ? BLK_STS_OK : BLK_STS_AGAIN;
}

/* Serve the queue for as long as there is space. */
static void serve_and_unlock(struct hybrid_log *log) __releases(&log->lock)
{
	while (!list_empty(&log->waiting)) {
		struct hybrid_append *append =
			list_first_entry(&log->waiting, struct hybrid_append, link);
		struct claim claim;
		int err = hybrid_log_refuses_writes(log) ? -EIO : claim_space(log, append, &claim);
		bool more;

		if (err == -EAGAIN)
			break;
		if (err == -ENOSPC && may_wait(log, append)) {
			list_move_tail(&append->link, &log->starved);
			log->ops->needs_migration(log->context);
			continue;
		}
		if (err) {
			list_del(&append->link);
			append->status = status_of(log, append, err);
		}
		more = !list_empty(&log->waiting);
		hybrid_log_unlock(log);

		if (err)
			append_put(append);
		else
			fill(log, &claim);
		if (!more)
			return;
		hybrid_log_lock(log);
	}
	hybrid_log_unlock(log);
}

static void find_slow_members(struct hybrid_log *log, u64 now)
{
	if (now - READ_ONCE(log->slow_at) < SLOW_REFRESH_NS || log->layout->placement != HYBRID_ON_MEMBERS)
		return;
	WRITE_ONCE(log->slow_at, now);
	WRITE_ONCE(log->slow, hybrid_is_adaptive(log->core) ? hybrid_members_slow(log->devs, now) : 0);
}

/* Another may have begun it meanwhile, or may take from the offer first. */
static bool begin_record(struct log_lane *lane, struct hybrid_append *append, struct claim *claim)
{
	struct hybrid_log *log = lane->log;

	guard(spinlock)(&lane->lock);
	if (!lane_has_entries(lane) &&
	    (!lane->segment || (hybrid_segment_members(lane->segment) & ~hybrid_log_places(log)) ||
	     hybrid_log_refuses_writes(log) || !hybrid_lane_begin(lane) ||
	     !hybrid_offer_make(lane, entries_for(append))))
		return false;
	return hybrid_offer_take(lane, append, claim);
}

/* Returns false if the append needs all the locks. */
static bool join(struct hybrid_log *log, struct hybrid_append *append)
{
	struct log_lane *lane = append->bio ? choose_lane(log, 0) : NULL;
	struct claim claim;

	if (!lane || !(hybrid_offer_take(lane, append, &claim) || begin_record(lane, append, &claim)))
		return false;
	hybrid_dispatch_claimed(log, claim.record, append, bvec_iter_sectors(claim.iter), !claim.first);
	hybrid_dispatch_filled(lane);
	fill(log, &claim);
	return true;
}

void hybrid_log_append(struct hybrid_log *log, struct hybrid_append *append)
{
	u64 now = ktime_get_ns();

	lockdep_assert_preemption_enabled();
	find_slow_members(log, now);
	append->status = BLK_STS_OK;
	if (append->need <= HYBRID_PREFERRED)
		hybrid_dispatch_arrived(log, now);
	if (join(log, append))
		return;
	atomic_set(&append->pending, 1);
	hybrid_log_lock(log);
	list_add_tail(&append->link, &log->waiting);
	serve_and_unlock(log);
}

void hybrid_log_serve(struct hybrid_log *log)
{
	hybrid_log_lock(log);
	serve_and_unlock(log);
	hybrid_log_dispatch(log);
}

void hybrid_log_kick(struct hybrid_log *log)
{
	might_sleep();
	hybrid_log_lock(log);
	hybrid_memory_reap(log);
	account(log);
	list_splice_init(&log->starved, &log->waiting);
	hybrid_log_unlock(log);
	hybrid_log_trim(log);
	hybrid_log_serve(log);
}

void hybrid_log_close_before(struct hybrid_log *log, u64 number)
{
	might_sleep();
	hybrid_log_lock(log);
	/* More that cannot go home may need it before the tail can move. */
	if (hybrid_log_is_on_last_segment(log) && !hybrid_tier_is(log->core, HYBRID_TIER_FINAL))
		number = min(number, log->segments.head - 1);
	close_before(log, number);
	hybrid_log_unlock(log);
}

void hybrid_log_fail_starved(struct hybrid_log *log)
{
	struct hybrid_append *append, *next;
	LIST_HEAD(starved);

	scoped_guard(spinlock, &log->lock)
		list_splice_init(&log->starved, &starved);
	list_for_each_entry_safe(append, next, &starved, link) {
		append->status = append->need == HYBRID_NEEDED ? BLK_STS_IOERR : BLK_STS_AGAIN;
		append_put(append);
	}
}
