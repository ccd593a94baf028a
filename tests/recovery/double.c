// SPDX-License-Identifier: GPL-2.0
/*
 * Rows with P and Q are written, and a cut stops some writes at any step.  Members are lost, a
 * journal or a block is damaged, and the replay may be cut too.  At the end the parities that are
 * left must give every sector that was not being written, and must agree about the others.
 *
 * The arithmetic here is not the library's.  To keep it quick, one word of a sector is not zero.
 */
#include <md-hybrid/builder.h>

#include "disks.h"

#define P	0
#define Q	1
#define BOTH	(BIT(P) | BIT(Q))

static struct row {
	u32	in_flight[HYBRID_BLOCK_SECTORS];	/* the columns, for each sector */
	bool	is_cut;
	bool	is_whole;	/* a write of all of it was cut */
	bool	has_partial, given_up;
} rows[HOME_ROWS];

static struct writer {
	struct hybrid_journal_end end;
	u64	last_position;
	bool	is_torn;
} writers[MOST_MEMBERS];

static u32 ranges[HOME_ROWS];	/* the members that name each row */
static struct hybrid_builder builder;
static u64 next_lsn;
static bool replay_is_cut;

static u64 *word(int member, u64 row, int sector)
{
	return (u64 *)sector_at(member, row * HYBRID_BLOCK_SECTORS + sector) + trial.seed % 64;
}

/* Each byte times 2 to the @power, modulo x^8 + x^4 + x^3 + x^2 + 1. */
static u64 raised(u64 value, u32 power)
{
	u64 result = 0;

	for (int shift = 0; shift < 64; shift += 8) {
		u32 byte = (u8)(value >> shift);

		for (u32 i = 0; i < power; i++)
			byte = byte << 1 ^ (byte & 0x80 ? 0x11d : 0);
		result |= (u64)byte << shift;
	}
	return result;
}

static u64 sum_of(int parity, u64 row, int sector, u32 columns)
{
	struct hybrid_roles roles = hybrid_roles_of(&trial.source, row);
	u64 sum = 0;

	for_each_member(member, columns)
		sum ^= raised(*word(member, row, sector), parity == Q ? hybrid_q_power(&roles, member) : 0);
	return sum;
}

static u32 any_of(u32 members)
{
	u32 member;

	do
		member = below(MOST_MEMBERS);
	while (!(members & BIT(member)));
	return member;
}

/* Of what the builder has. */
static void write_record(int member, bool torn)
{
	struct writer *writer = &writers[member];
	struct hybrid_record *record;
	u64 position;

	writer->end.lsn = next_lsn++;
	record = hybrid_builder_finish_at(&builder, member, &writer->end, &position);
	writer->is_torn = torn;
	if (torn) {
		write_torn(member, position, record, le32_to_cpu(record->sectors));
		return;
	}
	writer->last_position = position;
	memcpy(sector_at(member, position), record, le32_to_cpu(record->sectors) * SECTOR_SIZE);
}

/* With all the data in @columns, it is a write of the whole row. */
static void journal_write(int parity, u64 row, u32 columns, int first, int end, bool torn)
{
	struct hybrid_roles roles = hybrid_roles_of(&trial.source, row);
	struct hybrid_journal_end *place = &writers[roles.parity[parity]].end;
	u64 start = row * HYBRID_BLOCK_SECTORS;
	struct hybrid_entry *entry;
	u64 *payload;

	if (place->used + 2 * HYBRID_BLOCK_SECTORS > trial.layout.journal_sectors)
		require(hybrid_journal_end_next_slot(place, below(~0U)));
	hybrid_builder_reset(&builder);
	hybrid_builder_place(&builder, place->nonce, trial.layout.physical_sectors);
	if (columns == roles.data) {
		hybrid_builder_add(&builder, rows[row].has_partial ? HYBRID_ENTRY_WHOLE : HYBRID_ENTRY_INTENT,
				   start, HYBRID_BLOCK_SECTORS);
	} else {
		entry = hybrid_builder_add(&builder, HYBRID_ENTRY_PARTIAL, start + first, end - first);
		entry->arg = cpu_to_le32(columns);
		payload = memset(hybrid_builder_payload(&builder, entry), 0, (end - first) * SECTOR_SIZE);
		for (int sector = first; sector < end; sector++)
			payload[(sector - first) * 64 + trial.seed % 64] =
				sum_of(parity, row, sector, roles.data & ~columns);
		hybrid_builder_checksum(&builder, entry);
	}
	write_record(roles.parity[parity], torn);
}

