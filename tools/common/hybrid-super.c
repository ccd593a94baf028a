// SPDX-License-Identifier: GPL-2.0
/* md's version 1.x superblocks.  Changes are made in memory, until hybrid_super_write(). */
#include <linux/raid/md_p.h>
#include <stdlib.h>
#include <sys/random.h>

#include "hybrid-disk.h"

#define MAX_ROLES	((HYBRID_BLOCK_BYTES - sizeof(struct mdp_superblock_1)) / sizeof(__le16))
#define MAX_BAD_LENGTH	512
/* More than md spends on a failure that breaks an array, and on stopping it. */
#define BREAKING_EVENTS	5
#define FEATURE(name)	__cpu_to_le32(MD_FEATURE_##name)
#define RESHAPE_FEATURES (FEATURE(RESHAPE_ACTIVE) | FEATURE(RESHAPE_BACKWARDS) | FEATURE(NEW_OFFSET))

static __le32 checksum(const struct mdp_superblock_1 *sb)
{
	size_t bytes = sizeof(*sb) + __le32_to_cpu(sb->max_dev) * sizeof(__le16), at;
	__u64 sum = 0;

	for (at = 0; at < bytes; at += sizeof(__le32)) {
		__le32 word = 0;

		if (at != offsetof(struct mdp_superblock_1, sb_csum))
			memcpy(&word, (const char *)sb + at,
			       hybrid_clamp(bytes - at, 0, sizeof(word)));
		sum += __le32_to_cpu(word);
	}
	return __cpu_to_le32((sum & 0xffffffff) + (sum >> 32));
}

__u32 hybrid_super_number(const struct hybrid_disk *disk)
{
	return __le32_to_cpu(disk->sb->dev_number);
}

static __u16 role_of(const struct mdp_superblock_1 *sb, __u32 number)
{
	return number < __le32_to_cpu(sb->max_dev) ? __le16_to_cpu(sb->dev_roles[number]) :
						     MD_DISK_ROLE_SPARE;
}

static void set_role(struct mdp_superblock_1 *sb, __u32 number, __u16 role)
{
	__u32 roles = __le32_to_cpu(sb->max_dev);

	for (; roles <= number; roles++)
		sb->dev_roles[roles] = __cpu_to_le16(MD_DISK_ROLE_SPARE);
	sb->max_dev = __cpu_to_le32(roles);
	sb->dev_roles[number] = __cpu_to_le16(role);
}

/* What @freshest says of it.  A failed device counts as a spare. */
int hybrid_role_in(const struct hybrid_disk *disk, const struct hybrid_disk *freshest)
{
	__u16 role = role_of(freshest->sb, hybrid_super_number(disk));

	if (role == MD_DISK_ROLE_JOURNAL)
		return HYBRID_ROLE_MIRROR;
	return role < freshest->members ? role : HYBRID_ROLE_SPARE;
}

static void decode(struct hybrid_disk *disk)
{
	const struct mdp_superblock_1 *sb = disk->sb;
	__u64 start = __le64_to_cpu(sb->super_offset);

	memcpy(disk->uuid, sb->set_uuid, sizeof(disk->uuid));
	memcpy(disk->name, sb->set_name, sizeof(sb->set_name));
	disk->ctime = __le64_to_cpu(sb->ctime);
	disk->events = __le64_to_cpu(sb->events);
	disk->home_sectors = __le64_to_cpu(sb->size);
	disk->data_offset = __le64_to_cpu(sb->data_offset);
	disk->data_sectors = __le64_to_cpu(sb->data_size);
	disk->level = __le32_to_cpu(sb->level);
	disk->members = __le32_to_cpu(sb->raid_disks);
	disk->parities = disk->level == 6 || disk->level == HYBRID6_LEVEL ? 2 : 1;
	disk->chunk_sectors = __le32_to_cpu(sb->chunksize);
	disk->algorithm = __le32_to_cpu(sb->layout);
	disk->role = hybrid_role_in(disk, disk);
	disk->in_sync = disk->role >= 0 && !(sb->feature_map & FEATURE(RECOVERY_OFFSET));
	disk->super_start = start;
	disk->has_bitmap = sb->feature_map & FEATURE(BITMAP_OFFSET);
	disk->bitmap_start = start + (__s32)__le32_to_cpu(sb->bitmap_offset);
	disk->reshaping = sb->feature_map & FEATURE(RESHAPE_ACTIVE);
	disk->parity_built = __le64_to_cpu(sb->resync_offset) == ~0ULL;
	disk->is_at_end = start > disk->data_offset;
	disk->metadata_end = disk->is_at_end ?
				     0 :
				     start + hybrid_clamp((__s32)__le32_to_cpu(sb->bblog_offset) +
								  __le16_to_cpu(sb->bblog_size),
							  HYBRID_BLOCK_SECTORS, ~0U);
}

