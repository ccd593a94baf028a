// SPDX-License-Identifier: GPL-2.0
/*
 * A user's write from arrival to acknowledgement: the flush before it, its range
 * lock, the split at stripe boundaries, and FUA.
 */
#include <linux/wait_bit.h>

#include "internal.h"

#define RESERVED_WRITES	64

static void acknowledge(struct user_write *write)
{
	struct mddev *mddev = write->requests->use.core->mddev;
	struct bio *bio = write->bio;

	if (write->status)
		bio->bi_status = write->status;
	if (write->start_time)
		bio_end_io_acct(bio, write->start_time);
	hybrid_sync_zones_later(write->requests);
	if (bio_sectors(bio))
		md_write_end(mddev);
	mempool_free(write, &write->requests->writes);
	bio_endio(bio);
	percpu_ref_put(&mddev->active_io);
}

static void queue_step(struct user_write *write)
{
	hybrid_queue(write->requests->use.core, HYBRID_WQ_COMPLETE, &write->work);
}

static void flush_done(struct hybrid_io *io)
{
	queue_step(container_of(io, struct user_write, flush));
}

/* What the flush has made durable, a member that leaves later has not missed. */
static void end_turn_work(struct work_struct *work)
{
	struct user_write *write = container_of(work, struct user_write, work);
	const struct hybrid_layers *use = &write->requests->use;

	hybrid_wait_for_superblock(use->core);
	hybrid_missed_end_turn(use->devs);
	write->after_flush(work);
}

static void flush_members(struct user_write *write)
{
	struct hybrid_devs *devs = write->requests->use.devs;

	INIT_WORK(&write->work, hybrid_missed_begin_turn(devs) ? end_turn_work : write->after_flush);
	hybrid_io_init(&write->flush, devs, flush_done);
	hybrid_io_flush(&write->flush);
	hybrid_io_put(&write->flush);
}

/* If it fails, the array is broken, which the next step sees. */
static void sync_maps_work(struct work_struct *work)
{
	struct user_write *write = container_of(work, struct user_write, work);

	hybrid_sync_maps(&write->requests->use);
	flush_members(write);
}

/* O2, O30, O34 */
static void flush_then(struct user_write *write, work_func_t next)
{
	const struct hybrid_layers *use = &write->requests->use;

	write->after_flush = next;
	if (likely(hybrid_flush_is_enough(use))) {
		flush_members(write);
		return;
	}
	INIT_WORK(&write->work, sync_maps_work);
	hybrid_queue(use->core, HYBRID_WQ_ZONE, &write->work);
}

static void flushed_work(struct work_struct *work)
{
	struct user_write *write = container_of(work, struct user_write, work);

	write->status = hybrid_log_write_status(write->requests->use.log);
	acknowledge(write);
}

/*
 * Assembly takes a gap before a record to mean that it was not flushed, and a write to
 * home may rest on an earlier invalidation, so FUA on the data alone would not do.
 */
static void fua_work(struct work_struct *work)
{
	flush_then(container_of(work, struct user_write, work), flushed_work);
}

static void start_subreqs_later(struct list_head *ready)
{
	struct subreq *subreq, *next;

	list_for_each_entry_safe(subreq, next, ready, span.link)
		hybrid_subreq_start_later(subreq);
}

/* The submitter has no more for now: what was held for a stripe or a record must go. */
static void release_held(struct hybrid_requests *requests, bool holding, bool from_schedule)
{
	LIST_HEAD(ready);

	if (holding) {
		guard(spinlock)(&requests->lock);
		hybrid_streams_unplug(&requests->streams, current, &ready);
	}
	if (from_schedule) {
		start_subreqs_later(&ready);
		hybrid_log_dispatch_later(requests->use.log);
	} else {
		hybrid_subreqs_start(requests, &ready, false);
		hybrid_log_unplug(requests->use.log);
	}
}

struct write_plug {
	struct blk_plug_cb cb;
	bool	counted;
	bool	holding;
};

static void unplug(struct blk_plug_cb *cb, bool from_schedule)
{
	struct write_plug *plug = container_of(cb, struct write_plug, cb);
	struct hybrid_requests *requests = cb->data;

	release_held(requests, plug->holding, from_schedule);
	kfree(plug);
	if (atomic_dec_and_test(&requests->plugs))
		wake_up_var(&requests->plugs);
}

static void release_at_unplug(struct hybrid_requests *requests, bool holding)
{
	struct blk_plug_cb *cb = blk_check_plugged(unplug, requests, sizeof(struct write_plug));
	struct write_plug *plug;

	if (!cb) {
		release_held(requests, holding, false);
		return;
	}
	plug = container_of(cb, struct write_plug, cb);
	plug->holding |= holding;
	if (!plug->counted) {
		plug->counted = true;
		atomic_inc(&requests->plugs);
	}
}

void hybrid_requests_wait_for_plugs(struct hybrid_requests *requests)
{
	wait_var_event(&requests->plugs, !atomic_read(&requests->plugs));
}

static void add_subreq(struct user_write *write, sector_t start, sector_t end,
		       bool starts_stripe, bool ends_stripe)
{
	struct subreq *subreq = &write->subreqs[write->count];

	if (start == end)
		return;
	subreq->span = (struct hybrid_span){
		.sector = start,
		.sectors = end - start,
		.starts_stripe = starts_stripe,
		.ends_stripe = ends_stripe,
	};
	subreq->write = write;
	subreq->heat = 0;
	subreq->bounced = false;
	write->count++;
}

