// SPDX-License-Identifier: GPL-2.0
/* Which devices are current, and writing their checkpoints and superblocks. */
#include <fcntl.h>
#include <sys/stat.h>

#include "rescue.h"

#define for_each_disk(disk, array)                                                              \
	for (struct hybrid_disk *disk = (array)->disks; disk < (array)->disks + (array)->count; \
	     disk++)

static bool is_same_file(const struct hybrid_disk *a, const struct hybrid_disk *b)
{
	struct stat left, right;

	return !fstat(a->fd, &left) && !fstat(b->fd, &right) &&
	       (S_ISBLK(left.st_mode) ? left.st_rdev == right.st_rdev :
		left.st_dev == right.st_dev && left.st_ino == right.st_ino);
}

void open_devices(struct array *array, char **paths, int count, bool for_writing)
{
	array->disks = hybrid_alloc(count * sizeof(*array->disks));
	for (int i = 0; i < count; i++) {
		struct hybrid_disk *disk = &array->disks[array->count++];
		const char *fault = hybrid_disk_open(disk, paths[i],
						     for_writing ? O_RDWR | O_EXCL : O_RDONLY);

		if (fault)
			refuse("%s: %s", paths[i], fault);
		for (int earlier = 0; earlier < i; earlier++)
			if (is_same_file(disk, &array->disks[earlier]))
				refuse("%s is named twice", paths[i]);
		if (memcmp(disk->uuid, array->disks->uuid, sizeof(disk->uuid)))
			refuse("%s and %s are of different arrays", paths[0], paths[i]);
		if (!hybrid_disk_is_hybrid(disk) && !hybrid_disk_is_plain(disk))
			refuse("%s is of a level %d array", paths[i], (int)disk->level);
		if (disk->role != HYBRID_ROLE_SPARE)
			hybrid_disk_read_label(disk);
	}
	array->freshest = hybrid_freshest(array->disks, array->count);
	if (!array->freshest)
		refuse("none of these is a member");
}

static void check_geometry(struct array *array)
{
	const struct hybrid_disk *disk = array->freshest;

	if (!hybrid_is_power_within(disk->chunk_sectors, BLOCK_SECTORS, 1U << 30) ||
	    disk->home_sectors % disk->chunk_sectors || disk->members > HYBRID_MAX_MEMBERS ||
	    disk->members < disk->parities + HYBRID_MIN_DATA_DISKS)
		refuse("%s: md's superblock has an impossible shape", disk->path);
	if (!hybrid_algorithm_is_known(disk->parities, disk->algorithm))
		refuse("layout %u is not one of RAID%d's", disk->algorithm,
		       hybrid_plain_level_for(disk->parities));
}

/* If the regions are empty, md's superblocks alone decide. */
static void choose_labels(struct array *array)
{
	for_each_disk(disk, array)
		if (hybrid_header_is_newer(&disk->region.label->header))
			refuse("%s has a newer format: use a newer md-hybrid-rescue", disk->path);
	if (!hybrid_elect(array->disks, array->count, &array->election))
		refuse("no device has a valid mirror header and checkpoint");
	for_each_disk(disk, array)
		if (disk->region.discarded)
			note_fault(array, "%s has a checkpoint with impossible counters", disk->path);
	array->layout = array->election.layout;
	array->checkpoint = memcpy(hybrid_alloc(BLOCK_BYTES), array->election.checkpoint, BLOCK_BYTES);
	array->source.checkpoint = array->checkpoint;
	/* Beyond any that an absent device can have seen settled. */
	array->generation = array->election.generation + 1;
	array->empty = hybrid_region_is_empty(array->checkpoint);
	array->source.crashed = !(__le32_to_cpu(array->checkpoint->flags) & HYBRID_CHECKPOINT_CLEAN);
	if (array->empty) {
		array->layout.members = array->freshest->members;
		array->layout.parities = array->freshest->parities;
	} else if (array->layout.members != array->freshest->members || array->freshest->reshaping ||
		   array->layout.parities != array->freshest->parities ||
		   array->layout.home_sectors != array->freshest->home_sectors) {
		refuse("the mirror header does not match md's newest superblock");
	}
}