/* If @is_cut, each member's sector keeps its old value or not. */
static void write_sector(u64 row, int sector, u32 columns, bool is_cut)
{
	struct hybrid_roles roles = hybrid_roles_of(&trial.source, row);
	u64 old[MOST_MEMBERS];

	for_each_member(member, columns | roles.parities)
		old[member] = *word(member, row, sector);
	for_each_member(member, columns)
		fill_at_random(word(member, row, sector), sizeof(u64));
	for (int parity = P; parity <= Q; parity++)
		*word(roles.parity[parity], row, sector) = sum_of(parity, row, sector, roles.data);
	for_each_member(member, is_cut ? columns | roles.parities : 0)
		if (below(2))
			*word(member, row, sector) = old[member];
}

/* A write whose records are not both durable has not begun. */
static void write_row(u64 number, bool is_cut, bool may_tear)
{
	struct hybrid_roles roles = hybrid_roles_of(&trial.source, number);
	u32 columns = below(6) ? BIT(any_of(roles.data)) | BIT(any_of(roles.data)) : roles.data;
	u32 durable = is_cut && below(2) ? BIT(below(2)) : BOTH;
	bool is_whole = columns == roles.data;
	int first = is_whole || below(2) ? 0 : below(HYBRID_BLOCK_SECTORS);
	int end = is_whole || below(2) ? HYBRID_BLOCK_SECTORS : first + 1 + below(HYBRID_BLOCK_SECTORS - first);
	struct row *row = &rows[number];

	/* O4 holds back a partial write until the last is durable, but not a whole one. */
	if ((row->is_cut && !is_whole) || row->is_whole || writers[roles.parity[P]].is_torn ||
	    writers[roles.parity[Q]].is_torn)
		return;
	for (int i = 0, parity = below(2); i < 2; i++, parity ^= 1)
		if ((durable & BIT(parity)) || (may_tear && below(2)))
			journal_write(parity, number, columns, first, end, !(durable & BIT(parity)));
	for (int sector = first; sector < end; sector++) {
		if (durable == BOTH)
			write_sector(number, sector, columns, is_cut);
		row->in_flight[sector] |= is_cut ? columns : 0;
	}
	row->is_cut = is_cut;
	row->is_whole = is_cut && is_whole;
	row->has_partial |= !is_whole;
}

static void start_history(void)
{
	memset(rows, 0, sizeof(rows));
	next_lsn = 1;
	for_each_member(member, hybrid_all_members(&trial.layout))
		writers[member] = (struct writer){ .end = { .seq = 1, .nonce = 5, .live_slots = 1 } };
	for (u64 row = 0; row < HOME_ROWS; row++)
		for (int sector = 0; sector < HYBRID_BLOCK_SECTORS; sector++)
			write_sector(row, sector, hybrid_roles_of(&trial.source, row).data, false);
	require(!hybrid_builder_init_sized(&builder, &trial.layout, HYBRID_BLOCK_SECTORS));
}

static void write_history(void)
{
	u32 tail;

	start_history();
	for (u32 writes = below(25); writes--;)
		write_row(below(HOME_ROWS), false, false);
	/* The tail may part a write's two records. */
	tail = below(next_lsn + 1);
	for_each_member(member, hybrid_all_members(&trial.layout))
		trial.source.since_lsn[member] = tail;
	for (u32 writes = below(35); writes--;)
		write_row(below(HOME_ROWS), !below(3), writes < 3);
	hybrid_builder_exit(&builder);
}

