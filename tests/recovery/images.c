// SPDX-License-Identifier: GPL-2.0
/* The images are in memory.  The tool runs in a child, with its pread(), pwrite() and fsync() wrapped. */
#define _GNU_SOURCE
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "images.h"

#define DEVICES		(MEMBERS + 1)
#define HOME_SECTORS	(layout.home_sectors)
#define SECTORS_FOR(home)	(DATA_OFFSET + (home) + HYBRID_MIN_REGION)
#define DEVICE_SECTORS	SECTORS_FOR(HOME_SECTORS)
#define MAPPED_BYTES	(SECTORS_FOR(MOST_ROWS * HYBRID_BLOCK_SECTORS) * SECTOR_SIZE)
#define PARITY_LAST	5
#define SUPER_SECTOR	8
#define LIST_OFFSET	16
#define SUM_KEY		0x5eed0f5075ULL

struct hybrid_layout layout;
struct hybrid_checkpoint checkpoint;
struct faults faults;

static struct image {
	int		fd;
	ino_t		inode;
	void		*data;
	char		path[32];
} images[DEVICES];

static _Alignas(8) u8 contents[BLOCKS][HYBRID_BLOCK_BYTES];
static struct hybrid_journal_end journal_ends[MEMBERS];
static struct hybrid_zone_page zone_map;
static char output[1 << 16];
static u32 chunk_blocks;
static int writes;

void failed(const char *file, int line, const char *condition)
{
	fprintf(stderr, "%s%s:%d: cut at %d: not so: %s\n", output, file, line, faults.cut_at, condition);
	exit(1);
}

static u64 byte_of(int device, u64 position)
{
	return hybrid_device_sector(&layout, device, DATA_OFFSET, position) * SECTOR_SIZE;
}

void *sector_at(int device, u64 position)
{
	return images[device].data + byte_of(device, position);
}

static struct fault *meets_fault(int fd, u64 at, size_t bytes, bool is_write)
{
	struct stat status;

	fstat(fd, &status);
	errno = EIO;
	for (struct fault *fault = faults.at; fault->reads || fault->writes; fault++) {
		u64 start = byte_of(fault->device, fault->position);

		if ((is_write ? fault->writes : fault->reads) && (writes || !fault->is_late) &&
		    images[fault->device].inode == status.st_ino && start < at + bytes &&
		    at < start + HYBRID_BLOCK_BYTES && fault->good_reads-- <= 0)
			return fault;
	}
	return NULL;
}

ssize_t __wrap_pread(int fd, void *data, size_t bytes, off_t at)
{
	struct fault *fault = meets_fault(fd, at, bytes, false);
	ssize_t done = fault && !fault->instead ? -1 : __real_pread(fd, data, bytes, at);

	if (fault && fault->instead)
		memcpy(data + byte_of(fault->device, fault->position) - at, fault->instead, HYBRID_BLOCK_BYTES);
	return done;
}

ssize_t __wrap_pwrite(int fd, const void *data, size_t bytes, off_t at)
{
	require(!faults.unflushed || (u64)at < byte_of(0, 0) || (u64)at >= byte_of(0, HOME_SECTORS));
	if (++writes == faults.cut_at)
		_exit(WAS_CUT);
	return meets_fault(fd, at, bytes, true) ? -1 : __real_pwrite(fd, data, bytes, at);
}

int __wrap_fsync(int fd)
{
	struct stat status;

	fstat(fd, &status);
	for (int device = 0; device < DEVICES; device++)
		if (images[device].inode == status.st_ino)
			faults.unflushed &= ~BIT(device);
	return __real_fsync(fd);
}

struct mdp_superblock_1 *superblock(int device)
{
	return images[device].data + SUPER_SECTOR * SECTOR_SIZE;
}

void seal_superblock(int device)
{
	struct mdp_superblock_1 *sb = superblock(device);
	u64 sum = 0;

	sb->sb_csum = 0;
	for (u32 i = 0; i < (sizeof(*sb) + 2 * le32_to_cpu(sb->max_dev) + 3) / 4; i++)
		sum += le32_to_cpu(((__le32 *)sb)[i]);
	sb->sb_csum = cpu_to_le32((sum & 0xffffffff) + (sum >> 32));
}