static bool overlap(__u64 start, __u64 sectors, __u64 other, __u64 other_sectors)
{
	return sectors && other_sectors && (start - other < other_sectors || other - start < sectors);
}

static bool covers_super(const struct mdp_superblock_1 *sb, __u64 start, __u64 sectors)
{
	return overlap(start, sectors, __le64_to_cpu(sb->super_offset), HYBRID_BLOCK_SECTORS);
}

static __u64 bad_list_start(const struct mdp_superblock_1 *sb)
{
	return __le64_to_cpu(sb->super_offset) + (__s32)__le32_to_cpu(sb->bblog_offset);
}

/* Whether these sectors of the device have its superblock, or its list of bad blocks. */
bool hybrid_super_uses(const struct hybrid_disk *disk, __u64 start, __u64 sectors)
{
	const struct mdp_superblock_1 *sb = disk->sb;

	return covers_super(sb, start, sectors) ||
	       (sb->bblog_offset && overlap(start, sectors, bad_list_start(sb),
					    __le16_to_cpu(sb->bblog_size)));
}

static const char *data_area_fault(const struct hybrid_disk *disk, __u64 start, __u64 sectors)
{
	if (start > disk->sectors || sectors > disk->sectors - start)
		return "it is shorter than md's superblock says";
	return covers_super(disk->sb, start, sectors) ? "md's superblock puts the data over itself" : NULL;
}

const char *hybrid_super_read(struct hybrid_disk *disk)
{
	/* Versions 1.2, 1.1 and 1.0. */
	__u64 places[] = { 8, 0, (disk->sectors - 16) & ~7ULL };
	struct mdp_superblock_1 *sb = disk->sb;
	const char *fault = "no md superblock of version 1.x";
	size_t i;

	for (i = 0; i < sizeof(places) / sizeof(*places) && disk->sectors >= 24; i++) {
		if (hybrid_disk_read(disk, places[i], sb, HYBRID_BLOCK_SECTORS) ||
		    sb->magic != __cpu_to_le32(MD_SB_MAGIC) ||
		    sb->major_version != __cpu_to_le32(1) ||
		    __le64_to_cpu(sb->super_offset) != places[i])
			continue;
		fault = "md's superblock is damaged";
		if (__le32_to_cpu(sb->max_dev) > MAX_ROLES || hybrid_super_number(disk) >= MAX_ROLES ||
		    sb->sb_csum != checksum(sb))
			continue;
		decode(disk);
		return data_area_fault(disk, disk->data_offset, disk->data_sectors);
	}
	return fault;
}

const char *hybrid_super_write(struct hybrid_disk *disk)
{
	disk->sb->sb_csum = checksum(disk->sb);
	decode(disk);
	return hybrid_disk_write(disk, __le64_to_cpu(disk->sb->super_offset), disk->sb,
				 HYBRID_BLOCK_SECTORS) ?: hybrid_disk_flush(disk);
}

const char *hybrid_super_erase(struct hybrid_disk *disk)
{
	disk->sb->magic = 0;
	return hybrid_super_write(disk);
}

