// SPDX-License-Identifier: GPL-2.0
/* md-hybrid-rescue on arrays that are damaged, that fail under it, and that need a stale device. */
#include "images.h"

/* Room for about 50 entries. */
#define TINY		" --memory=4K"
#define IN_PASSES	"in several passes"
#define SECTORS		(BLOCKS * HYBRID_BLOCK_SECTORS)

unsigned int seed = 1, scale = 1;

static bool is_hybrid(void)
{
	return le32_to_cpu(superblock(0)->level) == HYBRID_LEVEL;
}

static void fails_writes(int index, int member, u64 position)
{
	faults.at[index] = (struct fault){ member, position, .writes = true };
}

/* More rows than a journal holds. */
static void drains(void)
{
	new_array(HYBRID_ON_MEMBERS);
	log_blocks(BLOCKS * 5 / 8);
	defer_block(BLOCKS - 1);
	require(!rescue(DRAIN, ALL));
	for (int member = 0; member < MEMBERS; member++)
		require(is_raid5(WITHOUT(member), 0));
}

/* Each write of a degraded drain may be its last. */
static void drains_after_cuts(void)
{
	for (int cut = 1, status = WAS_CUT; status == WAS_CUT; cut++) {
		new_array(HYBRID_ON_MEMBERS);
		log_blocks(2);
		defer_block(30);
		faults.cut_at = cut;
		status = rescue(DRAIN, WITHOUT(2));
		faults.cut_at = 0;
		require(!rescue(DRAIN, WITHOUT(2)) && is_raid5(WITHOUT(2), 0));
	}
}

/* The last logged block shares its row with one that only parity may have. */
static void start_double(u32 blocks)
{
	new_double_array(HYBRID_ON_MEMBERS);
	log_blocks(blocks);
	cut_migration(1);
	cut_migration(blocks - 1);
}

/* With every set of members that will do, and more rows than a journal holds. */
static void drains_two_parities(void)
{
	for (u32 members = 1; members <= ALL; members++) {
		start_double(members == ALL ? 301 : 5);
		if (hweight_long(members) < 2) {
			require(rescue(DRAIN, members) == REFUSED && has_said("3 of the 4 members are missing"));
			continue;
		}
		require(!rescue(DRAIN, members) && has_said("a plain raid6") && is_raid6(members));
	}
	require(rescue("check", ALL) == REFUSED && has_said("is of a plain raid6"));
	start_double(5);
	require(!rescue("dump --records", ALL) && has_said("level=106") && has_said(" parities=2\n"));
	require(!rescue("check", ALL) && has_said("2 rows with stale parity"));
}

/* A data member is absent, and after the cut another goes too.  Block 7 is in neither log nor journal. */
static void drains_two_parities_after_cuts(void)
{
	for (int cut = 1, status = WAS_CUT; status == WAS_CUT; cut++) {
		for (int turn = 0; turn < (scale > 1 ? 3 : 1); turn++) {
			u32 left = WITHOUT(1) & ~BIT(((cut + turn + seed) % 3 + 2) % MEMBERS);

			new_double_array(HYBRID_ON_MEMBERS);
			log_blocks(7);
			cut_migration(1);
			faults.cut_at = cut;
			status = rescue(DRAIN, WITHOUT(1));
			faults.cut_at = 0;
			require(!rescue(DRAIN, left) && is_raid6(left));
		}
	}
}

/* O36: if the power stayed on, what replay has read may be in a cache.  A block is rebuilt from it. */
static void flushes_before_it_writes(void)
{
	start_double(5);
	faults.at[0] = (struct fault){ .device = 0, .position = 0, .reads = true };
	faults.unflushed = ALL;
	require(!rescue(DRAIN, ALL) && is_raid6(ALL));
}

/* P's journal has lost a record.  Q's makes up for it, unless Q is needed for something else. */
static void one_of_two_journals_is_damaged(void)
{
	start_double(5);
	memset(sector_at(2, layout.journal_start), 0, SECTOR_SIZE);
	require(rescue(DRAIN, WITHOUT(0) & WITHOUT(1)) == REFUSED && has_said("in doubt: blocks"));
	require(!rescue(DRAIN, WITHOUT(1)) && has_said("has lost a record") && is_raid6(WITHOUT(1)));
}

/* A drain with two of four members has emptied the mirror device.  The other two lack its data. */
static void other_half_returns(void)
{
	int doubts = 0;

	for (int cut = 1, status = WAS_CUT; status == WAS_CUT; cut++) {
		new_double_array(HYBRID_ON_DEVICE);
		log_blocks(2);
		faults.cut_at = cut;
		status = rescue(DRAIN, BIT(1) | BIT(3) | BIT(MIRROR));
		faults.cut_at = 0;
		require(rescue(DRAIN, BIT(0) | BIT(2) | BIT(MIRROR)) == REFUSED || is_raid6(BIT(0) | BIT(2)));
		doubts += has_said("; stopped cleanly") && has_said("in doubt: sectors");
	}
	require(doubts);
}

static void log_fails_during_drain(void)
{
	u64 payload;

	new_array(HYBRID_ON_MEMBERS);
	payload = log_blocks(6);
	for (int copy = 0; copy < 2; copy++)
		faults.at[copy] = (struct fault){ copy, payload, .reads = true, .is_late = true };
	require(rescue(DRAIN, ALL) == REFUSED && has_said("lost sector 0\n") && is_hybrid());
	faults = (struct faults){ 0 };
	require(!rescue(DRAIN, ALL) && is_raid5(ALL, 0));
}

static void row_fails_during_drain(void)
{
	new_array(HYBRID_ON_MEMBERS);
	log_blocks(1);
	faults.at[0] = (struct fault){ 1, 0, .reads = true, .is_late = true };
	require(rescue(DRAIN, WITHOUT(2)) == REFUSED && has_said("lost the blocks of members 0x6") && is_hybrid());
	faults = (struct faults){ 0 };
	require(!rescue(DRAIN, WITHOUT(2)) && is_raid5(WITHOUT(2), 0));
}

