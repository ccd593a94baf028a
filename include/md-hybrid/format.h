/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The on-disk format of the mirror region, shared by the kernel and mdadm.
 * Documentation/on-disk-format.md gives the rules that go with it.
 *
 * All values are little-endian.  A sector is 512 bytes, and positions on a
 * member count from its data offset.  The includer supplies the __leN types
 * with their conversions, hybrid_crc() and hybrid_xxh64().
 */
#ifndef _MD_HYBRID_FORMAT_H
#define _MD_HYBRID_FORMAT_H

#define HYBRID_LEVEL		104
#define HYBRID6_LEVEL		106
#define HYBRID_OLDEST_VERSION	1
#define HYBRID_VERSION		2

/* An unknown feature may be ignored, forbids writing, or forbids reading too. */
#define HYBRID_INCOMPAT_ZONES	1U	/* there is a zone map, and unused zones hold anything */
#define HYBRID_RO_COMPAT_SUMS	1U	/* there is a table of checksums, which each write must keep right */
#define HYBRID_COMPAT_KNOWN	0U
#define HYBRID_RO_COMPAT_KNOWN	HYBRID_RO_COMPAT_SUMS
#define HYBRID_INCOMPAT_KNOWN	HYBRID_INCOMPAT_ZONES

#define HYBRID_HEADER_MAGIC	0x48796248	/* "HbyH" */
#define HYBRID_CHECKPOINT_MAGIC	0x43796248	/* "HbyC" */
#define HYBRID_RECORD_MAGIC	0x52796248	/* "HbyR" */
#define HYBRID_ZONES_MAGIC	0x5a796248	/* "HbyZ" */

#define HYBRID_MIN_DATA_DISKS	2
#define HYBRID_MIN_MEMBERS	(HYBRID_MIN_DATA_DISKS + 1)
#define HYBRID_MAX_MEMBERS	32
#define HYBRID_MAX_PARITIES	2
#define HYBRID_MAX_COPIES	3

/* The header, a checkpoint, a log entry's data and a row's share of a member are this large. */
#define HYBRID_BLOCK_BYTES	4096
#define HYBRID_BLOCK_SECTORS	8

#define HYBRID_CHECKPOINT_SLOTS	2
#define HYBRID_JOURNAL_SLOTS	4
#define HYBRID_ZONE_SLOTS	2
#define HYBRID_MAX_ZONE_PAGES	1024
#define HYBRID_MISSED_BITS	16384
#define HYBRID_RECORD_ENTRIES	128
#define HYBRID_MAX_INVALIDATE	65536
#define HYBRID_MAX_SETTINGS	31
#define HYBRID_MAX_AREAS	16

/* From a member's start: past md's superblock and lists, and before its data. */
#define HYBRID_FRONT_SECTOR	384

/* No valid counter gets this far, so sums of them cannot wrap. */
#define HYBRID_MAX_COUNTER	(1ULL << 63)

/* More than a counter can rise in the life of an array: 2^28 assemblies. */
#define HYBRID_COUNTER_LIFE	(1ULL << 60)

/*
 * Nothing is written to an array whose counters have come this far, so all that is written is
 * valid.  The rescue tool goes further, to drain whatever the kernel has left.
 */
#define HYBRID_RESCUE_LIMIT	(HYBRID_MAX_COUNTER - HYBRID_COUNTER_LIFE)
#define HYBRID_KERNEL_LIMIT	(HYBRID_RESCUE_LIMIT - HYBRID_COUNTER_LIFE)

/*
 * Records that a crash hid may carry any number that could follow the
 * checkpoint.  Counters skip this far at assembly, so none is used twice.
 */
#define HYBRID_COUNTER_SKIP	(1ULL << 32)

/* Every structure starts with this.  The CRC covers all that follows it. */
struct hybrid_seal {
	__le32	magic;
	__le32	crc;
};

/* Where the log is.  A mirror device is numbered after the members. */
enum hybrid_placement {
	HYBRID_ON_MEMBERS,	/* one copy more than there are parities, on any of them */
	HYBRID_ON_DEVICE,	/* one copy, on the mirror device */
	HYBRID_ON_PAIR,		/* two, on that and on the last member; only with one parity */
	HYBRID_PLACEMENTS
};