/* Of an empty region, only the zone map is used. */
static bool has_room(struct array *array, const struct hybrid_disk *disk, int member)
{
	const struct hybrid_layout *layout = &array->layout;
	__u64 region = array->empty ? hybrid_zone_map_end(layout) - layout->home_sectors :
				      region_of(array, member);
	__u64 end = hybrid_device_sector(layout, member, disk->data_offset,
					 layout->home_sectors + region);

	if (member == (int)layout->members || !layout->in_front)
		return end <= disk->data_offset + disk->data_sectors;
	return end <= disk->data_offset && layout->home_sectors <= disk->data_sectors &&
	       !hybrid_super_uses(disk, HYBRID_FRONT_SECTOR, region);
}

/* Its number in the layout, or -1. */
static int member_of(struct array *array, const struct hybrid_disk *disk)
{
	if (disk->role == HYBRID_ROLE_MIRROR)
		return !array->empty && hybrid_mirror_device(&array->layout) ?
		       (int)array->layout.members : -1;
	return disk->role < (int)array->layout.members ? disk->role : -1;
}

/*
 * With two parities, two sets of members can each run the array and have only the mirror device in
 * common.  Once the regions are empty, its superblock alone may show that the other set went on.
 */
static bool mirror_has_failed(struct array *array, const struct hybrid_disk *disk)
{
	for_each_disk(mirror, array)
		if (array->empty && disk->parities > 1 && mirror->role == HYBRID_ROLE_MIRROR &&
		    mirror->events > array->freshest->events && hybrid_role_in(disk, mirror) != disk->role)
			return true;
	return false;
}

/* Then only mdadm's --force would offer it to the kernel. */
static bool md_has_failed(struct array *array, const struct hybrid_disk *disk)
{
	return disk->role != HYBRID_ROLE_MIRROR &&
	       (hybrid_role_in(disk, array->freshest) != disk->role ||
		disk->events + 1 < array->freshest->events || mirror_has_failed(array, disk));
}

static enum hybrid_standing standing_of(struct array *array, const struct hybrid_disk *disk)
{
	if (array->empty)
		return md_has_failed(array, disk) ? HYBRID_STALE : HYBRID_CURRENT;
	return hybrid_disk_standing(disk, &array->election);
}

/* Returns why it cannot be used even if it is needed, or NULL. */
static const char *why_unfit(struct array *array, const struct hybrid_disk *disk)
{
	enum hybrid_standing standing = standing_of(array, disk);
	int member = member_of(array, disk);

	if (disk->role != HYBRID_ROLE_MIRROR &&
	    (!disk->in_sync ||
	     (md_has_failed(array, disk) &&
	      (disk->reshaping || disk->ctime != array->freshest->ctime ||
	       !hybrid_same_geometry(disk, array->freshest)))))
		return "md has it as failed or not yet rebuilt";
	if (array->devices[member])
		return "another device has its role";
	if (disk->role == HYBRID_ROLE_MIRROR && standing != HYBRID_CURRENT && standing != HYBRID_UNPROVEN)
		return "its mirror region is out of date";
	if ((!array->empty || has_zone_map(array)) && !has_room(array, disk, member))
		return "it is too small";
	/* The regions are empty during a reshape.  To finish this one would move the data offset. */
	if (!array->empty && disk->reshaping)
		return "md's superblock has it in a reshape";
	return NULL;
}

static bool can_read_bad_list(const struct hybrid_disk *disk)
{
	static struct hybrid_bad_range ranges[HYBRID_MAX_BAD_RANGES];

	return hybrid_read_bad_blocks(disk, ranges) >= 0;
}

