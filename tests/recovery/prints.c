// SPDX-License-Identifier: GPL-2.0
/*
 * One row is being migrated under fingerprints at a cut, with or without checksums.  Its replay may
 * be cut too, and members are lost or damaged.  The blocks that were not being written must survive.
 */
#include <md-hybrid/builder.h>
#include <md-hybrid/sums.h>

#include "disks.h"

#define BLOCK	HYBRID_BLOCK_BYTES
#define KEY	0x1234567

/* How far the write had come.  After the last, the log has given up its data. */
enum progress { IN_PARITIES, IN_DATA, SPENT, PROGRESSES };

static _Alignas(BLOCK) u8 old[MOST_MEMBERS][BLOCK], new[MOST_MEMBERS][BLOCK];
static struct hybrid_fingerprint print;
static struct hybrid_journal_end written_ends[MOST_MEMBERS];
static struct hybrid_builder builder;
static struct hybrid_roles roles;
static u32 columns, sums[HYBRID_MAX_MEMBERS];
static bool replay_is_cut, given_up;
static u64 row;

static void *on_disk(int member)
{
	return sector_at(member, row * HYBRID_BLOCK_SECTORS);
}

static void fill_parities(u8 (*blocks)[BLOCK])
{
	struct hybrid_columns all = hybrid_blocks_of(&trial.source, row, blocks);

	hybrid_rebuild_columns(&all, roles.parities);
}

static bool get_sums(struct hybrid_source *source, u64 number __attribute((unused)), u32 *values)
{
	memcpy(values, sums, source->layout->members * sizeof(*values));
	return false;
}

static void set_sums(struct hybrid_source *source, u64 number __attribute((unused)), const u32 *values)
{
	memcpy(sums, values, source->layout->members * sizeof(*values));
}

static void log_block(int member, struct hybrid_origin *origin)
{
	u64 position = hybrid_slot_start(&trial.layout, member), nonce = below(~0U);
	int copy = 0;

	*origin = (struct hybrid_origin){
		.lsn = cpu_to_le64(10 + member),
		.nonce = cpu_to_le64(nonce),
		.sum = cpu_to_le32(hybrid_payload_sum(HYBRID_HASH_XXH64, nonce, new[member], HYBRID_BLOCK_SECTORS)),
		.hash = HYBRID_HASH_XXH64,
	};
	for_each_member(holder, some_of(hybrid_all_members(&trial.layout), log_copies())) {
		origin->member[copy] = holder;
		origin->position[copy++] = cpu_to_le64(position);
		memcpy(sector_at(holder, position), new[member], BLOCK);
	}
}

static void wipe_log(void)
{
	for_each_member(holder, hybrid_all_members(&trial.layout))
		for_each_member(member, columns)
			fill_at_random(sector_at(holder, hybrid_slot_start(&trial.layout, member)), BLOCK);
}

static void begin_record(int member)
{
	require(!hybrid_builder_init(&builder, &trial.layout));
	hybrid_builder_place(&builder, written_ends[member].nonce, trial.layout.physical_sectors);
}

static void write_record(int member)
{
	u64 position;
	struct hybrid_record *record = hybrid_builder_finish_at(&builder, member, &written_ends[member], &position);

	memcpy(sector_at(member, position), record, le32_to_cpu(record->sectors) * SECTOR_SIZE);
	hybrid_builder_exit(&builder);
}

