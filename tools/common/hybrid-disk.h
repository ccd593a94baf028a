/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The devices of an array that is not running, or their images: md's superblocks
 * and our labels.  Shared by mdadm and md-hybrid-rescue.
 *
 * Functions that return a string return the fault, or NULL.
 */
#ifndef HYBRID_DISK_H
#define HYBRID_DISK_H

#include <linux/types.h>
#include <stdbool.h>
#include <stddef.h>
#include <string.h>

/* mdadm has conversions of its own. */
#ifndef __le32_to_cpu
#include <asm/byteorder.h>
#endif

/* hybrid-hash.c */
__u32 hybrid_crc(const void *data, size_t bytes);
__u64 hybrid_xxh64(const void *data, size_t bytes, __u64 seed);

#include "md-hybrid/elect.h"

#define HYBRID_ROLE_SPARE	(-1)
#define HYBRID_ROLE_MIRROR	(-2)

#define HYBRID_MAX_BAD_RANGES	512

#define __printf(text, first)	__attribute((format(printf, text, first)))

struct mdp_superblock_1;

/* On the device. */
struct hybrid_bad_range {
	__u64		start, end;
};

struct hybrid_disk {
	char		*path;
	int		fd;
	__u64		sectors;
	struct mdp_superblock_1 *sb;

	/* From the superblock. */
	__u8		uuid[16];
	char		name[33];
	__u64		ctime, events;
	__u64		home_sectors, data_offset, data_sectors;
	__u64		metadata_end;	/* of its superblock and list of bad blocks, before the data */
	__u64		super_start;
	__u64		bitmap_start;	/* if it has one */
	__u32		level, members, parities, chunk_sectors, algorithm;
	int		role;
	bool		in_sync;	/* as far as it knows */
	bool		has_bitmap, reshaping, parity_built, is_at_end;

	struct hybrid_candidate region;	/* from the label */
};

/* The array's header and newest checkpoint.  The second points into a device's label. */
struct hybrid_election {
	struct hybrid_layout layout;
	const struct hybrid_checkpoint *checkpoint;
	__u64		generation;	/* the highest that any device has used */
};

static inline bool hybrid_disk_is_hybrid(const struct hybrid_disk *disk)
{
	return hybrid_parities_of_level(disk->level);
}

/* Of the level that such an array is converted from, and to. */
static inline bool hybrid_disk_is_plain(const struct hybrid_disk *disk)
{
	return disk->level == 5 || disk->level == 6;
}

static inline __u32 hybrid_disk_data_disks(const struct hybrid_disk *disk)
{
	return disk->members - disk->parities;
}

/* hybrid-disk.c.  Buffers are aligned to a block, and transfers to the device's sectors. */
void *hybrid_alloc(size_t bytes);
const char *hybrid_disk_read(const struct hybrid_disk *disk, __u64 sector, void *data, __u32 sectors);
const char *hybrid_disk_write(const struct hybrid_disk *disk, __u64 sector, const void *data,
			      __u32 sectors);
const char *hybrid_disk_flush(const struct hybrid_disk *disk);
const char *hybrid_disk_open(struct hybrid_disk *disk, const char *path, int flags);
const char *hybrid_disk_reopen(struct hybrid_disk *disk, int flags);
void hybrid_disk_close(struct hybrid_disk *disk);
void hybrid_disk_read_blocks(struct hybrid_disk *disk, __u64 sector);
const char *hybrid_disk_read_label(struct hybrid_disk *disk);
const char *hybrid_erase_front(int fd, __u64 data_offset, __u64 ctime);
bool hybrid_elect(struct hybrid_disk *disks, int count, struct hybrid_election *election);
enum hybrid_standing hybrid_disk_standing(const struct hybrid_disk *disk,
					  const struct hybrid_election *election);

/* hybrid-super.c */
const char *hybrid_super_read(struct hybrid_disk *disk);
const char *hybrid_super_write(struct hybrid_disk *disk);
const char *hybrid_super_erase(struct hybrid_disk *disk);
__u32 hybrid_super_number(const struct hybrid_disk *disk);
bool hybrid_super_uses(const struct hybrid_disk *disk, __u64 start, __u64 sectors);
struct hybrid_disk *hybrid_freshest(struct hybrid_disk *disks, int count);
int hybrid_role_in(const struct hybrid_disk *disk, const struct hybrid_disk *freshest);
bool hybrid_same_geometry(const struct hybrid_disk *a, const struct hybrid_disk *b);
bool hybrid_super_catch_up(struct hybrid_disk *disk, const struct hybrid_disk *freshest);
bool hybrid_super_rejoin_reshape(struct hybrid_disk *disk, const struct hybrid_disk *freshest);
bool hybrid_super_keep_original(struct hybrid_disk *disk, struct hybrid_disk *disks, int count);
bool hybrid_supers_revive(struct hybrid_disk *disks, int count, struct hybrid_disk *mirror);
void hybrid_super_for_mirror(struct hybrid_disk *mirror, const struct hybrid_disk *member, int number,
			     __u64 data_offset);
void hybrid_super_keep_only(struct hybrid_disk *disk, struct hybrid_disk *const *kept, int count,
			    __u64 events);
void hybrid_super_to_plain(struct hybrid_disk *disk, bool drop_bitmap);
int hybrid_read_bad_blocks(const struct hybrid_disk *disk, struct hybrid_bad_range *ranges);
const char *hybrid_list_bad_block(struct hybrid_disk *disk, __u64 sector);

#endif /* HYBRID_DISK_H */