/* Returns why it is used only if it is needed, or NULL. */
static const char *why_last_resort(struct array *array, const struct hybrid_disk *disk)
{
	if (md_has_failed(array, disk))
		return "md has it as failed or not yet rebuilt";
	if (standing_of(array, disk) != HYBRID_CURRENT)
		return "its mirror region is out of date";
	return can_read_bad_list(disk) ? NULL : "its list of bad blocks cannot be read";
}

static void use_region(struct array *array, const struct hybrid_disk *disk, int member,
		       enum hybrid_standing standing)
{
	const struct hybrid_checkpoint *own = disk->region.checkpoint;
	const struct hybrid_checkpoint *tail = standing == HYBRID_JUST_LEFT ? own : array->checkpoint;

	array->source.present |= BIT(member);
	if (array->empty)
		return;
	if (disk->region.fault)
		note_fault(array, "%s: mirror header: %s", disk->path, disk->region.fault);
	if (own) {
		array->source.since_seq[member] = __le64_to_cpu(own->since_seq);
		array->since_lsn[member] = __le64_to_cpu(own->since_lsn);
		array->checksum_errors[member] = own->checksum_errors;
		array->checkpoint_slot[member] = own == disk->region.label->checkpoints;
	}
	array->source.since_lsn[member] = max(array->since_lsn[member],
					      (__u64)__le64_to_cpu(tail->journal_tail_lsn));
}

static void take_device(struct array *array, struct hybrid_disk *disk)
{
	enum hybrid_standing standing = standing_of(array, disk);
	int member = disk->role == HYBRID_ROLE_MIRROR ? (int)array->layout.members : disk->role;
	struct hybrid_source *source = &array->source;

	array->devices[member] = disk;
	array->members |= BIT(member) & hybrid_all_members(&array->layout);
	if (standing != HYBRID_CURRENT || md_has_failed(array, disk))
		array->forced |= BIT(member) & array->members;
	array->bad[member] = hybrid_alloc(HYBRID_MAX_BAD_RANGES * sizeof(*array->bad[member]));
	array->bad_count[member] = hybrid_read_bad_blocks(disk, array->bad[member]);
	if (array->bad_count[member] < 0)
		hybrid_report(source, HYBRID_DOUBT_PARITY, "%s: its list of bad blocks cannot be read",
			      disk->path);

	if (standing == HYBRID_STALE) {
		hybrid_report(source, HYBRID_DOUBT_WRITES,
			      "%s is out of date, but the array cannot do without it", disk->path);
		hybrid_report(source, HYBRID_DOUBT_PARITY, "%s: its mirror region is not read", disk->path);
		return;
	}
	if (standing == HYBRID_UNPROVEN)
		hybrid_report(source, HYBRID_DOUBT_WRITES,
			      "%s has a damaged checkpoint, and may have missed writes", disk->path);
	else if (md_has_failed(array, disk))
		hybrid_report(source, HYBRID_DOUBT_WRITES,
			      "md has %s as failed, and it may have missed writes", disk->path);
	else if (standing == HYBRID_JUST_LEFT)
		note_fault(array, "%s had just left, but the array cannot do without it", disk->path);
	if (standing == HYBRID_JUST_LEFT)
		hybrid_check_tails(source, member, disk->region.checkpoint);
	use_region(array, disk, member, standing);
}

static __u32 absent_members(struct array *array)
{
	return hweight_long(hybrid_all_members(&array->layout) & ~array->members);
}

static bool is_needed(struct array *array, const struct hybrid_disk *disk)
{
	if (disk->role != HYBRID_ROLE_MIRROR)
		return absent_members(array) > array->layout.parities;
	return hybrid_log_is_needed(array->checkpoint, &array->layout) &&
	       !(array->source.present & hybrid_log_devices(&array->layout));
}

/* Whether @a has missed less than @b, as far as that can be known.  Members go first. */
static bool is_better(struct array *array, const struct hybrid_disk *a, const struct hybrid_disk *b)
{
	if ((a->role == HYBRID_ROLE_MIRROR) != (b->role == HYBRID_ROLE_MIRROR))
		return b->role == HYBRID_ROLE_MIRROR;
	if (standing_of(array, a) != standing_of(array, b))
		return standing_of(array, a) < standing_of(array, b);
	return a->events > b->events;
}

