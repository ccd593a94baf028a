// SPDX-License-Identifier: GPL-2.0
/*
 * When a lane's open record is sent.  A lane fills one record while the last is
 * being written, so a batch is as large as the members are slow.  An idle lane
 * waits for the end of a burst of writes, and for their delay in a filling log.
 *
 * A record that is held back has the timer running, or one before it in flight.  That follows from
 * its first append and the end of that other record, which the lane's lock puts in order.  All else
 * here may race, and then only changes the time.
 */
#include "internal.h"

#define PEAK_DECAY	64
#define DELAYED_URGENCY	80
#define MIN_POLL_NS	4000U
#define MAX_DELAY_NS	(20 * NSEC_PER_MSEC)

static u32 total_load(const struct hybrid_log *log)
{
	const struct log_lane *lane;
	u32 load = 0;

	for_each_lane(lane, log)
		load += atomic_read(&lane->load);
	return load;
}

void hybrid_dispatch_arrived(struct hybrid_log *log, u64 now)
{
	struct log_dispatcher *dispatcher = &log->dispatcher;

	hybrid_burst_add_write(&dispatcher->burst, now, !total_load(log),
			       dispatcher->writer == current &&
			       dispatcher->writer_switches == current->nvcsw);
	dispatcher->writer = current;
	WRITE_ONCE(dispatcher->writer_sleeps, false);
	dispatcher->writer_switches = current->nvcsw;
}

/*
 * A record waits for the delay of the appends before it.  Migration's own are
 * not delayed: that would slow it down, and so lengthen the delay.
 */
void hybrid_dispatch_claimed(struct hybrid_log *log, struct log_record *record,
			     const struct hybrid_append *append, u32 sectors, bool first)
{
	struct log_dispatcher *dispatcher = &log->dispatcher;
	u64 now = dispatcher->burst.wrote_at;

	if (first)
		record->begun_at = now;
	if (append->need > HYBRID_PREFERRED || !log->delay || !log->ops->will_have_room(log->context)) {
		record->not_before = 0;
		return;
	}
	dispatcher->delayed_to = clamp(dispatcher->delayed_to, now, now + MAX_DELAY_NS);
	if (first)
		record->not_before = dispatcher->delayed_to;
	dispatcher->delayed_to += (u64)log->delay * sectors;
}

void hybrid_dispatch_committed(struct hybrid_log *log, const struct log_record *record)
{
	struct log_dispatcher *dispatcher = &log->dispatcher;
	u64 now = ktime_get_ns();

	hybrid_burst_add_record(&dispatcher->burst, now, now - record->sent_at);
	record->lane->idle_at = now;
	WRITE_ONCE(dispatcher->writer_sleeps, false);
	dispatcher->peak_load = max(total_load(log), dispatcher->peak_load -
				    DIV_ROUND_UP(dispatcher->peak_load, PEAK_DECAY));
}

/*
 * Writers that wait for their last write keep the load steady.  Once a lane's
 * next record has half of its share, no more will come before the one in flight
 * ends, and the members would only be left idle between the two.
 */
static bool has_its_share(const struct hybrid_log *log, u32 load)
{
	return load >= max(log->dispatcher.peak_load / (2 * log->lane_count), record_worth(log));
}

void hybrid_log_set_backpressure(struct hybrid_log *log, bool backpressure)
{
	WRITE_ONCE(log->dispatcher.backpressure, backpressure);
}

/* When the lane's @open record is to go; U64_MAX if after those in flight. */
static u64 due_time(struct hybrid_log *log, const struct log_lane *lane, const struct log_record *open)
{
	const struct log_dispatcher *dispatcher = &log->dispatcher;
	bool backpressure = READ_ONCE(dispatcher->backpressure);
	u32 load = open ? hybrid_open_load(open) : 0;
	bool idle = list_empty(&lane->writing);

	/* Whoever changes the list looks again. */
	if (!load || (!idle && !data_race(list_is_singular(&lane->writing))))
		return U64_MAX;
	if (!backpressure && has_its_share(log, load))
		return 0;
	if (!idle)
		return U64_MAX;
	if (READ_ONCE(dispatcher->writer_sleeps) || !READ_ONCE(log->core->tunables.burst_detection))
		return 0;
	if (backpressure)
		return hybrid_burst_return(&dispatcher->burst, max(lane->idle_at, open->begun_at));
	return hybrid_burst_end(&dispatcher->burst, open->begun_at);
}

/* After an append.  Behind a record in flight, the end of that sends it, and its submitter need not look. */
void hybrid_dispatch_filled(struct log_lane *lane)
{
	if (list_empty(&lane->writing) || due_time(lane->log, lane, READ_ONCE(lane->open)) != U64_MAX)
		/* Pairs with hybrid_log_dispatch(). */
		smp_store_release(&lane->log->dispatcher.wanted, true);
}

