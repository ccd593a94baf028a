// SPDX-License-Identifier: GPL-2.0
/* What the changes to a running array share: its devices, their room, filling and draining. */
#include "hybrid-private.h"

#include <signal.h>
#include <stdarg.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#define POLL_US		50000
#define POLLS_A_LINE	(5000000 / POLL_US)
#define BUSY_POLLS	(3000000 / POLL_US)

/* Returns the fault, and points @culprit at the device that has it, if one has. */
static const char *open_devices(struct hybrid_array *array, const char **culprit)
{
	__s64 bitmap_offset;
	struct mdinfo *dev;

	array->sra = sysfs_read(array->fd, NULL,
				GET_VERSION | GET_LEVEL | GET_LAYOUT | GET_DISKS | GET_CHUNK |
					GET_COMPONENT | GET_DEVS | GET_STATE |
					GET_CONSISTENCY_POLICY);
	if (!array->sra || array->sra->array.major_version != 1 || !md_array_active(array->fd))
		return "is not a running array with version 1.x metadata";
	/* md starts to use a new bitmap at once, and names it in the superblocks some time later. */
	bitmap_offset = hybrid_attribute(array->sra, "bitmap/location");
	for (dev = array->sra->devs; dev && array->count < HYBRID_MAX_DISKS; dev = dev->next) {
		char *path = map_dev(dev->disk.major, dev->disk.minor, 0);
		struct hybrid_disk *disk = &array->disks[array->count];
		const char *fault;

		if (dev->disk.state & (1 << MD_DISK_FAULTY))
			continue;
		array->infos[array->count++] = dev;
		fault = hybrid_disk_open(disk, path ?: dev->sys_name, O_RDONLY);
		if (fault) {
			*culprit = disk->path;
			return fault;
		}
		if (bitmap_offset) {
			disk->has_bitmap = true;
			disk->bitmap_start = disk->super_start + bitmap_offset;
		}
		if (disk->in_sync)
			array->member = disk;
	}
	return array->member ? NULL : "has no working member";
}

int hybrid_array_open(struct hybrid_array *array, char *name, int mdfd, int verbose)
{
	const char *fault, *culprit = NULL;

	*array = (struct hybrid_array){ .name = name, .fd = mdfd, .verbose = verbose };
	fault = open_devices(array, &culprit);
	if (fault)
		pr_err("%s%s %s\n", culprit ?: name, culprit ? ":" : "", fault);
	return !!fault;
}

/* Prints nothing. */
int hybrid_array_try_open(struct hybrid_array *array, int mdfd)
{
	const char *culprit;

	*array = (struct hybrid_array){ .fd = mdfd };
	return !!open_devices(array, &culprit);
}

void hybrid_array_close(struct hybrid_array *array)
{
	while (array->count)
		hybrid_disk_close(&array->disks[--array->count]);
	sysfs_free(array->sra);
	array->sra = NULL;
}

/* md says "recover" for a moment whenever it has been asked to look for work. */
int hybrid_array_is_idle(struct hybrid_array *array)
{
	int polls;

	for (polls = 0; polls < BUSY_POLLS; polls++) {
		if (hybrid_attribute_is(array->sra, "sync_action", "idle"))
			return 1;
		usleep(POLL_US);
	}
	pr_err("%s is being resynced, rebuilt or reshaped, or is frozen: try again afterwards\n",
	       array->name);
	return 0;
}

/* Why its parity cannot be relied on, or NULL. */
const char *hybrid_array_not_whole(struct hybrid_array *array)
{
	if (!hybrid_attribute_is(array->sra, "resync_start", "none"))
		return "its parity is not in sync";
	return hybrid_attribute(array->sra, "degraded") ? "it is degraded" : NULL;
}

/* A mirror device takes a member's number. */
int hybrid_array_most_members(struct hybrid_array *array)
{
	return HYBRID_MAX_MEMBERS - !hybrid_attribute_is(array->sra, "hybrid/placement", "members");
}

/* With those that are to be @added. */
int hybrid_array_spares(struct hybrid_array *array, struct mddev_dev *added)
{
	struct hybrid_disk *disk;
	int spares = 0;

	for_each_disk(disk, array)
		spares += disk->role == HYBRID_ROLE_SPARE;
	for (; added; added = added->next)
		spares++;
	return spares;
}

/* As spares.  There may be none. */
int hybrid_array_add(struct hybrid_array *array, struct mddev_dev *added)
{
	return added && Manage_subdevs(array->name, array->fd, added, array->verbose, 0, HYBRID_NO_UPDATE, 0);
}

/* A device may have grown since its superblock was written. */
static __u64 room_of(const struct hybrid_disk *disk)
{
	return disk->is_at_end ? disk->data_sectors : disk->sectors - disk->data_offset;
}

/* What the smallest member has from its data offset on. */
__u64 hybrid_array_room(struct hybrid_array *array)
{
	struct hybrid_disk *disk;
	__u64 room = ~0ULL;

	for_each_disk(disk, array)
		if (disk->role >= 0)
			room = hybrid_clamp(room_of(disk), 0, room);
	return room;
}

