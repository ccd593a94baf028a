// SPDX-License-Identifier: GPL-2.0
/*
 * Hedging.  Flash stops for tens of milliseconds to collect garbage.  A record that is
 * caught by that is written again through another lane, and its appends move there.
 *
 * The late record stays in the log, and its entries never enter the map.  Their
 * copies have a higher LSN, so at assembly they replace it, and no tail passes them
 * before it.  The two must therefore change places in one step: a write that went
 * home instead would leave the late entries with nothing to invalidate them.
 */
#include "internal.h"

/* Members are watched for this long after a stall. */
#define WATCH_NS	(60 * NSEC_PER_SEC)

/* It takes other members to go to, and a seek is no stall. */
static bool can_hedge(const struct hybrid_log *log)
{
	return !log->core->spinning && log->layout->placement == HYBRID_ON_MEMBERS;
}

static unsigned long stalled_members(struct hybrid_log *log, u64 now)
{
	unsigned long stalled = 0;
	int member;

	for (member = 0; member < log->layout->members; member++)
		if (hybrid_latency_is_stalled(hybrid_member_latency(log->devs, member), now))
			stalled |= BIT(member);
	return stalled;
}

static bool is_on(const struct log_record *record, unsigned long members)
{
	return record && (hybrid_segment_members(record->segment) & members);
}

/* Until it is finished, its payloads and their offsets may still change. */
static struct log_record *first_caught(struct log_lane *lane, unsigned long stalled)
{
	struct log_record *record;

	list_for_each_entry(record, &lane->writing, link)
		if (!record->abandoned && !record->written && is_on(record, stalled) &&
		    smp_load_acquire(&record->finished))	/* pairs with submit_record() */
			return record;
	return NULL;
}

/* Beside what the lane's open record holds already. */
static bool fits_segment(struct log_lane *lane, const struct hybrid_builder *late, unsigned long avoid)
{
	const struct hybrid_layout *layout = lane->log->layout;
	struct hybrid_builder *builder = &lane->open->builder;

	if (!lane->segment || (hybrid_segment_members(lane->segment) & avoid) ||
	    lane->entries + late->count > hybrid_segment_entries(layout))
		return false;
	hybrid_builder_place(builder, lane->segment->nonce, lane->segment->physical_sectors);
	return hybrid_builder_fits(builder, late->count, late->sectors,
				   hybrid_summary_offset(layout) - lane->offset);
}

/* Whether the lane's open record can take all of @late, if need be in a new segment. */
static bool prepare(struct log_lane *lane, const struct hybrid_builder *late, unsigned long stalled)
{
	struct hybrid_log *log = lane->log;
	unsigned long avoid = stalled | ~hybrid_usable_devices(log->devs);
	struct log_record *record;

	/* The copy would be acknowledged only after that one. */
	list_for_each_entry(record, &lane->writing, link)
		if (is_on(record, stalled))
			return false;
	if (!hybrid_lane_begin(lane) ||
	    !hybrid_builder_fits(&lane->open->builder, late->count, late->sectors, U32_MAX))
		return false;
	if (fits_segment(lane, late, avoid))
		return true;
	/* The next segment would be placed no better than an unused one was. */
	if (!log->pressure.has_room || lane_has_entries(lane) || (lane->segment && !lane->entries))
		return false;
	if (lane->segment)
		hybrid_lane_close(lane);
	return !hybrid_log_open_segment(log, lane, HYBRID_OPTIONAL) && fits_segment(lane, late, avoid);
}

/* Returns the first of the new entries; the lane's record is held until they are filled. */
static struct hybrid_entry *move_appends(struct log_record *late, struct log_lane *lane)
{
	struct log_record *record = lane->open;

	memcpy(record->owners + record->builder.count, late->owners,
	       late->builder.count * sizeof(*late->owners));
	late->abandoned = true;
	atomic_inc(&lane->log->abandoned);
	lane->entries += late->builder.count;
	atomic_add(record_load(late), &lane->load);
	atomic64_sub(late->builder.sectors, &lane->log->allowance);
	atomic_inc(&record->holds);
	return hybrid_builder_add_all(&record->builder, &late->builder);
}

