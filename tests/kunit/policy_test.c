// SPDX-License-Identifier: GPL-2.0
/* The choice of path, and of what to gather into stripes. */
#include "support.h"
#include "policy/cost.c"
#include "policy/heat.c"
#include "policy/choice.c"
#include "policy/stream.c"

#define STRIPE	64

static void paths_by_default(struct kunit *test)
{
	static const struct {
		struct hybrid_write_inputs inputs;
		enum hybrid_path path;
	} rows[] = {
		{ { .room = true }, HYBRID_PATH_LOG },
		{ { .room = true, .whole = true, .resident = true }, HYBRID_PATH_STRIPE },
		{ { .room = true, .pressure = true, .heat = 3 }, HYBRID_PATH_INPLACE },
		{ { .room = true, .pressure = true, .heat = 4 }, HYBRID_PATH_LOG },
		{ { .room = true, .pressure = true, .resident = true }, HYBRID_PATH_LOG },
		{ { .room = true, .draining = true }, HYBRID_PATH_INPLACE },
		{ { .pressure = true, .heat = 200, .resident = true }, HYBRID_PATH_INPLACE },
		{ { .pressure = true, .may_wait = true }, HYBRID_PATH_INPLACE },
		{ { .pressure = true, .may_wait = true, .heat = 4 }, HYBRID_PATH_LOG },
		{ { .pressure = true, .may_wait = true, .sequential = true }, HYBRID_PATH_LOG },
		{ { .pressure = true, .may_wait = true, .spinning = true }, HYBRID_PATH_LOG },
		{ { .room = true, .pressure = true, .spinning = true }, HYBRID_PATH_INPLACE },
	};
	struct hybrid_tunables tunables;
	int i;

	hybrid_tunables_init(&tunables, false);
	for (i = 0; i < ARRAY_SIZE(rows); i++)
		KUNIT_EXPECT_EQ_MSG(test, hybrid_choose_path(&tunables, &rows[i].inputs),
				    rows[i].path, "row %d", i);
}

static void only_strict_writes_wait_for_a_hindered_migration(struct kunit *test)
{
	int i;

	for (i = 0; i < 5000; i++) {
		struct hybrid_tunables tunables = {
			.write_policy = below(4), .strict_writes = !below(4),
			.promote_threshold = 1 + below(8), .high_watermark = 1 + below(100),
		};
		struct hybrid_write_inputs inputs = {
			.whole = below(2), .resident = below(2), .room = below(2),
			.draining = !below(8), .heat = below(10), .pressure = below(2),
			.sequential = below(2), .spinning = below(2),
		};
		enum hybrid_path path = hybrid_choose_path(&tunables, &inputs);

		if (tunables.strict_writes)
			KUNIT_ASSERT_EQ(test, path, HYBRID_PATH_LOG);
		else if (!inputs.room || inputs.whole || tunables.write_policy == HYBRID_WRITE_INPLACE)
			KUNIT_ASSERT_EQ(test, path, inputs.whole ? HYBRID_PATH_STRIPE :
								  HYBRID_PATH_INPLACE);
	}
}

static void levels_leave_room_for_a_round(struct kunit *test)
{
	int i;

	for (i = 0; i < 5000; i++) {
		struct hybrid_tunables tunables = {
			.high_watermark = 1 + below(100),
			.migrate_batch = HYBRID_MIN_BATCH + below(HYBRID_MAX_BATCH),
		};
		u32 segments = 4 + below(BIT(below(16))), entries = 64 << below(5);
		struct hybrid_levels levels = hybrid_choose_levels(
			tunables.migrate_batch, tunables.high_watermark, segments, entries, below(2));

		KUNIT_ASSERT_TRUE(test, levels.high <= levels.delay && levels.delay <= levels.pressure &&
					levels.pressure <= levels.limit && levels.limit);
		KUNIT_ASSERT_TRUE(test, levels.round && levels.round * entries <= HYBRID_MAX_ROUND);
		KUNIT_ASSERT_LE(test, levels.limit + levels.round + HYBRID_RESERVED_SEGMENTS,
				segments);
		KUNIT_ASSERT_EQ(test, hybrid_urgency(&levels, levels.pressure), 100);
		KUNIT_ASSERT_LT(test, hybrid_urgency(&levels, below(levels.pressure ?: 1)),
				levels.pressure ? 100 : 101);
	}
}

