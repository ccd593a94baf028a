// SPDX-License-Identifier: GPL-2.0
/* The only file that knows raid5's structures: its hooks, and calls into it. */
#include "hybrid.h"
#include "md-bitmap.h"
#include "raid5.h"
#include "raid5-hooks.h"

static_assert(PAGE_SIZE == HYBRID_PAGE_BYTES, "md-hybrid needs 4 KiB pages");

struct hybrid *hybrid_of(struct mddev *mddev)
{
	return ((struct r5conf *)mddev->private)->log_private;
}

static struct r5conf *conf_of(struct hybrid *hy)
{
	return hy->mddev->private;
}

static struct hybrid *owner_of(struct stripe_head *sh)
{
	return sh->raid_conf->log_private;
}

int hybrid_engine_run(struct hybrid *hy)
{
	int err = hybrid_engine->run(hy->mddev);

	if (!err)
		conf_of(hy)->log_private = hy;
	return err;
}

void hybrid_engine_free(struct hybrid *hy)
{
	hybrid_engine->free(hy->mddev, conf_of(hy));
	hy->mddev->private = NULL;
}

void hybrid_engine_submit(struct hybrid *hy, struct bio *bio)
{
	/* raid5 turns a bio away only during a reshape. */
	if (WARN_ON_ONCE(!hybrid_engine->make_request(hy->mddev, bio)))
		bio_io_error(bio);
}

void hybrid_bitmap_start(struct hybrid *hy, sector_t sector, u32 sectors)
{
	unsigned long length = sectors;

	if (!hy->mddev->bitmap)
		return;
	hybrid_engine->bitmap_sector(hy->mddev, &sector, &length);
	hy->mddev->bitmap_ops->startwrite(hy->mddev, sector, length);
}

void hybrid_bitmap_end(struct hybrid *hy, sector_t sector, u32 sectors)
{
	unsigned long length = sectors;

	if (!hy->mddev->bitmap)
		return;
	hybrid_engine->bitmap_sector(hy->mddev, &sector, &length);
	hy->mddev->bitmap_ops->endwrite(hy->mddev, sector, length);
}

u64 hybrid_engine_row_of(struct hybrid *hy, sector_t sector)
{
	int member;

	return raid5_compute_sector(conf_of(hy), sector, 0, &member, NULL) / HYBRID_PAGE_SECTORS;
}

int hybrid_engine_parity_member(struct hybrid *hy, sector_t member_sector)
{
	sector_t stripe = round_down(member_sector, hy->mddev->chunk_sectors);
	struct stripe_head sh;
	int member;

	raid5_compute_sector(conf_of(hy), stripe * (hy->layout.members - 1), 0, &member, &sh);
	return sh.pd_idx;
}

