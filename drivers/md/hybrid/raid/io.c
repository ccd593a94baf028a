// SPDX-License-Identifier: GPL-2.0
/* The hooks around raid5's requests to the members. */
#include "internal.h"

bool hybrid_hook_is_bypassed(struct mddev *mddev)
{
	return hybrid_is_bypassed(hybrid_core_of(mddev));
}

/*
 * O27: one member's superblock may outlast a cut that drops what the others were given.
 * O38: returns false if the progress must not be recorded.
 */
bool hybrid_hook_reshaped(struct r5conf *conf)
{
	struct hybrid_engine *engine = conf->log_private;

	hybrid_flush_and_wait(engine->devs);
	return !hybrid_is_broken(engine->core);
}

/* Returns true if @bio has been taken, and raid5 is not to submit it. */
bool hybrid_hook_submit(struct stripe_head *sh, int member, struct bio *bio)
{
	struct hybrid_engine *engine = engine_of(sh);
	struct hybrid_stripe *stripe = &sh->hybrid;
	bool migrating;

	if (hybrid_is_bypassed(engine->core)) {
		migrating = false;
	} else if (bio_data_dir(bio) == WRITE) {
		if (bio->bi_opf & REQ_SYNC)
			bio->bi_opf |= HYBRID_AWAITED;
		migrating = stripe->state == HYBRID_STRIPE_WRITING && !stripe->row.foreground &&
			    !stripe->delta;
	} else {
		migrating = hybrid_stripe_is_migrating(sh);
		if (migrating && !test_and_set_bit(member, &stripe->reading))
			hybrid_journals_expect_rows(engine->journals, 1);
		migrating &= !READ_ONCE(sh->dev[member].toread);
	}
	/* The rows of a batch are to merge, and there is no bit for a replacement's bio. */
	if (migrating && hybrid_throttle_is_enabled(engine->devs) && !sh->batch_head &&
	    !test_bit(STRIPE_SYNCING, &sh->state) && bio == &sh->dev[member].req) {
		set_bit(member, &stripe->throttled);
		hybrid_throttle_submit(engine->devs, member, bio, false);
		return true;
	}
	hybrid_member_start_io(engine->devs, member, bio_data_dir(bio));
	return false;
}

static void end_io(struct stripe_head *sh, int member, int rw, bool replacement)
{
	struct hybrid_devs *devs = engine_of(sh)->devs;

	hybrid_member_end_io(devs, member, rw);
	if (!replacement && test_and_clear_bit(member, &sh->hybrid.throttled))
		hybrid_throttle_complete(devs, member, rw);
}

void hybrid_hook_submit_direct(struct r5conf *conf, int member)
{
	struct hybrid_engine *engine = conf->log_private;

	hybrid_member_start_io(engine->devs, member, READ);
}

/* In any context, when a read that bypassed the stripe cache has completed. */
void hybrid_hook_read_direct(struct r5conf *conf, struct md_rdev *rdev)
{
	struct hybrid_engine *engine = conf->log_private;

	hybrid_member_end_io(engine->devs, rdev->raid_disk, READ);
}

static void read_overlay(struct stripe_head *sh, int member)
{
	struct hybrid_stale_row *stale;
	struct hybrid_overlay *overlay;

	guard(rcu)();
	overlay = rcu_dereference(engine_of(sh)->overlay);
	stale = unlikely(overlay) ? xa_load(&overlay->rows, row_of(sh)) : NULL;
	if (stale && (stale->parities & BIT(member)))
		memcpy(block_of(sh, member), stale->blocks[member], HYBRID_BLOCK_BYTES);
}

/* In any context, when a read into the stripe cache has completed. */
void hybrid_hook_read(struct stripe_head *sh, int member, blk_status_t status)
{
	struct hybrid_engine *engine = engine_of(sh);

	end_io(sh, member, READ, false);
	if (test_and_clear_bit(member, &sh->hybrid.reading))
		hybrid_journals_expect_rows(engine->journals, -1);
	if (status)
		return;
	hybrid_count(engine->core, HYBRID_STAT_STRIPE_READ_BYTES, HYBRID_BLOCK_BYTES);
	if (hybrid_hook_is_summed(sh))
		set_bit(member, &sh->hybrid.unchecked);
	if (member == sh->pd_idx || member == sh->qd_idx)
		read_overlay(sh, member);
	if (member == sh->pd_idx)
		hybrid_deferral_correct(sh);
}

/* In any context, when a write from the stripe cache has completed. */
void hybrid_hook_written(struct stripe_head *sh, int member, struct bio *bio)
{
	struct hybrid_engine *engine = engine_of(sh);

	end_io(sh, member, WRITE, bio != &sh->dev[member].req);
	hybrid_count(engine->core, HYBRID_STAT_MEMBER_WRITE_BYTES, HYBRID_BLOCK_BYTES);
	hybrid_member_written(engine->devs, member);
}