static void journal_row(int member)
{
	u64 start = row * HYBRID_BLOCK_SECTORS;
	struct hybrid_entry *entry;

	written_ends[member] = (struct hybrid_journal_end){ .nonce = below(~0U) };
	begin_record(member);
	if (roles.parities & BIT(member)) {
		for (int sector = 0; sector < HYBRID_BLOCK_SECTORS; sector++)
			print.sectors[sector] = hybrid_sector_print(&print, new[member], sector);
		entry = hybrid_builder_add(&builder, HYBRID_ENTRY_FINGERPRINT, start, 1);
		entry->arg = cpu_to_le32(columns);
		memcpy(hybrid_builder_payload(&builder, entry), &print, sizeof(print));
		hybrid_builder_checksum(&builder, entry);
	}
	for_each_member(column, trial.source.get_sums ? columns : 0) {
		entry = hybrid_builder_add(&builder, HYBRID_ENTRY_INTENT, start, HYBRID_BLOCK_SECTORS);
		entry->arg = cpu_to_le32(BIT(column));
		entry->sum = roles.parities & BIT(member) ? cpu_to_le32(hybrid_block_sum(KEY, new[column])) : 0;
	}
	write_record(member);
}

/* A partial parity, for a later write of one sector of @column. */
static void journal_sector(int member, int column, int sector)
{
	struct hybrid_columns blocks = { roles, new[0] + sector * SECTOR_SIZE, BLOCK, SECTOR_SIZE };
	struct hybrid_entry *entry;

	begin_record(member);
	entry = hybrid_builder_add(&builder, HYBRID_ENTRY_PARTIAL, row * HYBRID_BLOCK_SECTORS + sector, 1);
	entry->arg = cpu_to_le32(BIT(column));
	hybrid_add_columns(&blocks, member != roles.parity[0], roles.data & ~BIT(column),
			   memset(hybrid_builder_payload(&builder, entry), 0, SECTOR_SIZE));
	hybrid_builder_checksum(&builder, entry);
	write_record(member);
}

/* Some sectors keep their value, so that parts of a parity are both old and new. */
static void plan_a_write(bool has_sums)
{
	struct hybrid_origin *origin = print.origins;

	set_members(MEMBERS + 1 + below(MOST_MEMBERS - MEMBERS));
	row = below(HOME_ROWS);
	roles = hybrid_roles_of(&trial.source, row);
	columns = some_of(roles.data, 1 + below(hweight_long(roles.data) - 1));
	given_up = false;
	trial.checkpoint.members = cpu_to_le32(hybrid_all_members(&trial.layout));
	trial.source.sum_key = KEY;
	trial.source.get_sums = has_sums ? get_sums : NULL;
	trial.source.set_sums = set_sums;
	fill_at_random(old, sizeof(old));
	fill_parities(old);
	memcpy(new, old, sizeof(old));
	for_each_member(member, columns) {
		for (int sector = 0; sector < HYBRID_BLOCK_SECTORS; sector++)
			if (!sector || below(4))
				fill_at_random(new[member] + sector * SECTOR_SIZE, SECTOR_SIZE);
		log_block(member, origin++);
	}
	fill_parities(new);
}

static void cut_the_write(enum progress progress)
{
	u32 done = progress == SPENT ? columns | roles.parities : progress == IN_DATA ? roles.parities : 0;

	for_each_member(member, roles.parities | (trial.source.get_sums ? some_of(roles.data, 1) : 0))
		journal_row(member);
	for_each_member(member, hybrid_all_members(&trial.layout)) {
		memcpy(on_disk(member), done & BIT(member) ? new[member] : old[member], BLOCK);
		if (progress != IN_PARITIES || (roles.parities & BIT(member)))
			write_torn(member, row * HYBRID_BLOCK_SECTORS, new[member], HYBRID_BLOCK_SECTORS);
		sums[member] = hybrid_block_sum(KEY, below(2) ? old[member] : new[member]);
	}
	/* The tail may be among the row's entries. */
	trial.checkpoint.tail_lsn = cpu_to_le64(progress == SPENT ? 11 + __ffs(columns) : 10 + __ffs(columns));
	if (progress == SPENT)
		wipe_log();
}

static void write_block(int member, const void *data, bool is_torn)
{
	u64 position = row * HYBRID_BLOCK_SECTORS;

	if (is_torn) {
		write_torn(member, position, data, HYBRID_BLOCK_SECTORS);
		return;
	}
	memcpy(on_disk(member), data, BLOCK);
	set_unreadable(member, position, HYBRID_BLOCK_SECTORS, false);
}