enum hybrid_area_kind {
	HYBRID_AREA_UNUSED	= 0,
	HYBRID_AREA_JOURNAL	= 1,
	HYBRID_AREA_SEGMENTS	= 2,
	HYBRID_AREA_ZONES	= 3,
	HYBRID_AREA_SUMS	= 4,
};

/* A part of the region.  One of an unknown kind belongs to a feature, and is left alone. */
struct hybrid_area {
	__le32	kind;
	__le32	slot_sectors;
	__le64	start;
	__le32	slots;
	__le32	key;		/* of the zone map, in each of its pages; 0 for the others */
};

/* Version 1 has these two areas and no table. */
struct hybrid_v1_areas {
	__le64	journal_start;
	__le64	segment_start;
	__le32	journal_sectors;
	__le32	segment_sectors;
	__le32	slots;
} __attribute((packed));

/* Where a reshape is to leave the regions: behind a parity area of this size.  Zeroes for "as they are". */
struct hybrid_next_sizes {
	__le64	home_sectors;
	__le64	region_sectors;
} __attribute((packed));

/*
 * The first block of the region; the same on every device.  All of it lies in one
 * sector, so that a cut leaves a header that is being rewritten either old or new.
 */
struct hybrid_header {
	struct hybrid_seal seal;
	__le32	version;
	__le32	incompat;
	__le64	id;		/* random; outlives a change of md's UUID */
	__le64	ctime;		/* from md's superblock */
	__le64	home_sectors;	/* the parity area, which the region follows */
	__le64	region_sectors;
	union {
		struct hybrid_v1_areas v1;
		struct hybrid_next_sizes next;
	};
	__le32	max_segments;	/* in use at once: bounds the map's RAM */
	__le32	scan_slots;	/* written beyond a checkpoint, on each member */
	__le16	logical_sectors;	/* the smallest write the array takes */
	__le16	physical_sectors;	/* records start and end on multiples */
	__u8	members;
	__u8	copies;
	__u8	parities;
	__u8	placement;
	__le32	in_front;	/* 1: members' regions are at HYBRID_FRONT_SECTOR */
	__le64	lineage;	/* the first id; a new layout gets a new id */
	__le64	device_sectors;	/* the region on the log's devices, unless ON_MEMBERS */
	__le32	compat;
	__le32	ro_compat;
	__le32	chunk_sectors;	/* this and the next: as in md's superblock, in case that is lost */
	__le32	algorithm;
	struct hybrid_area areas[HYBRID_MAX_AREAS];
	__u8	reserved[HYBRID_BLOCK_BYTES - 512];
};

#define HYBRID_CHECKPOINT_CLEAN	1U	/* nothing was written after it */
#define HYBRID_CHECKPOINT_EMPTY 2U	/* the region holds nothing: lay it out anew */

/* A number is never given to another tunable. */
enum hybrid_setting {
	HYBRID_SETTING_WRITE_POLICY		= 0,
	HYBRID_SETTING_PREREAD_POLICY		= 1,
	HYBRID_SETTING_STRICT_WRITES		= 2,
	HYBRID_SETTING_PROMOTE_THRESHOLD	= 3,
	HYBRID_SETTING_HIGH_WATERMARK		= 4,
	HYBRID_SETTING_LOW_WATERMARK		= 5,
	HYBRID_SETTING_IDLE_MS			= 6,
	HYBRID_SETTING_MIGRATE_BATCH		= 7,
	HYBRID_SETTING_MIGRATE_SPEED_LIMIT	= 8,
	HYBRID_SETTING_ZERO_DISCARDS		= 9,
	HYBRID_SETTING_MIRROR_LIMIT		= 10,
	HYBRID_SETTING_ELASTIC			= 11,
	HYBRID_SETTING_PHYSICAL_HIGH_WATERMARK	= 12,
	HYBRID_SETTING_PHYSICAL_LOW_WATERMARK	= 13,
	HYBRID_SETTING_PHYSICAL_TIMEOUT_MS	= 14,
	HYBRID_SETTING_HEDGING			= 15,
	HYBRID_SETTING_BURST_DETECTION		= 16,
	HYBRID_SETTING_DEFER_PARITY		= 17,
};

