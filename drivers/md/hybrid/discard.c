// SPDX-License-Identifier: GPL-2.0
/*
 * Discard.  The tier's copies are invalidated, and whole stripes are zeroed on
 * members that can do so by unmapping them.
 *
 * Zeroing is a write of whole rows like any other, under a journal record, but it
 * goes round the stripe cache.
 */
#include "hybrid.h"

/* What one discard may leave to resync on each member after a crash. */
#define MAX_ZEROED	(1024 * HYBRID_MIB)
#define MAX_DISCARD	round_down(UINT_MAX >> SECTOR_SHIFT, HYBRID_MIB)
#define MAX_RUNS	DIV_ROUND_UP(MAX_DISCARD, HYBRID_MAX_INVALIDATE)

struct hybrid_invalidation {
	struct hybrid_append append;
	struct completion *done;
};

u32 hybrid_max_discard(struct hybrid *hy)
{
	return min_t(u64, (u64)MAX_ZEROED * (hy->layout.members - 1), MAX_DISCARD);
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
		hybrid_zero_members(hy, sector, sectors);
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
	/* A member that fails sees this, or hybrid_can_zero() sees it gone: both lock it. */
	WRITE_ONCE(hy->discards.zeroing, true);
	if (hybrid_can_zero(hy, start, end - start))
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
	discards->probe = (void *)__get_free_page(GFP_KERNEL);
	return discards->rows && discards->runs && discards->invalidations && discards->probe ?
	       0 : -ENOMEM;
}

void hybrid_discards_exit(struct hybrid *hy)
{
	kfree(hy->discards.rows);
	kfree(hy->discards.runs);
	free_page((unsigned long)hy->discards.probe);
	kvfree(hy->discards.invalidations);
}
