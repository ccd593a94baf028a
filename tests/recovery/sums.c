// SPDX-License-Identifier: GPL-2.0
/* Checksums: judging their table, healing a row by them, and settling them after a cut. */
#include <md-hybrid/builder.h>

#include "../../lib/internal.h"
#include "disks.h"

#define BLOCK		HYBRID_BLOCK_BYTES
#define KEY		(trial.layout.id | 1)
#define INDEX		5

static _Alignas(BLOCK) u8 truth[HYBRID_MAX_MEMBERS][BLOCK], blocks[HYBRID_MAX_MEMBERS][BLOCK];
static _Alignas(BLOCK) u8 scratch[HYBRID_HEALING_BLOCKS][BLOCK];

/* The kernel has its own.  These are libxxhash's values, and a sector of the table has the first length. */
void check_hash(void)
{
	u8 bytes[SECTOR_SIZE];

	for (int i = 0; i < SECTOR_SIZE; i++)
		bytes[i] = i;
	require(hybrid_xxh64(bytes, SECTOR_SIZE - 4, 7) == 0xb54305d489403f3bULL);
	require(hybrid_xxh64(bytes, SECTOR_SIZE, 7) == 0x84fcd079c539a9daULL);
}

enum fate { IS_NEWEST, IS_STALE, IS_FLIPPED, IS_ZEROED, IS_MISPLACED, IS_OF_OTHER_PAGE, IS_OF_OTHER_KEY, FATES };

/* Each sector of each copy has a fate of its own. */
void try_sum_page(void)
{
	static _Alignas(8) u32 sums[2][HYBRID_PAGE_SUMS];
	static struct hybrid_sum_sector pages[FATES][HYBRID_BLOCK_SECTORS], copies[2][HYBRID_BLOCK_SECTORS];
	const void *given[] = { below(6) ? copies[0] : NULL, below(6) ? copies[1] : NULL };
	u32 taken[HYBRID_PAGE_SUMS] = { [7] = 7 }, odds = below(4);
	enum fate fates[HYBRID_BLOCK_SECTORS][2];
	struct hybrid_sum_verdict verdict;
	bool differs = false, is_sole = false;

	fill_at_random(sums, sizeof(sums));
	for (enum fate fate = 0; fate < FATES; fate++) {
		hybrid_sum_page_fill(pages[fate], sums[fate == IS_STALE]);
		hybrid_sum_page_seal(pages[fate], fate == IS_OF_OTHER_KEY ? ~KEY : KEY, INDEX + (fate == IS_OF_OTHER_PAGE),
				     fate == IS_STALE ? 8 : fate == IS_NEWEST ? 9 : 10);
	}
	for (u32 at = 0; at < HYBRID_BLOCK_SECTORS; at++) {
		((u8 *)&pages[IS_FLIPPED][at])[below(SECTOR_SIZE)] ^= BIT(below(8));
		memset(&pages[IS_ZEROED][at], 0, SECTOR_SIZE);
		for (int copy = 0; copy < 2; copy++) {
			enum fate fate = below(3) < odds ? below(FATES) : IS_NEWEST;

			copies[copy][at] = pages[fate][at ^ (fate == IS_MISPLACED)];
			fates[at][copy] = given[copy] ? fate : FATES;
		}
	}
	hybrid_judge_sums(KEY, INDEX, given, &verdict);
	hybrid_take_sums(&verdict, taken);
	for (u32 at = 0; at < HYBRID_BLOCK_SECTORS; at++) {
		enum fate best = min(fates[at][0], fates[at][1]), worst = max(fates[at][0], fates[at][1]);

		for (u32 i = at * HYBRID_SECTOR_SUMS; i < (at + 1) * HYBRID_SECTOR_SUMS; i++)
			require(taken[i] == (i == 7 ? 7 : best <= IS_STALE ? sums[best][i] : HYBRID_SUM_UNKNOWN));
		require(best > IS_STALE || verdict.generation >= 9U - best);
		differs |= best <= IS_STALE && worst != best && worst != FATES;
		is_sole |= best <= IS_STALE && worst > IS_STALE;
	}
	require(verdict.generation <= 9 && verdict.needs_repair == differs && verdict.is_unconfirmed == is_sole);
}

