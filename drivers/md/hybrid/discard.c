// SPDX-License-Identifier: GPL-2.0
/*
 * Discard.  The tier's copies are invalidated, and whole stripes are zeroed on
 * members that can do so by unmapping them.
 *
 * The discard itself is never passed on: a member may then return anything, and
 * parity would no longer match.  Zeroing is a write of whole rows like any
 * other, under a journal record, but it goes round the stripe cache.
 */
#include "hybrid.h"

/* What one discard may leave to resync on each member after a crash. */
#define MAX_ZEROED	(1024 * HYBRID_MIB)
#define MAX_DISCARD	round_down(UINT_MAX >> SECTOR_SHIFT, HYBRID_MIB)
#define MAX_RUNS	DIV_ROUND_UP(MAX_DISCARD, HYBRID_MAX_INVALIDATE)
#define MAX_DEVICES	(HYBRID_MAX_MEMBERS * HYBRID_MEMBER_DEVICES)

struct hybrid_invalidation {
	struct hybrid_append append;
	struct completion *done;
};

u32 hybrid_max_discard(struct hybrid *hy)
{
	return min_t(u64, (u64)MAX_ZEROED * (hy->layout.members - 1), MAX_DISCARD);
}

/* Returns the number of devices, which are held. */
static int get_devices(struct hybrid *hy, struct md_rdev **rdevs)
{
	struct hybrid_device *device;
	int member, count = 0;

	for (member = 0; member < hy->layout.members; member++) {
		hybrid_for_each_device(device, hy, member) {
			rdevs[count] = hybrid_device_get(hy, member, device, HYBRID_DEVICE_JOINING);
			count += !!rdevs[count];
		}
	}
	return count;
}

/* A member that is away or being rebuilt could miss it, and md's bitmap would not say so. */
static bool can_zero(struct hybrid *hy, sector_t sector, u32 sectors)
{
	struct md_rdev *rdevs[MAX_DEVICES];
	int count = get_devices(hy, rdevs);
	bool can = READ_ONCE(hy->usable) == hybrid_all_members(&hy->layout) &&
		   !READ_ONCE(hy->mddev->degraded);

	while (count--) {
		struct md_rdev *rdev = rdevs[count];

		can &= bdev_max_discard_sectors(rdev->bdev) && bdev_write_zeroes_sectors(rdev->bdev) &&
		       !rdev_has_badblock(rdev, sector, sectors);
		rdev_dec_pending(rdev, hy->mddev);
	}
	return can;
}

static int write_zero_pages(struct md_rdev *rdev, sector_t sector, u32 sectors)
{
	struct bio *bio = NULL;
	int err;

	while (sectors) {
		unsigned int pages = bio_max_segs(sectors / HYBRID_PAGE_SECTORS);

		bio = blk_next_bio(bio, rdev->bdev, pages, REQ_OP_WRITE, GFP_NOIO);
		bio->bi_iter.bi_sector = rdev->data_offset + sector;
		while (pages--)
			__bio_add_page(bio, ZERO_PAGE(0), PAGE_SIZE, 0);
		sector += bio_sectors(bio);
		sectors -= bio_sectors(bio);
		cond_resched();
	}
	err = submit_bio_wait(bio);
	bio_put(bio);
	return err;
}

/* A member that fails the command may be sound, and all of them may be of one make. */
static void retry_zeroes(struct hybrid *hy, struct md_rdev *rdev, sector_t sector, u32 sectors)
{
	if (!blkdev_issue_zeroout(rdev->bdev, rdev->data_offset + sector, sectors, GFP_NOIO,
				  BLKDEV_ZERO_NOFALLBACK))
		return;
	if (write_zero_pages(rdev, sector, sectors)) {
		hybrid_device_fail(hy, rdev, BLK_STS_IOERR);
		return;
	}
	pr_warn(HYBRID_LOG "%pg fails the command to write zeroes: zero_discards is now 0\n",
		mdname(hy->mddev), rdev->bdev);
	WRITE_ONCE(hy->tunables.zero_discards, 0);
}

