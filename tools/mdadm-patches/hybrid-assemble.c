// SPDX-License-Identifier: GPL-2.0
/*
 * Before an assembly: md writes its superblocks one by one, and refuses them if a cut
 * leaves two geometries.  A cut at the end of a replacement can cost it both devices.
 * It also never takes a failed mirror device back.
 */
#include "hybrid-private.h"

#include <sys/file.h>

#define FORCE_PARAMETER	"/sys/module/md_hybrid/parameters/force"

struct group {
	int		count;
	struct hybrid_disk disks[HYBRID_MAX_DISKS];
	bool		changed[HYBRID_MAX_DISKS];
};

static bool is_of(const struct hybrid_disk *disk, const void *uuid)
{
	return !memcmp(disk->uuid, uuid, sizeof(disk->uuid));
}

/* A device that is named twice is taken once. */
static void gather(struct group *group, char *path, const void *uuid)
{
	struct hybrid_disk *disk = &group->disks[group->count];
	int i;

	for (i = 0; i < group->count; i++)
		if (same_dev(group->disks[i].path, path))
			return;
	if (group->count == HYBRID_MAX_DISKS)
		return;
	if (!hybrid_disk_open(disk, path, O_RDONLY) && is_of(disk, uuid))
		group->changed[group->count++] = false;
	else
		hybrid_disk_close(disk);
}

static void disband(struct group *group)
{
	while (group->count)
		hybrid_disk_close(&group->disks[--group->count]);
}

/*
 * One that the array needs, and has written nothing without.  With @force, also one whose
 * damaged checkpoints cannot show that, if no other device has the log.
 */
static struct hybrid_disk *current_mirror(struct group *group, bool force)
{
	struct hybrid_disk *disk, *unproven = NULL;
	struct hybrid_election election;

	for_each_disk(disk, group)
		if (disk->role != HYBRID_ROLE_SPARE && hybrid_disk_is_hybrid(disk))
			hybrid_disk_read_label(disk);
	if (!hybrid_elect(group->disks, group->count, &election) ||
	    !hybrid_log_is_needed(election.checkpoint, &election.layout))
		return NULL;
	for_each_disk(disk, group) {
		enum hybrid_standing standing = hybrid_disk_standing(disk, &election);

		if (disk->role == HYBRID_ROLE_MIRROR && standing == HYBRID_CURRENT)
			return disk;
		if (disk->role == HYBRID_ROLE_MIRROR && standing == HYBRID_UNPROVEN)
			unproven = disk;
		else if (standing == HYBRID_CURRENT &&
			 (hybrid_log_devices(&election.layout) >> disk->role & 1))
			force = false;
	}
	return force ? unproven : NULL;
}

/* In memory.  Returns what would be done, or NULL. */
static const char *plan_repair(struct group *group, bool force)
{
	struct hybrid_disk *freshest = hybrid_freshest(group->disks, group->count), *mirror;
	const char *deed = NULL;
	int i;

	for (i = 0; freshest && i < group->count; i++) {
		group->changed[i] = hybrid_super_catch_up(&group->disks[i], freshest);
		if (group->changed[i])
			deed = "finishing a change of shape that was cut short";
		if (force && hybrid_super_rejoin_reshape(&group->disks[i], freshest)) {
			group->changed[i] = true;
			deed = "giving the progress of the reshape to the member that failed last";
		}
		if (hybrid_super_keep_original(&group->disks[i], group->disks, group->count)) {
			group->changed[i] = true;
			deed = "taking back a replaced device, since a cut kept that from its replacement";
		}
	}
	mirror = deed || !freshest ? NULL : current_mirror(group, force);
	if (!mirror || !hybrid_supers_revive(group->disks, group->count, mirror))
		return deed;
	for (i = 0; i < group->count; i++)
		group->changed[i] = true;
	return mirror->region.checkpoint ? "taking back the mirror device, which has the newest data" :
					   "taking back the mirror device, whose checkpoints are damaged";
}

/* The array that has some of the devices already, unless it is running. */
static struct mdinfo *find_holder(const void *uuid, bool *is_running)
{
	struct map_ent *map = NULL, *entry;
	struct mdinfo *sra = NULL;
	int number[4];

	memcpy(number, uuid, sizeof(number));
	entry = map_by_uuid(&map, number);
	if (entry)
		sra = sysfs_read(-1, entry->devnm, GET_DEVS | GET_ARRAY_STATE);
	map_free(map);
	*is_running = sra && md_array_is_active(sra);
	return sra;
}

