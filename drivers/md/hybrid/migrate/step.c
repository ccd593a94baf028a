// SPDX-License-Identifier: GPL-2.0
/* One step of migration: getting md's leave to write, and a run of batches. */
#include <linux/freezer.h>
#include <linux/kthread.h>

#include "internal.h"

#define RECENT_BATCHES	4
/* More than two batches are in flight only within one part in so many of the log. */
#define FLIGHT_SHARE	5
/* A member that once hung must not hold writes back for long afterwards. */
#define MAX_CLEANING_NS	(250 * NSEC_PER_USEC)

/*
 * md's reboot notifier marks the array clean and sets this safe mode.  From
 * then on, only what somebody is waiting for is worth undoing that.
 */
bool hybrid_migration_may_write(struct hybrid_migrator *migrator)
{
	struct mddev *mddev = migrator->use.core->mddev;
	struct hybrid_log *log = migrator->use.log;

	if (!md_is_rdwr(mddev))
		return false;
	return READ_ONCE(mddev->safemode) != 2 || is_draining(migrator) ||
	       !hybrid_log_pressure(log).has_room || hybrid_log_must_migrate(log);
}

static void update_backpressure(struct hybrid_migrator *migrator)
{
	hybrid_log_set_backpressure(migrator->use.log, migrator->busy && migrator->throttled);
}

static bool mark_busy(struct hybrid_migrator *migrator, bool busy)
{
	scoped_guard(spinlock, &migrator->lock) {
		busy &= !migrator->paused;
		migrator->busy = busy;
	}
	update_backpressure(migrator);
	if (!busy)
		wake_up(&migrator->use.core->wait);
	return busy;
}

/*
 * Never start in the middle of a stop or of going read-only.  Those quiesce the
 * array, which waits for a batch that has begun.  md's lock shows that neither is
 * under way.  So does a write that waits for room, and whoever has the lock may be
 * waiting for that write.
 */
static bool claim_array(struct hybrid_migrator *migrator)
{
	struct mddev *mddev = migrator->use.core->mddev;
	bool claimed;

	if (mddev_trylock(mddev)) {
		claimed = mddev->pers && hybrid_migration_may_write(migrator) && mark_busy(migrator, true);
		mddev_unlock(mddev);
		return claimed;
	}
	return mark_busy(migrator, true) &&
	       ((hybrid_log_is_starved(migrator->use.log) && hybrid_migration_may_write(migrator)) ||
		mark_busy(migrator, false));
}

/* A suspend waits for writes, and a starved write waits for us. */
static bool get_active_io(struct hybrid_migrator *migrator)
{
	struct percpu_ref *active_io = &migrator->use.core->mddev->active_io;

	return percpu_ref_tryget_live(active_io) ||
	       (hybrid_log_is_starved(migrator->use.log) && percpu_ref_tryget(active_io));
}

bool hybrid_migration_begin(struct hybrid_migrator *migrator)
{
	struct bio a_write = { .bi_opf = REQ_OP_WRITE };
	struct hybrid_core *core = migrator->use.core;

	if (hybrid_confirm_owner(migrator->use.devs) || !get_active_io(migrator))
		return false;
	if (!claim_array(migrator)) {
		percpu_ref_put(&core->mddev->active_io);
		return false;
	}
	/* Not under the lock: this waits for the superblock. */
	hybrid_update_journal_clean(core);
	md_write_start(core->mddev, &a_write);
	return true;
}

void hybrid_migration_end(struct hybrid_migrator *migrator)
{
	struct mddev *mddev = migrator->use.core->mddev;

	md_write_end(mddev);
	percpu_ref_put(&mddev->active_io);
	mark_busy(migrator, false);
}

/* Whether somebody is waiting for the array to fall quiet. */
static bool must_yield(struct hybrid_migrator *migrator)
{
	return READ_ONCE(migrator->paused) || kthread_should_stop() || freezing(current) ||
	       percpu_ref_is_dying(&migrator->use.core->mddev->active_io) ||
	       hybrid_log_refuses_writes(migrator->use.log) || !hybrid_migration_may_write(migrator);
}

/* Keep the first error, or else whether there was progress. */
static void add_result(int *result, int step)
{
	if (*result >= 0 && step)
		*result = min(step, 1);
}

/* The log is clean up to @position: learn from that how fast it can be written. */
static void set_cleaned(struct hybrid_migrator *migrator, u64 position)
{
	u64 now = ktime_get_ns(), cleaning = 0;

	if (position > migrator->cleaned) {
		if (migrator->throttled) {
			migrator->recent_ns += now - migrator->cleaned_at -
					       migrator->recent_ns / RECENT_BATCHES;
			migrator->recent_sectors += position - migrator->cleaned -
						    migrator->recent_sectors / RECENT_BATCHES;
		}
		migrator->cleaned_at = now;
	}
	migrator->cleaned = position;
	if (migrator->recent_sectors)
		cleaning = div64_u64(migrator->recent_ns, migrator->recent_sectors);
	hybrid_log_set_cleaned(migrator->use.log, position, min_t(u64, cleaning, MAX_CLEANING_NS));
}

/* A small batch is mostly overhead, and says little. */
static void resize_batches(struct hybrid_migrator *migrator, unsigned int entries)
{
	u32 size = hybrid_sizer_limits(migrator).batch, old = migrator->entry_ns;
	u64 now = ktime_get_ns(), time = now - migrator->batch_at;

	migrator->batch_at = now;
	if (entries < size / 2)
		return;
	time = min_t(u64, div_u64(time, entries), NSEC_PER_SEC / 4);
	WRITE_ONCE(migrator->entry_ns, old ? old - old / RECENT_BATCHES + time / RECENT_BATCHES : time);
	if (abs_diff(hybrid_wanted_batch(migrator), size) > size / 8)
		hybrid_sizer_update(migrator);
}

