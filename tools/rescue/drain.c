// SPDX-License-Identifier: GPL-2.0
/*
 * Moving the log's data to the parity area, in batches of rows: partial parity to the journals
 * (O3), then the rows, then a checkpoint (O6).  The log stays whole until the last is done (O13).
 */
#include "rescue.h"

#define BATCH_BLOCKS	4096
/* So many are remembered on any budget. */
#define MIN_LOSSES	4096

struct batch {
	size_t		count;
	struct { int member; __u64 row; } places[BATCH_BLOCKS];
	_Alignas(BLOCK_BYTES) char blocks[][BLOCK_BYTES];
};

/* Puts the log's sectors in @data.  Returns those that it has a good copy of. */
static __u8 overlay(struct array *array, const struct block *block, char *data, bool check_all)
{
	static char fetched[BLOCK_BYTES];
	bool good = false;
	__u8 mask = 0;

	for (int i = 0; i < BLOCK_SECTORS; i++) {
		const struct entry *entry = block->entry[i];

		if (!entry)
			continue;
		if (!i || entry != block->entry[i - 1])
			good = fetch_entry(array, entry, fetched, check_all);
		if (!good)
			continue;
		memcpy(data + i * 512,
		       fetched + (block->number * BLOCK_SECTORS + i - entry->sector) * 512, 512);
		mask |= BIT(i);
	}
	return mask;
}

/* Lists the block's sectors that are not among @good, and returns them. */
static __u8 list_lost(const struct block *block, __u8 good)
{
	__u8 lost = 0;

	for (int i = 0; i < BLOCK_SECTORS; i++) {
		if (block->entry[i] && !(good & BIT(i))) {
			printf("lost sector %llu\n", block->number * BLOCK_SECTORS + i);
			lost |= BIT(i);
		}
	}
	return lost;
}

/* One that finds no room is only named twice, since a drain that meets it has --accept-loss. */
static void remember_loss(struct array *array, __u64 row, int member, __u8 sectors)
{
	if (sectors && (array->losses.count < MIN_LOSSES || take_spare(array, sizeof(struct loss))))
		*push(array->losses) = (struct loss){ row, member, sectors };
}

/* The sectors that the check found lost.  Rows are asked for in order. */
static __u8 known_loss(struct array *array, __u64 row, int member)
{
	const struct loss *losses = array->losses.at;

	while (array->next_loss < array->losses.count && losses[array->next_loss].row < row)
		array->next_loss++;
	for (size_t i = array->next_loss; i < array->losses.count && losses[i].row == row; i++)
		if (losses[i].member == member)
			return losses[i].sectors;
	return 0;
}

/* Reads every copy and the rows that they go to.  Returns how many sectors the log holds. */
__u64 count_lost(struct array *array)
{
	static struct row buffer;
	static char data[BLOCK_BYTES];
	struct logged_row row;
	__u64 held = 0;

	while (next_row(array, &row)) {
		for_each(block, row.blocks) {
			__u8 good = overlay(array, block, data, true), lost;

			if (block == row.blocks.at) {
				read_row(array, row.number, &buffer);
				if (is_broken(array, row.number, &buffer))
					remember_loss(array, row.number, WHOLE_ROW, 0xff);
			}
			lost = list_lost(block, good);
			remember_loss(array, row.number, block->member, lost);
			array->lost_sectors += hweight_long(lost);
			for (int i = 0; i < BLOCK_SECTORS; i++)
				held += !!block->entry[i];
		}
		array->logged_blocks += row.blocks.count;
	}
	return held;
}

/* All records so far describe finished writes.  New ones get numbers beyond any on disk. */
static void retire_journals(struct array *array, __u64 skip)
{
	struct hybrid_checkpoint *cp = array->checkpoint;
	int member;

	cp->journal_next_lsn = __cpu_to_le64(__le64_to_cpu(cp->journal_next_lsn) + skip);
	cp->journal_tail_lsn = cp->journal_next_lsn;
	/* A clean log has no unstable segment, on whichever devices. */
	if (cp->flags)
		cp->unstable_members = 0;
	cp->flags = 0;
	write_checkpoint(array);
	for_each_bit(member, journal_members(array))
		journal_restart(array, member);
}

static void write_batch(struct array *array, struct batch *batch)
{
	int member;

	for_each_bit(member, journal_members(array))
		journal_write(array, member);
	for (size_t i = 0; i < batch->count; i++)
		write_block(array, batch->places[i].member, batch->places[i].row, batch->blocks[i]);
	batch->count = 0;
	retire_journals(array, 2 * BATCH_BLOCKS);
}

/* Of P (0) or Q (1): one entry for each run of sectors that have the same columns written. */
static void journal_row(struct array *array, __u64 row, const struct hybrid_columns *blocks, __u32 parity,
			const __u32 *columns)
{
	static _Alignas(BLOCK_BYTES) char partial[BLOCK_BYTES];
	int member = blocks->roles.parity[parity], end;

	for (int first = 0; first < BLOCK_SECTORS; first = end) {
		for (end = first + 1; end < BLOCK_SECTORS && columns[end] == columns[first];)
			end++;
		memcpy(partial, hybrid_column(blocks, member), BLOCK_BYTES);
		hybrid_add_columns(blocks, parity, columns[first], partial);
		journal_add(array, member, row * BLOCK_SECTORS + first, end - first, columns[first],
			    partial + first * 512);
	}
}