/* Take back the one bio queued on @dev, for the mirror. */
static bool take_back(struct stripe_head *sh, struct r5dev *dev)
{
	struct bio *bio;

	scoped_guard(spinlock_irq, &sh->stripe_lock) {
		bio = dev->towrite;
		if (!bio || bio->bi_iter.bi_sector < dev->sector ||
		    bio_end_sector(bio) > dev->sector + HYBRID_PAGE_SECTORS || bio->bi_next)
			return false;
	}
	/* Only this thread takes bios off the stripe, so it is still there. */
	if (!hybrid_part_prefers_mirror(bio))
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

	if (s->locked || s->compute || sh->batch_head || sh->overwrite_disks == sh->disks - 1)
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

void hybrid_hook_preread(struct stripe_head *sh, int *rmw, int *rcw)
{
	struct r5conf *conf = sh->raid_conf;

	/* raid5 has ruled out RMW here, and its counts are not real ones. */
	if (conf->rmw_level == PARITY_DISABLE_RMW || sh->sector >= conf->mddev->resync_offset)
		return;
	hybrid_choose_preread(&owner_of(sh)->tunables, sh->disks, rmw, rcw);
}

/* In any context, when a page has been read into the stripe cache. */
void hybrid_hook_read(struct stripe_head *sh, int member)
{
	hybrid_count(owner_of(sh), HYBRID_STAT_STRIPE_READ_BYTES, HYBRID_PAGE_BYTES);
	if (member == sh->pd_idx)
		hybrid_replay_patch(owner_of(sh), sh->sector, page_address(sh->dev[member].page));
}

/* In any context, when a write from the stripe cache has completed. */
void hybrid_hook_written(struct stripe_head *sh, int member)
{
	hybrid_count(owner_of(sh), HYBRID_STAT_MEMBER_WRITE_BYTES, HYBRID_PAGE_BYTES);
	hybrid_member_written(owner_of(sh), member);
}

/* New data and its parity are about to go out.  A resync writes no new data. */
static bool is_about_to_write(struct stripe_head *sh)
{
	int i;

	if (!test_bit(R5_Wantwrite, &sh->dev[sh->pd_idx].flags))
		return false;
	for (i = 0; i < sh->disks; i++)
		if (sh->dev[i].written && test_bit(R5_Wantwrite, &sh->dev[i].flags))
			return true;
	return false;
}

static void describe_row(struct stripe_head *sh, struct hybrid_row *row)
{
	u32 data_members = hybrid_all_members(&owner_of(sh)->layout) & ~BIT(sh->pd_idx);
	sector_t first = sh->sector, last = sh->sector;
	struct stripe_head *batched;
	int i;

	memset(row->columns, 0, sizeof(row->columns));
	for (i = 0; i < sh->disks; i++) {
		sector_t start = sh->dev[i].sector, end = start + HYBRID_PAGE_SECTORS, at;
		struct bio *bio;

		for (bio = sh->dev[i].written; bio && bio->bi_iter.bi_sector < end;
		     bio = r5_next_bio(sh->raid_conf, bio, start))
			for (at = max(start, bio->bi_iter.bi_sector);
			     at < min(end, bio_end_sector(bio)); at++)
				row->columns[at - start] |= BIT(i);
	}
	row->whole = true;
	for (i = 0; i < HYBRID_PAGE_SECTORS; i++)
		row->whole &= row->columns[i] == data_members;

	/* A batch is a run of whole rows within one chunk. */
	if (sh->batch_head) {
		list_for_each_entry(batched, &sh->batch_list, batch_list) {
			first = min(first, batched->sector);
			last = max(last, batched->sector);
		}
	}
	row->sector = first;
	row->sectors = last + HYBRID_PAGE_SECTORS - first;
	row->parity = sh->pd_idx;
}

/* raid5 has failed these writes but would still issue them, unprotected. */
static void cancel_failed_writes(struct stripe_head *sh)
{
	int i;

	for (i = 0; i < sh->disks; i++)
		if (!test_bit(R5_LOCKED, &sh->dev[i].flags))
			clear_bit(R5_Wantwrite, &sh->dev[i].flags);
}

/* From ops_run_io().  Returns 0 to hold back all of the stripe's I/O. */
int log_stripe(struct stripe_head *sh, struct stripe_head_state *s)
{
	struct hybrid_row *row = &sh->hybrid_row;
	struct hybrid *hy = owner_of(sh);

	if (unlikely(s->failed > sh->raid_conf->max_degraded))
		cancel_failed_writes(sh);

	/*
	 * raid5 parks a delayed stripe while others pre-read.  Those may be
	 * waiting for journal space, which is freed only when this row ends.
	 */
	if (row->state != HYBRID_ROW_IDLE || is_about_to_write(sh))
		clear_bit(STRIPE_DELAYED, &sh->state);

	if (row->state == HYBRID_ROW_IDLE && is_about_to_write(sh)) {
		describe_row(sh, row);
		hybrid_count(hy, row->whole ? HYBRID_STAT_WHOLE_ROWS : HYBRID_STAT_PARTIAL_ROWS,
			     row->sectors / HYBRID_PAGE_SECTORS);
		row->state = HYBRID_ROW_ADMITTED;
		set_bit(STRIPE_LOG_TRAPPED, &sh->state);
		atomic_inc(&sh->count);
		if (!hybrid_journal_admit(hy, row))
			return 0;
		clear_bit(STRIPE_LOG_TRAPPED, &sh->state);
		atomic_dec(&sh->count);
	}
	if (row->state != HYBRID_ROW_ADMITTED)
		return -EAGAIN;
	if (test_bit_acquire(STRIPE_LOG_TRAPPED, &sh->state))
		return 0;
	/* The record may have failed with its member: md must say so first. */
	if (hybrid_superblock_is_pending(hy)) {
		set_bit(STRIPE_HANDLE, &sh->state);
		return 0;
	}
	row->state = HYBRID_ROW_WRITING;
	return -EAGAIN;
}

void hybrid_engine_release_row(struct hybrid_row *row)
{
	struct stripe_head *sh = container_of(row, struct stripe_head, hybrid_row);

	clear_bit_unlock(STRIPE_LOG_TRAPPED, &sh->state);
	set_bit(STRIPE_HANDLE, &sh->state);
	raid5_release_stripe(sh);
}

/* On each pass over a stripe that is not trapped, before it starts a new write. */
void log_stripe_write_finished(struct stripe_head *sh)
{
	int i;

	if (sh->hybrid_row.state == HYBRID_ROW_IDLE)
		return;
	for (i = 0; i < sh->disks; i++)
		if ((sh->dev[i].written || i == sh->pd_idx) &&
		    test_bit(R5_LOCKED, &sh->dev[i].flags))
			return;
	sh->hybrid_row.state = HYBRID_ROW_IDLE;
	hybrid_journal_finish(owner_of(sh), &sh->hybrid_row);
}

void log_write_stripe_run(struct r5conf *conf)
{
	/* raid5's thread exists a moment before it has an owner. */
	if (conf->log_private)
		hybrid_journals_run(conf->log_private);
}

/* The new parity less the new data: the XOR of the columns left alone. */
void hybrid_engine_partial_parity(struct hybrid_row *row, u32 first, u32 sectors, void *result)
{
	struct stripe_head *sh = container_of(row, struct stripe_head, hybrid_row);
	unsigned long columns = row->columns[first];
	u32 offset = first * SECTOR_SIZE, bytes = sectors * SECTOR_SIZE;
	int member;

	memcpy(result, page_address(sh->dev[sh->pd_idx].page) + offset, bytes);
	for_each_set_bit(member, &columns, sh->disks) {
		void *data = page_address(sh->dev[member].page) + offset;

		xor_blocks(1, bytes, result, &data);
	}
}