static void write_superblock(int device)
{
	struct mdp_superblock_1 *sb = superblock(device);

	*sb = (struct mdp_superblock_1){
		.magic = cpu_to_le32(MD_SB_MAGIC), .major_version = cpu_to_le32(1),
		.level = cpu_to_le32(hybrid_level_for(layout.parities)),
		.layout = cpu_to_le32(PARITY_LAST),
		.size = cpu_to_le64(HOME_SECTORS), .chunksize = cpu_to_le32(chunk_blocks * HYBRID_BLOCK_SECTORS),
		.raid_disks = cpu_to_le32(MEMBERS), .data_offset = cpu_to_le64(DATA_OFFSET),
		.data_size = cpu_to_le64(DEVICE_SECTORS - DATA_OFFSET),
		.super_offset = cpu_to_le64(SUPER_SECTOR), .dev_number = cpu_to_le32(device),
		.bblog_size = cpu_to_le16(8), .bblog_offset = cpu_to_le32(LIST_OFFSET),
		.events = cpu_to_le64(10), .resync_offset = ~0ULL,
		.max_dev = cpu_to_le32(hybrid_devices(&layout)),
	};
	for (u32 number = 0; number < hybrid_devices(&layout); number++)
		sb->dev_roles[number] = cpu_to_le16(number == MIRROR ? MD_DISK_ROLE_JOURNAL : number);
	seal_superblock(device);
}

static __le64 *bad_list(int member)
{
	return (void *)superblock(member) + LIST_OFFSET * SECTOR_SIZE;
}

u64 bad_list_position(void)
{
	return (u64)SUPER_SECTOR + LIST_OFFSET - DATA_OFFSET;
}

void list_as_bad(int member, u64 row)
{
	memset(bad_list(member), 0xff, HYBRID_BLOCK_BYTES);
	*bad_list(member) = cpu_to_le64((DATA_OFFSET + row * HYBRID_BLOCK_SECTORS) << 10 | HYBRID_BLOCK_SECTORS);
	superblock(member)->feature_map |= cpu_to_le32(MD_FEATURE_BAD_BLOCKS);
	seal_superblock(member);
}

bool is_listed_bad(int member, u64 row)
{
	if (!(le32_to_cpu(superblock(member)->feature_map) & MD_FEATURE_BAD_BLOCKS))
		return false;
	for (__le64 *range = bad_list(member); ~*range; range++)
		if (DATA_OFFSET + row * HYBRID_BLOCK_SECTORS - (le64_to_cpu(*range) >> 10) <
		    (le64_to_cpu(*range) & 1023))
			return true;
	return false;
}

void write_checkpoint(u32 devices)
{
	u64 generation = le64_to_cpu(checkpoint.generation) + 1;

	checkpoint.settled = checkpoint.generation;
	checkpoint.device_settled = checkpoint.settled;
	checkpoint.generation = cpu_to_le64(generation);
	checkpoint.members = cpu_to_le32(devices);
	for (int device = 0; device < DEVICES; device++) {
		if (!(devices & BIT(device)))
			continue;
		checkpoint.member = cpu_to_le32(device);
		hybrid_seal(&checkpoint.seal, HYBRID_CHECKPOINT_MAGIC, sizeof(checkpoint));
		memcpy(sector_at(device, hybrid_checkpoint_start(&layout, generation % 2)), &checkpoint,
		       sizeof(checkpoint));
	}
}

void empty_regions(void)
{
	checkpoint.unstable_members = 0;
	checkpoint.flags = cpu_to_le32(HYBRID_CHECKPOINT_CLEAN | HYBRID_CHECKPOINT_EMPTY);
	write_checkpoint(hybrid_all_devices(&layout));
	write_checkpoint(hybrid_all_devices(&layout));
}

static u32 member_of(u32 number)
{
	return number / chunk_blocks % hybrid_data_disks(&layout);
}

static u32 row_of(u32 number)
{
	return number / chunk_blocks / hybrid_data_disks(&layout) * chunk_blocks + number % chunk_blocks;
}

static void *block_at(u32 number)
{
	return sector_at(member_of(number), row_of(number) * HYBRID_BLOCK_SECTORS);
}