static void unwritable_blocks_are_listed(void)
{
	new_array(HYBRID_ON_MEMBERS);
	log_blocks(6);
	defer_block(30);
	fails_writes(0, 1, 0);
	fails_writes(1, 1, HYBRID_BLOCK_SECTORS);
	fails_writes(2, PARITY, 10 * HYBRID_BLOCK_SECTORS);
	require(rescue(DRAIN, ALL) == REFUSED && has_said("--accept-loss") && is_hybrid());
	require(!rescue(ACCEPT, ALL) && !has_said("lost the"));
	require(is_listed_bad(1, 0) && is_listed_bad(1, 1) && !is_listed_bad(1, 2) && is_listed_bad(PARITY, 10));
	require(is_raid5(ALL, 0));
}

static void unwritable_blocks_are_lost(void)
{
	new_array(HYBRID_ON_MEMBERS);
	log_blocks(6);
	fails_writes(0, 1, 0);
	require(!rescue(ACCEPT, WITHOUT(2)) && has_said("lost the blocks of members 0x6"));
	require(is_raid5(WITHOUT(2), 2));

	new_array(HYBRID_ON_MEMBERS);
	log_blocks(6);
	fails_writes(0, 1, 0);
	superblock(1)->bblog_offset = 0;
	seal_superblock(1);
	require(!rescue(ACCEPT, ALL) && has_said("lost the blocks of members 0x2") && is_raid5(ALL, 1));
}

/* Its sectors take the write, and still give errors. */
static void unreadable_list_is_not_begun(void)
{
	new_array(HYBRID_ON_MEMBERS);
	log_blocks(6);
	fails_writes(0, 1, 0);
	faults.at[1] = (struct fault){ 1, bad_list_position(), .reads = true };
	require(!rescue(ACCEPT, ALL) && has_said("cannot list that block as bad") && is_raid5(ALL, 1));
	require(!(superblock(1)->feature_map & cpu_to_le32(MD_FEATURE_BAD_BLOCKS)));
}

static void listed_blocks_are_not_written(void)
{
	new_array(HYBRID_ON_MEMBERS);
	log_blocks(6);
	list_as_bad(1, 0);
	list_as_bad(PARITY, 1);
	fails_writes(0, 1, 0);
	fails_writes(1, PARITY, HYBRID_BLOCK_SECTORS);
	require(!rescue(DRAIN, ALL) && is_raid5(ALL, 0));
}

static void repair_may_fail(void)
{
	new_array(HYBRID_ON_MEMBERS);
	faults.at[0] = (struct fault){ 0, log_blocks(6), .reads = true, .writes = true };
	require(!rescue(DRAIN, ALL) && has_said("cannot be repaired") && is_raid5(ALL, 0));
}

static void region_is_unwritable(void)
{
	new_array(HYBRID_ON_MEMBERS);
	log_blocks(6);
	fails_writes(0, 0, hybrid_checkpoint_start(&layout, 0));
	fails_writes(1, PARITY, hybrid_journal_start(&layout, 1));
	require(rescue(DRAIN, ALL) == REFUSED);
	require(!rescue(ACCEPT, ALL) && is_raid5(ALL, 0));
}

static void mirror_device_is_unproven(void)
{
	new_array(HYBRID_ON_DEVICE);
	log_blocks(6);
	memset(sector_at(MIRROR, hybrid_checkpoint_start(&layout, 0)), 0, 2 * HYBRID_BLOCK_BYTES);
	require(rescue(DRAIN, ALL | BIT(MIRROR)) == REFUSED && has_said("in doubt: sectors"));
	require(!rescue(ACCEPT, ALL | BIT(MIRROR)) && is_raid5(ALL, 0));
}

static void mirror_device_is_stale(void)
{
	new_array(HYBRID_ON_DEVICE);
	log_blocks(6);
	write_checkpoint(ALL);
	require(!rescue(ACCEPT, ALL | BIT(MIRROR)) && has_said("is left out") && is_raid5(ALL, 6));
}

/* The parity member leaves with deferred parity, which the others' next checkpoints retire. */
static void parity_member_leaves(int checkpoints, bool md_knows)
{
	new_array(HYBRID_ON_MEMBERS);
	log_blocks(2);
	defer_block(30);
	checkpoint.journal_tail_lsn = cpu_to_le64(100);
	checkpoint.journal_next_lsn = checkpoint.journal_tail_lsn;
	while (checkpoints--)
		write_checkpoint(WITHOUT(PARITY));
	for (int member = 0; md_knows && member < PARITY; member++) {
		superblock(member)->dev_roles[PARITY] = cpu_to_le16(MD_DISK_ROLE_FAULTY);
		superblock(member)->events = cpu_to_le64(12);
		seal_superblock(member);
	}
}

static void member_has_just_left(void)
{
	for (int cut = 1, status = WAS_CUT; status == WAS_CUT; cut++) {
		parity_member_leaves(1, false);
		faults.cut_at = cut;
		status = rescue(ACCEPT, WITHOUT(2));
		faults.cut_at = 0;
		require(!rescue(ACCEPT, WITHOUT(2)) && is_raid5(WITHOUT(2), 0));
	}
	parity_member_leaves(1, true);
	require(rescue(DRAIN, WITHOUT(2)) == REFUSED && has_said("may have missed writes"));
	require(!rescue(ACCEPT, WITHOUT(2)) && is_raid5(WITHOUT(2), 0));

	parity_member_leaves(1, false);
	require(!rescue(DRAIN, ALL) && has_said("is left out") && is_raid5(WITHOUT(PARITY), 0));
}