static void write_zeroes(struct hybrid *hy, sector_t sector, u32 sectors)
{
	struct md_rdev *rdevs[MAX_DEVICES];
	int count = get_devices(hy, rdevs), i, err = 0;
	struct bio *bio = NULL;

	for (i = 0; i < count; i++)
		err |= __blkdev_issue_zeroout(rdevs[i]->bdev, rdevs[i]->data_offset + sector, sectors,
					      GFP_NOIO, &bio, BLKDEV_ZERO_NOFALLBACK);
	if (bio) {
		err |= submit_bio_wait(bio);
		bio_put(bio);
	}
	for (i = 0; i < count; i++) {
		struct md_rdev *rdev = rdevs[i];

		if (err)
			retry_zeroes(hy, rdev, sector, sectors);
		hybrid_member_written(hy, rdev->raid_disk);
		rdev_dec_pending(rdev, hy->mddev);
	}
}

/* The range has parity on every member, so each journal needs a record of it. */
static void enter_journals(struct hybrid *hy, sector_t sector, u32 sectors,
			   struct completion *admitted)
{
	struct hybrid_row *rows = hy->discards.rows;
	int member, waiting = 0;

	for (member = 0; member < hy->layout.members; member++)
		rows[member] = (struct hybrid_row){
			.sector = sector,
			.sectors = sectors,
			.parity = member,
			.whole = true,
			.foreground = true,
			.admitted = admitted,
		};
	while (!wait_event_timeout(hy->wait, hybrid_journals_reserve_range(hy, rows), HZ / 10) &&
	       !hybrid_is_broken(hy))
		;
	for (member = 0; member < hy->layout.members; member++)
		waiting += !hybrid_journal_admit(hy, &rows[member]);
	hybrid_journals_run(hy);
	while (waiting--)
		wait_for_completion(admitted);
}

static void leave_journals(struct hybrid *hy, u32 sectors)
{
	int member;
	u64 lsn;

	for (member = 0; member < hy->layout.members; member++)
		hybrid_journal_finish(hy, &hy->discards.rows[member]);
	hy->discards.unretired += sectors;
	if (hy->discards.unretired < HYBRID_ERA_INTENT)
		return;
	hy->discards.unretired = 0;
	lsn = hybrid_journals_retire(hy);
	while (!hybrid_is_broken(hy) && md_is_rdwr(hy->mddev) &&
	       !wait_event_timeout(hy->wait, hybrid_journals_have_retired(hy, lsn), HZ / 10))
		;
}

static void zero_rows(struct hybrid *hy, sector_t sector, u32 sectors)
{
	DECLARE_COMPLETION_ONSTACK(admitted);

	hybrid_fence_raise(hy, sector, sector + sectors);
	enter_journals(hy, sector, sectors, &admitted);
	/* A record may have failed with its member: md must say so first. */
	if (!hybrid_flush_status(hy)) {
		write_zeroes(hy, sector, sectors);
		hybrid_flush_and_wait(hy);
		hybrid_count(hy, HYBRID_STAT_ZEROED_BYTES,
			     (u64)sectors * (hy->layout.members - 1) * SECTOR_SIZE);
	}
	hybrid_fence_lower(hy);
	leave_journals(hy, sectors);
}

static void zero_whole_stripes(struct hybrid *hy, const struct hybrid_span *span)
{
	u32 chunk = hy->mddev->chunk_sectors;
	sector_t start = DIV64_U64_ROUND_UP(span->sector, hy->stripe_sectors) * chunk;
	sector_t end = div64_u64(span->sector + span->sectors, hy->stripe_sectors) * chunk;

	/* Under strict_writes a sector must not become undefined, even a discarded one. */
	if (start >= end || !READ_ONCE(hy->tunables.zero_discards) ||
	    READ_ONCE(hy->tunables.strict_writes))
		return;
	/* A member that fails sees this, or can_zero() sees it gone: both take its lock. */
	WRITE_ONCE(hy->discards.zeroing, true);
	if (can_zero(hy, start, end - start))
		zero_rows(hy, start, end - start);
	WRITE_ONCE(hy->discards.zeroing, false);
}

static void invalidated(struct hybrid_append *append)
{
	complete(container_of(append, struct hybrid_invalidation, append)->done);
}