static void *contents_at(u32 sector)
{
	return (void *)contents + sector * SECTOR_SIZE;
}

static void *new_sectors(u32 sector, u32 sectors)
{
	u64 value = random(), *words = contents_at(sector);

	for (u32 i = 0; i < sectors * SECTOR_SIZE / sizeof(*words); i++) {
		value = value * 6364136223846793005ULL + 1;
		words[i] = value;
	}
	return words;
}

static void *new_value(u32 number)
{
	return new_sectors(number * HYBRID_BLOCK_SECTORS, HYBRID_BLOCK_SECTORS);
}

static void clear_image(struct image *image)
{
	struct stat status;

	if (!image->data) {
		image->fd = memfd_create("image", 0);
		require(!fstat(image->fd, &status));
		image->inode = status.st_ino;
		image->data = mmap(NULL, MAPPED_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, image->fd, 0);
		sprintf(image->path, "/proc/self/fd/%d", image->fd);
	}
	require(image->data != MAP_FAILED && !ftruncate(image->fd, 0) &&
		!ftruncate(image->fd, DEVICE_SECTORS * SECTOR_SIZE));
}

/* Adds a block's share of P (0) or Q (1).  Q has the second of two data members doubled. */
static void add_share(u8 *sum, u32 parity, u32 number, const u8 *data)
{
	if (!parity || !member_of(number))
		hybrid_xor(sum, data, HYBRID_BLOCK_BYTES);
	else
		for (int i = 0; i < HYBRID_BLOCK_BYTES; i++)
			sum[i] ^= data[i] << 1 ^ (data[i] & 0x80 ? 0x1d : 0);
}

static void *parity_at(u32 parity, u32 row)
{
	return sector_at(hybrid_data_disks(&layout) + parity, row * HYBRID_BLOCK_SECTORS);
}

/* It was not stopped cleanly. */
static void make_array(enum hybrid_placement placement, u32 blocks, u32 parities, u64 rows)
{
	chunk_blocks = blocks;
	faults = (struct faults){ 0 };
	layout = (struct hybrid_layout){
		.id = 7, .lineage = 7, .members = MEMBERS, .parities = parities, .placement = placement,
		.home_sectors = rows * HYBRID_BLOCK_SECTORS, .region_sectors = HYBRID_MIN_REGION,
		.device_sectors = placement == HYBRID_ON_MEMBERS ? 0 : HYBRID_MIN_REGION,
		.logical_sectors = 1, .physical_sectors = HYBRID_BLOCK_SECTORS,
	};
	hybrid_layout_plan(&layout);
	for (u32 device = 0; device < hybrid_devices(&layout); device++) {
		clear_image(&images[device]);
		write_superblock(device);
		hybrid_header_encode(sector_at(device, HOME_SECTORS), &layout);
	}
	for (u32 number = 0; number < ROWS * hybrid_data_disks(&layout); number++) {
		memcpy(block_at(number), new_value(number), HYBRID_BLOCK_BYTES);
		for (u32 parity = 0; parity < parities; parity++)
			add_share(parity_at(parity, row_of(number)), parity, number, block_at(number));
	}
	hybrid_checkpoint_first(&checkpoint, &layout, 0);
	checkpoint.flags = 0;
	checkpoint.unstable_members = cpu_to_le32(hybrid_log_devices(&layout));
	write_checkpoint(hybrid_all_devices(&layout));
	write_checkpoint(hybrid_all_devices(&layout));
	for (int member = 0; member < MEMBERS; member++)
		journal_ends[member] = (struct hybrid_journal_end){ .nonce = 3 };
}

void new_chunked_array(enum hybrid_placement placement, u32 blocks)
{
	make_array(placement, blocks, 1, ROWS);
}

void new_double_array(enum hybrid_placement placement)
{
	make_array(placement, 1, 2, ROWS);
}

struct hybrid_sum_sector *sum_page(u32 index, u32 copy)
{
	struct hybrid_sum_table table = hybrid_sum_table(&layout);
	u64 position;
	int member = hybrid_sum_page_place(&table, index, copy, &position);

	return sector_at(member, position);
}