static bool is_fresher(const struct hybrid_disk *disk, const struct hybrid_disk *other)
{
	if (disk->events != other->events)
		return disk->events > other->events;
	/* Leaving for a plain level spends no event. */
	if (!hybrid_disk_is_hybrid(disk) || !hybrid_disk_is_hybrid(other))
		return !hybrid_disk_is_hybrid(disk);
	/* A change of shape reached only the other, and the array has gone on without that. */
	return !hybrid_same_geometry(disk, other) && hybrid_role_in(other, disk) < 0 &&
	       hybrid_role_in(disk, other) >= 0;
}

/* A member: a mirror device does not know where a reshape puts the data. */
struct hybrid_disk *hybrid_freshest(struct hybrid_disk *disks, int count)
{
	struct hybrid_disk *disk, *freshest = NULL;

	for (disk = disks; disk < disks + count; disk++)
		if (disk->role >= 0 && (!freshest || is_fresher(disk, freshest)))
			freshest = disk;
	return freshest;
}

/* What md and mdadm want to be the same on every device. */
bool hybrid_same_geometry(const struct hybrid_disk *a, const struct hybrid_disk *b)
{
	return a->level == b->level && a->home_sectors == b->home_sectors &&
	       a->chunk_sectors == b->chunk_sectors && a->members == b->members &&
	       a->algorithm == b->algorithm && a->reshaping == b->reshaping;
}

/* How far the data has moved, if a reshape has ended.  md heeds a new offset only during one. */
static __s32 data_shift(const struct mdp_superblock_1 *sb, const struct mdp_superblock_1 *from)
{
	return (sb->feature_map & FEATURE(NEW_OFFSET)) && (sb->feature_map & FEATURE(RESHAPE_ACTIVE)) &&
	       !(from->feature_map & FEATURE(RESHAPE_ACTIVE)) ? __le32_to_cpu(sb->new_offset) : 0;
}

static void copy_geometry(struct mdp_superblock_1 *sb, const struct mdp_superblock_1 *from)
{
	__le32 features = RESHAPE_FEATURES;
	__s32 shift = data_shift(sb, from);

	sb->data_offset = __cpu_to_le64(__le64_to_cpu(sb->data_offset) + shift);
	sb->data_size = __cpu_to_le64(__le64_to_cpu(sb->data_size) - shift);
	if (!hybrid_parities_of_level(__le32_to_cpu(from->level)))
		features |= FEATURE(JOURNAL) | (sb->feature_map & FEATURE(BITMAP_OFFSET));
	sb->feature_map = (sb->feature_map & ~features) | (from->feature_map & features);
	sb->level = from->level;
	sb->layout = from->layout;
	sb->size = from->size;
	sb->chunksize = from->chunksize;
	sb->raid_disks = from->raid_disks;
	sb->resync_offset = from->resync_offset;
	sb->new_level = from->new_level;
	sb->reshape_position = from->reshape_position;
	sb->delta_disks = from->delta_disks;
	sb->new_layout = from->new_layout;
	sb->new_chunk = from->new_chunk;
	sb->new_offset = from->new_offset;
}

/* Whether one update of ours can lead from the level of either to that of the other. */
static bool levels_are_adjacent(const struct hybrid_disk *a, const struct hybrid_disk *b)
{
	if (hybrid_disk_is_hybrid(a) && hybrid_disk_is_hybrid(b))
		return true;
	return a->parities == b->parities && ((hybrid_disk_is_hybrid(a) && hybrid_disk_is_plain(b)) ||
					      (hybrid_disk_is_plain(a) && hybrid_disk_is_hybrid(b)));
}

/*
 * Finish an update that changed the array's geometry, and that a cut kept from @disk, or
 * undo one that reached no member.
 * Returns false if there is none, or if the device has missed more than that.
 */
