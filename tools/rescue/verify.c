// SPDX-License-Identifier: GPL-2.0
/*
 * Holding the parity area to its checksums.  The check reads all that is used, and notes the parts
 * that need work.  A drain heals those while the table and the journals still count, so a cut
 * leaves all as a crash would.  Then it gives the table up on disk, and still verifies what it reads.
 */
#include "rescue.h"

#define RUN_ROWS	64
#define RUN_BYTES	(RUN_ROWS * BLOCK_BYTES)
#define ALL_ROWS	(~0ULL)
/* So many are remembered on any budget. */
#define MIN_LOST_ROWS	4096

/* One pass over the used rows, in order. */
struct walk {
	struct array	*array;
	bool		mends;
	void		*buffer;	/* RUN_BYTES for each member */
	/* The log is gone through only once a row has lost a block. */
	bool		has_begun_log, has_logged;
	struct logged_row logged;
};

static struct hybrid_healing heal(struct array *array, __u64 row, struct hybrid_columns columns, __u32 missing,
				  __u32 unsettled)
{
	static _Alignas(BLOCK_BYTES) char scratch[HYBRID_HEALING_BLOCKS][BLOCK_BYTES];
	struct hybrid_healing healing = {
		.columns = columns,
		.scratch = scratch,
		.key = array->source.sum_key,
		.missing = missing,
		.unsettled = unsettled,
	};

	healing.is_unconfirmed = array->source.get_sums(&array->source, row, healing.sums);
	hybrid_heal_row(&healing);
	return healing;
}

/* Whether a plain array would return something for a block that has no right value. */
static bool hides_loss(const struct array *array, const struct hybrid_healing *healing)
{
	return (healing->lost & ~healing->missing) ||
	       (healing->lost && hweight_long(healing->missing) <= array->layout.parities);
}

/* The members for which the log has every sector. */
static __u32 replaced_blocks(const struct logged_row *row)
{
	__u32 members = 0;

	for_each(block, row->blocks) {
		bool is_whole = true;

		for (int i = 0; i < BLOCK_SECTORS; i++)
			is_whole &= block->entry[i] && block->entry[i]->kind == HYBRID_ENTRY_DATA;
		members |= is_whole ? BIT(block->member) : 0;
	}
	return members;
}

static __u32 replaced_in(struct walk *walk, __u64 row)
{
	if (!walk->has_begun_log) {
		rewind_rows(walk->array);
		walk->has_logged = next_row(walk->array, &walk->logged);
		walk->has_begun_log = true;
	}
	while (walk->has_logged && walk->logged.number < row)
		walk->has_logged = next_row(walk->array, &walk->logged);
	return walk->has_logged && walk->logged.number == row ? replaced_blocks(&walk->logged) : 0;
}

/* Returns false if the log makes up for it all.  Such a row is left with no parity to rebuild from. */
static bool name_loss(struct array *array, __u64 row, const struct hybrid_healing *healing, __u32 replaced)
{
	__u32 gone = ((healing->lost & ~replaced) | healing->missing) & healing->columns.roles.data;

	note_fault(array, "the row at member sector %llu fails its checksums, and cannot be healed%s",
		   row * BLOCK_SECTORS, gone ? "" : "; the log has the data");
	if (!gone)
		return false;
	printf("lost the blocks of members %#x in the row at member sector %llu\n", gone, row * BLOCK_SECTORS);
	array->broken_rows++;
	return true;
}

static int by_number(const void *a, const void *b)
{
	const __u64 *left = a, *right = b;

	return (*left > *right) - (*left < *right);
}

/* Whether the check has named it. */
bool is_known_lost(const struct array *array, __u64 row)
{
	return array->sums.lost_rows.count &&
	       bsearch(&row, array->sums.lost_rows.at, array->sums.lost_rows.count, sizeof(row), by_number);
}

/*
 * Without the checksums, only md's lists can make the reads of a wrong block fail, and only if
 * there is no parity to rebuild it from.  Returns the members whose blocks are then listed.
 */