void write_sums(void)
{
	struct hybrid_sum_table table = hybrid_sum_table(&layout);

	for (u32 index = 0; index < table.pages; index++) {
		u64 generation = le64_to_cpu(sum_page(index, 0)->generation) + 1;
		u32 sums[HYBRID_PAGE_SUMS] = { HYBRID_SUM_UNKNOWN };

		for (u32 i = 0; i < table.page_rows * MEMBERS; i++) {
			u64 row = index * table.page_rows + i / MEMBERS;

			if (row < ROWS)
				sums[i] = hybrid_block_sum(SUM_KEY, sector_at(i % MEMBERS, row * HYBRID_BLOCK_SECTORS));
		}
		hybrid_sum_page_fill(sum_page(index, 0), sums);
		hybrid_sum_page_seal(sum_page(index, 0), SUM_KEY, index, generation);
		memcpy(sum_page(index, 1), sum_page(index, 0), HYBRID_BLOCK_BYTES);
	}
}

void new_summed_array(u32 parities)
{
	make_array(HYBRID_ON_MEMBERS, 1, parities, ROWS);
	layout.checksums = 1;
	hybrid_layout_plan(&layout);
	require(!hybrid_layout_check(&layout) && hybrid_sum_table(&layout).pages == 2);
	for (int member = 0; member < MEMBERS; member++)
		hybrid_header_encode(sector_at(member, HOME_SECTORS), &layout);
	write_sums();
	checkpoint.sum_key = cpu_to_le64(SUM_KEY);
	checkpoint.summed_rows = cpu_to_le64(ROWS);
	write_checkpoint(hybrid_all_devices(&layout));
	write_checkpoint(hybrid_all_devices(&layout));
}

void rewrite_block(u32 number)
{
	new_value(number);
	for (u32 parity = 0; parity < layout.parities; parity++) {
		add_share(parity_at(parity, row_of(number)), parity, number, block_at(number));
		add_share(parity_at(parity, row_of(number)), parity, number, contents[number]);
	}
	memcpy(block_at(number), contents[number], HYBRID_BLOCK_BYTES);
}

void new_large_array(u64 rows, u32 pages)
{
	make_array(HYBRID_ON_MEMBERS, 1, 1, rows);
	layout.zone_start = hybrid_journal_start(&layout, HYBRID_JOURNAL_SLOTS);
	layout.zone_pages = pages;
	hybrid_layout_plan(&layout);
	require(rows <= MOST_ROWS && !hybrid_layout_check(&layout));
	for (int member = 0; member < MEMBERS; member++)
		hybrid_header_encode(sector_at(member, HOME_SECTORS), &layout);
}

void new_array(enum hybrid_placement placement)
{
	new_chunked_array(placement, 1);
}

void add_replacement(int member)
{
	clear_image(&images[MIRROR]);
	for (int device = 0; device < MEMBERS; device++) {
		superblock(device)->max_dev = cpu_to_le32(DEVICES);
		superblock(device)->dev_roles[MIRROR] = cpu_to_le16(member);
		seal_superblock(device);
	}
	*superblock(MIRROR) = *superblock(member);
	memcpy(superblock(MIRROR)->dev_roles, superblock(member)->dev_roles, DEVICES * sizeof(__le16));
	superblock(MIRROR)->dev_number = cpu_to_le32(MIRROR);
	superblock(MIRROR)->feature_map = cpu_to_le32(MD_FEATURE_RECOVERY_OFFSET | MD_FEATURE_REPLACEMENT);
	seal_superblock(MIRROR);
}

struct hybrid_zone_page *zone_page(int member, int slot)
{
	return sector_at(member, hybrid_zone_page_start(&layout, 0, slot));
}

static void write_zone_page(u32 members, int slot)
{
	hybrid_zone_page_seal(&zone_map, &layout, 0, le64_to_cpu(zone_map.version) + 1);
	for (int member = 0; member < MEMBERS; member++)
		if (members & BIT(member))
			*zone_page(member, slot) = zone_map;
}

void add_zone_map(u32 devices)
{
	require(hybrid_place_zones(&layout) && !hybrid_layout_check(&layout));
	for (int device = 0; device < DEVICES; device++)
		if (devices & BIT(device))
			hybrid_header_encode(sector_at(device, HOME_SECTORS), &layout);
	memset(zone_map.used, 0xff, sizeof(zone_map.used));
	zone_map.version = 0;
	discard_rows(0, 0);
}