static void write_changes(struct group *group, const char *deed, int verbose)
{
	const char *fault = NULL;
	int i;

	/* All or none: one that is in use shows that the array is running after all. */
	for (i = 0; !fault && i < group->count; i++)
		fault = hybrid_disk_reopen(&group->disks[i], O_RDWR | O_EXCL);
	if (fault)
		return;
	if (verbose >= 0)
		pr_err("%s\n", deed);
	for (i = 0; i < group->count; i++) {
		fault = group->changed[i] ? hybrid_super_write(&group->disks[i]) : NULL;
		if (fault)
			pr_err("cannot write the superblock of %s: %s\n", group->disks[i].path,
			       fault);
	}
}

/* Adds the devices of an array that is not yet running.  Returns true if it had to let them go. */
static bool repair(struct group *group, struct context *c)
{
	const void *uuid = group->disks[0].uuid;
	const struct hybrid_disk *freshest;
	bool is_running, released = false;
	struct mdinfo *holder = find_holder(uuid, &is_running), *dev;
	const char *deed;

	for (dev = holder ? holder->devs : NULL; dev && !is_running; dev = dev->next)
		gather(group, map_dev(dev->disk.major, dev->disk.minor, 0) ?: "", uuid);
	deed = is_running ? NULL : plan_repair(group, c->force);
	freshest = hybrid_freshest(group->disks, group->count);
	/* The assembly itself will say so. */
	if (deed && !hybrid_module_is_usable(hybrid_level_for(freshest->parities)))
		deed = NULL;
	if (deed && c->readonly) {
		pr_err("a read-only assembly cannot do this: %s\n", deed);
		deed = NULL;
	}
	if (deed && holder)
		released = !sysfs_set_str(holder, NULL, "array_state", "clear");
	if (deed)
		write_changes(group, deed, c->verbose);
	sysfs_free(holder);
	return released;
}

static bool is_wanted(const struct hybrid_disk *disk, struct mddev_ident *ident)
{
	const char *host_end = strchr(disk->name, ':');
	int uuid[4];

	/* One that mdadm has parsed is in the host's byte order. */
	memcpy(uuid, disk->uuid, sizeof(uuid));
	return hybrid_disk_is_hybrid(disk) &&
	       (!ident->uuid_set || same_uuid(uuid, ident->uuid, super1.swapuuid)) &&
	       (!ident->devices || match_oneof(ident->devices, disk->path)) &&
	       (!ident->name[0] || !strcmp(disk->name, ident->name) ||
		(host_end && !strcmp(host_end + 1, ident->name)));
}

void hybrid_before_assembly(struct mddev_dev *devlist, struct mddev_ident *ident, struct context *c)
{
	__u8 (*done)[16] = NULL;
	static struct group group;
	struct mddev_dev *dv, *other;
	struct hybrid_disk disk;
	int arrays = 0, i;

	for (dv = devlist; dv; dv = dv->next) {
		bool wanted = !hybrid_disk_open(&disk, dv->devname, O_RDONLY) &&
			      is_wanted(&disk, ident);

		for (i = 0; wanted && i < arrays; i++)
			wanted = !is_of(&disk, done[i]);
		for (other = devlist; wanted && other; other = other->next)
			gather(&group, other->devname, disk.uuid);
		if (group.count) {
			done = xrealloc(done, ++arrays * sizeof(*done));
			memcpy(done[arrays - 1], disk.uuid, sizeof(*done));
			repair(&group, c);
		}
		disband(&group);
		hybrid_disk_close(&disk);
	}
	free(done);
}

/* udev offers the devices all at once.  The lock lasts until mdadm exits. */
static void lock_array(const __u8 *uuid)
{
	char path[64];
	int fd;

	mkdir(MAP_DIR, 0755);
	snprintf(path, sizeof(path), MAP_DIR "/hybrid-%08x.lock", hybrid_crc(uuid, 16));
	fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
	if (fd >= 0)
		flock(fd, LOCK_EX);
}

/* Devices that came earlier may have to be offered again. */
void hybrid_before_incremental(char *devname, struct context *c)
{
	struct group *group = xcalloc(1, sizeof(*group));
	struct context again = *c;
	struct hybrid_disk disk;
	int i;

	if (!hybrid_disk_open(&disk, devname, O_RDONLY) &&
	    (hybrid_disk_is_hybrid(&disk) || hybrid_disk_is_plain(&disk))) {
		lock_array(disk.uuid);
		gather(group, devname, disk.uuid);
	}
	hybrid_disk_close(&disk);
	again.export = 0;
	again.runstop = 0;
	if (group->count && repair(group, c)) {
		for (i = 0; i < group->count; i++)
			close_fd(&group->disks[i].fd);
		for (i = 1; i < group->count; i++)
			Incremental(&(struct mddev_dev){ .devname = group->disks[i].path }, &again,
				    NULL);
	}
	disband(group);
	free(group);
}