/* For one row, in the batch and in each of @journals. */
static bool make_room(struct array *array, const struct batch *batch, __u32 journals)
{
	int member;

	if (batch->count + array->layout.members > BATCH_BLOCKS)
		return false;
	for_each_bit(member, journals)
		if (!journal_make_room(array, member, BLOCK_SECTORS))
			return false;
	return true;
}

/* If too many are missing, they only come to agree with parity: enough to update it, not to repair them. */
static void rebuild_missing(struct array *array, const struct hybrid_columns *blocks, __u32 missing)
{
	while (hweight_long(missing) > array->layout.parities)
		missing &= ~BIT(31 - __builtin_clz(missing));
	hybrid_rebuild_columns(blocks, missing);
}

static void add_row(struct array *array, struct batch *batch, const struct logged_row *logged)
{
	static struct row buffer;
	__u64 row = logged->number;
	struct hybrid_columns blocks = hybrid_blocks_of(&array->source, row, buffer.column);
	__u32 columns[BLOCK_SECTORS] = { 0 }, parities = blocks.roles.parities, written;
	__u32 journals = journal_members(array) & parities;
	int member;

	if (!make_room(array, batch, journals)) {
		write_batch(array, batch);
		/* All are empty now. */
		make_room(array, batch, journals);
	}
	read_row(array, row, &buffer);
	if (has_sums(array))
		verify_pre_read(array, logged, &buffer);
	rebuild_missing(array, &blocks, buffer.missing);
	if (!known_loss(array, row, WHOLE_ROW) && !is_known_lost(array, row) && is_broken(array, row, &buffer))
		stop_unless_accepted(array);
	written = hweight_long(buffer.missing) <= array->layout.parities ? parities | buffer.failed :
									   parities & ~buffer.missing;
	for_each(block, logged->blocks) {
		__u8 mask = overlay(array, block, buffer.column[block->member], false);
		int sector;

		if (list_lost(block, mask | known_loss(array, row, block->member)))
			stop_unless_accepted(array);
		for_each_bit(sector, mask)
			columns[sector] |= BIT(block->member);
		written |= BIT(block->member);
	}
	hybrid_rebuild_columns(&blocks, parities);
	for (__u32 parity = 0; parity < array->layout.parities; parity++)
		if (journals & BIT(blocks.roles.parity[parity]))
			journal_row(array, row, &blocks, parity, columns);
	for_each_bit(member, written) {
		batch->places[batch->count].member = member;
		batch->places[batch->count].row = row;
		memcpy(batch->blocks[batch->count++], buffer.column[member], BLOCK_BYTES);
	}
}

static void mark_empty(struct array *array)
{
	struct hybrid_checkpoint *cp = array->checkpoint;

	cp->tail_seq = cp->next_seq;
	cp->stable_seq = cp->next_seq;
	cp->stable_segments = 0;
	cp->stable_entries = 0;
	cp->dirty_sectors = 0;
	cp->flags = __cpu_to_le32(HYBRID_CHECKPOINT_CLEAN | HYBRID_CHECKPOINT_EMPTY);
	write_checkpoint(array);
	write_checkpoint(array);
}

void drain(struct array *array)
{
	/* A row writes no more than a block of each member. */
	size_t room = min_t(__u64, BATCH_BLOCKS, array->logged_blocks * array->layout.members);
	struct batch *batch = hybrid_alloc(sizeof(*batch) + room * BLOCK_BYTES);
	struct logged_row row;
	__u64 done = 0;

	write_zones(array);
	write_back_first(array);
	record_absence(array);
	repair_unstable(array);
	write_back_parity(array);
	/* Both in one checkpoint: the table alone is behind, and the journals alone would undo a healing. */
	if (has_sums(array))
		give_up_sums(array);
	retire_journals(array, HYBRID_COUNTER_SKIP);
	/* Either of a device's checkpoints may come to count, so neither may keep the key (O34). */
	if (has_sums(array))
		write_checkpoint(array);
	fill_zones(array);
	rewind_rows(array);
	while (next_row(array, &row)) {
		done += row.blocks.count;
		if (done > array->logged_blocks)
			break;
		add_row(array, batch, &row);
		show_progress("draining", done, array->logged_blocks);
	}
	/* The passes must have found what the check's did, before the log is given up. */
	if (done != array->logged_blocks)
		refuse("the log no longer has the blocks that were checked.  It has been left whole: run again.");
	write_batch(array, batch);
	mark_empty(array);
	free(batch);
}

/* The zone map outlasts the log and the journals. */
void drain_empty(struct array *array)
{
	if (!zones_need_work(array))
		return;
	write_zones(array);
	resync_ranges(array);
	fill_zones(array);
}