void forget_block(u32 number)
{
	memset(contents[number], 0, HYBRID_BLOCK_BYTES);
}

void discard_rows(u32 first, u32 count)
{
	for (u32 row = first; row < first + count; row++) {
		zone_map.used[row / 64] &= ~cpu_to_le64(BIT_ULL(row % 64));
		for (int member = 0; member < MEMBERS; member++)
			memset(sector_at(member, row * HYBRID_BLOCK_SECTORS), 1 + random() % 255, HYBRID_BLOCK_BYTES);
	}
	for (u32 number = 0; number < ROWS * hybrid_data_disks(&layout); number++)
		if (row_of(number) - first < count)
			forget_block(number);
	for (int slot = 0; slot < HYBRID_ZONE_SLOTS; slot++)
		write_zone_page(hybrid_all_members(&layout), slot);
}

void write_first(u32 number, u32 members)
{
	u32 row = row_of(number);

	for (int member = 0; member < MEMBERS; member++)
		memset(sector_at(member, row * HYBRID_BLOCK_SECTORS), 0, HYBRID_BLOCK_BYTES);
	memcpy(block_at(number), new_value(number), HYBRID_BLOCK_BYTES);
	for (u32 parity = 0; parity < layout.parities; parity++)
		add_share(parity_at(parity, row), parity, number, block_at(number));
	zone_map.used[row / 64] |= cpu_to_le64(BIT_ULL(row % 64));
	write_zone_page(members, 0);
}

static void add_entry(struct hybrid_builder *builder, enum hybrid_entry_kind kind, u64 block, u32 arg,
		      const void *payload)
{
	struct hybrid_entry *entry = hybrid_builder_add(builder, kind, block * HYBRID_BLOCK_SECTORS,
							HYBRID_BLOCK_SECTORS);

	entry->arg = cpu_to_le32(arg);
	memcpy(hybrid_builder_payload(builder, entry), payload, HYBRID_BLOCK_BYTES);
	hybrid_builder_checksum(builder, entry);
}

/* A record in each of so many segments, whose copies are on the first members or the log's devices. */
u64 log_blocks(u32 count)
{
	struct hybrid_builder builder;

	require(!hybrid_builder_init(&builder, &layout));
	for (u32 slot = 0, number = 0; number < count; slot++) {
		struct hybrid_record *record, stamp = {
			.id = cpu_to_le64(layout.id), .seq = cpu_to_le64(slot), .lsn = cpu_to_le64(slot),
			.type = HYBRID_RECORD_LOG, .copies = hybrid_copies(&layout),
			.member = { layout.placement == HYBRID_ON_MEMBERS ? 0 : MIRROR,
				    layout.placement == HYBRID_ON_PAIR ? PARITY : 1,
				    layout.parities > 1 ? 2 : 0 },
		};

		hybrid_builder_reset(&builder);
		while (number < count &&
		       hybrid_builder_fits(&builder, 1, HYBRID_BLOCK_SECTORS, hybrid_summary_offset(&layout))) {
			add_entry(&builder, HYBRID_ENTRY_DATA, number, 0, new_value(number));
			number++;
		}
		for (int copy = 0; copy < stamp.copies; copy++)
			stamp.start[copy] = cpu_to_le64(hybrid_slot_start(&layout, slot));
		record = hybrid_builder_finish(&builder, &stamp, 0);
		for (int copy = 0; copy < stamp.copies; copy++)
			memcpy(sector_at(stamp.member[copy], hybrid_slot_start(&layout, slot)), record,
			       hybrid_builder_length(&builder) * SECTOR_SIZE);
	}
	hybrid_builder_exit(&builder);
	return layout.segment_start + HYBRID_BLOCK_SECTORS;
}

/* A segment that is being filled. */
struct lane {
	struct hybrid_record	*summary;
	u32			used;
};