static void split_at_stripes(struct user_write *write)
{
	sector_t start = write->bio->bi_iter.bi_sector, end = bio_end_sector(write->bio);
	u64 stripe = write->requests->use.core->stripe_sectors, into_first, into_last;

	div64_u64_rem(start, stripe, &into_first);
	div64_u64_rem(end, stripe, &into_last);
	if (op_is_discard(write->bio->bi_opf) || (into_first && start - into_first + stripe > end)) {
		add_subreq(write, start, end, false, false);
	} else {
		sector_t body = into_first ? start - into_first + stripe : start;

		add_subreq(write, start, body, false, true);
		add_subreq(write, body, end - into_last, true, true);
		add_subreq(write, end - into_last, end, true, false);
	}
	write->left = write->count;
}

/* Once no earlier write overlaps.  @write may be over by the return. */
static void start(struct user_write *write, bool may_block)
{
	struct hybrid_requests *requests = write->requests;
	bool holding = false;
	LIST_HEAD(ready);
	int i;

	if (op_is_discard(write->bio->bi_opf)) {
		hybrid_discard_queue(write->subreqs);
		return;
	}
	hybrid_zones_see_write(requests->use.zones, write->bio->bi_iter.bi_sector, bio_sectors(write->bio));
	if (write->count > 1 || !hybrid_streams_pass(&requests->streams, &write->subreqs->span, &ready)) {
		guard(spinlock)(&requests->lock);
		for (i = 0; i < write->count; i++)
			holding |= hybrid_streams_offer(&requests->streams, &write->subreqs[i].span,
							!i, current, &ready);
	}
	hybrid_subreqs_start(requests, &ready, may_block);
	release_at_unplug(requests, holding);
}

static void granted_work(struct work_struct *work)
{
	start(container_of(work, struct user_write, work), false);
}

static void range_granted(struct hybrid_range_lock *lock)
{
	struct user_write *write = container_of(lock, struct user_write, lock);

	INIT_WORK(&write->work, granted_work);
	queue_step(write);
}

static void lock_and_start(struct user_write *write, bool may_block)
{
	split_at_stripes(write);
	if (hybrid_range_lock(write->requests->use.ranges, &write->lock, write->bio->bi_iter.bi_sector,
			      bio_sectors(write->bio), range_granted))
		start(write, may_block);
}

static void preflushed_work(struct work_struct *work)
{
	struct user_write *write = container_of(work, struct user_write, work);

	write->status = hybrid_log_write_status(write->requests->use.log);
	if (write->status)
		acknowledge(write);
	else
		lock_and_start(write, false);
}

void hybrid_subreq_done(struct subreq *subreq, blk_status_t status)
{
	struct user_write *write = subreq->write;
	struct hybrid_requests *requests = write->requests;
	LIST_HEAD(ready);
	bool last = true;

	/* The usual small write shares nothing with another. */
	if (write->count == 1 && !subreq->span.stream) {
		write->status = status;
	} else {
		scoped_guard(spinlock, &requests->lock) {
			if (status)
				write->status = status;
			hybrid_streams_done(&subreq->span, &ready);
			last = !--write->left;
		}
		start_subreqs_later(&ready);
	}
	if (!last)
		return;
	hybrid_range_unlock(requests->use.ranges, &write->lock);
	if (!write->status && (write->bio->bi_opf & REQ_FUA)) {
		INIT_WORK(&write->work, fua_work);
		queue_step(write);
	} else {
		acknowledge(write);
	}
}

/* Returns false if the array takes no write. */
static bool begin_writing(const struct hybrid_layers *use, struct bio *bio)
{
	if (hybrid_confirm_owner(use->devs))
		return false;
	hybrid_update_journal_clean(use->core);
	md_write_start(use->core->mddev, bio);
	if (hybrid_activate(use->recovery) || hybrid_log_is_lost(use->log)) {
		md_write_end(use->core->mddev);
		return false;
	}
	hybrid_count(use->core, op_is_discard(bio->bi_opf) ? HYBRID_STAT_DISCARDED_BYTES :
		     HYBRID_STAT_USER_WRITE_BYTES, bio->bi_iter.bi_size);
	return true;
}

void hybrid_write(struct hybrid_requests *requests, struct bio *bio)
{
	struct mddev *mddev = requests->use.core->mddev;
	struct user_write *write;

	if (bio_sectors(bio) && !begin_writing(&requests->use, bio)) {
		bio_io_error(bio);
		return;
	}
	percpu_ref_get(&mddev->active_io);
	write = mempool_alloc(&requests->writes, GFP_NOIO);
	write->requests = requests;
	write->bio = bio;
	write->start_time = blk_queue_io_stat(mddev->gendisk->queue) ? bio_start_io_acct(bio) : 0;
	write->count = 0;
	write->status = BLK_STS_OK;

	if (!bio_sectors(bio))
		flush_then(write, flushed_work);
	else if (bio->bi_opf & REQ_PREFLUSH)
		flush_then(write, preflushed_work);
	else
		lock_and_start(write, true);
}

int hybrid_writes_init(struct hybrid_requests *requests)
{
	spin_lock_init(&requests->lock);
	hybrid_streams_init(&requests->streams);
	INIT_LIST_HEAD(&requests->for_home);
	INIT_WORK(&requests->home_work, hybrid_home_work);
	return mempool_init_kmalloc_pool(&requests->writes, RESERVED_WRITES, sizeof(struct user_write));
}
