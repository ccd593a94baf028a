// SPDX-License-Identifier: GPL-2.0
/* Range locks and claims, against a list of the locks in the order of their arrival. */
#include "support.h"
#include "range/range.c"

#define LOCKS	48
#define STEPS	4000

struct taker {
	struct hybrid_range_lock lock;
	sector_t	start, end;
	u32		arrival;	/* 0 while it has no place */
	bool		is_granted, goes_home;
};

void hybrid_throttle_lift(struct hybrid_devs *devs, bool lift)
{
}

static void granted(struct hybrid_range_lock *lock)
{
	container_of(lock, struct taker, lock)->is_granted = true;
}

/* Near the ends of a few stretches, of which some share a shard. */
static sector_t some_sector(void)
{
	return (1 + below(3) + below(2) * SHARDS) * STRETCH_SECTORS - 32 + below(64);
}

static u32 some_length(void)
{
	return 1 + below(below(16) ? 24 : 2 * SHARDS * STRETCH_SECTORS);
}

static bool is_blocked(const struct taker *takers, const struct taker *taker)
{
	const struct taker *other;

	for (other = takers; other < takers + LOCKS; other++)
		if (other->arrival && other->arrival < taker->arrival && other->start < taker->end &&
		    taker->start < other->end)
			return true;
	return false;
}

static void take(struct kunit *test, struct hybrid_ranges *ranges, struct taker *takers, struct taker *taker,
		 u32 now)
{
	u32 sectors = some_length();

	*taker = (struct taker){ .start = some_sector(), .arrival = now };
	taker->end = taker->start + sectors;
	if (below(4)) {
		taker->is_granted = hybrid_range_lock(ranges, &taker->lock, taker->start, sectors, granted);
		return;
	}
	taker->is_granted = hybrid_range_trylock(ranges, &taker->lock, taker->start, sectors);
	KUNIT_ASSERT_NE(test, taker->is_granted, is_blocked(takers, taker));
	if (!taker->is_granted)
		taker->arrival = 0;
}

static void go_home(struct kunit *test, struct hybrid_ranges *ranges, struct taker *taker)
{
	struct hybrid_home_wait wait = { .sector = taker->start, .sectors = taker->end - taker->start };

	KUNIT_ASSERT_TRUE(test, hybrid_range_go_home(ranges, &taker->lock, &wait));
	taker->goes_home = true;
}

static void give_back(struct hybrid_ranges *ranges, struct taker *taker)
{
	if (taker->goes_home)
		hybrid_range_left_home(ranges, &taker->lock);
	hybrid_range_unlock(ranges, &taker->lock);
	*taker = (struct taker){};
}

static void check_claim(struct kunit *test, struct hybrid_ranges *ranges, const struct taker *takers)
{
	struct hybrid_claimed run = { some_sector(), 1 + below(HYBRID_BLOCK_SECTORS) }, *runs = &run;
	int claim = below(HYBRID_CLAIMS);
	const struct taker *taker;
	bool is_free = true;

	for (taker = takers; taker < takers + LOCKS; taker++)
		is_free &= !taker->goes_home || taker->start >= run.sector + run.sectors || taker->end <= run.sector;
	KUNIT_ASSERT_EQ(test, hybrid_range_claim(ranges, claim, &runs, 1), is_free);
	KUNIT_ASSERT_EQ(test, hybrid_range_is_claimed(ranges, run.sector, 1), is_free);
	hybrid_range_release(ranges, claim);
}

/* A lock is held exactly when no earlier one overlaps it, and nothing is claimed that one takes home. */
static void overlapping_locks_are_granted_in_order(struct kunit *test)
{
	struct taker *takers = zeroed(test, LOCKS * sizeof(*takers)), *taker;
	struct hybrid_ranges *ranges = hybrid_ranges_create(NULL);
	u32 now, left = 0;

	KUNIT_ASSERT_NOT_NULL(test, ranges);
	for (now = 1; now <= STEPS || left; now++) {
		taker = &takers[below(LOCKS)];
		if (taker->is_granted && !taker->goes_home && !below(4))
			go_home(test, ranges, taker);
		else if (taker->is_granted)
			give_back(ranges, taker);
		else if (!taker->arrival && now <= STEPS && !below(4))
			take(test, ranges, takers, taker, now);

		for (left = 0, taker = takers; taker < takers + LOCKS; taker++) {
			left += !!taker->arrival;
			KUNIT_ASSERT_EQ(test, taker->is_granted, taker->arrival && !is_blocked(takers, taker));
		}
		check_claim(test, ranges, takers);
	}
	hybrid_ranges_destroy(ranges);
}

HYBRID_SUITE(hybrid_range, KUNIT_CASE(overlapping_locks_are_granted_in_order));