static void open_segment(struct lane *lane, u32 seq, u64 lsn)
{
	*lane->summary = (struct hybrid_record){
		.id = cpu_to_le64(layout.id), .seq = cpu_to_le64(seq), .lsn = cpu_to_le64(lsn),
		.nonce = cpu_to_le64(random()), .type = HYBRID_RECORD_LOG, .copies = 2,
		.member = { seq % 2 * 2, seq % 2 * 2 + 1 },
	};
	for (int copy = 0; copy < 2; copy++)
		lane->summary->start[copy] = cpu_to_le64(hybrid_slot_start(&layout, seq / 2));
	lane->used = 0;
}

static void write_copies(const struct hybrid_record *record, size_t bytes)
{
	for (int copy = 0; copy < record->copies; copy++)
		memcpy(sector_at(record->member[copy],
				 le64_to_cpu(record->start[copy]) + le16_to_cpu(record->offset)),
		       record, bytes);
}

static void make_stable(struct hybrid_record *summary)
{
	summary->type = HYBRID_RECORD_SUMMARY;
	summary->offset = cpu_to_le16(hybrid_summary_offset(&layout));
	hybrid_seal(&summary->seal, HYBRID_RECORD_MAGIC, hybrid_record_bytes(le16_to_cpu(summary->entries)));
	write_copies(summary, HYBRID_BLOCK_BYTES);
	checkpoint.stable_entries = cpu_to_le64(le64_to_cpu(checkpoint.stable_entries) +
						le16_to_cpu(summary->entries));
	for (int copy = 0; copy < summary->copies; copy++)
		checkpoint.rings[summary->member[copy]].stable = cpu_to_le64(le64_to_cpu(summary->seq) / 2 + 1);
}

/* Between sectors @first and @end.  What is invalidated has its value at home. */
static struct hybrid_entry *add_random_entry(struct hybrid_builder *builder, u32 first, u32 end)
{
	bool invalidates = random() % 12 == 0;
	u32 sector = first + random() % (end - first);
	u32 most = invalidates ? 4 << random() % 8 : HYBRID_BLOCK_SECTORS;
	u32 sectors = min_t(u32, 1 + random() % most, end - sector);
	struct hybrid_entry *entry = hybrid_builder_add(builder, invalidates ? HYBRID_ENTRY_INVALIDATE :
							HYBRID_ENTRY_DATA, sector, sectors);

	for (u32 at = sector; invalidates && at < sector + sectors; at++)
		memcpy(contents_at(at),
		       block_at(at / HYBRID_BLOCK_SECTORS) + at % HYBRID_BLOCK_SECTORS * SECTOR_SIZE, SECTOR_SIZE);
	if (!invalidates) {
		memcpy(hybrid_builder_payload(builder, entry), new_sectors(sector, sectors),
		       sectors * SECTOR_SIZE);
		hybrid_builder_checksum(builder, entry);
	}
	return entry;
}

/* Its entries must not overlap, so each has its share of @sectors.  Returns false if the segment is full. */
static bool add_random_record(struct lane *lane, struct hybrid_builder *builder, u32 sectors, u64 lsn)
{
	u32 count = 1 + random() % 4, entries = le16_to_cpu(lane->summary->entries);
	struct hybrid_record *record;

	hybrid_builder_reset(builder);
	hybrid_builder_place(builder, le64_to_cpu(lane->summary->nonce), layout.physical_sectors);
	if (entries + count > hybrid_segment_entries(&layout) ||
	    !hybrid_builder_fits(builder, count, count * HYBRID_BLOCK_SECTORS,
				 hybrid_summary_offset(&layout) - lane->used))
		return false;
	for (u32 i = 0; i < count; i++)
		add_random_entry(builder, sectors * i / count, sectors * (i + 1) / count)->arg =
			cpu_to_le32(lsn - le64_to_cpu(lane->summary->lsn));
	record = hybrid_builder_finish(builder, lane->summary, lane->used);
	write_copies(record, hybrid_builder_length(builder) * SECTOR_SIZE);
	lane->used += hybrid_builder_length(builder);
	memcpy(lane->summary->entry + entries, record->entry, count * sizeof(*record->entry));
	lane->summary->entries = cpu_to_le16(entries + count);
	lane->summary->hash = record->hash;
	return true;
}

