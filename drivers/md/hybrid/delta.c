// SPDX-License-Identifier: GPL-2.0
/*
 * Deferred parity.  Data is written in place, and the journal holds its old
 * and new values until the row's parity is next written.
 *
 * raid5 never learns of it.  Parity is corrected as it is read, so the stripe
 * cache has only true parity, for degraded reads, rebuilds and checks alike;
 * and whatever then writes that parity pays the debt, under a journal record.
 *
 * The stripe stays in the cache until then.  It has the logged values, and a
 * payment, which the journal's space depends on, never waits for a stripe.
 *
 * All but hybrid_delta_correct() run in handle_stripe().
 */
#include <linux/highmem.h>

#include "hybrid.h"
#include "stripe.h"

static void xor_page(void *result, void *data)
{
	hybrid_xor(result, data, HYBRID_PAGE_BYTES);
}

static bool is_busy(struct stripe_head *sh, const struct stripe_head_state *s)
{
	return s->locked || sh->reconstruct_state || sh->check_state ||
	       test_bit(STRIPE_COMPUTE_RUN, &sh->state) ||
	       test_bit(STRIPE_BIOFILL_RUN, &sh->state) || sh->hybrid_row.state != HYBRID_ROW_IDLE;
}

static void want(struct stripe_head *sh, struct stripe_head_state *s, unsigned long members,
		 enum r5dev_flags request)
{
	int i;

	for_each_set_bit(i, &members, sh->disks) {
		set_bit(R5_LOCKED, &sh->dev[i].flags);
		set_bit(request, &sh->dev[i].flags);
		s->locked++;
	}
}

/* A debt must not outlive its device, nor meet one that has no journal of it. */
bool hybrid_delta_is_open(struct stripe_head *sh, const struct stripe_head_state *s, u32 written)
{
	struct hybrid *hy = hybrid_stripe_owner(sh);
	struct r5dev *parity = &sh->dev[sh->pd_idx];

	return hweight32(written) <= HYBRID_DELTA_COLUMNS && !s->failed && !s->syncing &&
	       !s->replacing && !hy->mddev->degraded && !hybrid_is_draining(hy) &&
	       !test_bit(R5_NeedReplace, &parity->flags) && !test_bit(R5_ReadRepl, &parity->flags) &&
	       !(sh->hybrid_row.debt.logged & ~hybrid_stripe_members(sh, R5_UPTODATE)) &&
	       !hybrid_debt_is_due(hy, &sh->hybrid_row);
}

static void copy_from_bio(struct r5dev *dev, struct bio *bio)
{
	sector_t start = max(dev->sector, bio->bi_iter.bi_sector);
	sector_t end = min(dev->sector + HYBRID_PAGE_SECTORS, bio_end_sector(bio));
	void *to = page_address(dev->page) + (start - dev->sector) * SECTOR_SIZE;
	struct bvec_iter from = bio->bi_iter, iter;
	struct bio_vec bvec;

	bio_advance_iter(bio, &from, (start - from.bi_sector) * SECTOR_SIZE);
	from.bi_size = (end - start) * SECTOR_SIZE;
	__bio_for_each_segment(bvec, bio, iter, from) {
		memcpy_from_bvec(to, &bvec);
		to += bvec.bv_len;
	}
}

/* Replace the cached value with the new one, and add the difference to the debt. */
static void take_writes(struct stripe_head *sh, struct r5dev *dev)
{
	struct bio *bio;

	scoped_guard(spinlock_irq, &sh->stripe_lock) {
		dev->written = dev->towrite;
		dev->towrite = NULL;
		sh->overwrite_disks = 0;
	}
	if (test_and_clear_bit(R5_Overlap, &dev->flags))
		wake_up_bit(&dev->flags, R5_Overlap);

	xor_page(sh->hybrid_row.debt.delta, page_address(dev->page));
	hybrid_for_each_written_bio(bio, sh, dev) {
		if (bio->bi_opf & REQ_SYNC)
			set_bit(R5_SyncIO, &dev->flags);
		copy_from_bio(dev, bio);
	}
	xor_page(sh->hybrid_row.debt.delta, page_address(dev->page));
}

static bool start_write(struct stripe_head *sh, struct stripe_head_state *s, unsigned long written)
{
	struct hybrid *hy = hybrid_stripe_owner(sh);
	struct hybrid_row *row = &sh->hybrid_row;
	void *fresh = NULL;
	int i;

	if (!row->debt.delta) {
		fresh = (void *)get_zeroed_page(GFP_NOWAIT);
		if (!fresh)
			return false;
	}
	row->parity = sh->pd_idx;
	if (!hybrid_journal_reserve(hy, row, hweight_long(written))) {
		free_page((unsigned long)fresh);
		return false;
	}
	if (fresh) {
		row->debt.delta = fresh;
		hybrid_engine_limit_debts(hy);
	}
	row->deferred = written;
	row->newly_logged = written & ~row->debt.logged;
	row->debt.logged |= written;
	for_each_set_bit(i, &written, sh->disks)
		take_writes(sh, &sh->dev[i]);
	want(sh, s, written, R5_Wantwrite);

	/* Locked as in any write, so that nothing reads or computes it meanwhile. */
	clear_bit(R5_UPTODATE, &sh->dev[sh->pd_idx].flags);
	set_bit(R5_LOCKED, &sh->dev[sh->pd_idx].flags);
	s->locked++;
	if (test_and_clear_bit(STRIPE_PREREAD_ACTIVE, &sh->state))
		s->dec_preread_active = 1;
	return true;
}

