// SPDX-License-Identifier: GPL-2.0
/*
 * Healing the row of a stripe in which a block has failed its checksum.  The stripe is held meanwhile,
 * so nothing else writes the row.  All of it is read again, raid5 gets the right values as if it had
 * read them, and the members get them too.  Nothing is journalled, since no value changes.
 */
#include "internal.h"

struct job {
	struct stripe_head *sh;
	struct hybrid_engine *engine;
	u64		row;
	struct hybrid_healing healing;
	unsigned long	fickle;		/* members that gave raid5 a wrong block, and then the right one */
	unsigned long	renewed;	/* parities that are to take in blocks whose loss is accepted */
	bool		has_accepted;
};

static void *column_of(const struct job *job, int member)
{
	return hybrid_column(&job->healing.columns, member);
}

/* By a check or a repair with MD_RECOVERY_REQUESTED, and by a check with MD_RECOVERY_CHECK. */
static bool is_scrubbed(const struct job *job, int flag)
{
	return test_bit(STRIPE_SYNCING, &job->sh->state) && test_bit(flag, &job->engine->core->mddev->recovery);
}

static void take_unsettled(struct job *job)
{
	struct hybrid_overlay *overlay;

	guard(rcu)();
	overlay = rcu_dereference(job->engine->overlay);
	if (overlay)
		job->healing.unsettled = hybrid_unsettled(overlay->written, &job->healing.columns.roles, job->row);
}

static void take_replayed(struct job *job)
{
	struct hybrid_overlay *overlay;
	struct hybrid_stale_row *stale;
	int member;

	guard(rcu)();
	overlay = rcu_dereference(job->engine->overlay);
	stale = overlay ? xa_load(&overlay->rows, job->row) : NULL;
	for (member = 0; stale && member < job->sh->disks; member++) {
		if (!stale->blocks[member])
			continue;
		memcpy(column_of(job, member), stale->blocks[member], HYBRID_BLOCK_BYTES);
		job->healing.missing &= ~BIT(member);
	}
}

/* In this order, since activation may settle the row meanwhile. */
static void read_row(struct job *job)
{
	struct hybrid_healing *healing = &job->healing;

	take_unsettled(job);
	healing->is_unconfirmed = hybrid_sums_of_row(job->engine->sums, job->sh->hybrid.sums.page, job->row,
						     healing->sums);
	healing->missing = hybrid_read_rows(job->engine->devs, hybrid_all_members(&job->engine->core->layout), job->row, 1,
					    healing->columns.buffer, HYBRID_BLOCK_BYTES);
	take_replayed(job);
}

/* Too many blocks are condemned for raid5 to rebuild any, so it fails what needs them. */
static void hand_over(struct job *job)
{
	struct hybrid_healing *healing = &job->healing;
	struct stripe_head *sh = job->sh;
	struct hybrid_stripe *stripe = &sh->hybrid;
	u32 unusable = healing->lost ? healing->lost | healing->columns.roles.parities : 0;
	int member;

	for_each_set_bit(member, &stripe->unchecked, sh->disks) {
		if (unusable & BIT(member)) {
			clear_bit(R5_UPTODATE, &sh->dev[member].flags);
			stripe->condemned |= unusable;
			stripe->is_misleading = true;
		} else if (memcmp(block_of(sh, member), column_of(job, member), HYBRID_BLOCK_BYTES)) {
			memcpy(block_of(sh, member), column_of(job, member), HYBRID_BLOCK_BYTES);
			job->fickle |= BIT(member) &
				       ~(stripe->computed | healing->wrong | healing->unsettled | job->renewed);
		}
	}
	stripe->unchecked = 0;
	stripe->computed = 0;
	stripe->wants_healing = false;
}

static void report(struct job *job, unsigned long members, const char *outcome)
{
	struct hybrid_engine *engine = job->engine;
	struct hybrid_device *device;

	hybrid_for_each_source(device, engine->devs, members) {
		hybrid_warn_ratelimited(engine->core, "checksum error on %pg (member %d) at its sector %llu: %s",
					device->rdev->bdev, device->member,
					(u64)(device->rdev->data_offset + job->sh->sector), outcome);
		hybrid_count_wrong(engine->devs, device->member, 1);
		if (is_scrubbed(job, MD_RECOVERY_REQUESTED))
			atomic64_add(HYBRID_BLOCK_SECTORS, &engine->core->mddev->resync_mismatches);
	}
}

static void report_loss(struct job *job)
{
	struct hybrid_engine *engine = job->engine;
	unsigned long data = job->healing.lost & job->healing.columns.roles.data;
	int member;

	report(job, job->healing.lost & ~job->healing.missing, "it cannot be rebuilt");
	hybrid_count(engine->core, HYBRID_STAT_CHECKSUM_LOSSES, hweight_long(data));
	for_each_set_bit(member, &data, HYBRID_MAX_MEMBERS)
		hybrid_err_ratelimited(engine->core, "8 sectors at %llu have no value that passes their checksum",
				       (u64)job->sh->dev[member].sector);
}

/* As after a read error, it is read back. */
static void rewrite(struct job *job, int member)
{
	struct hybrid_devs *devs = job->engine->devs;
	void *again = job->healing.scratch;

	hybrid_rewrite_home(devs, member, job->row, column_of(job, member));
	hybrid_count(job->engine->core, HYBRID_STAT_CHECKSUM_REWRITES, 1);
	if ((job->fickle & BIT(member)) ||
	    (!hybrid_read_rows(devs, BIT(member), job->row, 1, again, 0) &&
	     memcmp(again, column_of(job, member), HYBRID_BLOCK_BYTES)))
		hybrid_count_lie(devs, member);
}