void log_at_random(u32 sectors, u32 stable_segments, u32 unstable_segments)
{
	u32 segments = stable_segments + unstable_segments;
	struct hybrid_builder builder;
	struct lane lanes[2];
	u64 lsn = 0;

	require(!hybrid_builder_init(&builder, &layout) && segments >= 2 && segments <= 2 * layout.slots);
	for (u32 seq = 0; seq < 2; seq++) {
		lanes[seq].summary = hybrid_alloc(HYBRID_BLOCK_BYTES);
		open_segment(&lanes[seq], seq, lsn);
	}
	/* Segments end in order, while the other lane is somewhere in its own. */
	for (u32 oldest = 0; oldest < segments;) {
		u32 seq = min_t(u32, oldest + (random() % 3 == 0), segments - 1);
		struct lane *lane = &lanes[seq % 2];

		if (add_random_record(lane, &builder, sectors, lsn)) {
			lsn++;
		} else if (seq == oldest) {
			if (seq < stable_segments)
				make_stable(lane->summary);
			open_segment(lane, oldest++ + 2, lsn);
		}
	}
	checkpoint.stable_segments = cpu_to_le32(stable_segments);
	checkpoint.stable_seq = cpu_to_le64(stable_segments);
	checkpoint.next_seq = cpu_to_le64(segments);
	checkpoint.next_lsn = cpu_to_le64(lsn);
	write_checkpoint(hybrid_all_devices(&layout));
	write_checkpoint(hybrid_all_devices(&layout));
	free(lanes[0].summary);
	free(lanes[1].summary);
	hybrid_builder_exit(&builder);
}

static void start_record(struct hybrid_builder *builder, int member)
{
	require(!hybrid_builder_init(builder, &layout));
	hybrid_builder_place(builder, journal_ends[member].nonce, layout.physical_sectors);
}

static void write_record(struct hybrid_builder *builder, int member)
{
	u64 position;
	struct hybrid_record *record = hybrid_builder_finish_at(builder, member, &journal_ends[member], &position);

	memcpy(sector_at(member, position), record, hybrid_builder_length(builder) * SECTOR_SIZE);
	hybrid_builder_exit(builder);
}

void defer_block(u32 number)
{
	struct hybrid_builder builder;

	start_record(&builder, PARITY);
	add_entry(&builder, HYBRID_ENTRY_DELTA_NEW, row_of(number), BIT(member_of(number)), new_value(number));
	add_entry(&builder, HYBRID_ENTRY_DELTA_OLD, row_of(number), BIT(member_of(number)), block_at(number));
	write_record(&builder, PARITY);
	memcpy(block_at(number), contents[number], HYBRID_BLOCK_BYTES);
}

void cut_migration(u32 number)
{
	for (u32 parity = 0; parity < 2; parity++) {
		_Alignas(8) u8 partial[HYBRID_BLOCK_BYTES] = { 0 };
		struct hybrid_builder builder;

		add_share(partial, parity, number ^ 1, block_at(number ^ 1));
		start_record(&builder, 2 + parity);
		add_entry(&builder, HYBRID_ENTRY_PARTIAL, row_of(number), BIT(member_of(number)), partial);
		write_record(&builder, 2 + parity);
	}
	memcpy(block_at(number), contents[number], HYBRID_BLOCK_BYTES);
}

/* Member 0 is the witness. */
void cut_write(u32 number)
{
	struct hybrid_builder builder;

	for (u32 parity = 0; parity < layout.parities; parity++) {
		_Alignas(8) u8 partial[HYBRID_BLOCK_BYTES];

		memcpy(partial, parity_at(parity, row_of(number)), sizeof(partial));
		add_share(partial, parity, number, block_at(number));
		start_record(&builder, hybrid_data_disks(&layout) + parity);
		add_entry(&builder, HYBRID_ENTRY_PARTIAL, row_of(number), BIT(member_of(number)), partial);
		write_record(&builder, hybrid_data_disks(&layout) + parity);
	}
	start_record(&builder, 0);
	hybrid_builder_add(&builder, HYBRID_ENTRY_INTENT, row_of(number) * HYBRID_BLOCK_SECTORS,
			   HYBRID_BLOCK_SECTORS)->arg = cpu_to_le32(BIT(member_of(number)));
	write_record(&builder, 0);
	memcpy(block_at(number), new_value(number), HYBRID_BLOCK_BYTES);
}