/* Replay may change data only where a write was in flight. */
static void write_back(int member, u64 row, const void *data)
{
	u64 position = row * HYBRID_BLOCK_SECTORS;
	bool is_data = hybrid_roles_of(&trial.source, row).data & BIT(member);

	require(trial.source.present & BIT(member));
	for (int sector = 0; is_data && sector < HYBRID_BLOCK_SECTORS; sector++)
		require((rows[row].in_flight[sector] & BIT(member)) ||
			!memcmp(data + sector * SECTOR_SIZE, sector_at(member, position + sector), SECTOR_SIZE));
	if (replay_is_cut) {
		write_torn(member, position, data, HYBRID_BLOCK_SECTORS);
		return;
	}
	memcpy(sector_at(member, position), data, HYBRID_BLOCK_BYTES);
	set_unreadable(member, position, HYBRID_BLOCK_SECTORS, false);
}

static int write_stale(struct hybrid_replay *replay __attribute((unused)), struct hybrid_stale_row *stale)
{
	require(!(stale->parities & hybrid_roles_of(&trial.source, stale->row).data));
	rows[stale->row].given_up |= stale->unknown;
	for_each_member(member, stale->unknown ? 0 : stale->parities | stale->unread)
		write_back(member, stale->row, stale->blocks[member]);
	hybrid_stale_row_free(stale);
	return 0;
}

static int note_range(struct hybrid_replay *replay __attribute((unused)), int member, u64 start, u64 end)
{
	for (u64 row = start / HYBRID_BLOCK_SECTORS; row < end / HYBRID_BLOCK_SECTORS; row++)
		ranges[row] |= BIT(member);
	return 0;
}

static void write_resynced(struct hybrid_resync *resync __attribute((unused)), int member, u64 sector,
			   void *data, u32 sectors, bool unread)
{
	require(!unread || sectors == HYBRID_BLOCK_SECTORS);
	for (u32 at = 0; at < sectors; at += HYBRID_BLOCK_SECTORS)
		if (!rows[(sector + at) / HYBRID_BLOCK_SECTORS].given_up)
			write_back(member, (sector + at) / HYBRID_BLOCK_SECTORS, data + at * SECTOR_SIZE);
}

/* Returns the members whose journals were given up. */
static unsigned long recover(u32 absent, bool is_cut)
{
	static _Alignas(8) u8 buffer[MOST_MEMBERS + 1][2 * HYBRID_BLOCK_BYTES];
	struct hybrid_journal_end ends[MOST_MEMBERS];
	struct hybrid_replay replay = {
		.source = &trial.source, .stale = write_stale, .range = note_range, .ends = ends,
	};
	struct hybrid_resync resync = {
		.source = &trial.source, .sectors = 2 * HYBRID_BLOCK_SECTORS, .buffer = buffer,
		.write = write_resynced,
	};

	trial.source.present = hybrid_all_members(&trial.layout) & ~absent;
	trial.source.degraded = hweight_long(absent);
	replay_is_cut = is_cut;
	memset(ranges, 0, sizeof(ranges));
	require(!hybrid_replay_journals(&replay));
	resync.members = trial.source.present;
	resync.damaged = replay.damaged;
	for (u64 row = 0; row < HOME_ROWS; row++)
		for_each_member(member, ranges[row] | replay.damaged)
			hybrid_resync_add(&resync, member, row * HYBRID_BLOCK_SECTORS,
					  (row + 1) * HYBRID_BLOCK_SECTORS);
	hybrid_resync_finish(&resync);
	return replay.damaged;
}

