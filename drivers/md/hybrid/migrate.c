// SPDX-License-Identifier: GPL-2.0
/*
 * The migration thread: decides when to move data home, and how much.
 *
 * To md it is one more writer, which must stay out of the way of suspend,
 * read-only and stop.  It never waits for a lock that those hold.
 */
#include <linux/freezer.h>
#include <linux/kthread.h>
#include <linux/sched/mm.h>

#include "hybrid.h"

#define ALL_SEGMENTS	U32_MAX
#define LOCK_RETRY	(HZ / 50)
#define ERROR_RETRY	(5 * HZ)

void hybrid_migrate_wake(struct hybrid *hy)
{
	WRITE_ONCE(hy->migrator.woken, true);
	wake_up(&hy->migrator.wait);
}

static void nap(struct hybrid *hy, long timeout)
{
	wait_event_freezable_timeout(hy->migrator.wait,
				     READ_ONCE(hy->migrator.woken) || kthread_should_stop(),
				     timeout);
}

/* Jiffies until the array counts as idle. */
static long time_to_idle(struct hybrid *hy)
{
	unsigned int idle_ms = READ_ONCE(hy->tunables.idle_ms);
	long left = READ_ONCE(hy->migrator.last_request) + msecs_to_jiffies(idle_ms) - jiffies;

	return idle_ms ? max(left, 0L) : MAX_SCHEDULE_TIMEOUT;
}

/* How many of the oldest segments should be freed now. */
static u32 segments_to_free(struct hybrid *hy)
{
	struct hybrid_migrator *migrator = &hy->migrator;
	unsigned int high = READ_ONCE(hy->tunables.high_watermark);
	unsigned int low = READ_ONCE(hy->tunables.low_watermark);
	unsigned int fill = READ_ONCE(hy->log.fill);

	if (hybrid_log_is_empty(hy)) {
		migrator->lowering = false;
		return 0;
	}
	if (READ_ONCE(migrator->draining) || !time_to_idle(hy))
		return ALL_SEGMENTS;

	if (fill >= high)
		migrator->lowering = true;
	else if (fill <= low)
		migrator->lowering = false;
	/* In good steps, or new writes would hold it at the low mark with tiny batches. */
	if (migrator->lowering && fill > low)
		return max(hy->layout.max_segments * max(fill - low, abs_diff(high, low) / 2) / 100,
			   1U);
	return !READ_ONCE(hy->log.room) || hybrid_log_is_exposed(hy);
}

/* A suspend waits for writes, and a starved write waits for us. */
static bool get_active_io(struct hybrid *hy)
{
	return percpu_ref_tryget_live(&hy->mddev->active_io) ||
	       (hybrid_log_is_starved(hy) && percpu_ref_tryget(&hy->mddev->active_io));
}

/*
 * md's reboot notifier marks the array clean and sets this safe mode.  From
 * then on, only what somebody is waiting for is worth undoing that.
 */
static bool may_write(struct hybrid *hy)
{
	if (!md_is_rdwr(hy->mddev))
		return false;
	return READ_ONCE(hy->mddev->safemode) != 2 || READ_ONCE(hy->migrator.draining) ||
	       !READ_ONCE(hy->log.room) || hybrid_log_is_exposed(hy);
}

/*
 * Start under md's lock, so never in the middle of a stop or of going
 * read-only.  Those quiesce the array, which waits for a batch that has begun.
 */
static bool begin_writing(struct hybrid *hy)
{
	struct bio a_write = { .bi_opf = REQ_OP_WRITE };
	struct hybrid_migrator *migrator = &hy->migrator;
	struct mddev *mddev = hy->mddev;
	bool begun = false;

	if (!get_active_io(hy))
		return false;
	if (mddev_trylock(mddev)) {
		if (mddev->pers && may_write(hy)) {
			guard(spinlock)(&hy->writes.lock);
			begun = !migrator->paused;
			migrator->busy = begun;
		}
		mddev_unlock(mddev);
	}
	if (!begun) {
		percpu_ref_put(&mddev->active_io);
		return false;
	}
	/* Not under the lock: this waits for the superblock. */
	hybrid_note_parity_state(hy);
	md_write_start(mddev, &a_write);
	return true;
}

static void end_writing(struct hybrid *hy)
{
	md_write_end(hy->mddev);
	percpu_ref_put(&hy->mddev->active_io);
	scoped_guard(spinlock, &hy->writes.lock)
		hy->migrator.busy = false;
	wake_up(&hy->wait);
}

/* Returns 1 for progress, 0 if it must wait for other I/O, or an error. */
static int migrate(struct hybrid *hy, u32 segments)
{
	int moved = hybrid_activate(hy) ?: hybrid_batch_run(hy, segments);

	guard(mutex)(&hy->checkpointer.mutex);
	if (hybrid_is_active(hy) && hybrid_log_can_reclaim(hy))
		return hybrid_checkpoint(hy) ?: 1;
	return min(moved, 1);
}

