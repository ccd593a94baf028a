// SPDX-License-Identifier: GPL-2.0
/* What handle_stripe_dirtying() asks: whether to write a partial row, and by which method. */
#include "internal.h"

/* Take back the one bio queued on @dev, for the log. */
static bool take_back(struct stripe_head *sh, struct r5dev *dev)
{
	struct hybrid_home_write *write;
	struct bio *bio;

	scoped_guard(spinlock_irq, &sh->stripe_lock) {
		bio = dev->towrite;
		if (!bio || bio->bi_iter.bi_sector < dev->sector ||
		    bio_end_sector(bio) > dev->sector + HYBRID_BLOCK_SECTORS || bio->bi_next)
			return false;
	}
	/* Only this thread takes bios off the stripe, so it is still there. */
	write = hybrid_user_write(bio);
	if (!write || !write->prefers_log(write))
		return false;
	scoped_guard(spinlock_irq, &sh->stripe_lock) {
		if (dev->towrite != bio || bio->bi_next)
			return false;
		dev->towrite = NULL;
		if (test_and_clear_bit(R5_OVERWRITE, &dev->flags))
			sh->overwrite_disks--;
	}
	if (test_and_clear_bit(R5_Overlap, &dev->flags))
		wake_up_bit(&dev->flags, R5_Overlap);
	md_write_end(sh->raid_conf->mddev);
	bio->bi_status = BLK_STS_AGAIN;
	bio_endio(bio);
	return true;
}

/*
 * From handle_stripe_dirtying(), before any pre-read: writes may have waited
 * in the stripe cache, so ask the map and the policy again.  Returns true if
 * the stripe has changed and must be analysed afresh.
 */
bool hybrid_hook_redirect(struct stripe_head *sh, struct stripe_head_state *s)
{
	bool changed = false;
	int i;

	if (s->locked || s->compute || sh->batch_head || is_whole(sh))
		return false;
	for (i = 0; i < sh->disks; i++)
		if (test_bit(R5_UPTODATE, &sh->dev[i].flags))
			return false;
	for (i = 0; i < sh->disks; i++)
		if (READ_ONCE(sh->dev[i].towrite))
			changed |= take_back(sh, &sh->dev[i]);
	if (changed)
		set_bit(STRIPE_HANDLE, &sh->state);
	return changed;
}

/* Bios leave a stripe only in handle_stripe(), so they can be looked at here. */
static u32 queued_writes(struct stripe_head *sh, bool *foreground)
{
	u32 members = 0;
	int i;

	*foreground = false;
	for (i = 0; i < sh->disks; i++) {
		struct bio *bio = READ_ONCE(sh->dev[i].towrite);

		if (bio) {
			members |= BIT(i);
			*foreground |= !!hybrid_user_write(bio);
		}
	}
	return members;
}

bool hybrid_stripe_is_migrating(struct stripe_head *sh)
{
	bool foreground;

	return queued_writes(sh, &foreground) && !foreground;
}

static void gather_inputs(struct stripe_head *sh, const struct stripe_head_state *s,
			  struct hybrid_row_inputs *inputs)
{
	u32 absent = 0, replaced = members_with(sh, R5_OVERWRITE);
	struct hybrid_engine *engine = engine_of(sh);
	int i;

	for (i = 0; i < sh->disks; i++)
		if (!(READ_ONCE(sh->dev[i].flags) &
		      (BIT(R5_UPTODATE) | BIT(R5_LOCKED) | BIT(R5_Wantcompute))))
			absent |= BIT(i);
	inputs->written = queued_writes(sh, &inputs->foreground);
	inputs->parities = roles_of(sh).parities;
	inputs->reads[HYBRID_METHOD_RMW] = absent & (inputs->written | inputs->parities);
	inputs->reads[HYBRID_METHOD_RCW] = absent & ~replaced & ~inputs->parities;
	inputs->reads[HYBRID_METHOD_DEFER] = absent & inputs->written;
	inputs->open[HYBRID_METHOD_DEFER] = hybrid_deferral_is_open(sh, s, inputs->written);
	inputs->pending = sh->hybrid.delta;
	inputs->rewrites = !inputs->foreground || !inputs->open[HYBRID_METHOD_DEFER] ? 0 :
			   hybrid_heat_of(engine->heat, row_of(sh)) /
			   READ_ONCE(engine->core->tunables.promote_threshold);
}

static enum hybrid_method choose(struct hybrid_engine *engine, const struct hybrid_row_inputs *inputs)
{
	struct hybrid_core *core = engine->core;
	struct hybrid_estimate *members;
	enum hybrid_method method;
	u64 now;
	int i;

	if (!hybrid_method_needs_estimates(inputs))
		return hybrid_choose_method(&core->tunables, NULL, inputs);
	now = ktime_get_ns();
	members = get_cpu_ptr(engine->estimates);
	for (i = 0; i < core->layout.members; i++)
		hybrid_latency_estimate(hybrid_member_latency(engine->devs, i), now, &members[i]);
	method = hybrid_choose_method(&core->tunables, members, inputs);
	put_cpu_ptr(engine->estimates);
	return method;
}

/*
 * raid5 takes the method with the lower count of pre-reads, and a count above the
 * number of members marks one that is closed.  Returns true if raid5 has nothing
 * to do, as when the row's parity is deferred.
 */
bool hybrid_hook_preread(struct stripe_head *sh, struct stripe_head_state *s, int *rmw, int *rcw)
{
	struct hybrid_engine *engine = engine_of(sh);
	struct hybrid_stripe *stripe = &sh->hybrid;
	struct hybrid_row_inputs inputs;

	/* raid5 would go on from a block that it is about to compute, and that must be checked first. */
	if (s->req_compute && hybrid_hook_is_summed(sh)) {
		set_bit(STRIPE_HANDLE, &sh->state);
		return true;
	}
	/* The rows that it would be delayed for may be waiting for its parity to be applied. */
	if (stripe->delta && !test_and_set_bit(STRIPE_PREREAD_ACTIVE, &sh->state))
		atomic_inc(&sh->raid_conf->preread_active_stripes);
	stripe->method = HYBRID_METHOD_RCW;
	if (hybrid_is_bypassed(engine->core) || !hybrid_trusts_parity(engine, sh->sector) ||
	    sh->batch_head || is_whole(sh))
		return false;

	gather_inputs(sh, s, &inputs);
	inputs.open[HYBRID_METHOD_RMW] = *rmw <= sh->disks;
	inputs.open[HYBRID_METHOD_RCW] = *rcw <= sh->disks;
	stripe->method = choose(engine, &inputs);
	if (stripe->method == HYBRID_METHOD_DEFER) {
		if (hybrid_deferral_write(sh, s, inputs.written))
			return true;
		inputs.open[HYBRID_METHOD_DEFER] = false;
		stripe->method = choose(engine, &inputs);
	}
	if (!inputs.open[stripe->method])
		return false;
	if (stripe->method == HYBRID_METHOD_RMW)
		*rcw = max(*rcw, *rmw + 1);
	else
		*rmw = max(*rmw, *rcw + 1);
	return false;
}

/* Just before the stripe's reads are sent. */
void hybrid_count_prereads(struct stripe_head *sh, const struct stripe_head_state *s)
{
	bool foreground;

	if ((!s->to_write && !sh->hybrid.delta) || s->syncing || s->to_read)
		return;
	queued_writes(sh, &foreground);
	hybrid_count(engine_of(sh)->core, foreground ? HYBRID_STAT_FOREGROUND_PREREADS :
						       HYBRID_STAT_BACKGROUND_PREREADS,
		     hweight32(members_with(sh, R5_Wantread)));
}
