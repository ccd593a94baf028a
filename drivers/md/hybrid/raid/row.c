// SPDX-License-Identifier: GPL-2.0
/* Taking a stripe that raid5 is about to write through the journal (O3). */
#include "internal.h"

static struct stripe_head *stripe_of(struct hybrid_row *row)
{
	return container_of(row, struct stripe_head, hybrid.row);
}

/* @entry's part of @first, plus what that of its columns adds to one of the parities. */
static void add_columns(struct stripe_head *sh, int parity, const struct hybrid_entry *entry,
			const void *first, void *payload)
{
	u32 offset = (le64_to_cpu(entry->sector) - sh->hybrid.row.sector) * SECTOR_SIZE;
	void *blocks[HYBRID_MAX_MEMBERS], *parities[HYBRID_MAX_PARITIES] = {};
	struct row_data columns = {
		&sh->hybrid.row.roles, le32_to_cpu(entry->arg), blocks, le32_to_cpu(entry->sectors) * SECTOR_SIZE
	};
	int member, count = 0;

	for_each_set_bit(member, &columns.members, sh->disks)
		blocks[count++] = block_of(sh, member) + offset;
	parities[parity] = memcpy(payload, first + offset, columns.bytes);
	hybrid_parity_add(engine_of(sh), &columns, parities);
}

static void fill_payload(struct hybrid_row *row, int parity, const struct hybrid_entry *entry, void *payload)
{
	struct stripe_head *sh = stripe_of(row);

	switch (entry->kind) {
	case HYBRID_ENTRY_DELTA_NEW:
		memcpy(payload, block_of(sh, __ffs(le32_to_cpu(entry->arg))), HYBRID_BLOCK_BYTES);
		break;
	case HYBRID_ENTRY_DELTA_OLD:
		/* The XOR of the logged columns as the parity on disk has them. */
		add_columns(sh, parity, entry, sh->hybrid.delta, payload);
		break;
	default:
		/* The new parity less the new data: that of the columns left alone. */
		add_columns(sh, parity, entry, block_of(sh, row->roles.parity[parity]), payload);
	}
}

static void release_row(struct hybrid_row *row)
{
	struct stripe_head *sh = stripe_of(row);

	clear_bit_unlock(STRIPE_LOG_TRAPPED, &sh->state);
	resume_stripe(sh);
}

static const struct hybrid_row_ops stripe_ops = {
	.fill = fill_payload,
	.release = release_row,
};

/* New data is about to go out, or parity that was deferred.  A resync has neither. */
static bool is_about_to_write(struct stripe_head *sh)
{
	int i;

	if (!sh->hybrid.row.deferred && !test_bit(R5_Wantwrite, &sh->dev[sh->pd_idx].flags))
		return false;
	if (sh->hybrid.delta)
		return true;
	for (i = 0; i < sh->disks; i++)
		if (sh->dev[i].written && test_bit(R5_Wantwrite, &sh->dev[i].flags))
			return true;
	return false;
}

static void describe_row(struct stripe_head *sh, struct hybrid_row *row)
{
	sector_t first = sh->sector, last = sh->sector;
	struct stripe_head *batched;
	int i;

	memset(row->columns, 0, sizeof(row->columns));
	row->roles = roles_of(sh);
	row->foreground = false;
	for (i = 0; i < sh->disks; i++) {
		sector_t start = sh->dev[i].sector, end = start + HYBRID_BLOCK_SECTORS, at;
		struct bio *bio;

		for_each_written_bio(bio, sh, &sh->dev[i]) {
			row->foreground |= !!hybrid_user_write(bio);
			for (at = max(start, bio->bi_iter.bi_sector);
			     at < min(end, bio_end_sector(bio)); at++)
				row->columns[at - start] |= BIT(i);
		}
	}
	row->whole = !row->deferred;
	for (i = 0; i < HYBRID_BLOCK_SECTORS; i++)
		row->whole &= row->columns[i] == row->roles.data;

	/* A batch is a run of whole rows within one chunk. */
	if (sh->batch_head) {
		list_for_each_entry(batched, &sh->batch_list, batch_list) {
			first = min(first, batched->sector);
			last = max(last, batched->sector);
		}
	}
	row->ops = &stripe_ops;
	row->sector = first;
	row->sectors = last + HYBRID_BLOCK_SECTORS - first;
}

/* raid5 has failed these writes but would still issue them, unprotected, and serve reads from them. */
static void cancel_failed_writes(struct stripe_head *sh)
{
	int i;

	sh->hybrid.is_misleading = true;
	for (i = 0; i < sh->disks; i++)
		if (!test_bit(R5_LOCKED, &sh->dev[i].flags))
			clear_bit(R5_Wantwrite, &sh->dev[i].flags);
}