static void set_stuck(struct hybrid *hy, bool stuck)
{
	struct hybrid_migrator *migrator = &hy->migrator;

	if (stuck && !migrator->stuck)
		pr_err(HYBRID_LOG "cannot move the oldest data out of the mirror\n",
		       mdname(hy->mddev));
	WRITE_ONCE(migrator->stuck, stuck);
	if (stuck) {
		hybrid_end_drain(hy);
		hybrid_log_fail_starved(hy);
	}
}

static void rest(struct hybrid *hy)
{
	long timeout = time_to_idle(hy);

	set_stuck(hy, false);
	if (READ_ONCE(hy->migrator.draining) && READ_ONCE(hy->journals.debts)) {
		hybrid_journals_call_debts(hy);
		nap(hy, LOCK_RETRY);
		return;
	}
	if (READ_ONCE(hy->migrator.draining) && hybrid_log_is_empty(hy))
		hybrid_end_drain(hy);
	/* An idle array should have nothing to replay after a cut. */
	if (!timeout && hybrid_is_active(hy))
		hybrid_journals_retire(hy);
	nap(hy, timeout ?: msecs_to_jiffies(max(READ_ONCE(hy->tunables.idle_ms), 1000U)));
}

static void take_step(struct hybrid *hy, u32 segments)
{
	int result = -EIO;

	if (!hybrid_is_broken(hy)) {
		if (!begin_writing(hy)) {
			schedule_timeout_idle(LOCK_RETRY);
			return;
		}
		result = migrate(hy, segments);
		end_writing(hy);
	}
	if (!result) {
		schedule_timeout_idle(1);
		return;
	}
	set_stuck(hy, result < 0);
	if (result < 0) {
		schedule_timeout_idle(LOCK_RETRY);
		nap(hy, ERROR_RETRY);
	}
}

static int migration_thread(void *data)
{
	struct hybrid *hy = data;
	unsigned int noio = memalloc_noio_save();

	/* The log must not move on from a hibernation image's copy of the map. */
	set_freezable();
	while (!kthread_freezable_should_stop(NULL)) {
		u32 segments;

		/* A wake-up from here on makes the next nap return at once. */
		smp_store_mb(hy->migrator.woken, false);
		segments = segments_to_free(hy);
		if (!segments)
			rest(hy);
		else if (may_write(hy))
			take_step(hy, segments);
		else
			nap(hy, HZ);
		cond_resched();
	}
	memalloc_noio_restore(noio);
	return 0;
}

static bool is_busy(struct hybrid *hy)
{
	guard(spinlock)(&hy->writes.lock);
	return hy->migrator.busy || READ_ONCE(hy->journals.debts);
}

static bool in_sync_thread(struct mddev *mddev)
{
	struct md_thread *thread;

	guard(rcu)();
	thread = rcu_dereference(mddev->sync_thread);
	return thread && thread->tsk == current;
}

/*
 * Stop migration, and pay the debts; no new one is made until the resume.
 *
 * If a member fails, these wait for the superblock, whose writer needs
 * md's lock.  Every caller but the sync thread holds it, and so does the job.
 */
void hybrid_migrate_pause(struct hybrid *hy)
{
	struct mddev *mddev = hy->mddev;

	scoped_guard(spinlock, &hy->writes.lock)
		WRITE_ONCE(hy->migrator.paused, hy->migrator.paused + 1);
	hybrid_journals_call_debts(hy);
	while (!wait_event_timeout(hy->wait, !is_busy(hy), HZ / 10)) {
		if (hybrid_superblock_is_pending(hy) && !in_sync_thread(mddev)) {
			md_update_sb(mddev, 0);
			md_wakeup_thread(mddev->thread);
		}
	}
}

void hybrid_migrate_resume(struct hybrid *hy)
{
	guard(spinlock)(&hy->writes.lock);
	WRITE_ONCE(hy->migrator.paused, hy->migrator.paused - 1);
}

int hybrid_migrator_start(struct hybrid *hy)
{
	struct task_struct *thread;

	hy->migrator.last_request = jiffies;
	thread = kthread_run(migration_thread, hy, "%s_migrate", mdname(hy->mddev));
	if (IS_ERR(thread))
		return PTR_ERR(thread);
	hy->migrator.thread = thread;
	return 0;
}

void hybrid_migrator_stop(struct hybrid *hy)
{
	if (hy->migrator.thread)
		kthread_stop(hy->migrator.thread);
	hy->migrator.thread = NULL;
}

int hybrid_migrator_init(struct hybrid *hy)
{
	init_waitqueue_head(&hy->migrator.wait);
	return hybrid_batch_init(&hy->migrator.batch);
}

void hybrid_migrator_exit(struct hybrid *hy)
{
	hybrid_batch_exit(&hy->migrator.batch);
}