/* Member 0 leaves, and its cache takes a write to block 30 with it. */
static void data_member_leaves(u64 journal_tail, u64 log_tail)
{
	new_array(HYBRID_ON_MEMBERS);
	defer_block(30);
	memset(sector_at(0, 30 / PARITY * HYBRID_BLOCK_SECTORS), 0, HYBRID_BLOCK_BYTES);
	checkpoint.journal_tail_lsn = cpu_to_le64(journal_tail);
	checkpoint.journal_next_lsn = checkpoint.journal_tail_lsn;
	checkpoint.tail_lsn = cpu_to_le64(log_tail);
	checkpoint.next_lsn = checkpoint.tail_lsn;
	write_checkpoint(WITHOUT(0));
}

static void member_lost_its_cache(void)
{
	/* The journal keeps the absent member's block right. */
	data_member_leaves(0, 0);
	require(!rescue(DRAIN, WITHOUT(2)) && has_said("had just left") && is_raid5(WITHOUT(2), 1));

	data_member_leaves(100, 0);
	require(rescue(DRAIN, WITHOUT(2)) == REFUSED && has_said("in doubt: blocks") &&
		!has_said("in doubt: sectors"));
	require(!rescue(ACCEPT, WITHOUT(2)) && is_raid5(WITHOUT(2), 2));

	data_member_leaves(0, 100);
	require(rescue(DRAIN, WITHOUT(2)) == REFUSED && has_said("in doubt: sectors"));

	data_member_leaves(100, 100);
	require(!rescue(DRAIN, ALL) && has_said("is left out"));
}

/* Its journal is not read, so the absent member's block in that one row is wrong. */
static void member_is_stale(void)
{
	for (int cut = 1, status = WAS_CUT; status == WAS_CUT; cut++) {
		parity_member_leaves(2, cut % 2);
		require(rescue(DRAIN, WITHOUT(2)) == REFUSED && has_said("in doubt: sectors") &&
			has_said("in doubt: blocks"));
		faults.cut_at = cut;
		status = rescue(ACCEPT, WITHOUT(2));
		faults.cut_at = 0;
		/* Nor is it written, so a cut may cost the row that was being drained. */
		require(!rescue(ACCEPT, WITHOUT(2)) &&
			(is_raid5(WITHOUT(2), 1) || (status == WAS_CUT && is_raid5(WITHOUT(2), 2))));
	}
}

static void *checkpoint_at(int device, int slot)
{
	return sector_at(device, hybrid_checkpoint_start(&layout, slot));
}

/* Only its checkpoints show that it is stale, so its superblock is as fresh as any. */
static void first_member_is_left_out(void)
{
	new_array(HYBRID_ON_MEMBERS);
	log_blocks(6);
	memset(checkpoint_at(0, 0), 0, 2 * HYBRID_BLOCK_BYTES);
	require(!rescue(DRAIN, ALL) && has_said("is left out") && is_raid5(WITHOUT(0), 0));
	require(le16_to_cpu(superblock(1)->dev_roles[0]) == MD_DISK_ROLE_FAULTY);
	require(le64_to_cpu(superblock(0)->events) + 1 < le64_to_cpu(superblock(1)->events));
}

/* Another member is lost after the cut. */
static void left_out_member_is_needed(void)
{
	for (int cut = 1, status = WAS_CUT; status == WAS_CUT; cut++) {
		new_array(HYBRID_ON_MEMBERS);
		log_blocks(1);
		memset(checkpoint_at(0, 0), 0, 2 * HYBRID_BLOCK_BYTES);
		faults.cut_at = cut;
		status = rescue(DRAIN, ALL);
		faults.cut_at = 0;
		require(!rescue(ACCEPT, WITHOUT(1)) && !is_hybrid());
	}
}

static void superblock_overlaps(void)
{
	static const int offsets[] = { 1, DATA_OFFSET };

	new_array(HYBRID_ON_MEMBERS);
	superblock(1)->data_offset = 0;
	seal_superblock(1);
	require(rescue(ACCEPT, ALL) == REFUSED && has_said("the data over itself"));

	for (int i = 0; i < 2; i++) {
		new_array(HYBRID_ON_MEMBERS);
		log_blocks(6);
		fails_writes(0, 1, 0);
		superblock(1)->bblog_offset = cpu_to_le32(offsets[i]);
		seal_superblock(1);
		require(!rescue(ACCEPT, ALL) && has_said("lies over other data") && is_raid5(ALL, 1));
	}
}

/* To finish it would move the data offset under the drain. */
static void member_claims_a_reshape(void)
{
	new_array(HYBRID_ON_MEMBERS);
	log_blocks(6);
	superblock(1)->feature_map = cpu_to_le32(MD_FEATURE_RESHAPE_ACTIVE | MD_FEATURE_NEW_OFFSET);
	superblock(1)->new_offset = cpu_to_le32(-DATA_OFFSET);
	seal_superblock(1);
	require(!rescue(DRAIN, ALL) && has_said("is left out") && is_raid5(WITHOUT(1), 0));
	require(le64_to_cpu(superblock(1)->data_offset) == DATA_OFFSET);
}

enum counter { GENERATION, SETTLED, NEXT_SEQ, NEXT_LSN, JOURNAL_LSN, RING, COUNTERS };

static void forge(u32 devices, int slot, enum counter counter, u64 value)
{
	for (int device = 0; device < MEMBERS; device++) {
		struct hybrid_checkpoint *cp = checkpoint_at(device, slot);
		__le64 *const fields[COUNTERS][2] = {
			{ &cp->generation }, { &cp->generation, &cp->settled }, { &cp->next_seq },
			{ &cp->next_lsn }, { &cp->journal_next_lsn },
			{ &cp->rings[2].tail, &cp->rings[2].stable },
		};

		for (int i = 0; (devices & BIT(device)) && i < 2 && fields[counter][i]; i++)
			*fields[counter][i] = cpu_to_le64(value);
		hybrid_seal(&cp->seal, HYBRID_CHECKPOINT_MAGIC, sizeof(*cp));
	}
}

static void start_forging(void)
{
	new_array(HYBRID_ON_MEMBERS);
	log_blocks(2);
	defer_block(30);
}