bool hybrid_super_catch_up(struct hybrid_disk *disk, const struct hybrid_disk *freshest)
{
	const struct mdp_superblock_1 *from = freshest->sb;
	struct mdp_superblock_1 *sb = disk->sb;
	int role = hybrid_role_in(disk, freshest);
	__s32 shift = data_shift(sb, from);
	/* A reshape takes a spare in, and moves nothing until that update has ended. */
	bool is_new = disk->role == HYBRID_ROLE_SPARE && role >= (int)disk->members &&
		      freshest->reshaping && !from->reshape_position;

	if (hybrid_same_geometry(disk, freshest) || disk->ctime != freshest->ctime ||
	    !levels_are_adjacent(disk, freshest) ||
	    (disk->role != HYBRID_ROLE_SPARE && disk->events + 1 < freshest->events) ||
	    (disk->role == HYBRID_ROLE_MIRROR && !hybrid_disk_is_hybrid(freshest)) ||
	    data_area_fault(disk, disk->data_offset + shift, disk->data_sectors - shift))
		return false;
	copy_geometry(sb, from);
	if (disk->role < 0 && !is_new) {
		sb->feature_map &= ~FEATURE(NEW_OFFSET);
		sb->new_offset = 0;
	}
	if (is_new || role == disk->role) {
		sb->events = from->events;
		sb->max_dev = from->max_dev;
		memcpy(sb->dev_roles, from->dev_roles, __le32_to_cpu(from->max_dev) * sizeof(__le16));
	} else if (disk->role >= 0 && disk->events && disk->events == freshest->events) {
		/* At a tie mdadm may believe this one, and leave out those that list it as gone. */
		sb->events = __cpu_to_le64(disk->events - 1);
	}
	return true;
}

/* Whether the array had no redundancy when @disk last heard of it, and has hardly run since. */
static bool broke_the_array(const struct hybrid_disk *disk, const struct hybrid_disk *freshest)
{
	__u32 number, filled = 0;

	for (number = 0; number < MAX_ROLES; number++) {
		__u16 role = role_of(disk->sb, number), later = role_of(freshest->sb, number);

		if (later < freshest->members && later != role)
			return false;
		filled += role < disk->members;
	}
	return filled + disk->parities == disk->members && hybrid_role_in(disk, freshest) == HYBRID_ROLE_SPARE &&
	       freshest->events - disk->events <= BREAKING_EVENTS;
}

/*
 * Give the progress of a reshape to a member that failed while that was being recorded.  mdadm
 * would not force it back in, although it has all that was moved (O27, O38).
 * Returns false if it is no such member.
 */
bool hybrid_super_rejoin_reshape(struct hybrid_disk *disk, const struct hybrid_disk *freshest)
{
	const struct mdp_superblock_1 *from = freshest->sb;
	struct mdp_superblock_1 *sb = disk->sb;
	__s32 shift = data_shift(sb, from);

	if (!disk->reshaping || disk->role < 0 || disk->ctime != freshest->ctime || !hybrid_disk_is_hybrid(disk) ||
	    disk->level != freshest->level || !broke_the_array(disk, freshest) ||
	    (freshest->reshaping && sb->reshape_position == from->reshape_position) ||
	    data_area_fault(disk, disk->data_offset + shift, disk->data_sectors - shift))
		return false;
	copy_geometry(sb, from);
	return true;
}

/* Whether @successor is replacing @original, as far as either of them knows. */
static bool is_replacing(const struct hybrid_disk *successor, const struct hybrid_disk *original)
{
	return original->in_sync && successor->role == original->role && !successor->in_sync &&
	       successor->events == original->events && successor->ctime == original->ctime;
}

/*
 * Undo, on @disk, an update that gave up a replaced device, and that a cut kept from its
 * replacement.  Neither would count.  Nothing was acknowledged after that update began (O15).
 * Returns false if there is none.
 */
bool hybrid_super_keep_original(struct hybrid_disk *disk, struct hybrid_disk *disks, int count)
{
	const struct hybrid_disk *freshest = hybrid_freshest(disks, count), *original, *successor;
	bool changed = false;

	if (!freshest || !hybrid_disk_is_hybrid(freshest) || disk->events != freshest->events)
		return false;
	for (original = disks; original < disks + count; original++) {
		if (original->events + 1 != disk->events || original->ctime != disk->ctime ||
		    role_of(disk->sb, hybrid_super_number(original)) != MD_DISK_ROLE_FAULTY)
			continue;
		for (successor = disks; successor < disks + count; successor++) {
			if (!is_replacing(successor, original) ||
			    hybrid_role_in(successor, disk) != original->role)
				continue;
			set_role(disk->sb, hybrid_super_number(original), original->role);
			changed = true;
		}
	}
	return changed;
}

