// SPDX-License-Identifier: GPL-2.0
/*
 * Valid inputs to start from.  Their numbers are at the limits, so that a small
 * change tries each bound from the other side.
 */
#include <limits.h>

#include "fuzz.h"

#define LAST_COUNTER	__cpu_to_le64(HYBRID_MAX_COUNTER - 1)
/* Later bytes only repeat entries or rings. */
#define SWEPT_BYTES	512

struct seed {
	const char	*directory;
	struct hybrid_layout layout;
	enum target	target;
	int		structures;
	size_t		bytes;
	__u8		body[HYBRID_BLOCK_BYTES];
};

static void append(struct seed *seed, const void *structure, size_t bytes)
{
	assert(bytes <= sizeof(seed->body) - seed->bytes);
	memcpy(seed->body + seed->bytes, structure, bytes);
	seed->bytes += bytes;
	seed->structures++;
}

static void parse_with(struct input *input, size_t body_bytes, void *field, __u64 value)
{
	__le64 word = __cpu_to_le64(value), old;

	memcpy(&old, field, sizeof(old));
	memcpy(field, &word, sizeof(word));
	parse(input, body_bytes);
	memcpy(field, &old, sizeof(old));
}

/*
 * Coverage does not lead a fuzzer to a bound that is off by one or can wrap,
 * so try each field a little larger, a little smaller, and just below zero.
 */
static void sweep(struct input *input, size_t body_bytes)
{
	size_t at, bytes = sizeof(*input) + body_bytes;
	__le64 word;
	__u64 step;

	for (at = 0; at < SWEPT_BYTES && at + sizeof(word) <= bytes; at++) {
		void *field = (void *)input + at;

		memcpy(&word, field, sizeof(word));
		for (step = 1; step <= UCHAR_MAX; step *= 2) {
			parse_with(input, body_bytes, field, __le64_to_cpu(word) + step);
			parse_with(input, body_bytes, field, __le64_to_cpu(word) - step);
			parse_with(input, body_bytes, field, -step);
		}
	}
}

static void save(struct seed *seed)
{
	struct input *input = calloc(1, sizeof(*input) + seed->bytes);
	struct hybrid_header header;
	static int number;
	char path[PATH_MAX];
	FILE *file;

	assert(input);
	hybrid_header_encode(&header, &seed->layout);
	input->target = seed->target;
	memcpy(input->header, &header, sizeof(input->header));
	memcpy(input->body, seed->body, seed->bytes);
	/* From seeds that are refused, the fuzzer would pass without testing much. */
	assert(parse(input, seed->bytes) == seed->structures);
	sweep(input, seed->bytes);

	snprintf(path, sizeof(path), "%s/seed-%02d", seed->directory, number++);
	file = fopen(path, "w");
	if (!file || fwrite(input, sizeof(*input) + seed->bytes, 1, file) != 1 || fclose(file)) {
		perror(path);
		exit(1);
	}
	free(input);
	seed->bytes = 0;
	seed->structures = 0;
}

static void add_checkpoint(struct seed *seed, __u64 counter)
{
	const struct hybrid_layout *layout = &seed->layout;
	struct hybrid_checkpoint cp;
	__u32 member;

	hybrid_checkpoint_first(&cp, layout, layout->members - 1);
	cp.generation = __cpu_to_le64(counter);
	cp.settled = cp.generation;
	cp.tail_seq = cp.generation;
	cp.stable_seq = cp.generation;
	cp.next_seq = cp.generation;
	cp.since_seq = cp.generation;
	cp.tail_lsn = cp.generation;
	cp.next_lsn = cp.generation;
	cp.journal_tail_lsn = cp.generation;
	cp.journal_next_lsn = cp.generation;
	cp.since_lsn = cp.generation;
	cp.stable_segments = __cpu_to_le32(layout->max_segments);
	for (member = 0; member < layout->members; member++)
		cp.rings[member].stable = __cpu_to_le64(layout->slots);
	append(seed, &cp, offsetof(struct hybrid_checkpoint, rings) +
			  layout->members * sizeof(cp.rings[0]));
}

/* The longest entry of @kind at the end of the array, with its payload just before @end. */
static struct hybrid_entry last_entry(const struct seed *seed, int kind, __u32 end)
{
	const struct hybrid_layout *layout = &seed->layout;
	__u32 columns = seed->target == TARGET_JOURNAL ? 1 : layout->members - 1;
	struct hybrid_entry entry = { .kind = kind };
	__u32 sectors = kind == HYBRID_ENTRY_LOST ? HYBRID_BLOCK_SECTORS : HYBRID_MAX_INVALIDATE;

	if (hybrid_entry_has_payload(&entry)) {
		sectors = HYBRID_BLOCK_SECTORS;
		entry.offset = __cpu_to_le16(end - sectors);
	}
	entry.sector = __cpu_to_le64(layout->home_sectors * columns - sectors);
	entry.sectors = __cpu_to_le32(kind == HYBRID_ENTRY_FINGERPRINT ? 1 : sectors);
	entry.arg = __cpu_to_le32(1U << (layout->members - 1));
	return entry;
}

/*
 * With entries of each kind that the validator takes, so that new kinds need
 * nothing here, and then repeats up to @least.
 */