/* Tunables that outlast a stop, by their numbers. */
struct hybrid_settings {
	__le32	saved;		/* a bit for each */
	__le32	values[HYBRID_MAX_SETTINGS];
};

/* Positions in a member's ring only grow; the slot is position % slots. */
struct hybrid_disk_ring {
	__le64	tail;
	__le64	stable;
};

struct hybrid_checkpoint {
	struct hybrid_seal seal;
	__le64	id;
	__le64	generation;
	__le64	settled;	/* a generation that reached every device */
	__le64	tail_seq;	/* older segments are free */
	__le64	stable_seq;	/* older segments have a durable summary */
	__le64	next_seq;
	__le64	tail_lsn;	/* older log entries are dead */
	__le64	next_lsn;
	__le64	journal_tail_lsn;	/* older journal records are dead */
	__le64	journal_next_lsn;
	__le32	stable_segments;	/* between tail_seq and stable_seq */
	__le32	members;	/* a bit for each whose region is current */
	__le32	flags;
	__le32	member;		/* this and the next two: about this device */
	__le64	since_seq;	/* it has no copy of older segments */
	__le64	since_lsn;	/* or of older journal records */
	__le32	unstable_members;	/* those with a copy of a segment not yet stable */
	__le32	unreplayed;	/* those that md's bitmap cannot bring back */
	struct hybrid_disk_ring rings[HYBRID_MAX_MEMBERS];
	__le64	device_settled;	/* a mirror device with an older generation is stale */
	__le64	dirty_sectors;	/* only for reports */
	struct hybrid_settings settings;
	/* Version 1 leaves the rest zero, which stands for "not known". */
	__le64	writer;		/* random for each assembly */
	__le64	stable_entries;	/* in the stable segments */
	__le64	dense_lsn;	/* each LSN from here on went to a log record */
	__le64	flushed_lsn;	/* older log records are durable */
	/* Only if it is clean: what a member can have missed that was in sync at this generation. */
	__le64	whole_generation;
	__le64	whole_lsn;	/* devices that joined later were not */
	__u8	missed[HYBRID_MISSED_BITS / 8];	/* a bit for each equal part of the parity area */
	__le64	sum_key;	/* of the table of checksums; 0 if nothing in that counts */
	__le64	summed_rows;	/* from this row on, blocks may never have had a checksum */
	__le64	checksum_errors;	/* about this device: blocks that it has returned wrong */
	__le64	data_offset;	/* of this device, in case md's superblock is lost; 0 if not known */
	__u8	reserved[HYBRID_BLOCK_BYTES - 2912];
};

#define HYBRID_PAGE_WORDS	504
#define HYBRID_PAGE_ZONES	(HYBRID_PAGE_WORDS * 64)

/* A part of the zone map.  Every member has each page, in two slots that are written in turn. */
struct hybrid_zone_page {
	struct hybrid_seal seal;
	__le64	lineage;	/* not the id: the map outlasts a new layout that leaves it in place */
	__le64	version;	/* the copy with the highest counts */
	__le32	key;
	__le32	index;
	__u8	reserved[32];
	__le64	used[HYBRID_PAGE_WORDS];	/* a bit for each zone */
};

#define HYBRID_SUM_COPIES	2
#define HYBRID_SECTOR_SUMS	125
#define HYBRID_PAGE_SUMS	(HYBRID_SECTOR_SUMS * HYBRID_BLOCK_SECTORS)
#define HYBRID_SUM_UNKNOWN	0U

/* A part of a page of the table of checksums.  Each stands alone, so a page can be rewritten in place. */
struct hybrid_sum_sector {
	__le32	check;		/* of the rest, of the key, and of this sector's number in the table */
	__le32	sums[HYBRID_SECTOR_SUMS];	/* by row, and then by member */
	__le64	generation;	/* the copy with the highest counts */
};

/* The start of a member's mirror region, aligned for O_DIRECT. */
struct hybrid_label {
	_Alignas(HYBRID_BLOCK_BYTES) struct hybrid_header header;
	struct hybrid_checkpoint checkpoints[HYBRID_CHECKPOINT_SLOTS];
};