static int refuses_without_mirror(const struct hybrid_disk *disk, const char *name, struct context *c)
{
	const struct hybrid_checkpoint *cp = disk->region.checkpoint;

	if (disk->region.layout.placement == HYBRID_ON_PAIR ||
	    !hybrid_log_is_needed(cp, &disk->region.layout)) {
		if (c->runstop > 0 || c->force)
			return 0;
		pr_err("the mirror device of %s is missing.  No data is lost: use --run to start without it.\n",
		       name);
		return 1;
	}
	pr_err("the mirror device of %s is missing or out of date.  It alone held %lluK%s.\n", name,
	       (unsigned long long)__le64_to_cpu(cp->dirty_sectors) / 2,
	       __le32_to_cpu(cp->flags) & HYBRID_CHECKPOINT_CLEAN ? "" :
	       " at the last checkpoint, and the writes since");
	if (!c->force) {
		cont_err("Assemble that device first, or use --force to start read-only without it.\n");
		return 1;
	}
	cont_err("Starting read-only.  Those writes are lost: their sectors have older contents.\n");
	cont_err("To give them up for good: mdadm --grow %s --mirror-device=none --force\n", name);
	c->readonly = 1;
	return 0;
}

/* Once the superblocks have been read, and before any is changed. */
int hybrid_refuses_assembly(struct mdinfo *content, struct context *c)
{
	/* To revert a reshape that has been reverted takes it forward again. */
	if (hybrid_reverts_reshape(c) && content->delta_disks >= 0) {
		pr_err("a reshape of a hybrid array cannot be reverted.  Assemble it without --update, and let it finish.\n");
		return 1;
	}
	return hybrid_load_module(content->array.level);
}

/* The module of the first release lacks the parameter, and then simply refuses. */
static void tell_kernel_to_force(const char *array)
{
	FILE *parameter = fopen(FORCE_PARAMETER, "w");

	if (!parameter)
		return;
	fprintf(parameter, "%s\n", array);
	fclose(parameter);
}

/* Also if it has not been started. */
void hybrid_after_start(struct mdinfo *content, const char *name, struct context *c)
{
	char doubts[64];

	if (!is_level_hybrid(content->array.level) || !c->force)
		return;
	tell_kernel_to_force("");
	if (sysfs_get_str(content, NULL, "hybrid/in_doubt", doubts, sizeof(doubts)) <= 0)
		return;
	if (strstr(doubts, "writes"))
		pr_err("warning: part of the mirror of %s is lost.  Some sectors may have older data.\n", name);
	if (strstr(doubts, "parity"))
		pr_err("warning: some parity of %s cannot be checked.  Blocks of its missing member may be wrong.\n",
		       name);
	if (!sysfs_attr_match(doubts, "none"))
		cont_err("The kernel log has the details.  Check the filesystem, and compare with a backup.\n");
}

void hybrid_explain_refusal(int error)
{
	if (error == EUCLEAN)
		cont_err("It is damaged, and some data is in doubt.  --assemble --force starts it all the same.\n");
	hybrid_point_to_log();
}

/* In place of mdadm's rule for a missing journal.  The kernel has the last word. */
int hybrid_refuses_start(struct mdinfo *content, char *member, const char *name, struct context *c)
{
	struct hybrid_disk disk;
	int refuses = 0;

	hybrid_listen();
	if (c->force)
		tell_kernel_to_force(content->sys_name);
	if (content->journal_clean)
		return 0;
	if (!hybrid_disk_open(&disk, member, O_RDONLY) && !hybrid_disk_read_label(&disk) &&
	    disk.region.checkpoint && hybrid_mirror_device(&disk.region.layout) &&
	    (content->journal_device_required ||
	     hybrid_log_is_needed(disk.region.checkpoint, &disk.region.layout)) &&
	    (__le32_to_cpu(disk.region.checkpoint->members) & hybrid_mirror_device(&disk.region.layout)))
		refuses = refuses_without_mirror(&disk, name, c);
	hybrid_disk_close(&disk);
	return refuses;
}