static void add_record(struct seed *seed, __u32 offset, __u32 sectors, __u32 payload_end, int least)
{
	struct hybrid_record *record = calloc(1, hybrid_record_bytes(2 * UCHAR_MAX));
	const struct hybrid_layout *layout = &seed->layout;
	bool in_journal = seed->target == TARGET_JOURNAL;
	__u32 payload_start = offset + hybrid_head_sectors(layout, least);
	int kind, entries = 0;

	assert(record);
	if (seed->target == TARGET_SUMMARY)
		payload_start = 0;
	*record = (struct hybrid_record){
		.seal.magic = __cpu_to_le32(HYBRID_RECORD_MAGIC),
		.id = __cpu_to_le64(layout->id),
		.seq = LAST_COUNTER,
		.lsn = LAST_COUNTER,
		.offset = __cpu_to_le16(offset),
		.sectors = __cpu_to_le32(sectors),
		.type = seed->target,
		.copies = in_journal ? 1 : hybrid_copies(layout),
		.member = { (in_journal ? layout->members : hybrid_devices(layout)) - 1,
			    __builtin_ctz(hybrid_log_devices(layout)) },
		.start = { __cpu_to_le64(hybrid_slot_start(layout, layout->slots - 1)),
			   __cpu_to_le64(hybrid_slot_start(layout, 0)) },
	};
	for (kind = 1; kind <= UCHAR_MAX; kind++) {
		struct hybrid_entry entry = last_entry(seed, kind, payload_end);

		if (hybrid_entry_check(&entry, layout, in_journal, 0, payload_end))
			continue;
		record->entry[entries++] = entry;
		/* And one at the start, where no other bound hides that on its length. */
		entry.sector = 0;
		entry.offset = __cpu_to_le16(payload_start);
		record->entry[entries++] = entry;
	}
	assert(entries);
	for (; entries < least; entries++)
		record->entry[entries] = record->entry[entries - 1];
	record->entries = __cpu_to_le16(entries);
	append(seed, record, hybrid_record_bytes(entries));
	free(record);
}

/* A record with no room to spare, and one that fills the rest of the slot. */
static void save_slot(struct seed *seed, enum target target, __u32 room)
{
	__u32 first = hybrid_round_to_physical(&seed->layout, hybrid_head_sectors(&seed->layout, 0) +
					    HYBRID_BLOCK_SECTORS);

	seed->target = target;
	add_record(seed, 0, first, first, 0);
	add_record(seed, first, room - first, room, 0);
	save(seed);
}

/* A spare entry follows the record, so that a larger count finds one that is valid. */
static void save_longest(struct seed *seed, enum target target, __u32 offset, int entries)
{
	__u32 room = hybrid_summary_offset(&seed->layout);
	size_t bytes = sizeof(struct hybrid_entry);

	seed->target = target;
	add_record(seed, offset, room, room, entries);
	memcpy(seed->body + seed->bytes, seed->body + seed->bytes - bytes, bytes);
	seed->bytes += bytes;
	save(seed);
}

static void save_array(const char *directory, __u32 members, __u64 home, __u64 region,
		       __u32 logical, __u32 block, enum hybrid_placement placement)
{
	struct seed seed = { .directory = directory, .target = TARGET_CHECKPOINT };
	struct hybrid_layout *layout = &seed.layout;
	__u32 room;

	*layout = (struct hybrid_layout){
		.id = 0x0123456789abcdef,
		.members = members,
		.parities = 1,
		.home_sectors = home,
		.region_sectors = region,
		.device_sectors = placement == HYBRID_ON_MEMBERS ? 0 : 4 * region,
		.placement = placement,
		.logical_sectors = logical,
		.physical_sectors = block,
	};
	hybrid_layout_plan(layout);
	room = hybrid_summary_offset(layout);

	add_checkpoint(&seed, 1);
	save(&seed);
	assert(hybrid_place_zones(layout));
	add_checkpoint(&seed, HYBRID_MAX_COUNTER - 1);
	save(&seed);
	seed.target = TARGET_SUMMARY;
	add_record(&seed, room, hybrid_summary_sectors(layout), room, 0);
	save(&seed);
	if (region == HYBRID_MIN_REGION) {
		save_longest(&seed, TARGET_SUMMARY, room, hybrid_segment_entries(layout));
		save_longest(&seed, TARGET_LOG, 0, HYBRID_RECORD_ENTRIES);
	}
	save_slot(&seed, TARGET_LOG, room);
	save_slot(&seed, TARGET_JOURNAL, layout->journal_sectors);

	if (home > HYBRID_MAX_SUMMED_SECTORS)
		return;
	layout->checksums = 1;
	layout->region_sectors += hybrid_sum_table(layout).sectors;
	hybrid_drop_zones(layout);
	hybrid_layout_plan(layout);
	seed.target = TARGET_CHECKPOINT;
	add_checkpoint(&seed, 1);
	save(&seed);
}

void write_seeds(const char *directory)
{
	save_array(directory, HYBRID_MIN_MEMBERS, 64 * HYBRID_MIB, HYBRID_MIN_REGION, 1, 1,
		   HYBRID_ON_MEMBERS);
	save_array(directory, 5, 1ULL << 32, 1024 * HYBRID_MIB, 1, HYBRID_BLOCK_SECTORS,
		   HYBRID_ON_MEMBERS);
	save_array(directory, HYBRID_MAX_MEMBERS, HYBRID_MAX_ARRAY_SECTORS / HYBRID_MAX_MEMBERS,
		   1ULL << 32, HYBRID_BLOCK_SECTORS, HYBRID_BLOCK_SECTORS, HYBRID_ON_MEMBERS);
	save_array(directory, 4, 64 * HYBRID_MIB, 8 * HYBRID_MIB, 1, 1, HYBRID_ON_DEVICE);
	save_array(directory, HYBRID_MAX_MEMBERS - 1, 64 * HYBRID_MIB, 64 * HYBRID_MIB, 1, 1,
		   HYBRID_ON_PAIR);
}
