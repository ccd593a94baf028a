// SPDX-License-Identifier: GPL-2.0
/*
 * Passes over the used rows: one that gives them the checksums that they lack, in the background,
 * and one that heals them before their checksums are given up.
 *
 * Neither keeps writes out.  A write sets its sums before it goes out, and a sum that is learnt
 * never replaces another.  Whether a block is wrong is left to the stripe cache to decide.
 */
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>

#include "internal.h"

#define STEP_ROWS	64
#define STEP_BYTES	(STEP_ROWS * HYBRID_BLOCK_BYTES)
/* In KiB a second, as md has it unless the array's sync_speed_min is set. */
#define LEAST_SPEED	1000
#define SAVE_PERIOD	(30 * HZ)

struct step {
	const struct hybrid_layers *use;
	void		*buffer;	/* STEP_BYTES for each member */
	u64		row;
	u32		rows;		/* not blank, and of one page */
	struct hybrid_sum_page *page;
	unsigned long	members;	/* that were read */
};

/* Moves on to the next rows, and pins their page.  Returns false at the end. */
static bool begin_step(struct step *step)
{
	const struct hybrid_layers *use = step->use;
	u64 end = hybrid_rows(&use->core->layout);
	u64 rows;
	bool blank;

	while (step->row < end) {
		rows = min3(end - step->row, (u64)STEP_ROWS, (u64)hybrid_sums_rows_left(use->sums, step->row));
		step->rows = hybrid_zones_run(use->zones, step->row, rows, &blank);
		if (!blank) {
			step->page = hybrid_sums_get_now(use->sums, step->row);
			return true;
		}
		rows = hybrid_zones_run(use->zones, step->row, end - step->row, &blank);
		if (blank)
			step->row += rows;
	}
	return false;
}

static void *block_at(const struct step *step, u32 i, int member)
{
	return step->buffer + member * STEP_BYTES + i * HYBRID_BLOCK_BYTES;
}

static void read_rows(struct step *step, u32 first, u32 rows)
{
	unsigned long members = hybrid_all_members(&step->use->core->layout);

	step->members = members & ~hybrid_read_rows(step->use->devs, members, step->row + first, rows,
						    block_at(step, first, 0), STEP_BYTES);
}

/* Calls @visit for each row, and returns a bit for each one for which that returned true. */
static u64 visit_rows(struct step *step, bool (*visit)(struct step *step, u32 i))
{
	bool singly;
	u64 marked = 0;
	u32 i;

	read_rows(step, 0, step->rows);
	/* A bad block is to cost only its own sum. */
	singly = hybrid_usable_members(step->use->devs) & ~step->members;
	for (i = 0; i < step->rows; i++) {
		if (singly)
			read_rows(step, i, 1);
		marked |= (u64)visit(step, i) << i;
		cond_resched();
	}
	return marked;
}

static bool learn_row(struct step *step, u32 i)
{
	struct hybrid_sums *sums = step->use->sums;
	u32 values[HYBRID_MAX_MEMBERS];
	int member;

	for_each_set_bit(member, &step->members, HYBRID_MAX_MEMBERS)
		values[member] = hybrid_block_sum(hybrid_sums_key(sums), block_at(step, i, member));
	hybrid_sums_set(sums, step->page, step->row + i, step->members, values, HYBRID_SUM_LEARNT);
	return false;
}

static bool lacks_sums(const struct step *step)
{
	int member;
	u32 i;

	for (i = 0; i < step->rows; i++)
		for (member = 0; member < step->use->core->layout.members; member++)
			if (hybrid_sum_of(step->use->sums, step->page, step->row + i, member) == HYBRID_SUM_UNKNOWN)
				return true;
	return false;
}

static bool users_were_active(struct hybrid_tier *tier)
{
	struct hybrid_core *core = tier->use.core;
	u64 before = tier->learner.requests;

	tier->learner.requests = hybrid_total(core, HYBRID_STAT_USER_WRITE_BYTES) +
				 hybrid_total(core, HYBRID_STAT_READ_HITS) +
				 hybrid_total(core, HYBRID_STAT_READ_MISSES);
	return tier->learner.requests != before;
}

/* It keeps to md's limits for a resync. */
static unsigned long pause_after(struct hybrid_tier *tier, u32 rows)
{
	struct mddev *mddev = tier->use.core->mddev;
	int speed = users_were_active(tier) ? READ_ONCE(mddev->sync_speed_min) ?: LEAST_SPEED :
					      READ_ONCE(mddev->sync_speed_max);

	return speed > 0 ? rows * (HYBRID_BLOCK_BYTES / SZ_1K) * HZ / speed : 0;
}

static void *allocate_buffer(const struct hybrid_layers *use)
{
	unsigned int noio = memalloc_noio_save();
	void *buffer = hybrid_zalloc(use->core->layout.members * STEP_BYTES);

	memalloc_noio_restore(noio);
	return buffer;
}