/* Data comes first (O18). */
static int write_stale(struct hybrid_replay *replay __attribute((unused)), struct hybrid_stale_row *stale)
{
	bool cut_in_data = replay_is_cut && below(2);

	given_up |= stale->unknown;
	for_each_member(member, stale->unknown ? 0 : stale->unread & roles.data)
		write_block(member, stale->blocks[member], cut_in_data);
	for_each_member(member, stale->unknown || cut_in_data ? 0 : stale->parities)
		write_block(member, stale->blocks[member], replay_is_cut);
	hybrid_stale_row_free(stale);
	return 0;
}

static int take_range(struct hybrid_replay *replay __attribute((unused)), int member __attribute((unused)),
		      u64 start __attribute((unused)), u64 end __attribute((unused)))
{
	failed(__FILE__, __LINE__, "a fingerprint names no range");
}

static void write_settled(struct hybrid_resync *resync __attribute((unused)), int member,
			  u64 sector __attribute((unused)), void *data, u32 sectors, bool unread __attribute((unused)))
{
	require(sectors == HYBRID_BLOCK_SECTORS);
	write_block(member, data, false);
}

static void recover(u32 absent, bool is_cut)
{
	static _Alignas(BLOCK) u8 buffer[2 * (MOST_MEMBERS + 1)][BLOCK];
	struct hybrid_journal_end ends[MOST_MEMBERS];
	struct hybrid_replay replay = { &trial.source, write_stale, take_range, .ends = ends };
	struct hybrid_resync resync = {
		&trial.source, hybrid_all_members(&trial.layout) & ~absent, .sectors = 2 * HYBRID_BLOCK_SECTORS,
		.buffer = buffer, .write = write_settled,
	};

	trial.source.present = resync.members;
	trial.source.degraded = hweight_long(absent);
	replay_is_cut = is_cut;
	require(!hybrid_replay_journals(&replay));
	if (!is_cut && !given_up && trial.source.get_sums)
		hybrid_settle_sums(&resync, &replay.written);
	hybrid_release(replay.written.rows);
}

/* As a running array would read them, and with parities that agree with that. */
static void require_blocks(u32 members, u32 absent)
{
	static _Alignas(BLOCK) u8 read[MOST_MEMBERS][BLOCK];
	struct hybrid_columns all = hybrid_blocks_of(&trial.source, row, read);
	unsigned long errors, missing;

	missing = trial.source.read(&trial.source, hybrid_all_members(&trial.layout), row * HYBRID_BLOCK_SECTORS,
				    HYBRID_BLOCK_SECTORS, read, BLOCK, &errors);
	hybrid_rebuild_columns(&all, missing);
	for_each_member(member, members)
		require(!memcmp(read[member], new[member], BLOCK));
	fill_parities(read);
	for_each_member(member, roles.parities & ~absent & ~missing)
		require(!memcmp(read[member], on_disk(member), BLOCK));
}

/* As many members as there are parities are lost, or have the row's block unreadable or wrong. */
void try_fingerprints(void)
{
	enum progress progress = below(PROGRESSES);
	u32 harmed, absent;

	plan_a_write(below(2));
	cut_the_write(progress);
	harmed = some_of(hybrid_all_members(&trial.layout), trial.layout.parities - !below(8));
	absent = some_of(harmed, below(3) ? trial.layout.parities : below(trial.layout.parities));
	if (below(2))
		recover(0, true);
	if (below(2))
		recover(some_of(absent, 1), true);
	for_each_member(member, harmed & ~absent) {
		if (trial.source.get_sums && below(2))
			fill_at_random(on_disk(member) + below(HYBRID_BLOCK_SECTORS) * SECTOR_SIZE, SECTOR_SIZE);
		else
			set_unreadable(member, row * HYBRID_BLOCK_SECTORS, 1, true);
	}
	recover(absent, false);
	require(!given_up && !(trial.source.findings & ~BIT(HYBRID_FOUND_FAULT)));
	require_blocks(progress == SPENT ? roles.data : roles.data & ~columns, absent);
}

