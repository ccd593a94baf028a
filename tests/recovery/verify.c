// SPDX-License-Identifier: GPL-2.0
/* md-hybrid-rescue on arrays with checksums. */
#include "images.h"

#define for_each_level(parities)	for (u32 parities = 1; parities <= HYBRID_MAX_PARITIES; parities++)

static u8 *block_on(int member, u32 row)
{
	return sector_at(member, row * HYBRID_BLOCK_SECTORS);
}

/* It is flipped, zeroed or misdirected. */
static void spoil(int member, u32 row)
{
	if (random() % 3 == 0)
		block_on(member, row)[random() % HYBRID_BLOCK_BYTES] ^= 4;
	else if (random() % 2)
		memset(block_on(member, row), 0, HYBRID_BLOCK_BYTES);
	else
		memcpy(block_on(member, row), block_on(member, (row + 7) % ROWS), HYBRID_BLOCK_BYTES);
}

static bool is_whole(u32 members)
{
	if (layout.parities > 1)
		return is_raid6(members);
	for (int member = 0; members == ALL && member < MEMBERS; member++)
		if (!is_raid5(WITHOUT(member), 0))
			return false;
	return is_raid5(members, 0);
}

static bool has_alarm(void)
{
	return has_said("wrong block") || has_said("its checksums") || has_said("wrong checksums");
}

static bool is_hybrid(void)
{
	for (int member = 0; member < MEMBERS; member++)
		if (le32_to_cpu(superblock(member)->level) != (u32)hybrid_level_for(layout.parities))
			return false;
	return true;
}

/* On any device, in either slot. */
static bool has_dropped_key(void)
{
	bool has_dropped = false;

	for (int i = 0; i < MEMBERS * HYBRID_CHECKPOINT_SLOTS; i++) {
		const struct hybrid_checkpoint *cp = (void *)sector_at(i / 2, hybrid_checkpoint_start(&layout, i % 2));

		/* Without the sums, a second replay would not see what the first has healed. */
		require(cp->sum_key || le64_to_cpu(cp->journal_tail_lsn) >= HYBRID_COUNTER_SKIP);
		has_dropped |= !cp->sum_key;
	}
	return has_dropped;
}

void sums_are_shown(void)
{
	new_summed_array(1);
	cut_write(31);
	sum_page(1, 1)->check ^= 1;
	require(!rescue("dump --records", ALL) && has_said(" sum_sectors=16 sum_pages=2 sum_page_rows=250 ") &&
		has_said(" sum_key=0000005eed0f5075 summed_rows=256 checksum_errors=0\n"));
	require(has_said("  witness sector=80 sectors=8 arg=2\n") && has_said("sums page=0 sector=0 sectors=2000 known=1000 ") &&
		has_said("sums page=1 sector=2000 sectors=48 known=24 ") && times_said(" unconfirmed differs\n") == 1);
	require(!rescue("check", ALL) && has_said("1024 blocks have checksums, and 0 have none; 0 are wrong"));
}

/* In rows that the log has data for and in others, and in both pages of the table. */
void wrong_blocks_are_healed(void)
{
	for (u32 round = 0; round < 6 * scale; round++) {
		u32 parities = 1 + round % 2, members = round % 4 == 3 ? WITHOUT(round / 4 % MEMBERS) : ALL, wrong = 0;
		u64 digest;

		srandom(seed * 1000003 + round);
		new_summed_array(parities);
		log_blocks(25);
		for (u32 row = 0; row < ROWS; row += row < 12 || row > ROWS - 20 ? 1 : 1 + random() % 12) {
			u32 first = random() % MEMBERS;

			for (u32 i = 0; i < parities - (members != ALL); i++) {
				spoil((first + i) % MEMBERS, row);
				wrong += !!(members & BIT((first + i) % MEMBERS));
			}
		}
		digest = home_digest();
		require(rescue("check", members) == 1 && times_said("has a wrong block") == (int)wrong && !has_said("lost the"));
		require(!rescue("drain", members) && home_digest() == digest);
		require(!rescue(DRAIN, members) && is_whole(members));
	}
}