/* Take the write's next step.  Returns false if it must go another way. */
bool hybrid_delta_write(struct stripe_head *sh, struct stripe_head_state *s, u32 written)
{
	u32 unread = written & ~hybrid_stripe_members(sh, R5_UPTODATE);

	set_bit(STRIPE_HANDLE, &sh->state);
	if (is_busy(sh, s))
		return true;
	if (!unread)
		return test_bit(STRIPE_BIT_DELAY, &sh->state) || start_write(sh, s, written);
	if (test_bit(STRIPE_PREREAD_ACTIVE, &sh->state))
		want(sh, s, unread, R5_Wantread);
	else
		set_bit(STRIPE_DELAYED, &sh->state);
	return true;
}

/* The XOR of the logged members' values as the parity on disk has them. */
void hybrid_delta_old_values(struct hybrid_row *row, void *result)
{
	struct stripe_head *sh = hybrid_stripe_of(row);
	unsigned long logged = row->debt.logged;
	int i;

	memcpy(result, row->debt.delta, HYBRID_PAGE_BYTES);
	for_each_set_bit(i, &logged, sh->disks)
		xor_page(result, page_address(sh->dev[i].page));
}

void hybrid_delta_new_value(struct hybrid_row *row, int member, void *result)
{
	memcpy(result, page_address(hybrid_stripe_of(row)->dev[member].page), HYBRID_PAGE_BYTES);
}

/*
 * From the completion of a parity read, because raid5 may use the page as soon
 * as it is marked up to date.  It is one page, and needs no vector registers.
 */
void hybrid_delta_correct(struct stripe_head *sh)
{
	unsigned long *parity = page_address(sh->dev[sh->pd_idx].page);
	const unsigned long *delta = sh->hybrid_row.debt.delta;
	int i;

	for (i = 0; delta && i < HYBRID_PAGE_BYTES / sizeof(*delta); i++)
		parity[i] ^= delta[i];
}

/* The parity on disk is up to date, or will never be read again. */
void hybrid_delta_end_debt(struct stripe_head *sh)
{
	struct hybrid_row *row = &sh->hybrid_row;

	hybrid_journal_release(hybrid_stripe_owner(sh), row);
	free_page((unsigned long)row->debt.delta);
	row->debt = (struct hybrid_debt){};
}

/*
 * With two columns gone raid5 cancels writes half way, and nothing tells what
 * the parity should then be.  On a broken array the journal stands, and the
 * next assembly pays; on any other the block is marked bad.
 */
static void write_off(struct stripe_head *sh, struct stripe_head_state *s)
{
	struct r5dev *parity = &sh->dev[sh->pd_idx];

	if (test_and_clear_bit(R5_Wantwrite, &parity->flags) &&
	    test_and_clear_bit(R5_LOCKED, &parity->flags))
		s->locked--;
	if (!hybrid_is_broken(hybrid_stripe_owner(sh)))
		hybrid_engine_condemn_parity(sh);
	hybrid_delta_end_debt(sh);
}

/* Returns true if writes are complete that had no parity to wait for. */
bool hybrid_hook_deferred(struct stripe_head *sh, struct stripe_head_state *s)
{
	struct hybrid_row *row = &sh->hybrid_row;

	/* A parity read that is still in flight would use the debt. */
	if (row->debt.delta && (s->failed > 1 || hybrid_is_broken(hybrid_stripe_owner(sh))) &&
	    (row->state != HYBRID_ROW_IDLE || !test_bit(R5_LOCKED, &sh->dev[sh->pd_idx].flags)))
		write_off(sh, s);

	if (!row->deferred || row->state != HYBRID_ROW_WRITING ||
	    (row->deferred & hybrid_stripe_members(sh, R5_LOCKED)))
		return false;
	if (test_and_clear_bit(R5_LOCKED, &sh->dev[sh->pd_idx].flags))
		s->locked--;
	return true;
}

static void compute_parity(struct stripe_head *sh, unsigned long data)
{
	void *parity = page_address(sh->dev[sh->pd_idx].page);
	int i;

	memset(parity, 0, HYBRID_PAGE_BYTES);
	for_each_set_bit(i, &data, sh->disks)
		xor_page(parity, page_address(sh->dev[i].page));
	set_bit(R5_UPTODATE, &sh->dev[sh->pd_idx].flags);
}

/* Take the next step in paying a debt that is due. */
void hybrid_hook_pay(struct stripe_head *sh, struct stripe_head_state *s)
{
	struct hybrid *hy = hybrid_stripe_owner(sh);
	u32 parity = BIT(sh->pd_idx), data, cached;

	if (!hybrid_debt_is_due(hy, &sh->hybrid_row) || is_busy(sh, s))
		return;
	if (!test_bit(sh->pd_idx, &hy->usable)) {
		hybrid_delta_end_debt(sh);
		return;
	}
	data = hybrid_data_members(&hy->layout, sh->pd_idx);
	cached = hybrid_stripe_members(sh, R5_UPTODATE);
	if (!(cached & parity) && !(data & ~cached)) {
		compute_parity(sh, data);
		cached |= parity;
	}
	if (cached & parity)
		want(sh, s, parity, R5_Wantwrite);
	else if (test_bit(R5_Insync, &sh->dev[sh->pd_idx].flags))
		want(sh, s, parity, R5_Wantread);
	else
		want(sh, s, data & ~cached, R5_Wantread);
}
