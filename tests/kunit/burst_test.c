// SPDX-License-Identifier: GPL-2.0
/* When a record is held back for more writes, against writers of each habit. */
#include "support.h"
#include "policy/burst.c"

#define LATENCY	500000
#define GAP	20000
#define ROUNDS	1024

static u64 jitter(u32 time)
{
	return time * 3 / 4 + below(time / 2);
}

/*
 * A writer sends @depth writes, @gap apart, and waits for all of them.  Returns in
 * how many rounds the first was held until the next would come.
 */
static int rounds_held(struct kunit *test, struct hybrid_burst *burst, u64 *now, int depth,
		       u32 gap, u32 latency)
{
	int held = 0, round, i;

	for (round = 0; round < ROUNDS; round++) {
		u64 begun = 0, end = 0, done_at = 0;

		for (i = 0; i < depth; i++) {
			*now += jitter(gap);
			/* Unless it is held, a quick member has finished the last by now. */
			if (i && end < *now && done_at < *now) {
				hybrid_burst_add_record(burst, done_at, latency);
				begun = 0;
			}
			hybrid_burst_add_write(burst, *now, !begun, i);
			begun = begun ?: *now;
			end = hybrid_burst_end(burst, begun);
			KUNIT_ASSERT_LE(test, end, begun + 2ULL * burst->latency);
			held += !i && end > *now + gap * 5 / 4;
			done_at = max(end, *now) + latency;
			if (!end && latency < gap)
				*now += latency;
		}
		*now = done_at;
		hybrid_burst_add_record(burst, *now, latency);
	}
	return held;
}

static void bursts_are_held_and_lone_writes_are_not(struct kunit *test)
{
	struct hybrid_burst burst = {};
	u64 now = NSEC_PER_SEC;

	KUNIT_EXPECT_LE(test, rounds_held(test, &burst, &now, 1, GAP, LATENCY), ROUNDS / 64);
	KUNIT_EXPECT_GE(test, rounds_held(test, &burst, &now, 8, GAP, LATENCY), ROUNDS - 16);
	KUNIT_EXPECT_LE(test, rounds_held(test, &burst, &now, 1, GAP, LATENCY), ROUNDS / 32);
}

static void writes_further_apart_than_a_record_takes_are_not_held(struct kunit *test)
{
	struct hybrid_burst burst = {};
	u64 now = NSEC_PER_SEC;

	KUNIT_EXPECT_LE(test, rounds_held(test, &burst, &now, 8, 8 * LATENCY, LATENCY), 1);
}

static void a_hold_does_not_make_a_burst_of_independent_writes(struct kunit *test)
{
	struct hybrid_burst burst = { .latency = LATENCY, .followed = ALWAYS };
	u64 now = NSEC_PER_SEC;
	int i;

	for (i = 0; i < 64; i++)
		hybrid_burst_add_write(&burst, now += jitter(LATENCY / 2), false, false);
	KUNIT_EXPECT_EQ(test, hybrid_burst_end(&burst, now), 0);
}

/* No write ever finds the last one in flight, so only a trial can show the burst. */
static void a_trial_finds_bursts_on_members_that_take_no_time(struct kunit *test)
{
	struct hybrid_burst burst = {};
	u64 now = NSEC_PER_SEC;
	int writes = 0;

	do {
		hybrid_burst_add_record(&burst, now += 2 * GAP, 2 * GAP);
		hybrid_burst_add_write(&burst, now += GAP, true, true);
		KUNIT_ASSERT_LE(test, ++writes, TRIAL_INTERVAL);
	} while (!hybrid_burst_end(&burst, now));
	hybrid_burst_add_write(&burst, now += GAP, false, true);
	hybrid_burst_add_record(&burst, now += 2 * GAP, 2 * GAP);
	hybrid_burst_add_write(&burst, now += GAP, true, true);
	KUNIT_EXPECT_GT(test, hybrid_burst_end(&burst, now), now + GAP);
}

static void a_stall_barely_lengthens_the_hold(struct kunit *test)
{
	struct hybrid_burst burst = {};

	hybrid_burst_add_record(&burst, 0, LATENCY);
	hybrid_burst_add_record(&burst, 0, 100ULL * NSEC_PER_SEC);
	KUNIT_EXPECT_LE(test, burst.latency, LATENCY * 5 / 4);
}

static void only_quick_members_make_a_burst_sparse(struct kunit *test)
{
	struct hybrid_burst burst = { .gap = GAP, .latency = LATENCY };

	KUNIT_EXPECT_FALSE(test, hybrid_burst_is_sparse(&burst));
	burst.latency = 3 * GAP;
	KUNIT_EXPECT_TRUE(test, hybrid_burst_is_sparse(&burst));
	burst.latency = GAP / 2;
	KUNIT_EXPECT_FALSE(test, hybrid_burst_is_sparse(&burst));
}

/* Slow members and slow writers may be in the same ratio. */
static void only_the_cpu_lengthens_the_hold(struct kunit *test)
{
	struct hybrid_burst burst = { .gap = GAP, .latency = 2 * GAP, .followed = ALWAYS, .wrote_at = 23 * GAP };

	KUNIT_EXPECT_EQ(test, hybrid_burst_end(&burst, 0), 24 * GAP);
	burst.gap *= 100;
	burst.latency *= 100;
	burst.wrote_at *= 100;
	KUNIT_EXPECT_EQ(test, hybrid_burst_end(&burst, 0), 2 * burst.latency);
}

HYBRID_SUITE(hybrid_burst,
	     KUNIT_CASE(bursts_are_held_and_lone_writes_are_not),
	     KUNIT_CASE(writes_further_apart_than_a_record_takes_are_not_held),
	     KUNIT_CASE(a_hold_does_not_make_a_burst_of_independent_writes),
	     KUNIT_CASE(a_trial_finds_bursts_on_members_that_take_no_time),
	     KUNIT_CASE(only_quick_members_make_a_burst_sparse),
	     KUNIT_CASE(only_the_cpu_lengthens_the_hold),
	     KUNIT_CASE(a_stall_barely_lengthens_the_hold));
