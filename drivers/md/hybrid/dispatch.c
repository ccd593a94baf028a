// SPDX-License-Identifier: GPL-2.0
/*
 * When a lane's open record is sent.  A lane fills one record while the last is
 * being written, so a batch is as large as the members are slow.  An idle lane
 * waits for the end of a burst of writes, and for their delay in a filling tier.
 *
 * A record that is held back has the timer running, or one before it in flight.
 */
#include "lane.h"

#define PEAK_DECAY	64
#define DELAYED_URGENCY	80
#define MIN_POLL_NS	4000U
#define MAX_DELAY_NS	(20 * NSEC_PER_MSEC)

static u32 total_load(const struct hybrid_log *log)
{
	const struct hybrid_lane *lane;
	u32 load = 0;

	hybrid_for_each_lane(lane, log)
		load += lane->load;
	return load;
}

void hybrid_dispatch_arrived(struct hybrid *hy, u64 now)
{
	struct hybrid_log *log = &hy->log;

	hybrid_burst_note_write(&log->burst, now, !total_load(log),
				log->writer == current && log->writer_switches == current->nvcsw);
	log->writer = current;
	WRITE_ONCE(log->writer_sleeps, false);
	log->writer_switches = current->nvcsw;
}

/*
 * A record waits for the delay of the appends before it.  Migration's own are
 * not delayed: that would slow it down, and so lengthen the delay.
 */
void hybrid_dispatch_claimed(struct hybrid *hy, struct hybrid_log_record *record,
			     const struct hybrid_append *append, u32 sectors, bool first)
{
	struct hybrid_log *log = &hy->log;
	u64 now = log->burst.wrote_at;

	if (first)
		record->begun_at = now;
	if (append->need > HYBRID_PREFERRED || !log->delay || !hybrid_migration_is_unhindered(hy)) {
		record->not_before = 0;
		return;
	}
	log->paid_at = clamp(log->paid_at, now, now + MAX_DELAY_NS);
	if (first)
		record->not_before = log->paid_at;
	log->paid_at += (u64)log->delay * sectors;
}

void hybrid_dispatch_committed(struct hybrid *hy, const struct hybrid_log_record *record)
{
	struct hybrid_log *log = &hy->log;
	u64 now = ktime_get_ns();

	hybrid_burst_note_record(&log->burst, now, now - record->sealed_at);
	record->lane->idle_at = now;
	WRITE_ONCE(log->writer_sleeps, false);
	log->peak_load = max(total_load(log),
			     log->peak_load - DIV_ROUND_UP(log->peak_load, PEAK_DECAY));
}

/*
 * Writers that wait for their last write keep the load steady.  Once a lane's
 * next record has half of its share, no more will come before the one in flight
 * ends, and the members would only be left idle between the two.
 */
static bool has_its_share(const struct hybrid_log *log, const struct hybrid_lane *lane)
{
	return hybrid_record_load(lane->open) >=
	       max(log->peak_load / (2 * log->lane_count), HYBRID_RECORD_WORTH);
}

/*
 * While migration takes up whatever time the members have, nothing is gained by
 * keeping them fed.  Fewer records leave more for both.
 */
static bool is_crowded(struct hybrid *hy)
{
	return READ_ONCE(hy->migrator.busy) && READ_ONCE(hy->migrator.paced);
}

/* When the lane's open record is to go; U64_MAX if after those in flight. */
static u64 due_time(struct hybrid *hy, const struct hybrid_lane *lane)
{
	const struct hybrid_log *log = &hy->log;
	bool idle = list_empty(&lane->writing);

	if (!hybrid_lane_has_entries(lane) || (!idle && !list_is_singular(&lane->writing)))
		return U64_MAX;
	if (!is_crowded(hy) && has_its_share(log, lane))
		return 0;
	if (!idle)
		return U64_MAX;
	if (READ_ONCE(log->writer_sleeps))
		return 0;
	if (is_crowded(hy))
		return hybrid_burst_return(&log->burst, max(lane->idle_at, lane->open->begun_at));
	return hybrid_burst_end(&log->burst, lane->open->begun_at);
}

