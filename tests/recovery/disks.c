// SPDX-License-Identifier: GPL-2.0
/* properties FIRST-SEED TRIALS: the disks, their damage, and the loop over seeds. */
#include "disks.h"

struct trial trial;

static _Alignas(HYBRID_BLOCK_BYTES) u8 disks[MOST_MEMBERS][DISK_SECTORS][SECTOR_SIZE];
static u8 last_lap[DISK_SECTORS][SECTOR_SIZE];
static bool unreadable[MOST_MEMBERS][DISK_SECTORS];
static u64 dice;
static u32 parities;

void failed(const char *file, int line, const char *condition)
{
	fprintf(stderr, "%s:%d: seed %llu, %u parities, damage %d on %d, present %#lx: not so: %s\n", file, line,
		trial.seed, parities, trial.damage, trial.victim, trial.source.present, condition);
	exit(1);
}

static u64 roll(void)
{
	dice = dice * 6364136223846793005ULL + 1442695040888963407ULL;
	return dice ^ dice >> 29;
}

u32 below(u32 limit)
{
	return (roll() >> 32) % limit;
}

u32 some_of(u32 members, u32 count)
{
	u32 chosen = 0;

	while (chosen != members && hweight_long(chosen) < count)
		chosen |= members & BIT(below(HYBRID_MAX_MEMBERS));
	return chosen;
}

void fill_at_random(void *data, size_t bytes)
{
	for (size_t i = 0; i < bytes / sizeof(u64); i++)
		((u64 *)data)[i] = roll();
}

void *sector_at(int member, u64 position)
{
	return disks[member][position];
}

void write_torn(int member, u64 position, const void *data, u32 sectors)
{
	u32 odds = below(4);

	for (u32 i = 0; i < sectors; i++)
		if (below(3) < odds)
			memcpy(disks[member][position + i], data + i * SECTOR_SIZE, SECTOR_SIZE);
}

/* A wrong value under a right checksum. */
static void forge(struct hybrid_record *record)
{
	size_t bytes = hybrid_record_bytes(le16_to_cpu(record->entries));

	if (le32_to_cpu(record->seal.magic) != HYBRID_RECORD_MAGIC || bytes > HYBRID_BLOCK_BYTES)
		return;
	((u8 *)record)[16 + below(bytes - 16)] = below(2) ? below(4) : below(256);
	hybrid_seal(&record->seal, HYBRID_RECORD_MAGIC, bytes);
}

void remember_lap(void)
{
	memcpy(last_lap, disks[trial.victim], sizeof(last_lap));
}

void make_stale(u64 position, u32 sectors)
{
	memcpy(disks[trial.victim][position], last_lap[position], sectors * SECTOR_SIZE);
}

void set_unreadable(int member, u64 position, u32 sectors, bool is_unreadable)
{
	memset(&unreadable[member][position], is_unreadable, sectors);
}

void damage_blocks(u64 position, u32 sectors)
{
	u32 block = trial.layout.physical_sectors;

	for (int count = trial.damage == DAMAGE_FORGED ? 40 : 1 + below(3); count--;) {
		u32 first = below(sectors / block) * block;
		u32 length = min((1 + below(below(4) ? 2 : 64)) * block, sectors - first);
		u8 *data = disks[trial.victim][position + first];

		if (trial.damage == DAMAGE_ERRORS)
			set_unreadable(trial.victim, position + first, length, true);
		else if (trial.damage == DAMAGE_STALE)
			make_stale(position + first, length);
		else if (trial.damage == DAMAGE_FORGED)
			forge((void *)data);
		else if (trial.damage == DAMAGE_SILENT && below(2))
			memset(data, 0, length * SECTOR_SIZE);
		else if (trial.damage == DAMAGE_SILENT)
			data[below(below(2) ? 100 : block * SECTOR_SIZE)] ^= BIT(below(8));
	}
}

void seal_record(struct hybrid_record *record, const void *slot)
{
	for (int i = 0; slot && i < le16_to_cpu(record->entries); i++) {
		struct hybrid_entry *entry = &record->entry[i];

		if (hybrid_entry_has_payload(entry))
			entry->sum = __cpu_to_le32(hybrid_payload_sum(record->hash,
					le64_to_cpu(record->nonce),
					slot + le16_to_cpu(entry->offset) * SECTOR_SIZE,
					le32_to_cpu(entry->sectors)));
	}
	record->id = __cpu_to_le64(trial.layout.id);
	hybrid_seal(&record->seal, HYBRID_RECORD_MAGIC, hybrid_record_bytes(le16_to_cpu(record->entries)));
}

