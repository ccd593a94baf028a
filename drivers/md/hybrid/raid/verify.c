// SPDX-License-Identifier: GPL-2.0
/*
 * Checksums in the stripe cache.  A stripe is handled only when none of its I/O is in flight, so
 * the start of a pass can check each new block before raid5 makes any use of it.  The end of
 * a pass sets the sums of what is about to be written.
 */
#include "internal.h"

/* In any context.  A row that a reshape has moved has none until that is over. */
bool hybrid_hook_is_summed(struct stripe_head *sh)
{
	struct hybrid_engine *engine = engine_of(sh);

	return hybrid_sums_are_open(engine->sums) && sh->generation == engine->summed_generation;
}

/* Any other pass can only start reads, compute, or write again what a block had. */
static bool needs_page(struct stripe_head *sh)
{
	return sh->hybrid.unchecked || sh->hybrid.wants_healing || sh->reconstruct_state || sh->check_state ||
	       test_bit(STRIPE_SYNCING, &sh->state);
}

static void page_ready(struct hybrid_sums_wait *wait)
{
	resume_stripe(container_of(wait, struct stripe_head, hybrid.sums));
}

/* Returns false if the stripe must wait. */
static bool pin_page(struct stripe_head *sh)
{
	struct hybrid_sums_wait *wait = &sh->hybrid.sums;

	if (wait->page)
		return true;
	wait->row = row_of(sh);
	wait->ready = page_ready;
	atomic_inc(&sh->count);
	if (!hybrid_sums_get(engine_of(sh)->sums, wait))
		return false;
	atomic_dec(&sh->count);
	return true;
}

static void sum_blocks(struct stripe_head *sh, unsigned long members, enum hybrid_sum_origin origin)
{
	struct hybrid_sums *sums = engine_of(sh)->sums;
	u32 values[HYBRID_MAX_MEMBERS];
	int member;

	for_each_set_bit(member, &members, sh->disks)
		values[member] = hybrid_block_sum(hybrid_sums_key(sums), block_of(sh, member));
	hybrid_sums_set(sums, sh->hybrid.sums.page, row_of(sh), members, values, origin);
}

/* Leaves those unchecked that fail.  A check or a rebuild also learns the sums that are unknown. */
static void check_blocks(struct stripe_head *sh)
{
	struct hybrid_stripe *stripe = &sh->hybrid;
	struct hybrid_sums *sums = engine_of(sh)->sums;
	unsigned long unknown = 0;
	int member;

	stripe->unchecked &= members_with(sh, R5_UPTODATE);
	for_each_set_bit(member, &stripe->unchecked, sh->disks) {
		if (hybrid_sum_of(sums, stripe->sums.page, row_of(sh), member) == HYBRID_SUM_UNKNOWN)
			unknown |= BIT(member) & ~stripe->computed;
		if (hybrid_sums_pass(sums, stripe->sums.page, row_of(sh), member, block_of(sh, member)))
			__clear_bit(member, &stripe->unchecked);
	}
	stripe->computed &= stripe->unchecked;
	if (unknown && test_bit(STRIPE_SYNCING, &sh->state) && hybrid_is_active(engine_of(sh)->core))
		sum_blocks(sh, unknown, HYBRID_SUM_LEARNT);
}

/* From handle_stripe().  Returns true if it is to leave the stripe, which will then come back. */
bool hybrid_hook_verify(struct stripe_head *sh)
{
	struct hybrid_stripe *stripe = &sh->hybrid;

	if (likely(!hybrid_hook_is_summed(sh)))
		return false;
	if (!needs_page(sh)) {
		if (!stripe->sums.page)
			hybrid_sums_prefetch(engine_of(sh)->sums, row_of(sh), 1);
		return false;
	}
	if (!pin_page(sh))
		return true;
	check_blocks(sh);
	if (likely(!stripe->unchecked && !stripe->wants_healing))
		return false;
	hybrid_heal_stripe(sh);
	return true;
}

/* A row that is in the journal holds its epoch open, and so must never wait for a page. */
void hybrid_sum_stripe(struct stripe_head *sh, const struct stripe_head_state *s, bool is_held)
{
	struct hybrid_stripe *stripe = &sh->hybrid;
	bool is_journalled = stripe->state != HYBRID_STRIPE_IDLE;
	u32 written;

	if (s->req_compute) {
		stripe->computed = (BIT(sh->ops.target) | (sh->ops.target2 < 0 ? 0 : BIT(sh->ops.target2))) &
				   roles_of(sh).data;
		stripe->unchecked |= stripe->computed;
	}
	if (!stripe->sums.page)
		return;
	written = is_held ? 0 : members_with(sh, R5_Wantwrite) | members_with(sh, R5_WantReplace);
	if (written && s->failed <= sh->raid_conf->max_degraded)
		sum_blocks(sh, written, is_journalled && stripe->row.foreground ? HYBRID_SUM_FOREGROUND :
										  HYBRID_SUM_BACKGROUND);
	if (is_journalled)
		return;
	hybrid_sums_put(engine_of(sh)->sums, stripe->sums.page);
	stripe->sums.page = NULL;
}

void hybrid_forget_misleading(struct stripe_head *sh)
{
	int member;

	lockdep_assert_held(&sh->raid_conf->device_lock);
	if (test_bit(STRIPE_HANDLE, &sh->state))
		return;
	for (member = 0; member < sh->disks; member++)
		clear_bit(R5_UPTODATE, &sh->dev[member].flags);
	sh->hybrid.condemned = 0;
	sh->hybrid.is_misleading = false;
}