enum hybrid_record_type {
	HYBRID_RECORD_LOG	= 1,	/* in a segment */
	HYBRID_RECORD_SUMMARY	= 2,	/* all of a segment's entries */
	HYBRID_RECORD_JOURNAL	= 3,	/* on a parity member of its rows */
};

enum hybrid_entry_kind {
	/* In the log; @sector is on the array. */
	HYBRID_ENTRY_DATA	= 1,
	HYBRID_ENTRY_INVALIDATE	= 2,
	/* In a journal; @sector is on the members. */
	HYBRID_ENTRY_PARTIAL	= 3,	/* the parity of the columns not written */
	HYBRID_ENTRY_WHOLE	= 4,	/* all columns written; ends PARTIALs */
	HYBRID_ENTRY_INTENT	= 5,	/* whole rows may be written here, or only the columns named */
	HYBRID_ENTRY_DELTA_OLD	= 6,	/* XOR of columns as parity has them */
	HYBRID_ENTRY_DELTA_NEW	= 7,	/* a column written without parity */
	/* In the log. */
	HYBRID_ENTRY_LOST	= 8,	/* both copies were bad: reads fail */
	/* In a journal.  It is for the whole row, though it and its payload are one sector long. */
	HYBRID_ENTRY_FINGERPRINT = 9,	/* parity is written first, and the log has the data */
};

/* Data that could not be migrated, and was logged again.  Only a hint. */
#define HYBRID_ENTRY_STRANDED	1U
/* Data that was logged again because it is often rewritten.  Likewise. */
#define HYBRID_ENTRY_RELOGGED	2U

struct hybrid_entry {
	__le64	sector;
	__le32	sectors;
	__le32	sum;		/* of the payload */
	__le32	arg;		/* log: LSN less the record's; journal: columns */
	__le16	offset;		/* of the payload, in the segment or slot */
	__u8	kind;
	__u8	flags;
};

/* All blocks that end in their own CRC have the same one, so it cannot tell them apart. */
enum hybrid_hash {
	HYBRID_HASH_CRC32C	= 0,	/* written only by version 1 */
	HYBRID_HASH_XXH64	= 1,	/* its low half, with the nonce as the seed */
};

/*
 * The CRC covers this and the entries; the payloads follow.
 *
 * @back tells a record that was damaged from one that a cut tore.  In the log it is
 * how many records, up to this one, were not known to be flushed.  In a journal it is
 * this record's LSN less that of the one before.  0 says nothing.
 */
struct hybrid_record {
	struct hybrid_seal seal;
	__le64	id;
	__le64	seq;		/* of the segment or journal slot */
	__le64	nonce;		/* random for each, so data cannot forge it */
	__le64	lsn;		/* log: the segment's base; journal: its own */
	__le16	offset;		/* of this record, in the segment or slot */
	__le16	back;
	__le32	sectors;	/* up to the next record */
	__le16	entries;
	__u8	type;
	__u8	copies;
	__u8	member[HYBRID_MAX_COPIES];
	__u8	hash;		/* of the payloads */
	__le64	start[HYBRID_MAX_COPIES];	/* of the segment or slot */
	struct hybrid_entry entry[];
};

#define HYBRID_MAX_ORIGINS	7

/* Where the log has a block. */
struct hybrid_origin {
	__le64	lsn;
	__le64	seq;		/* this and the next: of the segment */
	__le64	nonce;
	__le64	position[HYBRID_MAX_COPIES];
	__le32	sum;
	__u8	member[HYBRID_MAX_COPIES];
	__u8	hash;
};

/* A payload that tells which sectors of a row's parity are new, in place of a partial parity. */
struct hybrid_fingerprint {
	__le64	sectors[HYBRID_BLOCK_SECTORS];	/* a hash of each, as it is to be */
	struct hybrid_origin origins[HYBRID_MAX_ORIGINS];	/* of the written members, in order */
	__u8	reserved[56];
};