/* More entries than the first allocation takes, over enough rows to leave gaps. */
void try_written_rows(void)
{
	u32 model[1024] = { 0 }, rows = 8 << below(8);
	struct hybrid_written written = { 0 };

	for (u32 count = below(400); count--;) {
		u32 row = below(rows), kind = below(8), columns = 1 + below(15), first = below(HYBRID_BLOCK_SECTORS);
		u32 length = kind ? 1 : 1 + below(min(rows - row, 6U));
		struct hybrid_entry entry = {
			.kind = kind == 1 ? HYBRID_ENTRY_WHOLE : kind < 5 ? HYBRID_ENTRY_INTENT : HYBRID_ENTRY_PARTIAL,
			.sector = cpu_to_le64(row * HYBRID_BLOCK_SECTORS),
			.sectors = cpu_to_le32(length * HYBRID_BLOCK_SECTORS),
			.arg = cpu_to_le32(kind ? columns : 0),
		};

		if (entry.kind != HYBRID_ENTRY_INTENT) {
			entry.sector = cpu_to_le64(row * HYBRID_BLOCK_SECTORS + first);
			entry.sectors = cpu_to_le32(1 + below(HYBRID_BLOCK_SECTORS - first));
		}
		require(!hybrid_written_add(&written, &entry));
		while (length--)
			model[row++] |= kind < 2 ? ~0U : columns;
	}
	hybrid_written_sort(&written);
	for (u32 row = 0; row < rows; row++) {
		struct hybrid_roles roles = hybrid_roles_of(&trial.source, row);

		require(hybrid_unsettled(&written, &roles, row) == (model[row] ? (model[row] & roles.data) | roles.parities : 0));
	}
	hybrid_release(written.rows);
}

/* Real data repeats, and is often zeroes. */
static void fill_data(u8 (*row)[BLOCK], u32 members, bool may_repeat)
{
	for_each_member(member, members) {
		fill_at_random(row[member], BLOCK);
		if (may_repeat && !below(4))
			memcpy(row[member], row[__ffs(members)], BLOCK);
		else if (may_repeat && !below(4))
			memset(row[member], 0, BLOCK);
	}
}

static void fill_parities(u8 (*row)[BLOCK], u64 number)
{
	struct hybrid_columns columns = hybrid_blocks_of(&trial.source, number, row);

	hybrid_rebuild_columns(&columns, columns.roles.parities);
}

/* A whole row in @truth and in @blocks, with its sums. */
static struct hybrid_healing begin_row(u64 row, bool may_repeat)
{
	struct hybrid_healing healing;

	trial.layout.members = trial.layout.parities + 2 + below(below(16) ? 4 : HYBRID_MAX_MEMBERS - 1 - trial.layout.parities);
	healing = (struct hybrid_healing){ hybrid_blocks_of(&trial.source, row, blocks), scratch, .key = KEY };
	fill_data(truth, healing.columns.roles.data, may_repeat);
	fill_parities(truth, row);
	memcpy(blocks, truth, trial.layout.members * BLOCK);
	for (u32 member = 0; member < trial.layout.members; member++)
		healing.sums[member] = hybrid_block_sum(KEY, truth[member]);
	return healing;
}

/* It is flipped, zeroed, another's, or anything. */
static void spoil(u8 *block, u32 member)
{
	switch (below(4)) {
	case 0:
		block[below(BLOCK)] ^= BIT(below(8));
		break;
	case 1:
		memset(block, 0, BLOCK);
		break;
	case 2:
		memcpy(block, truth[(member + 1) % trial.layout.members], BLOCK);
		break;
	default:
		fill_at_random(block + below(HYBRID_BLOCK_SECTORS) * SECTOR_SIZE, SECTOR_SIZE);
	}
}

/* Each is wrong or missing.  Returns the wrong ones. */
static u32 spoil_row(struct hybrid_healing *healing, u32 members)
{
	u32 wrong = 0;

	for_each_member(member, members) {
		spoil(blocks[member], member);
		if (!below(3))
			healing->missing |= BIT(member);
		else if (memcmp(blocks[member], truth[member], BLOCK))
			wrong |= BIT(member);
	}
	return wrong;
}