/* The second run has to accept the checkpoints that the first wrote. */
static void drains_in_two_runs(u32 members)
{
	faults.cut_at = 22;
	require(rescue(DRAIN, members) == WAS_CUT);
	faults.cut_at = 0;
	require(!rescue(DRAIN, members) && !has_said("is left out") && !has_said("impossible"));
	require(is_raid5(members, 0));
}

static void one_checkpoint_is_forged(void)
{
	for (enum counter counter = 0; counter < COUNTERS; counter++) {
		start_forging();
		forge(BIT(1), 1, counter, (counter % 2 ? 1ULL << 62 : HYBRID_MAX_COUNTER) - 1);
		require(rescue("check", WITHOUT(2)) == 1 && has_said("impossible counters"));
		drains_in_two_runs(WITHOUT(2));
	}
}

static void all_checkpoints_are_forged(void)
{
	for (enum counter counter = 0; counter < COUNTERS; counter++) {
		start_forging();
		forge(ALL, 1, counter, (counter % 2 ? 1ULL << 62 : HYBRID_KERNEL_LIMIT) - 1);
		drains_in_two_runs(WITHOUT(2));
	}
	start_forging();
	forge(ALL, 1, JOURNAL_LSN, HYBRID_MAX_COUNTER - 1);
	require(!rescue("check", ALL));
	faults.cut_at = 1;
	require(rescue(ACCEPT, ALL) == REFUSED && has_said("used up"));
}

/* A device's own marks are carried over, and are beyond the newest checkpoint's counters. */
static void marks_are_forged(void)
{
	struct hybrid_checkpoint *cp;

	start_forging();
	write_checkpoint(ALL);
	cp = checkpoint_at(3, 0);
	cp->since_seq = cpu_to_le64(5);
	forge(BIT(3), 0, NEXT_SEQ, 5);
	drains_in_two_runs(WITHOUT(2));
}

static void forge_record(int device, u64 position, u64 seq, u64 lsn)
{
	struct hybrid_record *record = sector_at(device, position);

	record->seq = cpu_to_le64(seq);
	record->lsn = cpu_to_le64(lsn);
	record->back = 0;
	hybrid_seal(&record->seal, HYBRID_RECORD_MAGIC, hybrid_record_bytes(le16_to_cpu(record->entries)));
}

static void records_are_forged(void)
{
	start_forging();
	forge_record(0, layout.segment_start, (1ULL << 62) - 1, 0);
	drains_in_two_runs(ALL);

	/* Like any other last record that is damaged. */
	start_forging();
	forge_record(PARITY, layout.journal_start, 0, (1ULL << 62) - 1);
	require(!rescue("check", ALL) && has_said("0 rows with stale parity"));

	start_forging();
	forge_record(PARITY, layout.journal_start, 0, HYBRID_COUNTER_LIFE - 1);
	require(!rescue(DRAIN, ALL) && has_said("impossible number") && is_raid5(WITHOUT(0), 0));
}

/* A cut has left md's last update on that member alone.  It is the first to become a raid5's. */
static void freshest_member_is_left_out(void)
{
	new_array(HYBRID_ON_MEMBERS);
	log_blocks(6);
	write_checkpoint(WITHOUT(0));
	write_checkpoint(WITHOUT(0));
	superblock(0)->events = cpu_to_le64(11);
	seal_superblock(0);
	require(!rescue(DRAIN, ALL) && has_said("is left out") && is_raid5(WITHOUT(0), 0));
	for (int member = 1; member < MEMBERS; member++)
		require(le16_to_cpu(superblock(member)->dev_roles[0]) == MD_DISK_ROLE_FAULTY &&
			le64_to_cpu(superblock(member)->events) > le64_to_cpu(superblock(0)->events) + 1);
}

/* Only member 2 has the update that gives up member 1 for its replacement, and member 0 is lost. */
static void replacement_is_cut_at_its_end(void)
{
	for (int cut = 1, status = WAS_CUT; status == WAS_CUT; cut++) {
		new_array(HYBRID_ON_MEMBERS);
		log_blocks(2);
		add_replacement(1);
		superblock(2)->dev_roles[1] = cpu_to_le16(MD_DISK_ROLE_FAULTY);
		superblock(2)->events = cpu_to_le64(11);
		seal_superblock(2);
		faults.cut_at = cut;
		status = rescue(DRAIN, WITHOUT(0) | BIT(MIRROR));
		faults.cut_at = 0;
		require(!rescue(DRAIN, WITHOUT(0) | BIT(MIRROR)) && is_raid5(WITHOUT(0), 0));
	}
}

/* The first or the last of two records.  A run resyncs parity and is cut, and the next can read it. */
static void hidden_record_returns(void)
{
	for (int hidden = 0; hidden < 2; hidden++) {
		for (int cut = 1, status = WAS_CUT; status == WAS_CUT; cut++) {
			new_array(HYBRID_ON_MEMBERS);
			defer_block(30);
			defer_block(60);
			faults.at[0] = (struct fault){ PARITY, hybrid_journal_start(&layout, 0) +
						       hidden * 3 * HYBRID_BLOCK_SECTORS, .reads = true };
			faults.cut_at = cut;
			status = rescue(DRAIN, ALL);
			faults.at[0] = (struct fault){ 0 };
			faults.cut_at = 0;
			require(!rescue(ACCEPT, WITHOUT(2)));
			require(has_said("in doubt: blocks") || is_raid5(WITHOUT(2), 0) ||
				(has_said("cannot check the parity") && is_raid5(WITHOUT(2), 1)));
		}
	}
}

/* The same for the same @number and seed. */
static void random_array(unsigned int number, u32 sectors)
{
	srandom(seed * 1000003 + number);
	new_chunked_array(HYBRID_ON_MEMBERS, 1 << number % 4 * 2);
	log_at_random(sectors, 10, 2);
}

