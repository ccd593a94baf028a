// SPDX-License-Identifier: GPL-2.0
/* After a crash: writing back the parity that the recovery library recomputed. */
#include "rescue.h"

#define SETTLE_ROWS	16

/* Deferred parity rests on the parity on disk, so a second run would apply it twice (O20). */
static void journal_results(struct array *array, int member)
{
	for (size_t i = 0; i < array->stale_rows.count; i++) {
		struct hybrid_stale_row *stale = array->stale_rows.at[i];

		if (stale->parities != BIT(member) || !stale->has_deferred)
			continue;
		/* Only a damaged journal lacks the room.  The run must then not be cut off. */
		if (!journal_make_room(array, member, 1))
			break;
		journal_add(array, member, stale->row * BLOCK_SECTORS, BLOCK_SECTORS, 0, stale->blocks[member]);
	}
	journal_write(array, member);
}

static void write_stale(struct array *array, const struct hybrid_stale_row *stale, __u32 members)
{
	int member;

	for_each_bit(member, members)
		write_block(array, member, stale->row, stale->blocks[member]);
}

/* Of the rows that have a parity on @members.  One's record may be all that shows the other stale. */
static void write_parity(struct array *array, __u32 members)
{
	int member;

	for_each_bit(member, members)
		journal_results(array, member);
	for (size_t i = 0; i < array->stale_rows.count; i++) {
		struct hybrid_stale_row *stale = array->stale_rows.at[i];

		if (hybrid_roles_of(&array->source, stale->row).parities & members)
			write_stale(array, stale, stale->parities);
	}
}

static void write_resynced(struct hybrid_resync *resync, int member, u64 sector, void *data, u32 sectors,
			   bool unread __attribute((unused)))
{
	if (sectors > BLOCK_SECTORS)
		write_blocks(array_of(resync->source), member, sector / BLOCK_SECTORS, sectors / BLOCK_SECTORS, data);
	else
		write_block(array_of(resync->source), member, sector / BLOCK_SECTORS, data);
}

static bool is_unused(struct hybrid_resync *resync, u64 sector, u32 sectors)
{
	__u64 row = sector / BLOCK_SECTORS, end = row + sectors / BLOCK_SECTORS;
	const struct array *array = array_of(resync->source);

	return !is_used(array, row) && end_of_run(array, row, end) == end;
}

static struct hybrid_resync resync_of(struct array *array, __u32 rows)
{
	static _Alignas(BLOCK_BYTES) char buffer[(HYBRID_MAX_MEMBERS + 1) * SETTLE_ROWS][BLOCK_BYTES];

	return (struct hybrid_resync){
		.source = &array->source,
		.members = array->members,
		.damaged = array->damaged_journals,
		.sectors = rows * BLOCK_SECTORS,
		.buffer = buffer,
		.write = write_resynced,
		.is_unused = is_unused,
	};
}

static int by_start(const void *a, const void *b)
{
	const struct range *left = a, *right = b;

	return (left->start > right->start) - (left->start < right->start);
}

/* With as many members absent as there are parities, their columns are whatever parity says. */
void resync_ranges(struct array *array)
{
	struct hybrid_resync resync = resync_of(array, 1);
	int member;

	if (!array->ranges.count || array->source.degraded >= array->layout.parities)
		return;
	for_each_bit(member, array->damaged_journals)
		journal_mark_damaged(array, member);
	qsort(array->ranges.at, array->ranges.count, sizeof(struct range), by_start);
	for_each(range, array->ranges)
		hybrid_resync_add(&resync, range->parity, range->start, range->end);
	hybrid_resync_finish(&resync);
}

/* In its place, with checksums.  Where any parity may be stale, it is computed only from data that passes. */
static void settle_sums(struct array *array)
{
	struct hybrid_written_rows parities = { .end = hybrid_rows(&array->layout) };
	struct hybrid_resync resync = resync_of(array, SETTLE_ROWS);
	bool has_spare = array->source.degraded < array->layout.parities;
	int member;

	for_each_bit(member, has_spare ? array->damaged_journals : 0)
		journal_mark_damaged(array, member);
	hybrid_settle_sums(&resync, &array->sums.written);
	if (has_spare && (array->damaged_journals || array->zones.resynced_pages))
		hybrid_settle_sums(&resync, &(struct hybrid_written){ .rows = &parities, .count = 1 });
}

/* Those that the newest checkpoint lacks, and that were replayed from a tail of their own. */
static __u32 unlisted_members(struct array *array)
{
	return journal_members(array) & ~__le32_to_cpu(array->election.checkpoint->members);
}

/*
 * What must be durable before any checkpoint.  Parity will take a block that gave an error
 * to hold its new value (O18), and a checkpoint replaces a member's own tail (O19).
 */
void write_back_first(struct array *array)
{
	/* O36: if the power stayed on, what replay has read may still be in a cache. */
	flush_members(array);
	for (size_t i = 0; i < array->stale_rows.count; i++) {
		struct hybrid_stale_row *stale = array->stale_rows.at[i];

		write_stale(array, stale, stale->unread & ~stale->parities);
	}
	flush_members(array);
	write_parity(array, unlisted_members(array));
}

/* The rest, once a checkpoint has recorded who is absent (O17). */
void write_back_parity(struct array *array)
{
	write_parity(array, journal_members(array) & ~unlisted_members(array));
	if (has_sums(array)) {
		settle_sums(array);
		return;
	}
	resync_ranges(array);
}
