// SPDX-License-Identifier: GPL-2.0
/*
 * Keeps migration's requests from piling up on a member.
 *
 * A batch is large, to share out its flushes and journal records.  Flash serves
 * requests as they come, so all of it at once would be in the way of each user's
 * write.  Only a window of it is sent, which widens as the tier fills.
 *
 * To its owner a request that is held here is in flight.  One is held only while
 * others are on the member, whose completions send it on.
 */
#include "hybrid.h"

#define MAX_RUN_SECTORS	64

/* Whoever needs the stripe cache, or quiet, may be waiting for the batch or its stripes. */
static bool is_awaited(struct hybrid *hy)
{
	struct mddev *mddev = hy->mddev;

	return READ_ONCE(hy->writes.going_home) || READ_ONCE(mddev->degraded) ||
	       test_bit(MD_RECOVERY_RUNNING, &mddev->recovery) || READ_ONCE(hy->migrator.paused) ||
	       percpu_ref_is_dying(&mddev->active_io);
}

static unsigned int window(struct hybrid_pace *pace, int rw)
{
	struct hybrid *hy = pace->hy;
	unsigned int urgency = is_awaited(hy) ? 100 : READ_ONCE(hy->log.urgency);

	/* Each window could take a timeout to fail. */
	if (!test_bit(pace->member, &hy->usable))
		return U16_MAX;
	if (time_is_after_eq_jiffies(READ_ONCE(hy->log.delayed_until)))
		urgency = max(urgency, READ_ONCE(hy->log.delayed_urgency));
	return hybrid_migration_window(urgency, rw == WRITE);
}

static bool follows(struct bio *bio, struct bio *next)
{
	return bio_end_sector(bio) == next->bi_iter.bi_sector;
}

/* In order of arrival, but beside a request that it can merge with. */
static void enqueue(struct bio_list *held, struct bio *bio)
{
	struct bio **link;

	if (held->tail && !follows(held->tail, bio)) {
		for (link = &held->head; *link; link = &(*link)->bi_next) {
			if (follows(*link, bio))
				link = &(*link)->bi_next;
			else if (!follows(bio, *link))
				continue;
			bio->bi_next = *link;
			*link = bio;
			return;
		}
	}
	bio_list_add(held, bio);
}

/* Takes @bio, which is for @member, in place of submit_bio_noacct(). */
void hybrid_pace_submit(struct hybrid *hy, int member, struct bio *bio)
{
	struct hybrid_pace *pace = &hy->members[member].pace;
	int rw = bio_data_dir(bio);

	guard(spinlock_irqsave)(&pace->lock);
	enqueue(&pace->held[rw], bio);
	if (pace->sent[rw] < window(pace, rw))
		queue_work(hy->pace_wq, &pace->work);
}

/* In any context. */
void hybrid_pace_complete(struct hybrid *hy, int member, int rw)
{
	struct hybrid_pace *pace = &hy->members[member].pace;

	guard(spinlock_irqsave)(&pace->lock);
	if (--pace->sent[rw] <= window(pace, rw) * 3 / 4 && !bio_list_empty(&pace->held[rw]))
		queue_work(hy->pace_wq, &pace->work);
}

/* A run that will merge is not parted at the window's edge. */
static void take_window(struct hybrid_pace *pace, int rw, struct bio_list *bios)
{
	unsigned int limit = window(pace, rw), run = 0;
	struct bio *bio;

	guard(spinlock_irqsave)(&pace->lock);
	while ((bio = bio_list_peek(&pace->held[rw]))) {
		if (run && (!follows(bios->tail, bio) || run >= MAX_RUN_SECTORS))
			run = 0;
		if (!run && pace->sent[rw] >= limit)
			break;
		run += bio_sectors(bio);
		pace->sent[rw]++;
		bio_list_add(bios, bio_list_pop(&pace->held[rw]));
	}
}

static void pace_work(struct work_struct *work)
{
	struct hybrid_pace *pace = container_of(work, struct hybrid_pace, work);
	struct bio_list bios = BIO_EMPTY_LIST;
	struct blk_plug plug;
	struct bio *bio;

	take_window(pace, READ, &bios);
	take_window(pace, WRITE, &bios);
	blk_start_plug(&plug);
	while ((bio = bio_list_pop(&bios))) {
		hybrid_member_submit(pace->hy, pace->member, bio_data_dir(bio));
		submit_bio_noacct(bio);
	}
	blk_finish_plug(&plug);
}

void hybrid_pace_init(struct hybrid *hy, int member)
{
	struct hybrid_pace *pace = &hy->members[member].pace;

	pace->member = member;
	pace->hy = hy;
	spin_lock_init(&pace->lock);
	bio_list_init(&pace->held[READ]);
	bio_list_init(&pace->held[WRITE]);
	INIT_WORK(&pace->work, pace_work);
}