static u64 summary_position(int seq)
{
	return hybrid_slot_start(&layout, seq / 2) + hybrid_summary_offset(&layout);
}

static struct hybrid_record *summary_of(int seq, int copy)
{
	return sector_at(seq % 2 * 2 + copy, summary_position(seq));
}

/* A block of one copy of a segment, from the drain's first write on. */
static struct fault *fails_late(int index, int seq, int copy, u32 offset)
{
	faults.at[index] = (struct fault){ seq % 2 * 2 + copy, hybrid_slot_start(&layout, seq / 2) + offset,
					   .reads = true, .is_late = true };
	return &faults.at[index];
}

static struct fault *summary_fails_late(int index, int seq, int copy)
{
	return fails_late(index, seq, copy, hybrid_summary_offset(&layout));
}

/* With chunks of 1 to 64 blocks, and entries that are spread, crowded, or all in one block. */
static void passes_agree(void)
{
	static const u32 spreads[] = { SECTORS, SECTORS / 16, HYBRID_BLOCK_SECTORS };
	char arguments[64];

	for (unsigned int number = 0; number < 12 * scale; number++) {
		u32 sectors = spreads[number % 3], members = number % 5 < MEMBERS ? WITHOUT(number % 5) : ALL;
		u64 digest;

		random_array(number, sectors);
		require(!rescue(DRAIN, members) && !has_said(IN_PASSES) && is_raid5(members, 0));
		digest = home_digest();

		random_array(number, sectors);
		sprintf(arguments, DRAIN " --memory=%ldK", 1 + random() % 4);
		require(!rescue(arguments, members) && is_raid5(members, 0) && home_digest() == digest);
		require(has_said(IN_PASSES) == (sectors > HYBRID_BLOCK_SECTORS));
	}
}

static void log_that_fits_is_read_once(void)
{
	random_array(0, SECTORS);
	for (int copy = 0; copy < 2; copy++)
		faults.at[copy] = (struct fault){ 2 + copy, summary_position(3), .reads = true, .good_reads = 1 };
	require(!rescue(DRAIN " --memory=128K", ALL) && !has_said("mirror segment") && is_raid5(ALL, 0));
}

static void summary_fails_between_passes(void)
{
	random_array(1, SECTORS);
	summary_fails_late(0, 3, 0);
	require(!rescue(DRAIN TINY, ALL) && times_said("has gone bad") == 1 && is_raid5(ALL, 0));

	/* The records are left, and neither copy has them all. */
	random_array(2, SECTORS);
	summary_fails_late(0, 3, 0);
	summary_fails_late(1, 3, 1);
	fails_late(2, 3, 0, 0);
	fails_late(3, 3, 1, le32_to_cpu(((struct hybrid_record *)sector_at(3, faults.at[2].position))->sectors));
	require(!rescue(DRAIN TINY, ALL) && times_said("has gone bad") == 2 && is_raid5(ALL, 0));

	random_array(3, SECTORS);
	summary_fails_late(0, 3, 0);
	fails_late(1, 3, 0, 0);
	require(rescue(ACCEPT TINY, WITHOUT(3)) == REFUSED && has_said("segment 3 no longer reads") &&
		is_hybrid());
	faults = (struct faults){ 0 };
	require(!rescue(DRAIN TINY, WITHOUT(3)) && is_raid5(WITHOUT(3), 0));

	random_array(4, SECTORS);
	faults.at[0] = (struct fault){ 0, summary_position(4), .reads = true, .good_reads = 3 };
	require(rescue("check" TINY, ALL) == 1 && has_said("has gone bad") && has_said(" 0 sectors of it lost"));
}

/* It is well sealed, but lacks an entry, or has them all with one moved. */
static void summary_changes_between_passes(void)
{
	struct hybrid_record *other = hybrid_alloc(HYBRID_BLOCK_BYTES);

	for (int is_shorter = 0; is_shorter < 2; is_shorter++) {
		random_array(is_shorter, SECTORS);
		memcpy(other, summary_of(9, 0), HYBRID_BLOCK_BYTES);
		other->entries = cpu_to_le16(le16_to_cpu(other->entries) - is_shorter);
		if (!is_shorter)
			other->entry[0].sector = other->entry[0].sector ? 0 : cpu_to_le64(1);
		hybrid_seal(&other->seal, HYBRID_RECORD_MAGIC, hybrid_record_bytes(le16_to_cpu(other->entries)));
		summary_fails_late(0, 9, 0)->instead = other;
		require(!rescue(DRAIN TINY, ALL) && has_said("has gone bad") && is_raid5(ALL, 0));
	}
	free(other);
}

/* There is no room to keep their entries, so each pass reads their records. */
static void summaries_are_missing(void)
{
	random_array(5, SECTORS);
	for (int seq = 0; seq < 6; seq++)
		for (int copy = 0; copy < 2; copy++)
			memset(summary_of(seq, copy), 0, HYBRID_BLOCK_BYTES);
	memset(sector_at(0, layout.segment_start), 0, SECTOR_SIZE);
	require(!rescue(DRAIN TINY, ALL) && has_said("reading its records") && is_raid5(ALL, 0));

	/* A record that the scan has missed too stops nothing. */
	random_array(6, SECTORS);
	for (int copy = 0; copy < 2; copy++) {
		memset(sector_at(copy, layout.segment_start), 0, SECTOR_SIZE);
		faults.at[copy] = (struct fault){ copy, summary_position(0), .reads = true };
	}
	require(rescue(DRAIN TINY, ALL) == REFUSED && has_said("in doubt: sectors"));
	require(!rescue(ACCEPT TINY, ALL) && !is_hybrid());
}

/* An entry that lies across the two faults is whole only in the merged image. */
static void copies_are_merged_beyond_the_budget(void)
{
	for (int block = 1; block < 9; block++) {
		random_array(block, SECTORS);
		for (int copy = 0; copy < 2; copy++) {
			memset(summary_of(9, copy), 0, HYBRID_BLOCK_BYTES);
			fails_late(copy, 9, copy, (block + copy) * HYBRID_BLOCK_SECTORS)->is_late = false;
		}
		require(!rescue(DRAIN TINY, ALL) && is_raid5(ALL, 0));
	}
}