static blk_status_t invalidate(struct hybrid *hy, int count)
{
	struct hybrid_discards *discards = &hy->discards;
	DECLARE_COMPLETION_ONSTACK(done);
	blk_status_t status = BLK_STS_OK;
	int i;

	for (i = 0; i < count; i++) {
		discards->invalidations[i] = (struct hybrid_invalidation){
			.append.kind = HYBRID_ENTRY_INVALIDATE,
			.append.iter.bi_sector = discards->runs[i].sector,
			.append.iter.bi_size = discards->runs[i].sectors * SECTOR_SIZE,
			.append.need = HYBRID_NEEDED,
			.append.done = invalidated,
			.done = &done,
		};
		hybrid_log_append(hy, &discards->invalidations[i].append);
	}
	if (count)
		hybrid_log_dispatch(hy);
	for (i = 0; i < count; i++)
		wait_for_completion(&done);
	for (i = 0; i < count; i++)
		status = status ?: discards->invalidations[i].append.status;
	hybrid_count(hy, HYBRID_STAT_INVALIDATIONS, count);
	return status;
}

/* Returns true once migration has let go of the part's sectors; it then keeps off. */
static bool claim(struct hybrid *hy, struct hybrid_part *part)
{
	guard(spinlock)(&hy->writes.lock);
	hybrid_part_set_going_home(part, true);
	return !hybrid_batches_overlap(hy, part->span.sector, part->span.sectors);
}

/* The same steps as a write to home over the tier's copies; see part.c. */
static blk_status_t discard(struct hybrid *hy, struct hybrid_part *part)
{
	struct hybrid_extent *runs = hy->discards.runs;
	blk_status_t status;
	int count, i;

	wait_event(hy->wait, claim(hy, part));
	zero_whole_stripes(hy, &part->span);
	status = hybrid_flush_status(hy);
	count = status ? 0 : hybrid_map_survey(&hy->map, part->span.sector, part->span.sectors, runs);
	for (i = 0; i < count; i++) {
		hybrid_map_clean_range(&hy->map, runs[i].sector, runs[i].sectors);
		cond_resched();
	}
	scoped_guard(spinlock, &hy->writes.lock)
		hybrid_part_set_going_home(part, false);
	/* What migration wrote home may be torn until it is flushed. */
	if (count && READ_ONCE(hy->tunables.strict_writes)) {
		hybrid_flush_and_wait(hy);
		status = hybrid_flush_status(hy);
	}
	return status ?: invalidate(hy, count);
}

static struct hybrid_part *next_part(struct hybrid *hy)
{
	struct hybrid_part *part;

	guard(spinlock)(&hy->writes.lock);
	part = list_first_entry_or_null(&hy->discards.queue, struct hybrid_part, span.link);
	if (part)
		list_del(&part->span.link);
	return part;
}

static void discard_work(struct work_struct *work)
{
	struct hybrid *hy = container_of(work, struct hybrid, discards.work);
	struct hybrid_part *part;

	while ((part = next_part(hy))) {
		hybrid_write_part_done(part, discard(hy, part));
		cond_resched();
	}
}

void hybrid_discard_queue(struct hybrid_part *part)
{
	struct hybrid *hy = part->write->hy;

	list_add_tail(&part->span.link, &hy->discards.queue);
	queue_work(hy->discard_wq, &hy->discards.work);
}

int hybrid_discards_init(struct hybrid *hy)
{
	struct hybrid_discards *discards = &hy->discards;

	INIT_LIST_HEAD(&discards->queue);
	INIT_WORK(&discards->work, discard_work);
	discards->rows = kcalloc(hy->layout.members, sizeof(*discards->rows), GFP_KERNEL);
	discards->runs = kcalloc(MAX_RUNS, sizeof(*discards->runs), GFP_KERNEL);
	discards->invalidations = kvcalloc(MAX_RUNS, sizeof(*discards->invalidations), GFP_KERNEL);
	return discards->rows && discards->runs && discards->invalidations ? 0 : -ENOMEM;
}

void hybrid_discards_exit(struct hybrid *hy)
{
	kfree(hy->discards.rows);
	kfree(hy->discards.runs);
	kvfree(hy->discards.invalidations);
}