static struct hybrid_disk *best_last_resort(struct array *array)
{
	struct hybrid_disk *best = NULL;

	for_each_disk(disk, array)
		if (member_of(array, disk) >= 0 && !why_unfit(array, disk) && is_needed(array, disk) &&
		    (!best || is_better(array, disk, best)))
			best = disk;
	return best;
}

void choose_devices(struct array *array)
{
	struct hybrid_disk *needed;

	check_geometry(array);
	for_each_disk(disk, array)
		array->keeps_original |= hybrid_super_keep_original(disk, array->disks, array->count);
	init_source(array);
	choose_labels(array);
	for_each_disk(disk, array)
		if (member_of(array, disk) >= 0 && !why_unfit(array, disk) &&
		    !why_last_resort(array, disk))
			take_device(array, disk);
	while ((needed = best_last_resort(array)))
		take_device(array, needed);
	for_each_disk(disk, array)
		if (member_of(array, disk) >= 0 && array->devices[member_of(array, disk)] != disk)
			printf("%s is left out: %s\n", disk->path,
			       why_unfit(array, disk) ?: why_last_resort(array, disk) ?: "it is not needed");

	if (absent_members(array) > array->layout.parities)
		refuse("%u of the %u members are missing or out of date", absent_members(array),
		       array->layout.members);
	array->source.degraded = absent_members(array);
	if (array->source.degraded && !array->empty && !array->freshest->parity_built)
		hybrid_report(&array->source, HYBRID_DOUBT_PARITY,
			      "a member is missing, and parity had not been built");
}

static bool header_is_up_to_date(struct array *array, const struct hybrid_candidate *region)
{
	struct hybrid_layout own;

	return !region->fault && __le32_to_cpu(region->label->header.version) == HYBRID_VERSION &&
	       !hybrid_header_decode(&region->label->header, &own) && hybrid_zone_maps_agree(&own, &array->layout);
}

/*
 * Before any record that an older release would take for torn (O23), and before any change to
 * the zone map (O33).  One device at a time.
 */
void upgrade_headers(struct array *array)
{
	static struct hybrid_label label;
	int member;

	for_each_disk(disk, array)
		if (hybrid_header_forbids_writing(&disk->region.label->header))
			refuse("%s has newer features that this release can only read: use a newer md-hybrid-rescue",
			       disk->path);
	if (!array->empty &&
	    hybrid_counters_reached(array->checkpoint, array->election.generation) >= HYBRID_RESCUE_LIMIT)
		refuse("the array's counters are used up: assemble it with --readonly, and copy the data");
	array->layout.chunk_sectors = array->source.chunk_sectors;
	array->layout.algorithm = array->source.algorithm;
	hybrid_header_encode(&label.header, &array->layout);
	for_each_bit(member, array->empty ? 0 : array->source.present) {
		if (header_is_up_to_date(array, &array->devices[member]->region))
			continue;
		write_member(array, member, array->layout.home_sectors, &label, BLOCK_SECTORS);
		flush_members(array);
	}
}

/* Over the older of its two or, if that cannot be written, over the other. */
static void write_own_checkpoint(struct array *array, int member)
{
	for (int tries = 0; tries < HYBRID_CHECKPOINT_SLOTS; tries++) {
		__u64 start = hybrid_checkpoint_start(&array->layout, array->checkpoint_slot[member]);

		array->checkpoint_slot[member] ^= 1;
		if (write_member(array, member, start, array->checkpoint, BLOCK_SECTORS))
			return;
	}
}