/* Checkpoints and the journals move on between passes.  The second run has another budget, and a member less. */
static void passes_are_cut(void)
{
	int status = WAS_CUT;

	for (int number = 0, cut = 10; status == WAS_CUT; number++, cut += 1 + random() % (100 / scale + 1)) {
		random_array(number, SECTORS);
		faults.cut_at = cut;
		status = rescue(DRAIN TINY, ALL);
		faults.cut_at = 0;
		require(!rescue(number % 2 ? DRAIN : DRAIN " --memory=7K", WITHOUT(number % MEMBERS)) &&
			is_raid5(WITHOUT(number % MEMBERS), 0));
	}
}

/* What the check has named is not named again, and what is lost later is. */
static void losses_are_named_once(void)
{
	for (int in_passes = 0; in_passes < 2; in_passes++) {
		u64 payload;

		new_array(HYBRID_ON_MEMBERS);
		payload = log_blocks(60);
		faults.at[0] = (struct fault){ 0, payload + 50 * HYBRID_BLOCK_SECTORS, .reads = true };
		faults.at[1] = (struct fault){ 0, payload + 49 * HYBRID_BLOCK_SECTORS, .reads = true,
					       .is_late = true };
		faults.at[2] = (struct fault){ 2, 9 * HYBRID_BLOCK_SECTORS, .reads = true };
		require(!rescue(in_passes ? ACCEPT " --memory=1K" : ACCEPT, WITHOUT(1)));
		require(has_said(IN_PASSES) == in_passes && times_said("lost sector 400\n") == 1 &&
			times_said("lost sector") == 16 && times_said("lost the blocks") == 1);
	}
}

static void bad_budgets_are_refused(void)
{
	static const char *const bad[] = {
		"", "0", "0M", "512", "M", "-1M", "+1M", "1.5G", "1MB", "1X", "0x1K", "16777216T",
		"99999999999999999999K",
	};
	char arguments[64];

	new_array(HYBRID_ON_MEMBERS);
	log_blocks(6);
	faults.cut_at = 1;
	for (size_t i = 0; i < sizeof(bad) / sizeof(*bad); i++) {
		sprintf(arguments, DRAIN " --memory=%s", bad[i]);
		require(rescue(arguments, ALL) == REFUSED && has_said("rescue: --memory="));
	}
	require(!rescue("check --memory 1g", ALL) && !rescue("dump --records --memory=1K", ALL));
}

static bool is_raid5_without_any(void)
{
	for (int member = 0; member < MEMBERS; member++)
		if (!is_raid5(WITHOUT(member), 0))
			return false;
	return true;
}

/* The log has data for a used row and an unused one, and the journal a record for another unused one. */
static void start_zoned(void)
{
	new_array(HYBRID_ON_MEMBERS);
	add_zone_map(ALL);
	defer_block(30);
	discard_rows(1, 20);
	discard_rows(ROWS - 3, 3);
	log_blocks(4);
}

static void start_zoned_and_empty(void)
{
	new_array(HYBRID_ON_MEMBERS);
	add_zone_map(ALL);
	discard_rows(1, 20);
	empty_regions();
}

static void unused_zones_are_shown(void)
{
	start_zoned();
	require(!rescue("dump --records", ALL) && has_said(" zone_pages=1 ") && has_said(" zone_sectors=8\n") &&
		has_said("unused sector=8 sectors=160\nunused sector=2024 sectors=24\n"));
	faults.at[0] = (struct fault){ 1, HYBRID_BLOCK_SECTORS, .reads = true };
	faults.at[1] = (struct fault){ 1, 10 * HYBRID_BLOCK_SECTORS, .reads = true };
	require(!rescue("check", WITHOUT(2)) && has_said("2796 of the parity area's 3072 KiB are used") &&
		has_said(" 0 rows with stale parity"));
}

/* After the cut a member is lost, unless one was absent from the start. */
static void unused_zones_are_zeroed(void)
{
	start_zoned();
	require(!rescue(DRAIN, ALL) && is_raid5_without_any());
	for (int kind = 0; kind < 4; kind++) {
		for (int cut = 1, status = WAS_CUT; status == WAS_CUT; cut++) {
			u32 left = WITHOUT((cut + seed) % MEMBERS);

			if (kind / 2)
				start_zoned_and_empty();
			else
				start_zoned();
			faults.cut_at = cut;
			status = rescue(DRAIN, kind % 2 ? left : ALL);
			faults.cut_at = 0;
			require(!rescue(DRAIN, left) && is_raid5(left, 0));
			cut += scale > 1 ? 0 : random() % 8;
		}
	}
}

static void unused_zones_with_two_parities(void)
{
	for (u32 members = 1; members <= ALL; members++) {
		if (hweight_long(members) < 2)
			continue;
		new_double_array(HYBRID_ON_MEMBERS);
		add_zone_map(ALL);
		discard_rows(1, 200);
		log_blocks(5);
		require(!rescue(DRAIN, members) && is_raid6(members));
	}
}

/* Nothing else is written to empty regions, but it has missed the zeroes. */
static void absent_member_misses_the_zeroes(void)
{
	start_zoned_and_empty();
	require(!rescue(DRAIN, WITHOUT(2)) && is_raid5(WITHOUT(2), 0));
	require(le16_to_cpu(superblock(0)->dev_roles[2]) == MD_DISK_ROLE_FAULTY);
}

