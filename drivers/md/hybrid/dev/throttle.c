// SPDX-License-Identifier: GPL-2.0
/*
 * Keeps migration's requests from piling up on a member.
 *
 * A batch is large, to share out its flushes and journal records.  Flash serves
 * requests as they come, so all of it at once would be in the way of each user's
 * write.  Only a window of it is sent, which widens as the log fills.
 *
 * To its owner a request that is held here is in flight.  One is held only while
 * others are on the member, whose completions send it on.
 */
#include "internal.h"

#define MAX_RUN_SECTORS	64

void hybrid_throttle_enable(struct hybrid_devs *devs, bool enable)
{
	WRITE_ONCE(devs->throttling, enable);
}

bool hybrid_throttle_is_enabled(const struct hybrid_devs *devs)
{
	return READ_ONCE(devs->throttling);
}

void hybrid_throttle_set_urgency(struct hybrid_devs *devs, unsigned int urgency)
{
	WRITE_ONCE(devs->urgency, urgency);
}

void hybrid_throttle_boost(struct hybrid_devs *devs, unsigned int urgency, unsigned long until)
{
	WRITE_ONCE(devs->boost, urgency);
	WRITE_ONCE(devs->boost_until, until);
}

void hybrid_throttle_lift(struct hybrid_devs *devs, bool lift)
{
	atomic_add(lift ? 1 : -1, &devs->lifts);
}

/* Whoever needs the stripe cache, or quiet, may be waiting for the batch or its stripes. */
static bool is_awaited(struct hybrid_devs *devs)
{
	struct mddev *mddev = devs->core->mddev;

	return atomic_read(&devs->lifts) || READ_ONCE(mddev->degraded) ||
	       test_bit(MD_RECOVERY_RUNNING, &mddev->recovery) ||
	       percpu_ref_is_dying(&mddev->active_io);
}

static unsigned int window(struct member_throttle *throttle, int rw)
{
	struct hybrid_devs *devs = throttle->devs;
	unsigned int urgency = is_awaited(devs) ? 100 : READ_ONCE(devs->urgency);

	/* Each window could take a timeout to fail. */
	if (!test_bit(throttle->member, &devs->usable))
		return U16_MAX;
	if (time_is_after_eq_jiffies(READ_ONCE(devs->boost_until)))
		urgency = max(urgency, READ_ONCE(devs->boost));
	return hybrid_migration_window(urgency, rw == WRITE);
}

static bool is_holding(struct member_throttle *throttle, int rw)
{
	/* Whoever adds one after this looks at the count. */
	return data_race(!bio_list_empty(&throttle->held[rw]));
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

void hybrid_throttle_submit(struct hybrid_devs *devs, int member, struct bio *bio, bool in_order)
{
	struct member_throttle *throttle = &devs->members[member].throttle;
	int rw = bio_data_dir(bio);

	scoped_guard(spinlock_irqsave, &throttle->lock) {
		if (in_order)
			bio_list_add(&throttle->held[rw], bio);
		else
			enqueue(&throttle->held[rw], bio);
	}
	/* We see a completion's count, or it sees this bio. */
	smp_mb();
	if (atomic_read(&throttle->sent[rw]) < window(throttle, rw))
		hybrid_queue(devs->core, HYBRID_WQ_SUBMIT, &throttle->work);
}

void hybrid_throttle_complete(struct hybrid_devs *devs, int member, int rw)
{
	struct member_throttle *throttle = &devs->members[member].throttle;

	if (atomic_dec_return(&throttle->sent[rw]) <= window(throttle, rw) * 3 / 4 && is_holding(throttle, rw))
		hybrid_queue(devs->core, HYBRID_WQ_SUBMIT, &throttle->work);
}

/* A run that will merge is not parted at the window's edge. */
static void take_window(struct member_throttle *throttle, int rw, struct bio_list *bios)
{
	unsigned int limit, run = 0;
	struct bio *bio;

	/* One that comes now queues the work again, or is sent by a completion. */
	if (!is_holding(throttle, rw))
		return;
	limit = window(throttle, rw);
	guard(spinlock_irqsave)(&throttle->lock);
	while ((bio = bio_list_peek(&throttle->held[rw]))) {
		if (run && (!follows(bios->tail, bio) || run >= MAX_RUN_SECTORS))
			run = 0;
		if (!run && atomic_read(&throttle->sent[rw]) >= limit)
			break;
		run += bio_sectors(bio);
		atomic_inc(&throttle->sent[rw]);
		bio_list_add(bios, bio_list_pop(&throttle->held[rw]));
	}
}

static void throttle_work(struct work_struct *work)
{
	struct member_throttle *throttle = container_of(work, struct member_throttle, work);
	struct bio_list bios = BIO_EMPTY_LIST;
	struct blk_plug plug;
	struct bio *bio;

	take_window(throttle, READ, &bios);
	take_window(throttle, WRITE, &bios);
	blk_start_plug(&plug);
	while ((bio = bio_list_pop(&bios))) {
		hybrid_member_start_io(throttle->devs, throttle->member, bio_data_dir(bio));
		submit_bio_noacct(bio);
	}
	blk_finish_plug(&plug);
}

void hybrid_throttle_setup(struct hybrid_devs *devs)
{
	int member;

	devs->boost_until = jiffies;
	for (member = 0; member < HYBRID_MAX_MEMBERS; member++) {
		struct member_throttle *throttle = &devs->members[member].throttle;

		throttle->member = member;
		throttle->devs = devs;
		spin_lock_init(&throttle->lock);
		bio_list_init(&throttle->held[READ]);
		bio_list_init(&throttle->held[WRITE]);
		INIT_WORK(&throttle->work, throttle_work);
	}
}