/* Wherever it is cut, either the sums still count and are right, or there is no damage left for them to find. */
void healing_is_cut(void)
{
	for_each_level(parities) {
		for (int cut = 1, status = WAS_CUT; status == WAS_CUT; cut += scale > 1 ? 1 : 1 + random() % 7) {
			u32 left;

			new_summed_array(parities);
			log_blocks(3);
			cut_write(30);
			/* Or that write may be undone. */
			write_sums();
			spoil(1, 30 / hybrid_data_disks(&layout));
			spoil(1, 0);
			spoil(PARITY, ROWS - 1);
			faults.cut_at = cut;
			status = rescue(DRAIN, ALL);
			faults.cut_at = 0;
			if (is_hybrid()) {
				rescue("check", ALL);
				require(!has_said("lost the") && times_said("wrong block") <= (has_dropped_key() ? 0 : 3));
			}
			left = has_dropped_key() ? WITHOUT((cut + seed) % MEMBERS) : ALL;
			require(!rescue(DRAIN, left) && is_whole(left));
		}
	}
}

/* Only the witness knows of it if the parity members are gone. */
void cut_writes_raise_no_alarm(void)
{
	for_each_level(parities) {
		u32 members = BIT(MEMBERS - parities) - 1;

		new_summed_array(parities);
		cut_write(31);
		require(!rescue("check", members) && !rescue(DRAIN, members) && !has_alarm() && is_whole(members));

		new_summed_array(parities);
		rewrite_block(31);
		require(rescue(DRAIN, members) == REFUSED && has_said("lost the blocks of members 0x2 "));
	}
}

/* Blocks 15 to 17 are in row 5. */
static void loses(u32 members, const char *text)
{
	u64 digest = home_digest();

	require(rescue(DRAIN, members) == REFUSED && has_said(text) && home_digest() == digest && !has_dropped_key());
	require(!rescue(ACCEPT, members) && times_said("lost the blocks") == 1 && has_said(text));
	for (u32 number = 0; number < BLOCKS; number++)
		require(is_right_or_fails(number, members));
}

void wrong_blocks_are_lost(void)
{
	new_summed_array(1);
	spoil(0, 5);
	spoil(2, 5);
	loses(ALL, "lost the blocks of members 0x5 in the row at member sector 40\n");
	require(is_raid5(ALL, 2));

	new_summed_array(1);
	log_blocks(16);
	spoil(1, 5);
	loses(WITHOUT(2), "lost the blocks of members 0x6 ");
	require(is_raid5(WITHOUT(2), 2));

	new_summed_array(1);
	spoil(PARITY, 5);
	loses(WITHOUT(2), "lost the blocks of members 0x4 ");
	require(is_raid5(WITHOUT(2), 1));

	/* The row agrees with itself, as if a write had been lost on both of its members. */
	new_summed_array(1);
	rewrite_block(16);
	loses(ALL, "lost the blocks of members 0x2 ");
	require(is_raid5(ALL, 1));

	/* The lists have what is lost before the sums are given up. */
	for (int cut = 1, status = WAS_CUT; status == WAS_CUT && (cut == 1 || !has_dropped_key()); cut++) {
		new_summed_array(1);
		spoil(0, 5);
		spoil(2, 5);
		faults.cut_at = cut;
		status = rescue(ACCEPT, ALL);
	}
	require(is_hybrid() && is_listed_bad(0, 5) && is_listed_bad(2, 5) && is_listed_bad(PARITY, 5));
}

void log_replaces_lost_blocks(void)
{
	new_summed_array(1);
	log_blocks(17);
	spoil(0, 5);
	spoil(1, 5);
	require(!rescue(DRAIN " --memory=1K", ALL) && has_said("the log has the data") && is_raid5(ALL, 0));

	new_summed_array(1);
	log_blocks(16);
	spoil(0, 5);
	spoil(1, 5);
	loses(ALL, "lost the blocks of members 0x2 ");
	require(is_raid5(ALL, 1));
}