static void unused_blocks_take_no_write(void)
{
	start_zoned();
	list_as_bad(0, 5);
	fails_writes(0, 0, 5 * HYBRID_BLOCK_SECTORS);
	fails_writes(1, 1, 7 * HYBRID_BLOCK_SECTORS);
	require(rescue(DRAIN, ALL) == REFUSED && is_hybrid());
	require(!rescue(ACCEPT, ALL) && is_listed_bad(1, 7) && !is_listed_bad(1, 8) && is_raid5(ALL, 0));

	start_zoned();
	for (int i = 0; i < 2 * (MEMBERS - 1); i++)
		fails_writes(i, i / 2, hybrid_zone_page_start(&layout, 0, i % 2));
	require(rescue(ACCEPT, WITHOUT(PARITY)) == REFUSED && has_said("write to the zone map") && is_hybrid());
}

/* A cut has left the map's name on one member, which is lost once the drain has begun. */
static void one_header_names_the_map(void)
{
	new_array(HYBRID_ON_MEMBERS);
	add_zone_map(BIT(2));
	faults.cut_at = MEMBERS;
	require(rescue(DRAIN, ALL) == WAS_CUT);
	require(!rescue("check", WITHOUT(2)) && has_said("KiB are used"));
}

/* Likewise, but the others went on without that member, and without the map. */
static void stale_header_names_the_map(void)
{
	for (int member = 0; member < MEMBERS; member++) {
		new_array(HYBRID_ON_MEMBERS);
		add_zone_map(BIT(member));
		discard_rows(1, 1);
		write_first(3, 0);
		write_checkpoint(WITHOUT(member));
		write_checkpoint(WITHOUT(member));
		require(!rescue(DRAIN, ALL) && has_said("is left out") && is_raid5(WITHOUT(member), 0));
	}
}

static void one_header_names_another_map(void)
{
	for (int member = 0; member < MEMBERS; member++) {
		struct hybrid_layout other;

		start_zoned();
		other = layout;
		other.zone_key++;
		hybrid_header_encode(sector_at(member, layout.home_sectors), &other);
		require(!rescue(DRAIN, ALL) && is_raid5_without_any());
	}
}

static void tear_zone_page(int member, int slot)
{
	zone_page(member, slot)->used[HYBRID_PAGE_WORDS - 1] ^= 1;
}

static void newest_page_is_on_one_member(void)
{
	for (int member = 0; member < MEMBERS; member++) {
		start_zoned();
		write_first(15, BIT(member));
		tear_zone_page(member ^ 1, 0);
		require(!rescue("check", ALL) && !rescue(DRAIN, ALL) && is_raid5_without_any());
	}

	/* The others went on without it. */
	start_zoned();
	write_first(15, BIT(0));
	forget_block(15);
	write_checkpoint(WITHOUT(0));
	require(!rescue(DRAIN, WITHOUT(2)) && has_said("had just left") && is_raid5(WITHOUT(2), 0));
}

static void newest_page_is_damaged(void)
{
	start_zoned();
	write_first(15, ALL);
	for (int member = 1; member < MEMBERS; member++)
		faults.at[member - 1] = (struct fault){ member, layout.zone_start, .reads = true };
	require(rescue("check", ALL) == 1 && has_said("3 copies of the zone map") && !has_said("in doubt"));
	require(rescue(DRAIN, WITHOUT(0)) == REFUSED && has_said("in doubt: sectors"));
	memset(zone_page(0, 0), 0, HYBRID_BLOCK_BYTES);
	require(rescue(DRAIN, ALL) == REFUSED && has_said("may read as zeroes"));
	require(!rescue(ACCEPT, ALL) && is_raid5(ALL, 1));

	start_zoned();
	write_first(15, ALL);
	forget_block(15);
	for (int member = 0; member < MEMBERS; member++)
		tear_zone_page(member, 0);
	require(!rescue("check", ALL) && !rescue(DRAIN, ALL) && is_raid5_without_any());

	start_zoned_and_empty();
	for (int member = 0; member < MEMBERS; member++)
		memset(zone_page(member, 1), 0, HYBRID_BLOCK_BYTES);
	require(rescue("check", ALL) == 1 && !rescue(DRAIN, ALL) && is_raid5_without_any());
}

static bool parity_agrees(void)
{
	for (u32 row = 0; row < ROWS; row++) {
		_Alignas(8) u8 sum[HYBRID_BLOCK_BYTES] = { 0 };

		for (int member = 0; member < MEMBERS; member++)
			hybrid_xor(sum, sector_at(member, row * HYBRID_BLOCK_SECTORS), sizeof(sum));
		if (sum[0] || memcmp(sum, sum + 1, sizeof(sum) - 1))
			return false;
	}
	return true;
}

/* The unused rows show their junk, and a cut must not make a later run forget their resync. */
static void page_is_lost(void)
{
	for (int is_empty = 0; is_empty < 2; is_empty++) {
		for (int cut = 1, status = WAS_CUT; status == WAS_CUT; cut += scale > 1 ? 1 : 13) {
			if (is_empty)
				start_zoned_and_empty();
			else
				start_zoned();
			for (int i = 0; i < 2 * MEMBERS; i++)
				tear_zone_page(i / 2, i % 2);
			require(cut > 1 || (rescue("check", ALL) == 1 && has_said("damaged in every copy")));
			faults.cut_at = cut;
			status = rescue(DRAIN, ALL);
			faults.cut_at = 0;
			require(!rescue(DRAIN, ALL) && parity_agrees());
			require(is_raid5(ALL, is_empty ? 20 * PARITY : 23 * PARITY - 1));
		}
	}
}

/* Only the mirror device is left of those that went on, so no region has a zone map that counts. */
static void every_member_is_stale(void)
{
	u32 stale = BIT(0) | BIT(2);

	new_double_array(HYBRID_ON_DEVICE);
	add_zone_map(ALL | BIT(MIRROR));
	log_blocks(2);
	write_checkpoint((ALL & ~stale) | BIT(MIRROR));
	write_checkpoint((ALL & ~stale) | BIT(MIRROR));
	require(rescue(DRAIN, stale | BIT(MIRROR)) == REFUSED && has_said("in doubt: sectors"));
	require(!rescue(ACCEPT, stale | BIT(MIRROR)) && has_said("no member has a current zone map") && is_raid6(stale));
}