/* The absent members still have their data.  Only what was in flight may take another value. */
static void check_sector(u64 row, int sector, u32 absent)
{
	struct hybrid_roles roles = hybrid_roles_of(&trial.source, row);
	u32 loose = absent & rows[row].in_flight[sector];
	u64 errors[2];

	for (int parity = P; parity <= Q; parity++) {
		errors[parity] = *word(roles.parity[parity], row, sector) ^ sum_of(parity, row, sector, roles.data);
		require(loose || !errors[parity] || (absent & BIT(roles.parity[parity])));
	}
	if (hweight_long(loose) == 1 && !(absent & roles.parities))
		require(errors[Q] == raised(errors[P], hybrid_q_power(&roles, __ffs(loose))));
}

/* Returns how many rows were given up. */
static u32 check_rows(u32 absent)
{
	u32 given_up = 0;

	for (u64 row = 0; row < HOME_ROWS; row++) {
		given_up += rows[row].given_up;
		for (int sector = 0; !rows[row].given_up && sector < HYBRID_BLOCK_SECTORS; sector++)
			check_sector(row, sector, absent);
	}
	return given_up;
}

/* Consecutive seeds go through the sizes, and through every pair of each. */
static u32 start_trial(void)
{
	u32 members = MEMBERS + trial.seed % (MOST_MEMBERS - MEMBERS + 1);
	u32 pair = trial.seed / (MOST_MEMBERS - MEMBERS + 1) % (members * (members - 1) / 2);

	set_members(members);
	write_history();
	for (u32 lost = 0; ; lost++)
		if (hweight_long(lost) == 2 && !pair--)
			return lost;
}

/* They go together, or in turn with a cut in each replay between. */
void try_two_lost(void)
{
	u32 pair = start_trial(), absent = below(3) ? pair : below(4) ? BIT(any_of(pair)) : 0;

	if (below(2))
		require(!recover(0, true));
	if (below(2))
		require(!recover(absent & BIT(any_of(pair)), true));
	require(!recover(absent, false) && !check_rows(absent));
	require(!(trial.source.findings & ~BIT(HYBRID_FOUND_FAULT)));
}

/* Up to its last record, in which rot would pass for a tear. */
static void damage_journal(int member)
{
	u64 sectors = writers[member].last_position - trial.layout.journal_start;

	trial.victim = member;
	trial.damage = below(2) ? DAMAGE_ERRORS : DAMAGE_SILENT;
	if (writers[member].last_position && sectors)
		damage_blocks(trial.layout.journal_start, sectors);
}

/* One member is lost, and another has bad sectors anywhere.  That is within redundancy. */
void try_one_lost_one_damaged(void)
{
	u32 pair = start_trial(), absent = BIT(any_of(pair));
	int victim = __ffs(pair & ~absent);

	damage_journal(victim);
	for (int count = below(8); count--;)
		set_unreadable(victim, below(HOME_SECTORS), 1, true);
	require(!(recover(absent, false) & ~BIT(victim)) && !check_rows(absent));
	require(!is_in_doubt());
}

/* Two journals are damaged, or one is and two members are lost: what is wrong must be reported. */
void try_three_faults(void)
{
	u32 pair = start_trial(), absent = below(2) ? pair : BIT(any_of(pair));
	unsigned long damaged;

	for_each_member(member, (pair & ~absent) | BIT(any_of(hybrid_all_members(&trial.layout) & ~pair)))
		damage_journal(member);
	damaged = recover(absent, false);
	require(is_in_doubt() == (hweight_long(absent | damaged) > 2));
	if (!is_in_doubt())
		require(!check_rows(absent) == !(trial.source.findings & BIT(HYBRID_FOUND_LOSS)));
}