static __u32 give_up_row(struct array *array, __u64 row, const struct hybrid_healing *healing, __u32 replaced)
{
	__u32 listed = 0;
	int member;

	if (is_known_lost(array, row))
		note_fault(array, "the row at member sector %llu is given up", row * BLOCK_SECTORS);
	else if (name_loss(array, row, healing, replaced))
		stop_unless_accepted(array);
	for_each_bit(member, ((healing->lost & ~replaced) | healing->columns.roles.parities) & array->members)
		listed |= condemn_block(array, member, row) ? BIT(member) : 0;
	return listed;
}

static void rewrite_wrong(struct array *array, __u64 row, const struct hybrid_healing *healing)
{
	int member;

	for_each_bit(member, healing->wrong)
		write_block(array, member, row, hybrid_column(&healing->columns, member));
}

static void mend_row(struct walk *walk, __u64 row, struct row *buffer)
{
	struct array *array = walk->array;
	struct hybrid_healing healing = heal(array, row, hybrid_blocks_of(&array->source, row, buffer->column),
					     buffer->missing, 0);

	rewrite_wrong(array, row, &healing);
	if (hides_loss(array, &healing))
		give_up_row(array, row, &healing, replaced_in(walk, row));
}

static int by_row(const void *a, const void *b)
{
	return by_number(&(*(struct hybrid_stale_row *const *)a)->row, &(*(struct hybrid_stale_row *const *)b)->row);
}

/* As it will be once the replay's results have been written. */
static void take_replayed(struct array *array, __u64 row, struct row *buffer)
{
	struct hybrid_stale_row wanted = { .row = row }, *key = &wanted, **found;
	int member;

	found = array->stale_rows.count ?
		bsearch(&key, array->stale_rows.at, array->stale_rows.count, sizeof(key), by_row) : NULL;
	for_each_bit(member, found ? (*found)->parities | (*found)->unread : 0) {
		memcpy(buffer->column[member], (*found)->blocks[member], BLOCK_BYTES);
		buffer->missing &= ~BIT(member);
	}
}

/* A block that gives an error is left to raid5, which knows it for what it is. */
static void check_row(struct walk *walk, __u64 row, struct row *buffer)
{
	struct array *array = walk->array;
	struct hybrid_columns blocks = hybrid_blocks_of(&array->source, row, buffer->column);
	struct hybrid_healing healing;
	int member;

	for_each_bit(member, buffer->failed)
		note_fault(array, "member %d cannot read its sector %llu", member, row * BLOCK_SECTORS);
	take_replayed(array, row, buffer);
	healing = heal(array, row, blocks, buffer->missing, hybrid_unsettled(&array->sums.written, &blocks.roles, row));
	hybrid_report_wrong(&array->source, healing.wrong & ~healing.unsettled, row);
	if (healing.resummed & blocks.roles.data & ~healing.unsettled)
		note_fault(array, "the row at member sector %llu is sound, but has wrong checksums", row * BLOCK_SECTORS);
	if (healing.wrong || hides_loss(array, &healing))
		suspect_row(array, row);
	if (hides_loss(array, &healing) && name_loss(array, row, &healing, replaced_in(walk, row)) &&
	    (array->sums.lost_rows.count < MIN_LOST_ROWS || take_spare(array, sizeof(row))))
		*push(array->sums.lost_rows) = row;
}

/* Returns whether any block of these rows has a sum.  The check counts them. */
static bool count_sums(struct walk *walk, __u64 first, __u32 rows)
{
	struct array *array = walk->array;
	__u32 values[HYBRID_MAX_MEMBERS], any = 0;

	for (__u64 row = first; row < first + rows; row++) {
		array->source.get_sums(&array->source, row, values);
		for (__u32 member = 0; member < array->layout.members; member++) {
			any |= values[member];
			if (!walk->mends && (array->members & BIT(member)))
				++*(values[member] == HYBRID_SUM_UNKNOWN ? &array->sums.unknown : &array->sums.known);
		}
	}
	return any;
}