/* The sums are to be of all members, and a sync reads the rows anyway. */
static bool may_learn(struct hybrid_tier *tier)
{
	struct mddev *mddev = tier->use.core->mddev;

	if (!md_is_rdwr(mddev) || mddev->degraded || test_bit(MD_RECOVERY_RUNNING, &mddev->recovery))
		return false;
	if (!tier->learner.buffer)
		tier->learner.buffer = allocate_buffer(&tier->use);
	return tier->learner.buffer && !hybrid_activate(tier->use.recovery);
}

/* Returns how long to wait before the next. */
static unsigned long learn_step(struct hybrid_tier *tier)
{
	const struct hybrid_layers *use = &tier->use;
	struct step step = { .use = use, .row = hybrid_summed_rows(use->sums) };
	bool lacks;

	if (!begin_step(&step)) {
		hybrid_set_summed_rows(use->sums, step.row);
		return 0;
	}
	lacks = lacks_sums(&step);
	hybrid_sums_put(use->sums, step.page);
	if (lacks) {
		if (!may_learn(tier))
			return HZ;
		step.buffer = tier->learner.buffer;
		step.page = hybrid_sums_get_now(use->sums, step.row);
		visit_rows(&step, learn_row);
		hybrid_sums_put(use->sums, step.page);
	}
	hybrid_set_summed_rows(use->sums, step.row + step.rows);
	return lacks ? pause_after(tier, step.rows) : 0;
}

bool hybrid_all_is_summed(const struct hybrid_layers *use)
{
	return hybrid_summed_rows(use->sums) >= hybrid_rows(&use->core->layout);
}

static bool is_done(const struct hybrid_layers *use)
{
	return !hybrid_sums_are_open(use->sums) || hybrid_all_is_summed(use);
}

static void learn_work(struct work_struct *work)
{
	struct hybrid_tier *tier = container_of(work, struct hybrid_tier, learner.work.work);
	struct hybrid_learner *learner = &tier->learner;
	const struct hybrid_layers *use = &tier->use;
	unsigned long pause = HZ / 10;

	/* Pairs with hybrid_tier_quiesce(). */
	smp_store_mb(learner->is_busy, true);
	if (!atomic_read(&tier->quiesced))
		pause = learn_step(tier);
	WRITE_ONCE(learner->is_busy, false);
	wake_up(&use->core->wait);
	if (learner->buffer && (is_done(use) || time_after(jiffies, learner->saved_at + SAVE_PERIOD))) {
		learner->saved_at = jiffies;
		hybrid_request_checkpoint(use->meta);
	}
	if (!is_done(use)) {
		queue_delayed_work(system_freezable_wq, &learner->work, pause);
		return;
	}
	if (learner->buffer)
		hybrid_info(use->core, "every block now has a checksum");
	hybrid_release(learner->buffer);
	learner->buffer = NULL;
	sysfs_notify(&use->core->kobj, NULL, "checksums");
}

void hybrid_learner_start(struct hybrid_tier *tier)
{
	INIT_DELAYED_WORK(&tier->learner.work, learn_work);
	tier->learner.saved_at = jiffies;
	if (!is_done(&tier->use))
		queue_delayed_work(system_freezable_wq, &tier->learner.work, 0);
}

void hybrid_learner_stop(struct hybrid_tier *tier)
{
	disable_delayed_work_sync(&tier->learner.work);
	hybrid_release(tier->learner.buffer);
	tier->learner.buffer = NULL;
}

static bool row_fails(struct step *step, u32 i)
{
	int member;

	for_each_set_bit(member, &step->members, HYBRID_MAX_MEMBERS)
		if (!hybrid_sums_pass(step->use->sums, step->page, step->row + i, member, block_at(step, i, member)))
			return true;
	return false;
}

static void heal_rows(const struct hybrid_layers *use, u64 row, u64 marked)
{
	int lock;

	for (; marked; marked >>= 1, row++) {
		lock = hybrid_zones_read_lock(use->zones);
		if ((marked & 1) && hybrid_zones_are_used(use->zones, row, 1))
			hybrid_engine_heal(use->engine, row);
		hybrid_zones_read_unlock(use->zones, lock);
	}
}

int hybrid_heal_all(struct hybrid_tier *tier)
{
	struct step step = { .use = &tier->use, .buffer = allocate_buffer(&tier->use) };
	int err = step.buffer ? hybrid_activate(tier->use.recovery) : -ENOMEM;
	u64 marked;

	while (!err && begin_step(&step)) {
		marked = visit_rows(&step, row_fails);
		hybrid_sums_put(tier->use.sums, step.page);
		heal_rows(&tier->use, step.row, marked);
		step.row += step.rows;
		if (signal_pending(current))
			err = -EINTR;
		else if (hybrid_array_is(tier->use.core, HYBRID_ARRAY_STOPPING))
			err = -ENODEV;
	}
	hybrid_release(step.buffer);
	return err;
}