/* Returns false if no more of the lane's records are caught, or there is nowhere to go. */
static bool hedge_one(struct log_lane *from, unsigned long stalled)
{
	struct log_record *late, *record = NULL;
	struct hybrid_log *log = from->log;
	struct hybrid_entry *first = NULL;
	struct log_lane *lane;

	lockdep_assert_held(&from->commit_mutex);
	hybrid_log_lock(log);
	/* A quiesce waits for abandoned records, and the last segment is for lost sectors. */
	late = log->quiesced || hybrid_log_is_on_last_segment(log) ? NULL : first_caught(from, stalled);
	for_each_lane(lane, log) {
		if (late && prepare(lane, &late->builder, stalled)) {
			record = lane->open;
			first = move_appends(late, lane);
			hybrid_lane_send(lane);
			break;
		}
	}
	hybrid_log_unlock(log);
	if (!record)
		return false;
	hybrid_builder_copy_payloads(&record->builder, first, &late->builder);
	hybrid_count(log->core, HYBRID_STAT_HEDGED_RECORDS, 1);
	hybrid_record_put(log, record, 1);
	return true;
}

static void hedge_lane(struct log_lane *lane, unsigned long stalled)
{
	/* It keeps the late record from being acknowledged, and its builder from reuse. */
	guard(mutex)(&lane->commit_mutex);
	/* The open record is as much caught as the one that it waits for. */
	spin_lock(&lane->lock);
	if (is_on(lane_oldest(lane), stalled))
		hybrid_lane_send(lane);
	hybrid_lane_unlock(lane);
	while (hedge_one(lane, stalled))
		;
}

static void hedge_work(struct work_struct *work)
{
	struct hybrid_log *log = container_of(to_delayed_work(work), struct hybrid_log, hedge_work);
	u64 now = ktime_get_ns();
	unsigned long stalled = stalled_members(log, now);
	struct log_lane *lane;

	if (stalled && !hybrid_is_broken(log->core)) {
		WRITE_ONCE(log->slow, stalled);
		for_each_lane(lane, log)
			hedge_lane(lane, stalled);
		/* A dispatch may have looked at a record while its offer was being withdrawn. */
		hybrid_log_dispatch(log);
	}
	for_each_lane(lane, log) {
		guard(spinlock)(&lane->lock);
		if (!list_empty(&lane->writing))
			hybrid_hedge_watch(log, lane_oldest(lane), now);
	}
}

/* For a record in flight. */
void hybrid_hedge_watch(struct hybrid_log *log, const struct log_record *record, u64 now)
{
	struct hybrid_core *core = log->core;
	int copy;

	lockdep_assert_held(&record->lane->lock);
	if (!can_hedge(log) || !hybrid_is_adaptive(core) || !READ_ONCE(core->tunables.hedging))
		return;
	for (copy = 0; copy < record->segment->copies; copy++) {
		int member = record->segment->member[copy];
		u64 stalled_at = READ_ONCE(hybrid_member_latency(log->devs, member)->stalled_at);

		if (stalled_at && now < stalled_at + WATCH_NS)
			queue_delayed_work(core->queues[HYBRID_WQ_COMPLETE], &log->hedge_work, 1);
	}
}

void hybrid_log_quiesce(struct hybrid_log *log, bool quiesce)
{
	guard(spinlock)(&log->lock);
	log->quiesced += quiesce ? 1 : -1;
}

bool hybrid_log_has_abandoned(struct hybrid_log *log)
{
	guard(hybrid_log)(log);
	return atomic_read(&log->abandoned);
}

bool hybrid_hedge_init(struct hybrid_log *log)
{
	INIT_DELAYED_WORK(&log->hedge_work, hedge_work);
	return can_hedge(log);
}
