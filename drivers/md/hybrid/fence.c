// SPDX-License-Identifier: GPL-2.0
/*
 * Keeping a range of rows out of raid5's stripe cache, while they are changed
 * behind its back.  It is a quiesce of those rows alone.
 */
#include "hybrid.h"
#include "stripe.h"

/* From raid5_get_active_stripe(), under the stripe's hash lock. */
bool hybrid_hook_is_fenced(struct r5conf *conf, sector_t sector)
{
	struct hybrid *hy = conf->log_private;

	/* Pairs with hybrid_fence_raise() and hybrid_fence_lower(). */
	return sector < smp_load_acquire(&hy->fence_end) && sector >= READ_ONCE(hy->fence_start);
}

/* Forget one hash chain's idle stripes in the fence.  Returns false if others are left. */
static bool evict(struct r5conf *conf, int chain, bool *indebted)
{
	struct stripe_head *sh;
	struct hlist_node *next;
	bool empty = true;

	guard(spinlock_irq)(&conf->hash_locks[chain & STRIPE_HASH_LOCKS_MASK]);
	hlist_for_each_entry_safe(sh, next, &conf->stripe_hashtbl[chain], hash) {
		if (!hybrid_hook_is_fenced(conf, sh->sector))
			continue;
		guard(spinlock)(&conf->device_lock);
		if (atomic_read(&sh->count) || test_bit(STRIPE_HANDLE, &sh->state)) {
			empty = false;
		} else if (sh->hybrid_row.debt.delta) {
			empty = false;
			*indebted = true;
		} else {
			hlist_del_init(&sh->hash);
		}
	}
	return empty;
}

/* No write to these rows may be in flight.  Reads and syncs are waited for. */
void hybrid_fence_raise(struct hybrid *hy, sector_t start, sector_t end)
{
	int chain;

	WRITE_ONCE(hy->fence_start, start);
	/* Pairs with hybrid_hook_is_fenced(). */
	smp_store_release(&hy->fence_end, end);
	for (chain = 0; chain < NR_HASH; chain++) {
		bool indebted = false;

		while (!evict(hy->mddev->private, chain, &indebted)) {
			if (indebted)
				hybrid_engine_call_debts(hy, UINT_MAX);
			schedule_timeout_idle(1);
		}
	}
}

void hybrid_fence_lower(struct hybrid *hy)
{
	struct r5conf *conf = hy->mddev->private;

	/* Pairs with hybrid_hook_is_fenced(). */
	smp_store_release(&hy->fence_end, 0);
	wake_up(&conf->wait_for_quiescent);
	/* It may have a failed read to retry. */
	md_wakeup_thread(hy->mddev->thread);
}