/* A read that fails still delivers its bytes: they must not be believed. */
static unsigned long read_disks(struct hybrid_source *source, unsigned long members, u64 position,
				u32 sectors, void *buffer, size_t stride, unsigned long *errors)
{
	require(position + sectors <= DISK_SECTORS);
	*errors = 0;
	trial.reads++;
	for (int member = 0; member < MOST_MEMBERS; member++) {
		if (!(members & source->present & BIT(member)))
			continue;
		memcpy(buffer + member * stride, disks[member][position], sectors * SECTOR_SIZE);
		if (memchr(&unreadable[member][position], true, sectors)) {
			*errors |= BIT(member);
			fill_at_random(buffer + member * stride, sectors * SECTOR_SIZE);
		}
	}
	return *errors | (members & ~source->present);
}

static unsigned long read_many(struct hybrid_source *source, const struct hybrid_read *reads,
			       u32 count, u32 sectors)
{
	unsigned long unread = 0, errors;

	for (; count; count--, reads++)
		unread |= read_disks(source, BIT(reads->member), reads->position, sectors, reads->buffer,
				     0, &errors);
	return unread;
}

static void report(struct hybrid_source *source __attribute((unused)), enum hybrid_finding finding,
		   const char *text)
{
	trial.tears_named += finding == HYBRID_FOUND_TEAR && strstr(text, "a write of");
	if (getenv("VERBOSE"))
		puts(text);
}

void choose_members(int *members)
{
	members[0] = below(MEMBERS);
	members[1] = (members[0] + 1 + below(MEMBERS - 1)) % MEMBERS;
	for (members[2] = members[0]; log_copies() > 2 && (members[2] == members[0] || members[2] == members[1]);)
		members[2] = below(MEMBERS);
}

static void clear_disks(u32 first, u32 end)
{
	memset(disks + first, 0, (end - first) * sizeof(*disks));
	memset(unreadable + first, 0, (end - first) * sizeof(*unreadable));
}

void set_members(u32 members)
{
	clear_disks(MEMBERS, members);
	trial.layout.members = members;
}

static u32 any_algorithm(void)
{
	u32 algorithm;

	do
		algorithm = below(32);
	while (!hybrid_algorithm_is_known(parities, algorithm));
	return algorithm;
}

static void begin(u64 seed)
{
	dice = seed;
	roll();
	clear_disks(0, MEMBERS);
	trial = (struct trial){ .seed = seed, .damage = below(DAMAGES), .victim = below(MEMBERS) };
	trial.absent = below(2) ? -1 : (int)(trial.victim + 1 + below(MEMBERS - 1)) % MEMBERS;
	trial.lost = trial.absent < 0 ? 0 : BIT(trial.absent);
	if (parities > 1)
		trial.lost |= BIT((trial.victim + 1 + below(MEMBERS - 1)) % MEMBERS);
	trial.layout = (struct hybrid_layout){
		.id = roll(), .members = MEMBERS, .parities = parities, .home_sectors = HOME_SECTORS,
		.region_sectors = HYBRID_MIN_REGION, .logical_sectors = 1,
		.physical_sectors = below(2) ? 1 : HYBRID_BLOCK_SECTORS,
	};
	hybrid_layout_plan(&trial.layout);
	hybrid_checkpoint_first(&trial.checkpoint, &trial.layout, 0);
	trial.checkpoint.flags = 0;
	trial.checkpoint.unstable_members = trial.checkpoint.members;
	trial.source = (struct hybrid_source){
		.layout = &trial.layout, .checkpoint = &trial.checkpoint,
		.chunk_sectors = 2 * HYBRID_BLOCK_SECTORS, .algorithm = any_algorithm(),
		.present = hybrid_all_members(&trial.layout) & ~trial.lost,
		.crashed = true, .degraded = hweight_long(trial.lost), .reads_twins = below(2),
		.read = read_disks, .read_many = read_many, .report = report,
		/* From none, through windows of a slot, to whole rings. */
		.ahead_bytes = seed % 16 * MEMBERS * HYBRID_BLOCK_BYTES,
	};
}