/* array->checkpoint, on every device whose region is in use, after all that it relies on (O13). */
void write_checkpoint(struct array *array)
{
	struct hybrid_checkpoint *cp = array->checkpoint;
	int member;

	flush_members(array);
	cp->generation = __cpu_to_le64(++array->generation);
	cp->writer = 0;
	/* No account is kept here of what an absent member misses. */
	cp->whole_generation = 0;
	/* A mirror device that is missing has not been given up until the regions are empty. */
	cp->members = __cpu_to_le32(array->source.present | (array->log_is_missing ?
			__le32_to_cpu(cp->members) & hybrid_mirror_device(&array->layout) : 0));
	if (!array->log_is_missing)
		cp->device_settled = cp->settled;
	for_each_bit(member, array->source.present) {
		cp->member = __cpu_to_le32(member);
		cp->data_offset = __cpu_to_le64(array->devices[member]->data_offset);
		cp->since_seq = __cpu_to_le64(array->source.since_seq[member]);
		cp->since_lsn = __cpu_to_le64(array->since_lsn[member]);
		cp->checksum_errors = array->checksum_errors[member];
		hybrid_seal(&cp->seal, HYBRID_CHECKPOINT_MAGIC, sizeof(*cp));
		write_own_checkpoint(array, member);
	}
	flush_members(array);
	cp->settled = cp->generation;
}

static void write_super(struct hybrid_disk *disk)
{
	const char *fault = hybrid_super_write(disk);

	if (fault)
		refuse("cannot write md's superblock to %s: %s", disk->path, fault);
}

/*
 * A device that is absent or left out is about to miss writes (O15), and one that was forced
 * in is about to get them.  md allows one to be an event behind, so it takes two.
 */
void record_roles(struct array *array)
{
	__u64 events = array->freshest->events;
	int member;

	for_each_disk(disk, array)
		if (hybrid_super_catch_up(disk, array->freshest) ||
		    (array->keeps_original && disk->events == events))
			write_super(disk);
	if (array->empty && !array->forced && !zones_need_work(array))
		return;
	for (int step = 0; step <= 2; step++) {
		for_each_bit(member, array->source.present | array->members) {
			hybrid_super_keep_only(array->devices[member], array->devices,
					       array->layout.members, events + step);
			write_super(array->devices[member]);
		}
	}
	/* It may have been one that is left out, whose superblock must not be copied back. */
	array->freshest = hybrid_freshest(array->disks, array->count);
}

/* Likewise it takes two checkpoints (O17).  A stale member is not in them, and stays in doubt. */
void record_absence(struct array *array)
{
	array->checkpoint->unreplayed |= __cpu_to_le32(hybrid_all_members(&array->layout) &
						       ~journal_members(array));
	write_checkpoint(array);
	write_checkpoint(array);
}

static void make_plain(struct array *array, struct hybrid_disk *disk, bool drop_bitmap)
{
	if (disk->role == HYBRID_ROLE_MIRROR || !hybrid_disk_is_hybrid(disk))
		return;
	/* An earlier run may have been cut off here. */
	hybrid_super_catch_up(disk, array->freshest);
	hybrid_super_to_plain(disk, drop_bitmap);
	write_super(disk);
}

/*
 * Devices that were left out get the level too, or mdadm would refuse them all.  They get it
 * last: while the others are hybrid, a later run may need one, and takes none of another level.
 */
void become_plain(struct array *array)
{
	/* An absent member has missed the zeroes for unused zones too, perhaps in an earlier run. */
	bool drop_bitmap = array->checkpoint &&
			   (array->checkpoint->unreplayed || (array->zones.pages && absent_members(array)));
	const char *fault;

	for_each_disk(disk, array) {
		fault = disk->role == HYBRID_ROLE_MIRROR && hybrid_disk_is_hybrid(disk) ?
			hybrid_super_erase(disk) : NULL;
		if (fault)
			refuse("cannot erase md's superblock from %s: %s", disk->path, fault);
	}
	for_each_disk(disk, array)
		if (!md_has_failed(array, disk))
			make_plain(array, disk, drop_bitmap);
	for_each_disk(disk, array)
		make_plain(array, disk, drop_bitmap);
}