/* Reads them together.  Returns a bit for each that does not simply pass. */
static __u64 screen_rows(struct walk *walk, __u64 first, __u32 rows)
{
	struct array *array = walk->array;
	unsigned long missing, failed;
	__u64 marked = 0;

	if (!count_sums(walk, first, rows))
		return 0;
	missing = array->source.read(&array->source, hybrid_all_members(&array->layout), first * BLOCK_SECTORS,
				     rows * BLOCK_SECTORS, walk->buffer, RUN_BYTES, &failed);
	if (missing & array->members)
		return ALL_ROWS;
	for (__u32 i = 0; i < rows; i++) {
		struct hybrid_columns columns = hybrid_blocks_of(&array->source, first + i, walk->buffer + i * BLOCK_BYTES);
		struct hybrid_healing healing;

		columns.stride = RUN_BYTES;
		healing = heal(array, first + i, columns, missing, 0);
		if (healing.wrong || healing.lost || healing.resummed)
			marked |= BIT_ULL(i);
	}
	return marked;
}

static __u64 part_of(const struct array *array, __u64 row)
{
	return row / round_up(hybrid_rows(&array->layout) / SUSPECT_PARTS + 1, RUN_ROWS);
}

void suspect_row(struct array *array, __u64 row)
{
	__set_bit(part_of(array, row), array->sums.suspects);
}

/* A run is within one page of the table and one part, and is all used or all unused. */
static __u64 end_of_step(const struct array *array, __u64 row)
{
	__u64 page_rows = array->sums.table.page_rows;
	__u64 limit = min(round_down(row, RUN_ROWS) + RUN_ROWS, round_down(row, page_rows) + page_rows);

	return end_of_run(array, row, min(limit, hybrid_rows(&array->layout)));
}

static void walk_rows(struct array *array, bool mends)
{
	struct walk walk = { array, mends, .buffer = hybrid_alloc(array->layout.members * RUN_BYTES) };
	__u64 rows = hybrid_rows(&array->layout), page_end = 0;
	struct sums *sums = &array->sums;
	static struct row buffer;

	for (__u64 first = 0, end, marked; first < rows; first = end) {
		end = end_of_step(array, first);
		show_progress(mends ? "healing" : "verifying", end, rows);
		if (!is_used(array, first) || (mends && !test_bit(part_of(array, first), sums->suspects)))
			continue;
		if (!mends && first >= page_end) {
			sums->damaged_pages += sum_page_of(array, first)->needs_repair;
			page_end = round_down(first, sums->table.page_rows) + sums->table.page_rows;
		}
		marked = screen_rows(&walk, first, end - first);
		for (__u64 row = first; row < end; row++, marked >>= 1) {
			if (!(marked & 1))
				continue;
			read_row(array, row, &buffer);
			if (mends)
				mend_row(&walk, row, &buffer);
			else
				check_row(&walk, row, &buffer);
		}
	}
	free(walk.buffer);
}

/* It writes nothing, and judges the rows as replay and settling will leave them. */
void verify_rows(struct array *array)
{
	if (array->stale_rows.count)
		qsort(array->stale_rows.at, array->stale_rows.count, sizeof(*array->stale_rows.at), by_row);
	walk_rows(array, false);
	if (array->sums.damaged_pages)
		hybrid_report(&array->source, array->source.crashed ? HYBRID_FOUND_TEAR : HYBRID_FOUND_FAULT,
			      "%u pages of the table of checksums have a copy that is damaged or out of date",
			      array->sums.damaged_pages);
}

/* Once the sums are settled, which is in RAM alone.  It takes effect with the next checkpoint. */
void give_up_sums(struct array *array)
{
	walk_rows(array, true);
	array->checkpoint->sum_key = 0;
	array->checkpoint->summed_rows = 0;
}

/* No row is drained twice in a run, so the table is still right for this one. */
void verify_pre_read(struct array *array, const struct logged_row *logged, struct row *buffer)
{
	__u64 row = logged->number;
	struct hybrid_healing healing = heal(array, row, hybrid_blocks_of(&array->source, row, buffer->column),
					     buffer->missing, 0);

	hybrid_report_wrong(&array->source, healing.wrong, row);
	rewrite_wrong(array, row, &healing);
	/* O4 */
	if (healing.wrong)
		flush_members(array);
	if (hides_loss(array, &healing))
		buffer->missing |= give_up_row(array, row, &healing, replaced_blocks(logged));
}