static bool are_true(u32 members)
{
	for_each_member(member, members)
		if (memcmp(blocks[member], truth[member], BLOCK))
			return false;
	return true;
}

/* Sums may be unknown, except those of the blocks that are wrong. */
void try_healing(void)
{
	struct hybrid_healing healing = begin_row(below(1000), true);
	u32 all = hybrid_all_members(&trial.layout);
	u32 wrong = spoil_row(&healing, some_of(all, trial.layout.parities - !below(4)));

	for_each_member(member, below(3) ? 0 : all & ~wrong & below(~0U))
		healing.sums[member] = HYBRID_SUM_UNKNOWN;
	healing.is_unconfirmed = below(2);
	hybrid_heal_row(&healing);
	require(!healing.lost && !healing.resummed && healing.wrong == wrong && are_true(all));
}

/* A write that is lost on all of its members leaves a row that agrees with itself. */
void try_too_much_to_heal(void)
{
	u64 row = below(1000);
	struct hybrid_healing healing = begin_row(row, true);
	u32 all = hybrid_all_members(&trial.layout), data = healing.columns.roles.data, spoilt;

	if (below(4)) {
		spoilt = some_of(all, trial.layout.parities + 1 + below(3));
		spoil_row(&healing, spoilt);
	} else {
		spoilt = some_of(data, 1 + below(2));
		fill_data(blocks, spoilt, false);
		fill_parities(blocks, row);
		healing.missing = some_of(all, below(trial.layout.parities + 1));
		spoilt |= healing.missing | healing.columns.roles.parities;
	}
	hybrid_heal_row(&healing);
	require(are_true((data & ~healing.lost) | healing.wrong));
	require(!(healing.lost & ~spoilt) && !healing.resummed);
}

/* The table's only copy has missed some writes. */
void try_stale_sums(void)
{
	struct hybrid_healing healing = begin_row(below(1000), true);
	u32 all = hybrid_all_members(&trial.layout), stale = some_of(all, 1 + below(trial.layout.members));

	for_each_member(member, stale)
		healing.sums[member] = ~healing.sums[member] ?: 1;
	healing.missing = some_of(all, below(trial.layout.parities));
	healing.is_unconfirmed = true;
	hybrid_heal_row(&healing);
	require(!healing.lost && !healing.wrong && healing.resummed == stale && are_true(all));
}

/* One row is being written at a cut.  @truth has its old blocks, and @blocks its new ones. */
static struct {
	u64	row;
	struct hybrid_roles roles;
	u32	columns;
	u32	sums[HYBRID_MAX_MEMBERS];
	u32	damaged;
	bool	is_unconfirmed;
} cut;

static void *on_disk(int member)
{
	return sector_at(member, cut.row * HYBRID_BLOCK_SECTORS);
}

static bool get_sums(struct hybrid_source *source, u64 row, u32 *sums)
{
	require(row == cut.row);
	memcpy(sums, cut.sums, source->layout->members * sizeof(*sums));
	return cut.is_unconfirmed;
}

static void set_sums(struct hybrid_source *source, u64 row, const u32 *sums)
{
	require(row == cut.row);
	memcpy(cut.sums, sums, source->layout->members * sizeof(*sums));
}

/* A parity member's record has its partial parity, and any other's is a witness. */
static void journal_row(int member, u32 first, u32 sectors)
{
	struct hybrid_columns old = hybrid_blocks_of(&trial.source, cut.row, truth);
	struct hybrid_journal_end end = { .nonce = below(~0U) };
	u64 start = cut.row * HYBRID_BLOCK_SECTORS, position;
	struct hybrid_builder builder;
	struct hybrid_record *record;
	struct hybrid_entry *entry;

	require(!hybrid_builder_init(&builder, &trial.layout));
	hybrid_builder_place(&builder, end.nonce, trial.layout.physical_sectors);
	if (cut.roles.parities & BIT(member)) {
		entry = hybrid_builder_add(&builder, HYBRID_ENTRY_PARTIAL, start + first, sectors);
		memset(scratch, 0, BLOCK);
		hybrid_add_columns(&old, member != cut.roles.parity[0], cut.roles.data & ~cut.columns, scratch);
		memcpy(hybrid_builder_payload(&builder, entry), scratch[0] + first * SECTOR_SIZE, sectors * SECTOR_SIZE);
		hybrid_builder_checksum(&builder, entry);
	} else {
		entry = hybrid_builder_add(&builder, HYBRID_ENTRY_INTENT, start, HYBRID_BLOCK_SECTORS);
	}
	entry->arg = cpu_to_le32(cut.columns);
	record = hybrid_builder_finish_at(&builder, member, &end, &position);
	memcpy(sector_at(member, position), record, le32_to_cpu(record->sectors) * SECTOR_SIZE);
	hybrid_builder_exit(&builder);
}