static bool is_taken(struct hybrid_disk *disks, int count, const struct hybrid_disk *mirror,
		     const struct hybrid_disk *freshest, __u32 number)
{
	while (count--)
		if (&disks[count] != mirror && hybrid_super_number(&disks[count]) == number)
			return true;
	return role_of(freshest->sb, number) < MD_DISK_ROLE_MAX;
}

/* Give a mirror device that failed its role back.  Returns false if it has it, or cannot. */
bool hybrid_supers_revive(struct hybrid_disk *disks, int count, struct hybrid_disk *mirror)
{
	struct hybrid_disk *disk, *freshest = hybrid_freshest(disks, count);
	__u32 number = hybrid_super_number(mirror), other;
	bool listed = mirror->events + 1 >= freshest->events;

	for (disk = disks; disk < disks + count; disk++)
		listed &= disk->events < freshest->events ||
			  hybrid_role_in(mirror, disk) == HYBRID_ROLE_MIRROR;
	if (listed)
		return false;
	while (number < MAX_ROLES && is_taken(disks, count, mirror, freshest, number))
		number++;
	if (number == MAX_ROLES)
		return false;
	mirror->sb->events = freshest->sb->events;
	mirror->sb->dev_number = __cpu_to_le32(number);
	for (other = 0; other < __le32_to_cpu(freshest->sb->max_dev); other++)
		set_role(mirror->sb, other, role_of(freshest->sb, other));
	for (disk = disks; disk < disks + count; disk++) {
		for (other = 0; other < __le32_to_cpu(disk->sb->max_dev); other++)
			if (role_of(disk->sb, other) == MD_DISK_ROLE_JOURNAL)
				set_role(disk->sb, other, MD_DISK_ROLE_FAULTY);
		set_role(disk->sb, number, MD_DISK_ROLE_JOURNAL);
		disk->sb->feature_map |= FEATURE(JOURNAL);
	}
	return true;
}

/* A spare's: md gives it its role. */
void hybrid_super_for_mirror(struct hybrid_disk *mirror, const struct hybrid_disk *member, int number,
			     __u64 data_offset)
{
	struct mdp_superblock_1 *sb = memcpy(mirror->sb, member->sb, HYBRID_BLOCK_BYTES);

	if (getrandom(sb->device_uuid, sizeof(sb->device_uuid), 0) < 0)
		sb->device_uuid[0]++;
	sb->feature_map = 0;
	sb->devflags = 0;
	sb->events = 0;
	sb->recovery_offset = 0;
	sb->cnt_corrected_read = 0;
	sb->bblog_offset = 0;
	sb->bblog_size = 0;
	sb->dev_number = __cpu_to_le32(number);
	sb->data_offset = __cpu_to_le64(data_offset);
	sb->data_size = __cpu_to_le64(mirror->sectors - data_offset);
	set_role(sb, number, MD_DISK_ROLE_SPARE);
}

/* Every member but those in @kept, which may have gaps, has failed. */
void hybrid_super_keep_only(struct hybrid_disk *disk, struct hybrid_disk *const *kept, int count,
			    __u64 events)
{
	__u32 number;
	int role;

	for (number = 0; number < __le32_to_cpu(disk->sb->max_dev); number++)
		if (role_of(disk->sb, number) < MD_DISK_ROLE_MAX)
			set_role(disk->sb, number, MD_DISK_ROLE_FAULTY);
	for (role = 0; role < count; role++)
		if (kept[role])
			set_role(disk->sb, hybrid_super_number(kept[role]), role);
	disk->sb->feature_map &= ~FEATURE(REPLACEMENT);
	disk->sb->events = __cpu_to_le64(events);
}

