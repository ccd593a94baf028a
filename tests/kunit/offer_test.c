// SPDX-License-Identifier: GPL-2.0
/* A record that is joined through offers, against one that is built an entry at a time. */
#include "support.h"
#include "../../lib/builder.c"
#include "log/offer.c"

KUNIT_DEFINE_ACTION_WRAPPER(exit_builder, hybrid_builder_exit, struct hybrid_builder *);

struct hybrid_log_pressure hybrid_log_pressure(const struct hybrid_log *log)
{
	return log->pressure;
}

struct fixture {
	struct hybrid_layout layout;
	struct hybrid_log log;
	struct hybrid_segment segment;
	struct log_record record;
	struct hybrid_builder model;
};

static struct fixture *new_fixture(struct kunit *test)
{
	struct fixture *f = zeroed(test, sizeof(*f));

	f->layout = planned_layout(4, HYBRID_MIN_REGION, 1);
	f->log.layout = &f->layout;
	f->log.lane_count = 1;
	f->log.pressure.has_room = true;
	INIT_LIST_HEAD(&f->log.waiting);
	atomic64_set(&f->log.allowance, S32_MAX);
	*f->log.lanes = (struct log_lane){ .log = &f->log, .segment = &f->segment, .open = &f->record };
	spin_lock_init(&f->log.lanes->lock);
	f->segment.physical_sectors = 1;
	KUNIT_ASSERT_EQ(test, hybrid_builder_init(&f->record.builder, &f->layout), 0);
	KUNIT_ASSERT_EQ(test, kunit_add_action_or_reset(test, exit_builder, &f->record.builder), 0);
	KUNIT_ASSERT_EQ(test, hybrid_builder_init(&f->model, &f->layout), 0);
	KUNIT_ASSERT_EQ(test, kunit_add_action_or_reset(test, exit_builder, &f->model), 0);
	return f;
}

static bool renew_offer(struct log_lane *lane)
{
	guard(spinlock)(&lane->lock);
	hybrid_offer_withdraw(lane);
	return hybrid_offer_make(lane, 1);
}

/* Returns false if the offer is too small for it. */
static bool take(struct kunit *test, struct fixture *f, u32 sectors)
{
	struct hybrid_append append = {
		.kind = HYBRID_ENTRY_DATA,
		.iter = { .bi_sector = below(1000000), .bi_size = sectors * SECTOR_SIZE },
	};
	struct claim claim;
	u32 at;

	if (!hybrid_offer_take(f->log.lanes, &append, &claim))
		return false;
	KUNIT_ASSERT_EQ(test, claim.first, f->model.count);
	for (at = 0; at < sectors; at += HYBRID_BLOCK_SECTORS) {
		KUNIT_ASSERT_PTR_EQ(test, f->record.owners[f->model.count], &append);
		hybrid_builder_add(&f->model, HYBRID_ENTRY_DATA, append.iter.bi_sector + at,
				   min_t(u32, sectors - at, HYBRID_BLOCK_SECTORS));
	}
	KUNIT_ASSERT_EQ(test, claim.first + claim.count, f->model.count);
	KUNIT_ASSERT_EQ(test, atomic_read(&append.pending), claim.count);
	KUNIT_ASSERT_EQ(test, hybrid_open_load(&f->record), f->model.count + f->model.sectors);
	return true;
}

static void fill_one_record(struct kunit *test, struct fixture *f)
{
	u32 end = hybrid_summary_offset(&f->layout), most = hybrid_segment_entries(&f->layout);
	u32 allowance = below(2) ? below(2 * HYBRID_RECORD_SECTORS) : S32_MAX, longest = 1 + below(24);
	u32 entries = below(2) ? below(most + 1) : 0;
	struct log_lane *lane = f->log.lanes;

	f->segment.physical_sectors = BIT(3 * below(2));
	lane->offset = below(2) ? round_down(below(end + 1), f->segment.physical_sectors) : 0;
	lane->entries = entries;
	atomic64_set(&f->log.allowance, allowance);
	atomic_set(&lane->load, 0);
	atomic_set(&f->record.holds, 0);
	hybrid_builder_reset(&f->record.builder);
	hybrid_builder_reset(&f->model);
	hybrid_builder_place(&f->model, 0, f->segment.physical_sectors);

	while (renew_offer(lane))
		while (take(test, f, 1 + below(longest)) && below(20))
			;

	KUNIT_ASSERT_FALSE(test, take(test, f, 1));
	KUNIT_ASSERT_EQ(test, f->record.builder.count, f->model.count);
	KUNIT_ASSERT_EQ(test, f->record.builder.sectors, f->model.sectors);
	KUNIT_ASSERT_MEMEQ(test, f->record.builder.entries, f->model.entries,
			   f->model.count * sizeof(struct hybrid_entry));
	KUNIT_ASSERT_EQ(test, atomic_read(&f->record.holds), f->model.count);
	KUNIT_ASSERT_EQ(test, atomic_read(&lane->load), record_load(&f->record));
	KUNIT_ASSERT_EQ(test, lane->entries, entries + f->model.count);
	KUNIT_ASSERT_LE(test, lane->entries, most);
	KUNIT_ASSERT_LE(test, f->model.sectors, allowance);
	KUNIT_ASSERT_EQ(test, atomic64_read(&f->log.allowance), allowance - f->model.sectors);
	if (f->model.count)
		KUNIT_ASSERT_TRUE(test, hybrid_builder_fits(&f->model, 0, 0, end - lane->offset));
	/* Only a limit has ended the offers. */
	KUNIT_ASSERT_TRUE(test, lane->entries == most || allowance - f->model.sectors < HYBRID_BLOCK_SECTORS ||
			  !hybrid_builder_fits(&f->model, 1, 2 * HYBRID_BLOCK_SECTORS, end - lane->offset));
}

static void offers_fill_a_record_up_to_each_limit(struct kunit *test)
{
	struct fixture *f = new_fixture(test);
	int round;

	for (round = 0; round < 500; round++)
		fill_one_record(test, f);
}

static void nothing_is_offered_past_a_queue_or_from_the_reserve(struct kunit *test)
{
	struct fixture *f = new_fixture(test);
	struct list_head waiter;

	list_add(&waiter, &f->log.waiting);
	KUNIT_EXPECT_FALSE(test, renew_offer(f->log.lanes));
	list_del(&waiter);
	KUNIT_EXPECT_TRUE(test, renew_offer(f->log.lanes));
	f->log.pressure.has_room = false;
	KUNIT_EXPECT_FALSE(test, renew_offer(f->log.lanes));
}

HYBRID_SUITE(hybrid_offer,
	     KUNIT_CASE(offers_fill_a_record_up_to_each_limit),
	     KUNIT_CASE(nothing_is_offered_past_a_queue_or_from_the_reserve));