/* A neighbour is lost, with enough parities to leave one.  It must be right, or said to be lost. */
static void require_right_or_named(u32 kept_parity)
{
	u32 absent = some_of(roles.data & ~columns, 1) | (roles.parities & ~kept_parity);

	recover(absent, false);
	require(given_up == !!(trial.source.findings & BIT(HYBRID_FOUND_LOSS)));
	if (!given_up)
		require_blocks(roles.data & ~columns, absent);
}

void try_lost_origins(void)
{
	bool is_written = true;

	plan_a_write(false);
	cut_the_write(IN_DATA);
	wipe_log();
	for_each_member(member, columns)
		is_written &= !memcmp(on_disk(member), new[member], BLOCK);
	require_right_or_named(some_of(roles.parities, 1));
	require(given_up == !is_written);
}

/* With all the data there and no checksums, a fingerprint costs one read, of its row. */
void try_reads_of_print(void)
{
	u32 reads;

	plan_a_write(false);
	recover(0, false);
	reads = trial.reads;
	cut_the_write(IN_DATA);
	recover(0, false);
	require(trial.reads == 2 * reads + 1);
	require_blocks(roles.data & ~columns, 0);
}

/* Its member left with the parity in its cache, the data was written without it, and it is forced in. */
void try_passed_parity(void)
{
	u32 forced;

	plan_a_write(false);
	cut_the_write(IN_PARITIES);
	forced = some_of(roles.parities, 1);
	for_each_member(member, columns)
		write_torn(member, row * HYBRID_BLOCK_SECTORS, new[member], HYBRID_BLOCK_SECTORS);
	trial.checkpoint.members &= cpu_to_le32(~forced);
	require_right_or_named(forced);
}

/* If the log's tail has moved since that member left, its fingerprints are spent, and no row can be named. */
void try_spent_without_member(void)
{
	struct hybrid_checkpoint own = trial.checkpoint;

	trial.checkpoint.tail_lsn = cpu_to_le64(le64_to_cpu(own.tail_lsn) + 1);
	hybrid_check_tails(&trial.source, below(MEMBERS), &own);
	require(trial.source.findings == HYBRID_DOUBTS);
}

/* A sector of a migrated block is then written in place, so that the log no longer has it.  It goes wrong. */
void try_later_write(void)
{
	int sector = below(HYBRID_BLOCK_SECTORS), member;
	u32 absent;

	plan_a_write(true);
	cut_the_write(IN_DATA);
	member = __ffs(some_of(columns, 1));
	fill_at_random(new[member] + sector * SECTOR_SIZE, SECTOR_SIZE);
	fill_parities(new);
	for_each_member(each, hybrid_all_members(&trial.layout)) {
		memcpy(on_disk(each), new[each], BLOCK);
		sums[each] = hybrid_block_sum(KEY, new[each]);
	}
	for_each_member(parity, roles.parities)
		journal_sector(parity, member, sector);
	fill_at_random(on_disk(member) + sector * SECTOR_SIZE, SECTOR_SIZE);
	absent = some_of(roles.parities, trial.layout.parities - 1);
	recover(absent, false);
	require_blocks(roles.data, absent);
}

/* Under a right checksum.  The disks see to it that nothing is read out of place. */
void try_forged_origins(void)
{
	plan_a_write(false);
	for (int count = 1 + below(8); count--;)
		((u8 *)print.origins)[below(sizeof(print.origins))] = below(256);
	cut_the_write(IN_DATA);
	recover(some_of(roles.data & ~columns, 1), false);
	require(!is_in_doubt());
}