/* Whether one with a bit for each @chunk_bytes would reach the front.  mdadm puts it 4 KiB after the superblock. */
bool hybrid_bitmap_is_too_large(const struct hybrid_disk *disk, __u64 chunk_bytes)
{
	__u64 start = disk->has_bitmap ? disk->bitmap_start : 2 * HYBRID_BLOCK_SECTORS;
	__u64 bits = disk->home_sectors * 512 / (chunk_bytes ?: 1) + 1;

	return !disk->is_at_end && start * 512 + sizeof(bitmap_super_t) + bits / 8 + 1 > HYBRID_FRONT_SECTOR * 512;
}

static bool bitmap_is_in_front(const struct hybrid_disk *disk)
{
	static _Alignas(HYBRID_BLOCK_BYTES) char buffer[HYBRID_BLOCK_BYTES];
	bitmap_super_t *bitmap = (void *)(buffer + disk->bitmap_start % HYBRID_BLOCK_SECTORS * 512);

	if (!disk->has_bitmap || disk->is_at_end)
		return false;
	/* Of any other kind the size is not known. */
	return hybrid_disk_read(disk, disk->bitmap_start & ~(HYBRID_BLOCK_SECTORS - 1ULL), buffer,
				HYBRID_BLOCK_SECTORS) ||
	       __le32_to_cpu(bitmap->magic) != BITMAP_MAGIC || __le32_to_cpu(bitmap->version) > BITMAP_MAJOR_HI ||
	       disk->bitmap_start + __le32_to_cpu(bitmap->sectors_reserved) > HYBRID_FRONT_SECTOR ||
	       hybrid_bitmap_is_too_large(disk, __le32_to_cpu(bitmap->chunksize));
}

/* The lowest data offset of the members and spares, or 0 if md keeps something where a region would be. */
__u64 hybrid_array_front(struct hybrid_array *array, bool explains)
{
	struct hybrid_disk *disk;
	__u64 offset = ~0ULL;

	for_each_disk(disk, array) {
		const char *fault = NULL;

		if (disk->role == HYBRID_ROLE_MIRROR)
			continue;
		if (disk->metadata_end > HYBRID_FRONT_SECTOR)
			fault = "its list of bad blocks is there.  --assemble --update=no-bbl removes that";
		else if (bitmap_is_in_front(disk))
			fault = "its bitmap may reach there.  --grow --bitmap=none removes that";
		if (fault && explains)
			pr_err("the mirror cannot go before the data of %s: %s.\n", disk->path, fault);
		if (fault)
			return 0;
		offset = min(offset, disk->data_offset);
	}
	return offset;
}

/* Whether regions of this size would, as the kernel decides it. */
bool hybrid_stays_in_front(struct hybrid_array *array, __u64 region)
{
	return hybrid_attribute(array->sra, "hybrid/region_in_front") &&
	       HYBRID_FRONT_SECTOR + region <= hybrid_array_front(array, false);
}

int hybrid_region_is_too_large(struct hybrid_array *array, __u64 region)
{
	__u64 most = (hybrid_array_room(array) + array->member->data_offset) / 2;

	if (region > most)
		pr_err("--mirror-size is too large: it can be at most %lluK, half of the smallest member\n",
		       most / 2);
	return region > most;
}

/* Have md take in what the members have grown by. */
int hybrid_array_claim_room(struct hybrid_array *array)
{
	struct hybrid_disk *disk;

	for_each_disk(disk, array) {
		if (disk->role < 0 || room_of(disk) / 2 <= disk->data_sectors / 2 ||
		    !sysfs_set_num(array->sra, array->infos[disk - array->disks], "size",
				   room_of(disk) / 2))
			continue;
		pr_err("md does not take the new size of %s: %s\n", disk->path, strerror(errno));
		return 1;
	}
	return 0;
}

/* Once it has this level and these members.  A line that says otherwise no longer matches it. */
void hybrid_array_check_conf(struct hybrid_array *array, int level, int members)
{
	struct mddev_ident *line;
	int uuid[4];

	memcpy(uuid, array->member->uuid, sizeof(uuid));
	for (line = conf_get_ident(NULL); line; line = line->next) {
		if (!line->uuid_set || !same_uuid(uuid, line->uuid, super1.swapuuid) ||
		    ((line->level == UnSet || line->level == level) &&
		     (line->raid_disks == UnSet || line->raid_disks == members)))
			continue;
		pr_err("warning: mdadm.conf has the old level= or num-devices= for %s, which would keep it from starting.\n",
		       array->name);
		cont_err("Take those words out, and make the initramfs again.\n");
	}
}

struct progress {
	bool fills;		/* until every zone is used; it drains after that */
	unsigned long long most;
	int polls;
};