/* Each sector of the blocks, and each sum, is old or new. */
static void cut_a_write(void)
{
	u32 first = below(2) ? 0 : below(HYBRID_BLOCK_SECTORS), sectors = 1 + below(HYBRID_BLOCK_SECTORS - first);

	set_members(MEMBERS + 1 + below(MOST_MEMBERS - MEMBERS));
	cut.row = below(HOME_ROWS);
	cut.roles = hybrid_roles_of(&trial.source, cut.row);
	cut.columns = some_of(cut.roles.data, 1 + below(2));
	fill_data(truth, cut.roles.data, false);
	fill_parities(truth, cut.row);
	memcpy(blocks, truth, MOST_MEMBERS * BLOCK);
	for_each_member(member, cut.columns)
		fill_at_random(blocks[member] + first * SECTOR_SIZE, sectors * SECTOR_SIZE);
	fill_parities(blocks, cut.row);
	for_each_member(member, cut.roles.parities | some_of(cut.roles.data, 1))
		journal_row(member, first, sectors);
	for (u32 member = 0; member < trial.layout.members; member++) {
		memcpy(on_disk(member), truth[member], BLOCK);
		write_torn(member, cut.row * HYBRID_BLOCK_SECTORS, blocks[member], HYBRID_BLOCK_SECTORS);
		cut.sums[member] = hybrid_block_sum(KEY, below(2) ? truth[member] : blocks[member]);
	}
}

/* So many members are absent, or have a wrong sector in the row. */
static void do_harm(u32 count)
{
	u32 all = hybrid_all_members(&trial.layout), harmed = some_of(all, count);

	trial.lost = some_of(harmed, below(trial.layout.parities + 1));
	cut.damaged = harmed & ~trial.lost;
	cut.is_unconfirmed = below(2);
	for_each_member(member, cut.damaged)
		fill_at_random(on_disk(member) + below(HYBRID_BLOCK_SECTORS) * SECTOR_SIZE, SECTOR_SIZE);
	trial.source.present = all & ~trial.lost;
	trial.source.degraded = hweight_long(trial.lost);
	trial.source.sum_key = KEY;
	trial.source.get_sums = get_sums;
	trial.source.set_sums = set_sums;
}

static int write_stale(struct hybrid_replay *replay __attribute((unused)), struct hybrid_stale_row *stale)
{
	for_each_member(member, stale->parities | stale->unread) {
		if (stale->unknown)
			set_unreadable(member, cut.row * HYBRID_BLOCK_SECTORS, HYBRID_BLOCK_SECTORS, true);
		else
			memcpy(on_disk(member), stale->blocks[member], BLOCK);
	}
	hybrid_stale_row_free(stale);
	return 0;
}

static int take_range(struct hybrid_replay *replay __attribute((unused)), int member __attribute((unused)),
		      u64 start __attribute((unused)), u64 end __attribute((unused)))
{
	failed(__FILE__, __LINE__, "a witness names no range");
}

static void write_settled(struct hybrid_resync *resync __attribute((unused)), int member, u64 sector, void *data,
			  u32 sectors, bool unread __attribute((unused)))
{
	memcpy(sector_at(member, sector), data, sectors * SECTOR_SIZE);
	set_unreadable(member, sector, sectors, false);
}