/* The lane's only record in flight has been written, and is yet to be acknowledged. */
void hybrid_dispatch_next(struct log_lane *lane)
{
	if (!READ_ONCE(lane->log->dispatcher.backpressure) && lane->open && !lane->open->not_before)
		hybrid_lane_send(lane);
}

/*
 * Members are not to be left idle for writes that are held back.  A wait far longer
 * than a record takes shows that migration's window is what holds them.
 */
static void boost_migration(struct hybrid_log *log, u64 wait)
{
	hybrid_throttle_boost(log->devs,
			      wait > 2ULL * log->dispatcher.burst.latency ? 100 : DELAYED_URGENCY,
			      jiffies + nsecs_to_jiffies(wait) + DIV_ROUND_UP(HZ, 200));
}

/* Pinned, so that it sees this CPU go idle. */
static void start_timer(struct log_dispatcher *dispatcher, u64 now)
{
	u64 until = READ_ONCE(dispatcher->held_until);
	u32 poll = READ_ONCE(dispatcher->poll);

	hrtimer_start(&dispatcher->timer, poll ? min(until, now + max(poll, MIN_POLL_NS)) : until,
		      HRTIMER_MODE_ABS_PINNED);
}

/* Starts the timer for the lanes that are held back, and returns those that are due. */
static unsigned long look_at_lanes(struct hybrid_log *log, bool *is_holding)
{
	struct log_dispatcher *dispatcher = &log->dispatcher;
	u64 next = U64_MAX, now = 0;
	unsigned long ready = 0;
	bool gathering = false;
	struct log_lane *lane;

	for_each_lane(lane, log) {
		const struct log_record *open = READ_ONCE(lane->open);
		u64 due = due_time(log, lane, open), not_before;

		if (due == U64_MAX)
			continue;
		not_before = READ_ONCE(open->not_before);
		if ((due || not_before) && !now)
			now = ktime_get_ns() + hrtimer_resolution;
		if (max(due, not_before) <= now) {
			ready |= BIT(lane - log->lanes);
			continue;
		}
		if (not_before > max(due, now))
			boost_migration(log, not_before - now);
		else
			gathering = true;
		next = min(next, max(due, not_before));
	}
	*is_holding = next != U64_MAX;
	if (*is_holding) {
		WRITE_ONCE(dispatcher->held_until, next);
		WRITE_ONCE(dispatcher->poll, gathering ? hybrid_burst_poll(&dispatcher->burst) : 0);
		start_timer(dispatcher, now);
	}
	return ready;
}

/* Start the lanes that are ready.  The others start by themselves. */
void hybrid_log_dispatch(struct hybrid_log *log)
{
	struct log_dispatcher *dispatcher = &log->dispatcher;
	unsigned long ready;
	bool is_holding;
	int index;

	lockdep_assert_preemption_enabled();
	/* Whoever takes the wish away sees the append that made it. */
	if (READ_ONCE(dispatcher->wanted))
		xchg(&dispatcher->wanted, false);
	ready = look_at_lanes(log, &is_holding);
	/* It may have been for a record that was begun after that look. */
	if (!is_holding && hrtimer_is_queued(&dispatcher->timer) && hrtimer_try_to_cancel(&dispatcher->timer) > 0)
		ready = look_at_lanes(log, &is_holding);
	for_each_set_bit(index, &ready, ARRAY_SIZE(log->lanes)) {
		struct log_lane *lane = &log->lanes[index];

		spin_lock(&lane->lock);
		if (due_time(log, lane, lane->open) != U64_MAX)
			hybrid_lane_send(lane);
		hybrid_lane_unlock(lane);
	}
}

static void dispatch_work(struct work_struct *work)
{
	hybrid_log_dispatch(container_of(work, struct hybrid_log, dispatcher.work));
}

void hybrid_log_unplug(struct hybrid_log *log)
{
	if (READ_ONCE(log->dispatcher.wanted))
		hybrid_log_dispatch(log);
}

void hybrid_log_dispatch_later(struct hybrid_log *log)
{
	hybrid_queue(log->core, HYBRID_WQ_COMPLETE, &log->dispatcher.work);
}

static enum hrtimer_restart time_is_up(struct hrtimer *timer)
{
	struct hybrid_log *log = container_of(timer, struct hybrid_log, dispatcher.timer);
	struct log_dispatcher *dispatcher = &log->dispatcher;
	u64 now = ktime_get_ns();

	if (READ_ONCE(dispatcher->poll) && now < READ_ONCE(dispatcher->held_until)) {
		if (!is_idle_task(current)) {
			start_timer(dispatcher, now);
			return HRTIMER_NORESTART;
		}
		WRITE_ONCE(dispatcher->writer_sleeps, true);
	}
	hybrid_log_dispatch_later(log);
	return HRTIMER_NORESTART;
}

void hybrid_dispatch_init(struct hybrid_log *log)
{
	INIT_WORK(&log->dispatcher.work, dispatch_work);
	hybrid_hrtimer_setup(&log->dispatcher.timer, time_is_up, HRTIMER_MODE_ABS);
}