static void count_row(struct hybrid_core *core, const struct hybrid_stripe *stripe)
{
	const struct hybrid_row *row = &stripe->row;

	if (stripe->delta && !row->deferred)
		hybrid_count(core, HYBRID_STAT_DEFERRED_APPLIED, 1);
	if (row->whole) {
		hybrid_count(core, HYBRID_STAT_WHOLE_ROWS, row->sectors / HYBRID_BLOCK_SECTORS);
	} else if (memchr_inv(row->columns, 0, sizeof(row->columns))) {
		hybrid_count(core, HYBRID_STAT_PARTIAL_ROWS, 1);
		hybrid_count(core, HYBRID_STAT_RMW_ROWS + stripe->method, 1);
	}
}

/* Returns true if the row's I/O may go out. */
static bool pass_journal(struct stripe_head *sh)
{
	struct hybrid_engine *engine = engine_of(sh);
	struct hybrid_stripe *stripe = &sh->hybrid;

	if (stripe->state == HYBRID_STRIPE_IDLE && !is_about_to_write(sh))
		return true;
	/*
	 * raid5 parks a delayed stripe while others pre-read.  Those may be
	 * waiting for journal space, which is freed only when this row ends.
	 */
	clear_bit(STRIPE_DELAYED, &sh->state);

	if (stripe->state == HYBRID_STRIPE_IDLE) {
		describe_row(sh, &stripe->row);
		count_row(engine->core, stripe);
		stripe->state = HYBRID_STRIPE_ADMITTED;
		set_bit(STRIPE_LOG_TRAPPED, &sh->state);
		atomic_inc(&sh->count);
		if (!hybrid_journal_admit(engine->journals, &stripe->row))
			return false;
		clear_bit(STRIPE_LOG_TRAPPED, &sh->state);
		atomic_dec(&sh->count);
	}
	if (stripe->state != HYBRID_STRIPE_ADMITTED)
		return true;
	if (test_bit_acquire(STRIPE_LOG_TRAPPED, &sh->state))
		return false;
	/*
	 * O15: the record may have failed with its member, and md must say so first.
	 * O38: on a broken array there is none, and the next pass cancels the write.
	 */
	if (hybrid_superblock_is_pending(engine->core) || hybrid_is_broken(engine->core)) {
		set_bit(STRIPE_HANDLE, &sh->state);
		return false;
	}
	stripe->state = HYBRID_STRIPE_WRITING;
	return true;
}

static bool must_hold(struct stripe_head *sh, struct stripe_head_state *s)
{
	if (unlikely(s->failed > sh->raid_conf->max_degraded || s->log_failed))
		cancel_failed_writes(sh);
	if (!pass_journal(sh))
		return true;
	hybrid_count_prereads(sh, s);
	return false;
}

/* From analyse_stripe().  raid5 goes by the row alone, which may have all that a rebuild has passed. */
bool hybrid_hook_journal_failed(struct stripe_head *sh)
{
	return sh->hybrid.state == HYBRID_STRIPE_ADMITTED && hybrid_is_broken(engine_of(sh)->core);
}

/* From ops_run_io().  Returns true to hold back all of the stripe's I/O. */
bool hybrid_hook_journal(struct stripe_head *sh, struct stripe_head_state *s)
{
	bool is_held = !hybrid_is_bypassed(engine_of(sh)->core) && must_hold(sh, s);

	if (hybrid_hook_is_summed(sh))
		hybrid_sum_stripe(sh, s, is_held);
	return is_held;
}

/* They were held back with a write that has failed, and raid5 unlocks them with it.  It will ask again. */
static void cancel_held_reads(struct stripe_head *sh)
{
	int i;

	for (i = 0; i < sh->disks; i++)
		if (test_and_clear_bit(R5_Wantread, &sh->dev[i].flags))
			clear_bit(R5_LOCKED, &sh->dev[i].flags);
}

/* On each pass over a stripe that is not trapped, before it starts a new write. */
void hybrid_hook_write_finished(struct stripe_head *sh)
{
	struct hybrid_stripe *stripe = &sh->hybrid;
	int i;

	if (stripe->state == HYBRID_STRIPE_IDLE)
		return;
	for (i = 0; i < sh->disks; i++)
		if ((sh->dev[i].written || (stripe->row.roles.parities & BIT(i))) &&
		    test_bit(R5_LOCKED, &sh->dev[i].flags))
			return;
	if (unlikely(stripe->state == HYBRID_STRIPE_ADMITTED))
		cancel_held_reads(sh);
	hybrid_journal_finish(engine_of(sh)->journals, &stripe->row);
	/* A write that raid5 cancelled has applied nothing. */
	if (stripe->delta && !stripe->row.deferred && stripe->state == HYBRID_STRIPE_WRITING)
		hybrid_deferral_end(sh);
	stripe->state = HYBRID_STRIPE_IDLE;
	stripe->row.deferred = 0;
}

/* Wherever raid5's threads may go idle, no row may be left unsubmitted. */
void hybrid_hook_idle(struct r5conf *conf)
{
	struct hybrid_engine *engine = conf->log_private;

	/* raid5's thread exists a moment before it has an owner. */
	if (!engine || hybrid_is_bypassed(engine->core))
		return;
	hybrid_unpark_if_wanted(engine);
	hybrid_journals_run(engine->journals);
}