static _Noreturn void run_child(const char *arguments, u32 devices, int log)
{
	char *argv[16] = { "md-hybrid-rescue" };
	int argc = 1, status;

	for (char *word = strtok(strdupa(arguments), " "); word; word = strtok(NULL, " "))
		argv[argc++] = word;
	for (int device = 0; device < DEVICES; device++)
		if (devices & BIT(device))
			argv[argc++] = images[device].path;
	dup2(log, STDOUT_FILENO);
	dup2(log, STDERR_FILENO);
	status = rescue_main(argc, argv);
	fflush(stdout);
	_exit(status);
}

int rescue(const char *arguments, u32 devices)
{
	int log = memfd_create("output", 0), status;
	pid_t child;

	fflush(stdout);
	child = fork();
	if (!child)
		run_child(arguments, devices, log);
	require(child > 0 && waitpid(child, &status, 0) == child);
	memset(output, 0, sizeof(output));
	require(__real_pread(log, output, sizeof(output) - 1, 0) >= 0 && WIFEXITED(status));
	close(log);
	return WEXITSTATUS(status);
}

bool has_said(const char *text)
{
	return strstr(output, text);
}

int times_said(const char *text)
{
	int times = 0;

	for (const char *at = output; (at = strstr(at, text)); at++)
		times++;
	return times;
}

u64 home_digest(void)
{
	u64 digest = 0;

	for (int member = 0; member < MEMBERS; member++)
		digest = hybrid_xxh64(sector_at(member, 0), HOME_SECTORS * SECTOR_SIZE, digest);
	return digest;
}

/* As raid5 would read it.  Returns false if it would give an error. */
static bool read_block(u32 number, u32 members, void *data)
{
	u32 row = row_of(number), own = member_of(number);

	for (int member = 0; member < MEMBERS; member++)
		if (is_listed_bad(member, row))
			members &= ~BIT(member);
	memset(data, 0, HYBRID_BLOCK_BYTES);
	if (members & BIT(own))
		members = BIT(own);
	else if (hweight_long(members) < PARITY)
		return false;
	for (int member = 0; member < MEMBERS; member++)
		if (members & BIT(member))
			hybrid_xor(data, sector_at(member, row * HYBRID_BLOCK_SECTORS), HYBRID_BLOCK_BYTES);
	return true;
}

bool is_right_or_fails(u32 number, u32 members)
{
	static _Alignas(8) u8 data[HYBRID_BLOCK_BYTES];

	return !read_block(number, members, data) || !memcmp(data, contents[number], sizeof(data));
}

static bool have_level(u32 members, u32 level)
{
	for (int member = 0; member < MEMBERS; member++)
		for (int other = 0; other < MEMBERS; other++)
			if ((members & BIT(member)) && (members & BIT(other)) &&
			    (le32_to_cpu(superblock(member)->level) != level ||
			     superblock(member)->events != superblock(other)->events ||
			     le16_to_cpu(superblock(member)->dev_roles[other]) != other))
				return false;
	return true;
}

bool is_raid6(u32 members)
{
	for (u32 row = 0; row < ROWS; row++) {
		_Alignas(8) u8 blocks[MEMBERS][HYBRID_BLOCK_BYTES] = { 0 };

		for (u32 number = 2 * row; number < 2 * row + 2; number++) {
			memcpy(blocks[member_of(number)], contents[number], HYBRID_BLOCK_BYTES);
			add_share(blocks[2], 0, number, contents[number]);
			add_share(blocks[3], 1, number, contents[number]);
		}
		for (int member = 0; member < MEMBERS; member++)
			if ((members & BIT(member)) &&
			    memcmp(blocks[member], sector_at(member, row * HYBRID_BLOCK_SECTORS), HYBRID_BLOCK_BYTES))
				return false;
	}
	return have_level(members, 6);
}

bool is_raid5(u32 members, u32 lost)
{
	static _Alignas(8) u8 data[HYBRID_BLOCK_BYTES];

	if (!have_level(members, 5))
		return false;
	for (u32 number = 0; number < BLOCKS; number++)
		lost -= !read_block(number, members, data) || memcmp(data, contents[number], sizeof(data));
	return !lost;
}