static void a_batch_grows_only_where_flushes_or_seeks_are_slow(struct kunit *test)
{
	u32 entry = 200 * NSEC_PER_USEC, quick = 200 * NSEC_PER_USEC, slow = 10 * NSEC_PER_MSEC;

	KUNIT_EXPECT_EQ(test, hybrid_batch_entries(256, 2048, entry, quick, false), 256);
	KUNIT_EXPECT_EQ(test, hybrid_batch_entries(256, 2048, entry, slow, false), 1200);
	KUNIT_EXPECT_EQ(test, hybrid_batch_entries(256, 2048, entry, 0, true), 2000);
	KUNIT_EXPECT_EQ(test, hybrid_batch_entries(256, 512, entry, slow, false), 512);
	KUNIT_EXPECT_EQ(test, hybrid_batch_entries(16, 2048, entry, slow, false), 128);
	KUNIT_EXPECT_EQ(test, hybrid_batch_entries(256, 2048, 0, slow, true), 256);
}

static void appends_slow_down_smoothly_to_below_migration(struct kunit *test)
{
	struct hybrid_levels levels = { .high = 100, .delay = 120, .pressure = 138, .limit = 140 };
	u32 size = HYBRID_MIN_SEGMENT, cleaning = 1000 + below(100000), last = 0;
	u64 backlog;

	KUNIT_EXPECT_EQ(test, hybrid_append_delay(&levels, size, 120 * size, cleaning), 0);
	KUNIT_EXPECT_EQ(test, hybrid_append_delay(&levels, size, 130 * size, cleaning), cleaning);
	for (backlog = 0; backlog < 150 * size; backlog += 64) {
		u32 delay = hybrid_append_delay(&levels, size, backlog, cleaning);

		KUNIT_ASSERT_TRUE(test, delay >= last && delay - last < cleaning / 16);
		last = delay;
	}
	KUNIT_EXPECT_EQ(test, last, 3 * cleaning);
	levels.delay = levels.limit;
	KUNIT_EXPECT_EQ(test, hybrid_append_delay(&levels, size, backlog, cleaning), 0);
}

/* With a window of none, nothing would complete to send the rest. */
static void the_window_is_never_shut_and_only_widens(struct kunit *test)
{
	unsigned int urgency, last = 1;

	for (urgency = 0; urgency <= 100; urgency++) {
		KUNIT_ASSERT_GE(test, hybrid_migration_window(urgency, true), last);
		last = hybrid_migration_window(urgency, true);
		KUNIT_ASSERT_GE(test, hybrid_migration_window(urgency, false), last);
	}
	KUNIT_EXPECT_EQ(test, hybrid_migration_window(0, true), 1);
	KUNIT_EXPECT_EQ(test, last, MAX_WINDOW);
}

static void heat_saturates_and_fades(struct kunit *test)
{
	struct hybrid_heat heat;
	int i;

	KUNIT_ASSERT_EQ(test, hybrid_heat_init(&heat, 1024), 0);
	KUNIT_EXPECT_EQ(test, hybrid_heat_touch(&heat, 7), 1);
	for (i = 0; i < 600; i++)
		hybrid_heat_touch(&heat, 7);
	KUNIT_EXPECT_GE(test, hybrid_heat_touch(&heat, 7), 128);
	for (i = 0; i < 8 * 1024; i++)
		hybrid_heat_touch(&heat, 8);
	KUNIT_EXPECT_EQ(test, hybrid_heat_touch(&heat, 7), 1);
	hybrid_heat_exit(&heat);
}