static void correct_sums(struct job *job)
{
	hybrid_warn_ratelimited(job->engine->core, "the row at member sector %llu %s", (u64)job->sh->sector,
				job->has_accepted ? "is taken as it is, with wrong data" :
						    "is sound, but had wrong checksums");
	hybrid_sums_set(job->engine->sums, job->sh->hybrid.sums.page, job->row, job->healing.resummed,
			job->healing.sums, HYBRID_SUM_BACKGROUND);
}

/* A row that is unsettled is left to activation. */
static void conclude(struct job *job)
{
	struct hybrid_healing *healing = &job->healing;
	struct hybrid_engine *engine = job->engine;
	struct mddev *mddev = engine->core->mddev;
	unsigned long wrong = (healing->wrong & ~healing->unsettled) | job->fickle;
	bool may_write = (wrong || healing->lost || healing->resummed) && !healing->unsettled && md_is_rdwr(mddev) &&
			 !hybrid_is_broken(engine->core) && !hybrid_confirm_owner(engine->devs);
	bool rewrites = may_write && !is_scrubbed(job, MD_RECOVERY_CHECK);
	int member;

	report(job, wrong, rewrites ? "rebuilt and rewritten" : "rebuilt, but not rewritten");
	if (healing->lost)
		report_loss(job);
	if (may_write)
		hybrid_list_lost(engine->devs, healing->lost & ~healing->missing, job->row);
	if (may_write && healing->resummed && hybrid_is_active(engine->core))
		correct_sums(job);
	wrong |= job->renewed;
	if (wrong && !rewrites)
		job->sh->hybrid.is_misleading = true;
	else
		for_each_set_bit(member, &wrong, HYBRID_MAX_MEMBERS)
			rewrite(job, member);
}

/* The lost blocks get sums for whatever they hold, as if a crash had caught them being written. */
static void accept_loss(struct job *job)
{
	struct hybrid_healing *healing = &job->healing;
	u32 wrong = healing->wrong;

	if (!READ_ONCE(job->engine->core->accepts_loss) || !is_scrubbed(job, MD_RECOVERY_REQUESTED) ||
	    is_scrubbed(job, MD_RECOVERY_CHECK))
		return;
	report_loss(job);
	healing->unsettled = healing->lost | healing->columns.roles.parities;
	hybrid_heal_row(healing);
	job->renewed = healing->wrong;
	job->has_accepted = true;
	healing->wrong = wrong;
	healing->unsettled = 0;
}

static void heal(struct hybrid_engine *engine, struct stripe_head *sh)
{
	struct job job = {
		.sh = sh,
		.engine = engine,
		.row = row_of(sh),
		.healing = {
			.columns = { roles_of(sh), engine->heal_buffer, HYBRID_BLOCK_BYTES, HYBRID_BLOCK_BYTES },
			.scratch = engine->heal_buffer + HYBRID_MAX_MEMBERS * HYBRID_BLOCK_BYTES,
			.key = hybrid_sums_key(engine->sums),
		},
	};

	read_row(&job);
	hybrid_heal_row(&job.healing);
	if (job.healing.lost)
		accept_loss(&job);
	hand_over(&job);
	conclude(&job);
}

static struct stripe_head *next_stripe(struct hybrid_engine *engine)
{
	struct stripe_head *sh;

	guard(spinlock)(&engine->heal_lock);
	sh = list_first_entry_or_null(&engine->to_heal, struct stripe_head, hybrid.sums.link);
	if (sh)
		list_del(&sh->hybrid.sums.link);
	return sh;
}

static void heal_work(struct work_struct *work)
{
	struct hybrid_engine *engine = container_of(work, struct hybrid_engine, heal_work);
	struct stripe_head *sh;

	while ((sh = next_stripe(engine))) {
		heal(engine, sh);
		resume_stripe(sh);
		cond_resched();
	}
}

void hybrid_heal_stripe(struct stripe_head *sh)
{
	struct hybrid_engine *engine = engine_of(sh);

	atomic_inc(&sh->count);
	guard(spinlock)(&engine->heal_lock);
	list_add_tail(&sh->hybrid.sums.link, &engine->to_heal);
	hybrid_queue(engine->core, HYBRID_WQ_HEAL, &engine->heal_work);
}

void hybrid_engine_heal(struct hybrid_engine *engine, u64 row)
{
	struct stripe_head *sh = raid5_get_active_stripe(engine->conf, NULL, row * HYBRID_BLOCK_SECTORS, 0);

	WRITE_ONCE(sh->hybrid.wants_healing, true);
	resume_stripe(sh);
}

int hybrid_heal_init(struct hybrid_engine *engine)
{
	spin_lock_init(&engine->heal_lock);
	INIT_LIST_HEAD(&engine->to_heal);
	INIT_WORK(&engine->heal_work, heal_work);
	engine->heal_buffer = hybrid_zalloc((HYBRID_MAX_MEMBERS + HYBRID_HEALING_BLOCKS) * HYBRID_BLOCK_BYTES);
	return engine->heal_buffer ? 0 : -ENOMEM;
}

void hybrid_heal_exit(struct hybrid_engine *engine)
{
	hybrid_release(engine->heal_buffer);
}