/* With two members lost, a third's blocks give errors for a while.  P and Q must fit them afterwards. */
void try_passing_errors(void)
{
	u32 absent = start_trial();
	int victim = any_of(hybrid_all_members(&trial.layout) & ~absent);

	set_unreadable(victim, 0, HOME_SECTORS, true);
	require(!recover(absent, false));
	/* As with one parity, a range's row is left as it is if too much of it is missing. */
	for (u64 row = 0; row < HOME_ROWS; row++)
		rows[row].given_up |= rows[row].is_whole;
	check_rows(absent);
}

/*
 * A write is cut, and a neighbour's member is lost.  One record has a bad payload, and the other has
 * one too or is gone.  Nothing is left but parity on disk, which must not be believed.
 */
void try_both_records_damaged(void)
{
	struct hybrid_roles roles = hybrid_roles_of(&trial.source, 0);
	u32 column = BIT(any_of(roles.data)), absent = roles.data & ~column;
	int gone = below(3);

	start_history();
	for (int parity = P; parity <= Q; parity++) {
		struct hybrid_record *record;

		journal_write(parity, 0, column, 0, HYBRID_BLOCK_SECTORS, false);
		record = sector_at(roles.parity[parity], writers[roles.parity[parity]].last_position);
		if (parity == gone)
			record->seal.magic = 0;
		else
			((u8 *)record)[le16_to_cpu(record->entry[0].offset) * SECTOR_SIZE] ^= 1;
		/* So that it is not the last. */
		journal_write(parity, 1, column, 0, HYBRID_BLOCK_SECTORS, false);
	}
	hybrid_builder_exit(&builder);
	fill_at_random(word(__ffs(column), 0, 0), sizeof(u64));
	recover(absent, false);
	require(rows[0].given_up && check_rows(absent) == 1 && !is_in_doubt());
}

/* Deferred parity is for one parity only. */
void try_stray_delta(void)
{
	struct hybrid_roles roles = hybrid_roles_of(&trial.source, 0);
	int member = roles.parity[below(2)];
	struct hybrid_entry *entry;

	start_history();
	entry = hybrid_builder_add(&builder, HYBRID_ENTRY_DELTA_NEW, 0, HYBRID_BLOCK_SECTORS);
	entry->arg = cpu_to_le32(BIT(any_of(roles.data)));
	hybrid_builder_checksum(&builder, entry);
	write_record(member, false);
	hybrid_builder_exit(&builder);
	require(recover(0, false) == BIT(member));
}

/* On the widest array, with every word in use, any two columns come back. */
void try_wide_row(void)
{
	static u64 blocks[HYBRID_MAX_MEMBERS][64], rebuilt[HYBRID_MAX_MEMBERS][64];
	struct hybrid_layout layout = { .members = HYBRID_MAX_MEMBERS, .parities = 2 };
	struct hybrid_columns columns = {
		.roles = hybrid_roles_in(&layout, HYBRID_BLOCK_SECTORS, trial.source.algorithm, below(100)),
		.buffer = rebuilt, .stride = SECTOR_SIZE, .bytes = SECTOR_SIZE,
	};

	memset(blocks, 0, sizeof(blocks));
	for (int member = 0; member < HYBRID_MAX_MEMBERS; member++) {
		for (int i = 0; (columns.roles.data & BIT(member)) && i < 64; i++) {
			fill_at_random(&blocks[member][i], sizeof(u64));
			blocks[columns.roles.parity[P]][i] ^= blocks[member][i];
			blocks[columns.roles.parity[Q]][i] ^= raised(blocks[member][i],
								     hybrid_q_power(&columns.roles, member));
		}
	}
	for (int first = 0; first < HYBRID_MAX_MEMBERS; first++) {
		for (int second = 0; second <= first; second++) {
			memcpy(rebuilt, blocks, sizeof(blocks));
			fill_at_random(rebuilt[first], SECTOR_SIZE);
			fill_at_random(rebuilt[second], SECTOR_SIZE);
			hybrid_rebuild_columns(&columns, BIT(first) | BIT(second));
			require(!memcmp(rebuilt, blocks, sizeof(blocks)));
		}
	}
}