/* The slot that said so is lost, and the members have discarded the rows. */
static void discard_is_forgotten(void)
{
	struct hybrid_zone_page before;

	new_array(HYBRID_ON_MEMBERS);
	add_zone_map(ALL);
	before = *zone_page(0, 0);
	discard_rows(1, 20);
	for (int member = 0; member < MEMBERS; member++) {
		*zone_page(member, 0) = before;
		memset(zone_page(member, 1), 0, HYBRID_BLOCK_BYTES);
	}
	require(!rescue(ACCEPT, ALL) && has_said("may show old contents") && parity_agrees());
}

/* The first and the last zones of each page are among those that are unused. */
static bool is_unused_zone(u64 zone, u64 zones)
{
	return (zone + 1) % HYBRID_PAGE_ZONES < 2 || zone % 9973 == 70 || zone == zones - 1;
}

static void write_large_map(u64 zones)
{
	static struct hybrid_zone_page page;

	for (u32 index = 0; index < layout.zone_pages; index++) {
		memset(page.used, 0, sizeof(page.used));
		for (u32 bit = 0; bit < HYBRID_PAGE_ZONES; bit++)
			if (!is_unused_zone(index * HYBRID_PAGE_ZONES + bit, zones))
				page.used[bit / 64] |= cpu_to_le64(BIT_ULL(bit % 64));
		hybrid_zone_page_seal(&page, &layout, index, 1);
		for (int i = 0; i < 2 * MEMBERS; i++)
			memcpy(sector_at(i / 2, hybrid_zone_page_start(&layout, index, i % 2)), &page, sizeof(page));
	}
}

/* With more pages than are read at once, and with zones of several rows, of which the last is short. */
static void large_maps_are_followed(void)
{
	const u64 rows = 18 * HYBRID_PAGE_ZONES + 5;

	for (u32 shift = 0; shift <= 3; shift += 3) {
		u64 zones = ((rows - 1) >> shift) + 1;

		new_large_array(rows, (zones - 1) / HYBRID_PAGE_ZONES + 1);
		write_large_map(zones);
		for (int is_drained = 0; is_drained < 2; is_drained++) {
			require(!is_drained || !rescue(DRAIN, ALL));
			for (u64 row = 1; row < rows - 1; row++) {
				u8 *byte = sector_at(row % MEMBERS, row * HYBRID_BLOCK_SECTORS);

				if (!is_unused_zone((row - 1) >> shift, zones) &&
				    !is_unused_zone((row + 1) >> shift, zones) && !is_unused_zone(row >> shift, zones))
					continue;
				require(!is_drained || *byte == !is_unused_zone(row >> shift, zones));
				*byte = 1;
			}
		}
	}
}

#define CASE(name)	{ #name, name }

static const struct {
	const char	*name;
	void		(*run)(void);
} cases[] = {
	CASE(drains), CASE(drains_after_cuts), CASE(log_fails_during_drain), CASE(row_fails_during_drain),
	CASE(drains_two_parities), CASE(drains_two_parities_after_cuts), CASE(one_of_two_journals_is_damaged),
	CASE(other_half_returns), CASE(flushes_before_it_writes),
	CASE(unwritable_blocks_are_listed), CASE(unwritable_blocks_are_lost), CASE(unreadable_list_is_not_begun),
	CASE(listed_blocks_are_not_written), CASE(repair_may_fail), CASE(region_is_unwritable),
	CASE(mirror_device_is_unproven), CASE(mirror_device_is_stale), CASE(member_has_just_left),
	CASE(member_lost_its_cache), CASE(member_is_stale), CASE(freshest_member_is_left_out),
	CASE(replacement_is_cut_at_its_end), CASE(hidden_record_returns), CASE(first_member_is_left_out), CASE(superblock_overlaps),
	CASE(left_out_member_is_needed),
	CASE(member_claims_a_reshape), CASE(one_checkpoint_is_forged), CASE(all_checkpoints_are_forged),
	CASE(marks_are_forged), CASE(records_are_forged), CASE(passes_agree), CASE(log_that_fits_is_read_once),
	CASE(summary_fails_between_passes), CASE(summary_changes_between_passes), CASE(summaries_are_missing),
	CASE(copies_are_merged_beyond_the_budget),
	CASE(passes_are_cut), CASE(losses_are_named_once), CASE(bad_budgets_are_refused),
	CASE(unused_zones_are_shown), CASE(unused_zones_are_zeroed), CASE(unused_zones_with_two_parities),
	CASE(absent_member_misses_the_zeroes), CASE(unused_blocks_take_no_write), CASE(one_header_names_the_map),
	CASE(one_header_names_another_map), CASE(newest_page_is_on_one_member), CASE(newest_page_is_damaged),
	CASE(page_is_lost), CASE(discard_is_forgotten), CASE(stale_header_names_the_map),
	CASE(every_member_is_stale), CASE(large_maps_are_followed),
	CASE(sums_are_shown), CASE(wrong_blocks_are_healed), CASE(healing_is_cut), CASE(cut_writes_raise_no_alarm),
	CASE(wrong_blocks_are_lost), CASE(log_replaces_lost_blocks), CASE(pre_reads_are_verified),
	CASE(table_is_damaged), CASE(unused_zones_have_no_sums), CASE(hidden_record_raises_no_alarm),
	CASE(damaged_journal_blesses_nothing),
};

/* rescue [SCALE SEED [CASE]] */
int main(int argc, char **argv)
{
	if (argc > 2) {
		scale = atoi(argv[1]);
		seed = strtoul(argv[2], NULL, 10);
	}
	for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
		if (argc > 3 && strcmp(argv[3], cases[i].name))
			continue;
		cases[i].run();
		printf("rescue: %s\n", cases[i].name);
	}
	return 0;
}