void hybrid_super_to_plain(struct hybrid_disk *disk, bool drop_bitmap)
{
	struct mdp_superblock_1 *sb = disk->sb;
	__u32 number;

	for (number = 0; number < __le32_to_cpu(sb->max_dev); number++)
		if (role_of(sb, number) == MD_DISK_ROLE_JOURNAL)
			set_role(sb, number, MD_DISK_ROLE_SPARE);
	sb->feature_map &= ~(FEATURE(JOURNAL) | (drop_bitmap ? FEATURE(BITMAP_OFFSET) : 0));
	sb->level = __cpu_to_le32(hybrid_plain_level_for(disk->parities));
	if (disk->reshaping)
		sb->new_level = sb->level;
}

/* Returns their number, or -1. */
int hybrid_read_bad_blocks(const struct hybrid_disk *disk, struct hybrid_bad_range *ranges)
{
	const struct mdp_superblock_1 *sb = disk->sb;
	__u32 sectors = __le16_to_cpu(sb->bblog_size);
	__le64 *list;
	int count = 0;

	if (!(sb->feature_map & FEATURE(BAD_BLOCKS)))
		return 0;
	list = hybrid_alloc(HYBRID_BLOCK_BYTES);
	if (sectors > HYBRID_BLOCK_SECTORS || sb->bblog_shift > 9 ||
	    hybrid_disk_read(disk, bad_list_start(sb), list, sectors))
		count = -1;
	for (; count >= 0 && count < (int)sectors * 64 && ~list[count]; count++) {
		ranges[count].start = __le64_to_cpu(list[count]) >> 10 << sb->bblog_shift;
		ranges[count].end = ranges[count].start +
				   ((__le64_to_cpu(list[count]) & 1023) << sb->bblog_shift);
	}
	free(list);
	return count;
}

/* Each entry is a start, and in its low ten bits a length.  All ones end the list. */
static const char *append_bad_range(__le64 *list, size_t room, __u64 start, __u32 length)
{
	size_t count = 0;
	__u64 last;

	while (count < room && ~list[count])
		count++;
	last = count ? __le64_to_cpu(list[count - 1]) : 0;
	if (count && (last >> 10) + (last & 1023) == start && (last & 1023) + length <= MAX_BAD_LENGTH) {
		list[count - 1] = __cpu_to_le64(last + length);
		return NULL;
	}
	if (count == room)
		return "its list of bad blocks is full";
	list[count] = __cpu_to_le64(start << 10 | length);
	memset(list + count + 1, 0xff, (room - count - 1) * sizeof(*list));
	return NULL;
}

/* Adds the block at @sector of the device to md's list, durably. */
const char *hybrid_list_bad_block(struct hybrid_disk *disk, __u64 sector)
{
	struct mdp_superblock_1 *sb = disk->sb;
	bool has_list = sb->feature_map & FEATURE(BAD_BLOCKS);
	__u32 sectors = __le16_to_cpu(sb->bblog_size);
	const char *fault;
	__le64 *list;

	if (!sb->bblog_offset || !sectors || sectors > HYBRID_BLOCK_SECTORS || sb->bblog_shift > 3)
		return "it has no list of bad blocks";
	if (covers_super(sb, bad_list_start(sb), sectors) ||
	    hybrid_super_uses(disk, disk->data_offset, disk->data_sectors))
		return "its list of bad blocks lies over other data";
	list = memset(hybrid_alloc(HYBRID_BLOCK_BYTES), 0xff, HYBRID_BLOCK_BYTES);
	fault = (has_list ? hybrid_disk_read(disk, bad_list_start(sb), list, sectors) : NULL) ?:
		append_bad_range(list, sectors * 64, sector >> sb->bblog_shift,
				 HYBRID_BLOCK_SECTORS >> sb->bblog_shift) ?:
		hybrid_disk_write(disk, bad_list_start(sb), list, sectors) ?: hybrid_disk_flush(disk);
	/* md refuses a device whose superblock names a list that cannot be read. */
	fault = fault ?: hybrid_disk_read(disk, bad_list_start(sb), list, sectors);
	free(list);
	if (fault || has_list)
		return fault;
	sb->feature_map |= FEATURE(BAD_BLOCKS);
	return hybrid_super_write(disk);
}