#define HYBRID_ASSERT_SIZE(type, bytes) \
	_Static_assert(sizeof(struct type) == (bytes), #type " changed size")
#define HYBRID_ASSERT_OFFSET(type, field, bytes) \
	_Static_assert(offsetof(struct type, field) == (bytes), #field " moved")

HYBRID_ASSERT_SIZE(hybrid_header, HYBRID_BLOCK_BYTES);
HYBRID_ASSERT_OFFSET(hybrid_header, version, 8);
HYBRID_ASSERT_OFFSET(hybrid_header, id, 16);
HYBRID_ASSERT_OFFSET(hybrid_header, v1, 48);
HYBRID_ASSERT_OFFSET(hybrid_header, logical_sectors, 84);
HYBRID_ASSERT_OFFSET(hybrid_header, members, 88);
HYBRID_ASSERT_OFFSET(hybrid_header, lineage, 96);
HYBRID_ASSERT_OFFSET(hybrid_header, compat, 112);
HYBRID_ASSERT_OFFSET(hybrid_header, areas, 128);
HYBRID_ASSERT_SIZE(hybrid_area, 24);
HYBRID_ASSERT_SIZE(hybrid_checkpoint, HYBRID_BLOCK_BYTES);
HYBRID_ASSERT_OFFSET(hybrid_checkpoint, generation, 16);
HYBRID_ASSERT_OFFSET(hybrid_checkpoint, stable_segments, 88);
HYBRID_ASSERT_OFFSET(hybrid_checkpoint, since_seq, 104);
HYBRID_ASSERT_OFFSET(hybrid_checkpoint, rings, 128);
HYBRID_ASSERT_OFFSET(hybrid_checkpoint, settings, 656);
HYBRID_ASSERT_OFFSET(hybrid_checkpoint, writer, 784);
HYBRID_ASSERT_OFFSET(hybrid_checkpoint, missed, 832);
HYBRID_ASSERT_OFFSET(hybrid_checkpoint, sum_key, 2880);
HYBRID_ASSERT_SIZE(hybrid_sum_sector, 512);
HYBRID_ASSERT_SIZE(hybrid_zone_page, HYBRID_BLOCK_BYTES);
HYBRID_ASSERT_SIZE(hybrid_entry, 24);
HYBRID_ASSERT_OFFSET(hybrid_entry, offset, 20);
HYBRID_ASSERT_SIZE(hybrid_origin, 56);
HYBRID_ASSERT_SIZE(hybrid_fingerprint, 512);
HYBRID_ASSERT_SIZE(hybrid_record, 80);
HYBRID_ASSERT_OFFSET(hybrid_record, offset, 40);
HYBRID_ASSERT_OFFSET(hybrid_record, member, 52);
HYBRID_ASSERT_OFFSET(hybrid_record, start, 56);

static inline void hybrid_seal(struct hybrid_seal *seal, __u32 magic, size_t bytes)
{
	seal->magic = __cpu_to_le32(magic);
	seal->crc = __cpu_to_le32(hybrid_crc(seal + 1, bytes - sizeof(*seal)));
}

static inline int hybrid_is_sealed(const struct hybrid_seal *seal, __u32 magic,
				   size_t bytes)
{
	return __le32_to_cpu(seal->magic) == magic &&
	       __le32_to_cpu(seal->crc) == hybrid_crc(seal + 1, bytes - sizeof(*seal));
}

static inline __u32 hybrid_payload_sum(enum hybrid_hash hash, __u64 nonce, const void *payload,
				       __u32 sectors)
{
	return hash == HYBRID_HASH_CRC32C ? hybrid_crc(payload, sectors * 512) :
					    (__u32)hybrid_xxh64(payload, sectors * 512, nonce);
}

/* Of one sector of a @parity block.  The seed is random, so no data can be made to match. */
static inline __le64 hybrid_sector_print(const struct hybrid_fingerprint *print, const void *parity, int sector)
{
	return __cpu_to_le64(hybrid_xxh64((const char *)parity + sector * 512, 512,
					  __le64_to_cpu(print->origins[0].nonce)));
}

/* For a record's @back. */
static inline __le16 hybrid_distance(__u64 from, __u64 to)
{
	return __cpu_to_le16(to - from <= 0xffff ? to - from : 0);
}

#endif /* _MD_HYBRID_FORMAT_H */