/* A block that the check found right is wrong when the drain reads it, after the table has been given up. */
void pre_reads_are_verified(void)
{
	static const _Alignas(8) u8 junk[HYBRID_BLOCK_BYTES] = { 1 };

	new_summed_array(1);
	log_blocks(1);
	faults.at[0] = (struct fault){ 1, 0, .reads = true, .is_late = true, .instead = junk };
	require(!rescue(DRAIN, ALL) && has_said("member 1 has a wrong block at its sector 0\n") && is_whole(ALL));

	new_summed_array(1);
	log_blocks(1);
	faults.at[0] = (struct fault){ 1, 0, .reads = true, .is_late = true, .instead = junk };
	require(rescue(DRAIN, WITHOUT(2)) == REFUSED && has_said("lost the blocks of members 0x6 ") && is_hybrid());
	faults = (struct faults){ 0 };
	require(!rescue(DRAIN, WITHOUT(2)) && is_whole(WITHOUT(2)));
}

void table_is_damaged(void)
{
	static _Alignas(8) u8 stale[HYBRID_BLOCK_BYTES];

	for (u32 copy = 0; copy < HYBRID_SUM_COPIES; copy++) {
		new_summed_array(1);
		memcpy(stale, sum_page(0, copy), sizeof(stale));
		rewrite_block(31);
		write_sums();
		memcpy(sum_page(0, copy), stale, sizeof(stale));
		checkpoint.flags = cpu_to_le32(HYBRID_CHECKPOINT_CLEAN);
		checkpoint.unstable_members = 0;
		write_checkpoint(ALL);
		require(rescue("check", ALL) == 1 && has_said("1 pages of the table") && !has_alarm());

		memset(sum_page(0, !copy), 0, HYBRID_BLOCK_BYTES);
		require(rescue("check", ALL) == 1 && times_said("is sound, but has wrong checksums") == 1);

		memset(sum_page(0, copy), 0xff, HYBRID_BLOCK_BYTES);
		spoil(0, ROWS - 1);
		require(!rescue(DRAIN, ALL) && has_said("24 blocks have checksums, and 1000 have none; 1 are wrong") &&
			is_whole(ALL));
	}

	new_summed_array(1);
	rewrite_block(31);
	checkpoint.sum_key = 0;
	write_checkpoint(ALL);
	require(!rescue(DRAIN, ALL) && has_said("is not verified") && !has_alarm() && is_whole(ALL));
}

/* The table has those of their last use, and the log has data for two such rows. */
void unused_zones_have_no_sums(void)
{
	for_each_level(parities) {
		new_summed_array(parities);
		add_zone_map(ALL);
		discard_rows(1, 20);
		log_blocks(3 * hybrid_data_disks(&layout) - 1);
		require(!rescue(DRAIN, WITHOUT(1)) && !has_alarm() && is_whole(WITHOUT(1)));
	}

	new_summed_array(1);
	add_zone_map(ALL);
	discard_rows(1, 20);
	for (int i = 0; i < MEMBERS * HYBRID_ZONE_SLOTS; i++)
		memset(zone_page(i / 2, i % 2), 0, HYBRID_BLOCK_BYTES);
	require(!rescue(DRAIN, ALL) && !has_alarm() && is_raid5(WITHOUT(0), 20 * PARITY));
}

/* The parity member's last record is hidden.  Only the witness has it, and the write is undone. */
void hidden_record_raises_no_alarm(void)
{
	new_summed_array(1);
	cut_write(30);
	memset(block_on(PARITY, 10), 0, HYBRID_BLOCK_BYTES);
	for (int member = 0; member < PARITY; member++)
		hybrid_xor(block_on(PARITY, 10), block_on(member, 10), HYBRID_BLOCK_BYTES);
	write_sums();
	cut_write(31);
	faults.at[0] = (struct fault){ PARITY, layout.journal_start + 2 * HYBRID_BLOCK_SECTORS, .reads = true };
	require(rescue("check", ALL) == 1 && has_said("cannot be read at its end") && !has_alarm());
}

/* All parity is then computed again, which must not take a wrong block in. */
void damaged_journal_blesses_nothing(void)
{
	new_summed_array(1);
	cut_write(31);
	cut_write(61);
	memset(sector_at(PARITY, layout.journal_start), 0, SECTOR_SIZE);
	spoil(2, 100);
	require(!rescue(DRAIN, ALL) && has_said("has lost a record") && times_said("wrong block") >= 1 &&
		!has_said("lost the"));
	require(is_right_or_fails(302, ALL) && is_right_or_fails(302, WITHOUT(2)) && is_right_or_fails(32, WITHOUT(2)));
}