static bool offer(struct hybrid_streams *streams, struct hybrid_span *span, sector_t sector,
		  u32 sectors, struct list_head *ready)
{
	*span = (struct hybrid_span){
		.sector = sector,
		.sectors = sectors,
		.starts_stripe = sector % STRIPE == 0,
		.ends_stripe = (sector + sectors) % STRIPE == 0,
	};
	return !hybrid_streams_pass(streams, span, ready) && hybrid_streams_offer(streams, span, true, current, ready);
}

static void interleaved_streams_become_whole_stripes(struct kunit *test)
{
	struct hybrid_streams *streams = zeroed(test, sizeof(*streams));
	struct hybrid_span *spans = zeroed(test, 32 * sizeof(*spans)), *span;
	LIST_HEAD(ready);
	int i;

	hybrid_streams_init(streams);
	for (i = 0; i < 32; i++)
		KUNIT_EXPECT_EQ(test, offer(streams, &spans[i], i % 4 * 100 * STRIPE + i / 4 * 8, 8,
					    &ready), i < 28);
	KUNIT_EXPECT_EQ(test, list_count_nodes(&ready), 32);
	list_for_each_entry(span, &ready, link)
		KUNIT_EXPECT_TRUE(test, span->whole);
}

static void a_lone_write_is_held_only_until_the_unplug(struct kunit *test)
{
	struct hybrid_streams *streams = zeroed(test, sizeof(*streams));
	struct hybrid_span span;
	LIST_HEAD(ready);

	hybrid_streams_init(streams);
	KUNIT_EXPECT_TRUE(test, offer(streams, &span, STRIPE, 8, &ready));
	hybrid_streams_unplug(streams, test, &ready);
	KUNIT_EXPECT_TRUE(test, list_empty(&ready));
	hybrid_streams_unplug(streams, current, &ready);
	KUNIT_EXPECT_TRUE(test, list_is_singular(&ready) && !span.whole);
}

/* Nothing is held for good, and what is called whole adds up to stripes. */
static void every_span_is_released(struct kunit *test)
{
	struct hybrid_streams *streams = zeroed(test, sizeof(*streams));
	struct hybrid_span *spans = zeroed(test, 2000 * sizeof(*spans)), *span;
	u32 offered = 0, done = 0, whole_sectors = 0;
	sector_t next[20] = {};
	LIST_HEAD(ready);

	hybrid_streams_init(streams);
	while (offered < 2000 || !list_empty(&ready)) {
		int burst = min(below(12), 2000 - offered), writer = below(ARRAY_SIZE(next));

		while (burst--) {
			u32 sectors = min(1 + below(40), STRIPE - (u32)(next[writer] % STRIPE));

			offer(streams, &spans[offered++], writer * 4 * STRIPE + next[writer], sectors,
			      &ready);
			next[writer] += sectors;
		}
		hybrid_streams_unplug(streams, current, &ready);
		for (burst = below(12); burst-- && !list_empty(&ready); done++) {
			span = list_first_entry(&ready, struct hybrid_span, link);
			list_del(&span->link);
			whole_sectors += span->whole ? span->sectors : 0;
			hybrid_streams_done(span, &ready);
		}
	}
	KUNIT_EXPECT_EQ(test, done, offered);
	KUNIT_EXPECT_GT(test, whole_sectors, 0);
	KUNIT_EXPECT_EQ(test, whole_sectors % STRIPE, 0);
}

HYBRID_SUITE(hybrid_policy,
	     KUNIT_CASE(paths_by_default),
	     KUNIT_CASE(only_strict_writes_wait_for_a_hindered_migration),
	     KUNIT_CASE(levels_leave_room_for_a_round),
	     KUNIT_CASE(a_batch_grows_only_where_flushes_or_seeks_are_slow),
	     KUNIT_CASE(appends_slow_down_smoothly_to_below_migration),
	     KUNIT_CASE(the_window_is_never_shut_and_only_widens),
	     KUNIT_CASE(heat_saturates_and_fades),
	     KUNIT_CASE(interleaved_streams_become_whole_stripes),
	     KUNIT_CASE(a_lone_write_is_held_only_until_the_unplug),
	     KUNIT_CASE(every_span_is_released));