/* Then reads the row as a running array would, into @read. */
static struct hybrid_healing recover(u8 (*read)[BLOCK])
{
	static _Alignas(BLOCK) u8 buffer[2 * (MOST_MEMBERS + 1)][BLOCK];
	struct hybrid_journal_end ends[MOST_MEMBERS];
	struct hybrid_replay replay = { &trial.source, write_stale, take_range, .ends = ends };
	struct hybrid_resync resync = {
		&trial.source, trial.source.present, .sectors = 2 * HYBRID_BLOCK_SECTORS, .buffer = buffer,
		.write = write_settled,
	};
	struct hybrid_healing healing = { hybrid_blocks_of(&trial.source, cut.row, read), scratch, .key = KEY };
	unsigned long errors;

	require(!hybrid_replay_journals(&replay));
	hybrid_settle_sums(&resync, &replay.written);
	hybrid_release(replay.written.rows);
	healing.missing = trial.source.read(&trial.source, hybrid_all_members(&trial.layout), cut.row * HYBRID_BLOCK_SECTORS,
					    HYBRID_BLOCK_SECTORS, read, BLOCK, &errors);
	healing.is_unconfirmed = get_sums(&trial.source, cut.row, healing.sums);
	hybrid_heal_row(&healing);
	return healing;
}

static bool is_old_or_new(const u8 *block, u32 member)
{
	for (u32 at = 0; at < BLOCK; at += SECTOR_SIZE)
		if (memcmp(block + at, truth[member] + at, SECTOR_SIZE) && memcmp(block + at, blocks[member] + at, SECTOR_SIZE))
			return false;
	return true;
}

/* Only a block that was being written, and is lost or damaged itself, may have any value. */
void try_settling(void)
{
	static _Alignas(BLOCK) u8 read[MOST_MEMBERS][BLOCK];
	struct hybrid_healing healing;

	cut_a_write();
	do_harm(trial.layout.parities - !below(4));
	healing = recover(read);
	require(!healing.lost && !healing.wrong && !healing.resummed);
	require(!(trial.source.findings & ~BIT(HYBRID_FOUND_FAULT)));
	for_each_member(member, cut.roles.data & ~(cut.columns & (trial.lost | cut.damaged)))
		require(is_old_or_new(read[member], member));
	for_each_member(member, hybrid_all_members(&trial.layout) & ~cut.damaged)
		require(!trial.source.wrong_blocks[member]);
}

/* A block's disk has lost an earlier write, whose sum the table has not had either.  So the block passes. */
void try_passing_damage(void)
{
	static _Alignas(BLOCK) u8 read[MOST_MEMBERS][BLOCK];
	struct hybrid_healing healing;
	u32 absent, stale, columns;

	cut_a_write();
	stale = some_of(cut.roles.data & ~cut.columns, 1);
	absent = some_of(cut.roles.data & ~cut.columns & ~stale, 1);
	do_harm(0);
	if (trial.layout.parities == 1 || !absent)
		return;
	columns = cut.columns;
	cut.columns |= stale;
	journal_row(__ffs(stale), 0, HYBRID_BLOCK_SECTORS);
	cut.columns = columns;
	fill_at_random(on_disk(__ffs(stale)), BLOCK);
	cut.sums[__ffs(stale)] = hybrid_block_sum(KEY, on_disk(__ffs(stale)));
	trial.lost = absent;
	trial.source.present &= ~absent;
	trial.source.degraded = 1;
	healing = recover(read);
	require(!healing.lost && !(trial.source.findings & ~BIT(HYBRID_FOUND_FAULT)));
	for_each_member(member, cut.roles.data & ~stale)
		require(is_old_or_new(read[member], member));
}

/* The other blocks must be right or lost, even if a row that agrees with itself would be believed. */
void try_too_much_to_settle(void)
{
	static _Alignas(BLOCK) u8 read[MOST_MEMBERS][BLOCK];
	struct hybrid_healing healing;

	cut_a_write();
	do_harm(trial.layout.parities + 1 + !below(4));
	healing = recover(read);
	for_each_member(member, cut.roles.data & ~cut.columns & ~healing.lost)
		require(!memcmp(read[member], truth[member], BLOCK));
	require(!(healing.lost & cut.roles.data & ~cut.columns & ~trial.lost & ~cut.damaged));
	/* A neighbour that cannot be rebuilt shows that a block which was being written is not just torn. */
	if (trial.layout.parities == 1 && (trial.lost & healing.lost & ~cut.columns) && !(cut.damaged & ~cut.columns))
		require(!(cut.damaged & ~healing.lost));
}