/* In place on a terminal, and elsewhere a line now and then. */
static void show_left(struct hybrid_array *array, struct progress *progress, unsigned long long left, bool last)
{
	bool terminal = isatty(STDERR_FILENO);

	progress->most = max(progress->most, left);
	if (!progress->most || array->verbose < 0 ||
	    (!terminal && !last && progress->polls++ % POLLS_A_LINE))
		return;
	fprintf(stderr, "%s%s: %s: %3llu%%, %llu KiB left%s", terminal ? "\r" : "", Name,
		progress->fills ? "writing zeroes to the unused space" : "draining the mirror",
		100 - left * 100 / progress->most, left / 1024,
		!terminal ? "\n" :
		last	  ? "\033[K\n" :
			    "\033[K");
}

static void show_progress(struct hybrid_array *array, struct progress *progress, bool last)
{
	if (progress->fills) {
		unsigned long long left = last ? 0 : hybrid_unused_bytes(array->sra);

		show_left(array, progress, left, !left);
		if (left)
			return;
		*progress = (struct progress){ 0 };
	}
	show_left(array, progress, last ? 0 : hybrid_attribute(array->sra, "hybrid/dirty_bytes"), last);
}

static const char *why_not_drained(struct hybrid_array *array)
{
	if (hybrid_attribute_is(array->sra, "hybrid/mirror_state", "lost"))
		return "its device is gone";
	if (hybrid_attribute(array->sra, "hybrid/lost_bytes"))
		return "it has lost sectors; write or discard them first";
	if (hybrid_attribute(array->sra, "hybrid/stranded_bytes"))
		return "it has sectors that the parity area will not take";
	return "the kernel log has the cause";
}

/* For an array that nobody is writing to. */
int hybrid_array_drain(struct hybrid_array *array)
{
	struct progress progress = { 0 };

	show_progress(array, &progress, false);
	hybrid_listen();
	if (sysfs_set_str(array->sra, NULL, "hybrid/drain", "1")) {
		pr_err("cannot drain %s: %s\n", array->name, hybrid_cause(array->sra->sys_name, errno));
		return 1;
	}
	while (hybrid_attribute(array->sra, "hybrid/drain")) {
		usleep(POLL_US);
		show_progress(array, &progress, false);
	}
	if (hybrid_attribute(array->sra, "hybrid/dirty_bytes") ||
	    hybrid_attribute_is(array->sra, "hybrid/mirror_state", "lost")) {
		pr_err("the mirror of %s cannot be emptied: %s\n", array->name, why_not_drained(array));
		return 1;
	}
	show_progress(array, &progress, true);
	return 0;
}

/* md looks for work after each change, and is busy for that moment. */
static int send_command(struct hybrid_array *array, char *command)
{
	int polls = 0;

	while (sysfs_set_str(array->sra, NULL, "hybrid/reconfigure", command)) {
		if (errno != EBUSY || ++polls == 10)
			return errno;
		usleep(4 * POLL_US);
		hybrid_listen();
	}
	return 0;
}

/*
 * The kernel drains the log first, and before that it @fills the unused zones if their map cannot
 * stay.  A child waits for that, so that we can show it.  If we are killed, the array stays as it was.
 */
int hybrid_reconfigure(struct hybrid_array *array, bool fills, const char *format, ...)
{
	struct progress progress = { .fills = fills };
	char command[80];
	va_list arguments;
	int status = 0;
	pid_t child;

	va_start(arguments, format);
	vsnprintf(command, sizeof(command), format, arguments);
	va_end(arguments);
	show_progress(array, &progress, false);
	signal(SIGCHLD, SIG_DFL);
	/* The child shares our place in the kernel's log. */
	hybrid_listen();
	child = fork();
	if (!child) {
		prctl(PR_SET_PDEATHSIG, SIGTERM);
		_exit(send_command(array, command));
	}
	while (child > 0 && !waitpid(child, &status, WNOHANG)) {
		usleep(POLL_US);
		show_progress(array, &progress, false);
	}
	if (child > 0 && !status) {
		show_progress(array, &progress, true);
		return 0;
	}
	pr_err("the kernel refused '%s' for %s: %s\n", command, array->name,
	       hybrid_cause(array->sra->sys_name,
			    child < 0 ? errno : WIFEXITED(status) ? WEXITSTATUS(status) : EINTR));
	hybrid_point_to_log();
	return 1;
}

/* Afterwards every row has valid parity, and there is no zone map. */
int hybrid_array_fill(struct hybrid_array *array)
{
	if (!hybrid_unused_bytes(array->sra) && !hybrid_disk_read_label(array->member) &&
	    !array->member->region.layout.zone_pages)
		return 0;
	return hybrid_reconfigure(array, true, "fill");
}

/* Of regions of this size, or of their own if it is 0, and of this placement unless it is negative. */
bool hybrid_map_is_in_the_way(struct hybrid_array *array, int placement, __u64 region)
{
	struct hybrid_layout trial;

	if (hybrid_disk_read_label(array->member))
		return false;
	trial = array->member->region.layout;
	trial.placement = placement < 0 ? trial.placement : (__u32)placement;
	trial.region_sectors = region ?: trial.region_sectors;
	hybrid_layout_plan(&trial);
	return trial.zone_pages && ((trial.in_front && !hybrid_stays_in_front(array, trial.region_sectors)) ||
				    hybrid_layout_check(&trial));
}