/* To call everything doubtful would pass each trial. */
static void run_trials(const char *name, bool (*try)(void), u64 first, u64 trials)
{
	u64 exposed = 0, doubtful = 0;

	for (u64 seed = first; seed < first + trials; seed++) {
		bool beyond_redundancy, in_doubt;

		begin(seed);
		beyond_redundancy = is_exposed() && trial.damage != DAMAGE_NONE;
		in_doubt = try();
		require(!in_doubt || beyond_redundancy || trial.damage == DAMAGE_FORGED);
		exposed += beyond_redundancy;
		doubtful += beyond_redundancy && in_doubt;
	}
	printf("%s: %llu trials, %llu beyond redundancy, %llu of those in doubt\n", name, trials, exposed,
	       doubtful);
	require(trials < 500 || (doubtful > exposed / 50 && doubtful < exposed * 3 / 4));
}

static void run_cases(const char *name, void (*try)(void), u64 first, u64 trials)
{
	for (u64 seed = first; seed < first + trials; seed++) {
		begin(seed);
		try();
	}
	printf("%s: %llu trials\n", name, trials);
}

static void run_checksums(u64 first, u64 trials)
{
	run_cases("healing a row", try_healing, first, trials / 5);
	run_cases("too much to heal", try_too_much_to_heal, first, trials / 10);
	run_cases("a sound row with stale sums", try_stale_sums, first, trials / 50);
	run_cases("settling sums", try_settling, first, trials / 4);
	run_cases("a wrong block that passes an old sum", try_passing_damage, first, trials / 10);
	run_cases("too much to settle", try_too_much_to_settle, first, trials / 4);
}

static void run_fingerprints(u64 first, u64 trials)
{
	run_cases("fingerprints", try_fingerprints, first, trials / 2);
	run_cases("a fingerprint whose data is lost", try_lost_origins, first, trials / 25);
	run_cases("what a fingerprint has read", try_reads_of_print, first, trials / 25);
	run_cases("a parity that its data has passed", try_passed_parity, first, trials / 25);
	run_cases("a member that has missed its end", try_spent_without_member, first, 1);
	run_cases("a later write to its row", try_later_write, first, trials / 25);
	run_cases("a forged fingerprint", try_forged_origins, first, trials / 10);
}

int main(int argc, char **argv)
{
	u64 first, trials;

	require(argc == 3);
	first = strtoull(argv[1], NULL, 10);
	trials = strtoull(argv[2], NULL, 10);
	check_layouts();
	check_hash();

	parities = 1;
	run_trials("log", try_log, first, trials);
	run_trials("journals", try_journals, first, trials);
	run_cases("election", try_election, first, trials);
	run_cases("reading ahead", try_read_ahead, first, trials / 2);
	run_cases("a record in a payload", try_decoy, first, trials / 50);
	run_cases("a hidden end, and a second cut", try_hidden_end, first, trials / 10);
	run_cases("a hidden record after a retired one", try_retired_end, first, trials / 50);
	run_cases("a rotten last record", try_rotten_end, first, trials / 10);
	run_cases("a torn record that changes nothing", try_torn_repeat, first, trials / 10);
	run_cases("a rotten record of format 1", try_format_1, first, trials / 50);
	run_cases("a page of sums", try_sum_page, first, trials / 5);
	run_cases("the rows that were written", try_written_rows, first, trials / 10);
	run_checksums(first, trials);
	run_fingerprints(first, trials);

	parities = 2;
	run_trials("log of three copies", try_log, first, trials / 2);
	run_cases("reading three copies ahead", try_read_ahead, first, trials / 10);
	run_cases("two members lost", try_two_lost, first, trials / 4);
	run_cases("one lost and one damaged", try_one_lost_one_damaged, first, trials / 4);
	run_cases("three faults", try_three_faults, first, trials / 4);
	run_cases("two lost, and errors that pass", try_passing_errors, first, trials / 10);
	run_cases("both records of a row damaged", try_both_records_damaged, first, trials / 50);
	run_cases("a last record that no copy can read", try_unreadable_end, first, trials / 25);
	run_cases("deferred parity beside Q", try_stray_delta, first, trials / 200);
	run_cases("the widest row", try_wide_row, first, trials / 500);
	run_checksums(first, trials);
	run_fingerprints(first, trials);
	return 0;
}