/* The lane's only record in flight has been written, and is yet to be acknowledged. */
void hybrid_dispatch_next(struct hybrid_lane *lane)
{
	if (!is_crowded(lane->hy) && lane->open && !lane->open->not_before)
		hybrid_lane_seal(lane);
}

/*
 * Members are not to be left idle for writes that are held back.  A wait far longer
 * than a record takes shows that migration's window is what holds them.
 */
static void note_delay(struct hybrid_log *log, u64 wait)
{
	WRITE_ONCE(log->delayed_urgency, wait > 2ULL * log->burst.latency ? 100 : DELAYED_URGENCY);
	WRITE_ONCE(log->delayed_until, jiffies + nsecs_to_jiffies(wait) + DIV_ROUND_UP(HZ, 200));
}

/* Pinned, so that it sees this CPU go idle. */
static void start_timer(struct hybrid_log *log, u64 now)
{
	u64 until = READ_ONCE(log->held_until);
	u32 poll = READ_ONCE(log->poll);

	hrtimer_start(&log->timer, poll ? min(until, now + max(poll, MIN_POLL_NS)) : until,
		      HRTIMER_MODE_ABS_PINNED);
}

/* Start the lanes that are ready.  The others start by themselves. */
void hybrid_dispatch_and_unlock(struct hybrid *hy) __releases(&hy->log.lock)
{
	struct hybrid_log *log = &hy->log;
	u64 next = U64_MAX, now = 0;
	bool gathering = false;
	struct hybrid_lane *lane;

	hybrid_for_each_lane(lane, log) {
		u64 due = due_time(hy, lane);

		if (due == U64_MAX)
			continue;
		if ((due || lane->open->not_before) && !now)
			now = ktime_get_ns() + hrtimer_resolution;
		if (max(due, lane->open->not_before) <= now) {
			hybrid_lane_seal(lane);
			continue;
		}
		if (lane->open->not_before > max(due, now))
			note_delay(log, lane->open->not_before - now);
		else
			gathering = true;
		next = min(next, max(due, lane->open->not_before));
	}
	if (next != U64_MAX) {
		WRITE_ONCE(log->held_until, next);
		WRITE_ONCE(log->poll, gathering ? hybrid_burst_poll(&log->burst) : 0);
		start_timer(log, now);
	} else if (hrtimer_is_queued(&log->timer)) {
		hrtimer_try_to_cancel(&log->timer);
	}
	hybrid_log_unlock(hy);
}

void hybrid_log_dispatch(struct hybrid *hy)
{
	spin_lock(&hy->log.lock);
	hybrid_dispatch_and_unlock(hy);
}

static void dispatch_work(struct work_struct *work)
{
	hybrid_log_dispatch(container_of(work, struct hybrid, log.dispatch_work));
}

static enum hrtimer_restart time_is_up(struct hrtimer *timer)
{
	struct hybrid *hy = container_of(timer, struct hybrid, log.timer);
	struct hybrid_log *log = &hy->log;
	u64 now = ktime_get_ns();

	if (READ_ONCE(log->poll) && now < READ_ONCE(log->held_until)) {
		if (!is_idle_task(current)) {
			start_timer(log, now);
			return HRTIMER_NORESTART;
		}
		WRITE_ONCE(log->writer_sleeps, true);
	}
	queue_work(hy->wq, &log->dispatch_work);
	return HRTIMER_NORESTART;
}

void hybrid_dispatch_init(struct hybrid *hy)
{
	INIT_WORK(&hy->log.dispatch_work, dispatch_work);
	hybrid_hrtimer_setup(&hy->log.timer, time_is_up, HRTIMER_MODE_ABS);
	hy->log.delayed_until = jiffies;
}

/* No append is left, but a record that was abandoned may be. */
void hybrid_log_stop(struct hybrid *hy)
{
	while (hybrid_log_has_abandoned(hy))
		schedule_timeout_uninterruptible(1);
	cancel_delayed_work_sync(&hy->log.hedge_work);
	hrtimer_cancel(&hy->log.timer);
	disable_work_sync(&hy->log.trim_work);
}