static void finish_oldest(struct hybrid_migrator *migrator, int *result)
{
	struct batch *batch = &migrator->batches[migrator->oldest];
	int moved = hybrid_batch_finish(batch);

	migrator->oldest = (migrator->oldest + 1) % HYBRID_CLAIMS;
	migrator->writing--;
	resize_batches(migrator, batch->count);
	migrator->worked_bytes += max(moved, 0) * SECTOR_SIZE;
	set_cleaned(migrator, batch->cleans);
	add_result(result, moved);
}

/* Returns true if @batch has begun. */
static bool start_batch(struct hybrid_migrator *migrator, struct batch *batch, u64 goal, int *result)
{
	bool flat_out = goal == ALL_SEGMENTS || hybrid_log_must_migrate(migrator->use.log);
	struct hybrid_core *core = migrator->use.core;
	struct round *round = &migrator->round;
	unsigned int entries = hybrid_sizer_limits(migrator).batch;

	if (round->next == round->count) {
		if (goal)
			hybrid_round_plan(migrator, goal, !flat_out);
		else
			hybrid_round_plan_for_readers(migrator);
	}
	add_result(result, round->from < round->to);
	round->sweep.unlimited = goal == ALL_SEGMENTS;
	/* Short queues cost a spinning disk its sweep, and so save its users nothing. */
	migrator->throttled = !flat_out && !core->spinning;
	hybrid_throttle_enable(migrator->use.devs, migrator->throttled);
	update_backpressure(migrator);
	if (hybrid_speed_limit(migrator))
		entries = READ_ONCE(core->tunables.migrate_batch) / 4;
	return hybrid_batch_start(batch, max(entries, HYBRID_MIN_BATCH));
}

/* A run of batches may last as long as the load, and none of it counts against a later limit. */
static void begin_anew(struct hybrid_migrator *migrator)
{
	migrator->worked_at = ktime_get();
	migrator->worked_bytes = 0;
	if (hybrid_log_usage(migrator->use.log).tail != migrator->failed_at)
		WRITE_ONCE(migrator->stuck, false);
}

/* The space must be back before appends have used what two batches clean.  Until then, fewer checkpoints. */
static void reclaim_if_short(struct hybrid_migrator *migrator)
{
	struct hybrid_log_usage usage = hybrid_log_usage(migrator->use.log);

	if (!migrator->throttled || !hybrid_log_pressure(migrator->use.log).has_room ||
	    usage.head - usage.freed + usage.round * 5 / 2 + HYBRID_RESERVED_SEGMENTS >=
	    hybrid_sizer_limits(migrator).cap)
		hybrid_request_reclaim(migrator->use.meta);
}

/* What a batch cleans counts only once it is finished.  In a small log, writes would stop for a third. */
static unsigned int most_batches(struct hybrid_migrator *migrator)
{
	struct limits limits = hybrid_sizer_limits(migrator);
	u32 entries = limits.cap * hybrid_segment_entries(&migrator->use.core->layout);

	return entries / FLIGHT_SHARE >= HYBRID_CLAIMS * limits.batch ? HYBRID_CLAIMS : 2;
}

/*
 * Starts a batch if there is to be @more, and finishes those that are written.  It waits for the oldest
 * only if it has started none, or may start no more.  A batch's steps leave members idle, which others fill.
 */
static void advance(struct hybrid_migrator *migrator, u64 goal, bool more, int *result)
{
	struct batch *next = &migrator->batches[(migrator->oldest + migrator->writing) % HYBRID_CLAIMS];
	bool begun = more && start_batch(migrator, next, goal, result);
	unsigned int earlier = migrator->writing;
	int moved = 0;

	if (!begun && !earlier)
		set_cleaned(migrator, next->cleans);
	migrator->writing += begun;
	if (earlier && (!begun || migrator->writing >= most_batches(migrator)))
		finish_oldest(migrator, &moved);
	while (migrator->writing > begun && hybrid_batch_is_written(&migrator->batches[migrator->oldest]))
		finish_oldest(migrator, &moved);

	/* While batches are under way, to wait for a checkpoint would leave the members idle. */
	if (!migrator->writing)
		moved = hybrid_checkpoint_to_reclaim(migrator->use.meta) ?: moved;
	else if (migrator->writing < earlier + begun)
		reclaim_if_short(migrator);
	add_result(result, moved);
}

/* One batch or, on flash, a run of them that overlap. */
int hybrid_migration_step(struct hybrid_migrator *migrator, u64 goal)
{
	int result = hybrid_activate(migrator->use.recovery);
	struct hybrid_core *core = migrator->use.core;
	ktime_t now, counted = ktime_get();
	bool more = true;

	if (result)
		return result;
	begin_anew(migrator);
	migrator->cleaned_at = ktime_get_ns();
	migrator->batch_at = migrator->cleaned_at;
	do {
		advance(migrator, goal, more, &result);
		now = ktime_get();
		hybrid_count(core, HYBRID_STAT_MIGRATION_NS, now - counted);
		counted = now;
		goal = hybrid_choose_goal(migrator);
		more = goal && result >= 0 && !hybrid_speed_limit(migrator) && !core->spinning &&
		       !must_yield(migrator);
		if (more)
			begin_anew(migrator);
	} while (migrator->writing);
	return result;
}
