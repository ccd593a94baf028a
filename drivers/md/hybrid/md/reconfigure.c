// SPDX-License-Identifier: GPL-2.0
/*
 * Changing the geometry of a running array: where its log is, the size of its regions
 * or of its parity area, its members, its parities and its chunk.
 *
 * The log is drained under load, and if the zone map cannot stay, every zone is filled.  The array is then suspended, its regions are marked
 * empty, the change is made, and a new tier is opened.  For a reshape that last step
 * comes at its end, and the array runs as a plain raid5 or raid6 until then.
 */
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>

#include "internal.h"

#define POLL		(HZ / 50)
#define STRIPES_A_BLOCK	4	/* what raid5 needs in its cache to reshape */

/* As a write would. */
void hybrid_end_auto_read_only(struct mddev *mddev)
{
	if (cmpxchg(&mddev->ro, MD_AUTO_READ, MD_RDWR) == MD_AUTO_READ) {
		set_bit(MD_RECOVERY_NEEDED, &mddev->recovery);
		md_wakeup_thread(mddev->thread);
		sysfs_notify_dirent_safe(mddev->sysfs_state);
	}
}

/* A stop holds md's lock while it waits for us, so it is only ever tried. */
static int lock_array(struct hybrid_core *core)
{
	while (!mddev_trylock(core->mddev)) {
		if (hybrid_array_is(core, HYBRID_ARRAY_STOPPING))
			return -ENODEV;
		if (schedule_timeout_interruptible(POLL) && signal_pending(current))
			return -EINTR;
	}
	return 0;
}

static int suspend_and_lock(struct hybrid_core *core)
{
	int err = mddev_suspend(core->mddev, true);

	if (err)
		return err;
	err = lock_array(core);
	if (err)
		mddev_resume(core->mddev);
	return err;
}

static bool is_drained(struct hybrid_array *array, const struct hybrid_change *change)
{
	return !array->tier || (change->abandon && log_is_lost(array)) ||
	       !hybrid_map_totals(array->tier->use.map).dirty;
}

static int drain(struct hybrid_array *array, const struct hybrid_change *change)
{
	struct hybrid_tier *tier = array->tier;
	struct hybrid_core *core = &array->core;

	lockdep_assert_held(&array->reconfigure_mutex);
	if (tier)
		hybrid_log_retry_stranded(tier->use.log);
	while (!is_drained(array, change)) {
		struct hybrid_map_totals totals = hybrid_map_totals(tier->use.map);

		if (totals.lost)
			return refuse(core, -EIO, "the mirror has lost sectors: write or discard them first");
		if (hybrid_migrator_is_stuck(tier->migrator) ||
		    (totals.stranded && hybrid_log_is_drained(tier->use.log)))
			return refuse(core, -EIO, "the mirror has sectors that the parity area will not take");
		if (hybrid_array_is(core, HYBRID_ARRAY_STOPPING) ||
		    hybrid_log_refuses_writes(tier->use.log) || !md_is_rdwr(core->mddev))
			return refuse(core, -EIO, "the mirror cannot be drained: the array takes no more writes");
		hybrid_migrator_wake(tier->migrator);
		if (schedule_timeout_interruptible(POLL) && signal_pending(current))
			return -EINTR;
	}
	return 0;
}

static bool is_filled(struct hybrid_array *array, const struct hybrid_change *change)
{
	return !array->tier || !change->fills || hybrid_zones_are_full(array->tier->use.zones);
}

/* Zeroes and their parity, in every unused zone. */
static int fill(struct hybrid_array *array, const struct hybrid_change *change)
{
	struct hybrid_core *core = &array->core;
	u64 row = 0;

	lockdep_assert_held(&array->reconfigure_mutex);
	while (!is_filled(array, change)) {
		if (hybrid_array_is(core, HYBRID_ARRAY_STOPPING) || !md_is_rdwr(core->mddev) ||
		    hybrid_activate(array->recovery) || hybrid_zones_fill_next(array->tier->use.zones, &row))
			return refuse(core, -EIO, "the unused zones cannot be filled: the array takes no more writes");
		if (signal_pending(current))
			return -EINTR;
		if (row == hybrid_rows(&core->layout))
			row = 0;
	}
	return 0;
}

/* New checksums would vouch for damage that the old ones show.  A reshape may lose those half way. */
static int heal_first(struct hybrid_array *array, const struct hybrid_change *change)
{
	if (!array->tier || !hybrid_sums_are_open(array->sums) || !change->layout.checksums ||
	    (!change->reshapes && hybrid_sums_fit(array->sums, &change->layout)))
		return 0;
	hybrid_info(&array->core, "checking every row first, since the change needs new checksums");
	return hybrid_heal_all(array->tier);
}

/* raid5 is left quiet, if this succeeds. */
static int close_tier(struct hybrid_array *array, const struct hybrid_change *change)
{
	struct mddev *mddev = array->core.mddev;
	int err;

	if (!array->tier) {
		hybrid_quiesce(mddev, 1);
		return 0;
	}
	err = hybrid_activate(array->recovery);
	if (err)
		return err;
	hybrid_quiesce(mddev, 1);
	/* O25: from here on md alone says which members are current. */
	md_update_sb(mddev, 1);
	err = is_drained(array, change) ? hybrid_meta_empty_regions(array->meta) : -EBUSY;
	if (err)
		hybrid_quiesce(mddev, 0);
	else
		hybrid_tier_close(array);
	return err;
}

/* A crash now calls for a resync, and the superblock must say so before a write. */
static void stay_bypassed(struct hybrid_core *core)
{
	hybrid_update_journal_clean(core);
	md_update_sb(core->mddev, 1);
}

static int reopen(struct hybrid_array *array)
{
	int err;

	/* No resync will cover what was written without the tier. */
	hybrid_flush_and_wait(array->devs);
	err = hybrid_recovery_lay_out(array->recovery);
	/* O38.  Only the new layout counts a parity that has just been added. */
	if (!err)
		err = hybrid_is_broken(&array->core) ? -EIO : hybrid_tier_open(array);
	if (!err) {
		err = hybrid_activate(array->recovery);
		/* It may say that a crash calls for a resync, and a busy array would leave it so. */
		md_update_sb(array->core.mddev, 1);
		return err;
	}
	if (array->core.layout.zone_pages)
		hybrid_err(&array->core, "fails all requests until it is assembled or changed again");
	else
		hybrid_err(&array->core, "runs as a plain raid%d until it is assembled or changed again",
			   hybrid_plain_level_for(array->core.layout.parities));
	stay_bypassed(&array->core);
	return err;
}

/* O26: the labels go to the new end of the parity area before the superblock points there. */
static int resize(struct hybrid_array *array)
{
	struct hybrid_core *core = &array->core;
	struct mddev *mddev = core->mddev;
	sector_t built = md_resync_offset(mddev);
	bool shrinks = core->layout.home_sectors < mddev->dev_sectors;
	int err;

	/* They then land in the old parity area, which a cut would leave us with. */
	if (shrinks) {
		md_resync_offset(mddev) = min(built, core->layout.home_sectors);
		stay_bypassed(core);
	}
	hybrid_meta_write_empty_labels(array->meta, core->layout.in_front);
	err = hybrid_raid5->resize(mddev, core->layout.home_sectors);
	if (err)
		return err;
	if (shrinks)
		md_resync_offset(mddev) = built;
	stay_bypassed(core);
	set_capacity_and_notify(mddev->gendisk, mddev->array_sectors);
	return 0;
}

static int resize_and_record(struct mddev *mddev, sector_t home_sectors)
{
	int err = hybrid_raid5->resize(mddev, home_sectors);

	if (err)
		return err;
	md_update_sb(mddev, 1);
	set_capacity_and_notify(mddev->gendisk, mddev->array_sectors);
	return 0;
}

/*
 * A degraded array would not start without force if a cut called for a resync.  So its labels wait in
 * front (O26), where they spoil no parity, and as in add_parity() the superblocks never call for one.
 */
static int shrink_degraded(struct hybrid_array *array)
{
	hybrid_meta_write_empty_labels(array->meta, true);
	return resize_and_record(array->core.mddev, array->core.layout.home_sectors);
}

static void set_shift(struct mddev *mddev, sector_t shift, bool with_spares)
{
	struct md_rdev *rdev;

	rdev_for_each(rdev, mddev)
		rdev->new_data_offset = rdev->data_offset -
					(is_member(rdev) || (with_spares && is_spare(rdev)) ? shift : 0);
}

/* The plan saw all members, but one may have failed as the tier closed. */
static int check_members(struct hybrid_core *core)
{
	if (!core->mddev->degraded)
		return 0;
	hybrid_err(core, "a member has just failed: replace it first");
	return -EIO;
}

/* The end of the parity area will move, so the labels wait in front of it. */
static int start_reshape(struct hybrid_array *array, const struct hybrid_change *change)
{
	struct mddev *mddev = array->core.mddev;
	u32 chunk = max_t(u32, change->chunk_sectors, mddev->chunk_sectors);
	int err;

	/* The checksums end a region, so they are the first that the data would move onto. */
	if (change->layout.region_sectors != array->core.layout.region_sectors)
		hybrid_sums_close(array->sums);
	array->core.layout.next_home_sectors = change->layout.next_home_sectors;
	array->core.layout.next_region_sectors = change->layout.next_region_sectors;
	hybrid_meta_write_empty_labels(array->meta, true);
	hybrid_engine_size_cache(array->engine, STRIPES_A_BLOCK * chunk / HYBRID_BLOCK_SECTORS + 1);
	mddev->delta_disks = change->layout.members - mddev->raid_disks;
	mddev->new_chunk_sectors = change->chunk_sectors;
	mddev->new_layout = change->algorithm;
	mddev->reshape_backwards = 0;
	set_shift(mddev, change->shift, mddev->delta_disks);
	err = check_members(&array->core) ?: hybrid_engine_check_reshape(array->engine) ?:
	      hybrid_engine_start_reshape(array->engine, change->shift);
	if (err) {
		array->core.layout.next_home_sectors = 0;
		mddev->delta_disks = 0;
		mddev->new_chunk_sectors = mddev->chunk_sectors;
		mddev->new_layout = mddev->layout;
		set_shift(mddev, 0, false);
		return err;
	}
	set_shift(mddev, change->shift, false);
	err = hybrid_recovery_lay_out(array->recovery);
	stay_bypassed(&array->core);
	return err;
}

/*
 * Nothing has been written since the regions were emptied, so the superblocks still say that parity
 * is good.  They have the new level before any label does.
 */
static int add_parity(struct hybrid_array *array)
{
	struct mddev *mddev = array->core.mddev;
	int err = check_members(&array->core) ?: hybrid_engine_add_parity(array->engine, &hybrid6_personality);

	if (err)
		return err;
	md_update_sb(mddev, 1);
	sysfs_notify_dirent_safe(mddev->sysfs_level);
	sysfs_notify_dirent_safe(mddev->sysfs_degraded);
	set_bit(MD_RECOVERY_NEEDED, &mddev->recovery);
	return 0;
}

/* md lets go of a device in the journal's role only if it has failed. */
static void release_mirror_device(struct hybrid_core *core)
{
	struct md_rdev *rdev = hybrid_mirror_rdev(core);

	if (!rdev)
		return;
	set_bit(Faulty, &rdev->flags);
	rdev->raid_disk = -1;
	clear_bit(MD_HAS_JOURNAL, &core->mddev->flags);
	md_update_sb(core->mddev, 1);
}

static int apply(struct hybrid_array *array, const struct hybrid_change *change)
{
	struct hybrid_core *core = &array->core;
	int err = close_tier(array, change);

	if (err)
		return err;
	hybrid_quiesce(core->mddev, 0);
	if (change->fills)
		hybrid_drop_zones(&core->layout);
	if (change->reshapes) {
		err = start_reshape(array, change);
		if (core->mddev->reshape_position != MaxSector)
			return err;
	} else if (change->layout.parities != core->layout.parities) {
		err = add_parity(array);
	} else {
		if (change->releases)
			release_mirror_device(core);
		hybrid_set_layout(core, &change->layout);
		hybrid_devs_reattach(array->devs);
		if (core->layout.home_sectors != core->mddev->dev_sectors)
			err = change->resizes_degraded ? shrink_degraded(array) : resize(array);
	}
	return reopen(array) ?: err;
}

/* Returns -EAGAIN if a write that was in flight has left something to drain. */
static int try_change(struct hybrid_array *array, const char *command, struct hybrid_change *change)
{
	int err = fill(array, change) ?: drain(array, change) ?: suspend_and_lock(&array->core);
	unsigned int noio;

	if (err)
		return err;
	noio = memalloc_noio_save();
	err = hybrid_plan_change(array, command, change);
	if (!err)
		err = is_drained(array, change) && is_filled(array, change) ? apply(array, change) : -EAGAIN;
	memalloc_noio_restore(noio);
	mddev_unlock_and_resume(array->core.mddev);
	return err;
}

static int begin_change(struct hybrid_array *array, const char *command, struct hybrid_change *change)
{
	int err = lock_array(&array->core);

	if (err)
		return err;
	err = hybrid_plan_change(array, command, change);
	if (!err && !hybrid_array_enter(&array->core, HYBRID_ARRAY_RECONFIGURING))
		err = -ENODEV;
	mddev_unlock(array->core.mddev);
	return err;
}

int hybrid_reconfigure(struct hybrid_array *array, const char *command)
{
	struct hybrid_change change;
	int err;

	if (!mutex_trylock(&array->reconfigure_mutex))
		return -EBUSY;
	hybrid_end_auto_read_only(array->core.mddev);
	err = begin_change(array, command, &change);
	if (!err) {
		err = heal_first(array, &change);
		while (!err && (err = try_change(array, command, &change)) == -EAGAIN)
			err = 0;
		/* Unless it is being stopped. */
		hybrid_array_enter(&array->core, HYBRID_ARRAY_RUNNING);
	}
	mutex_unlock(&array->reconfigure_mutex);
	md_new_event();
	return err;
}

/* After a takeover md removes the old raid5's files, which have the same names, as it drops its lock. */
static void attributes_work(struct work_struct *work)
{
	struct hybrid_core *core = &container_of(work, struct hybrid_array, attributes_work)->core;
	struct mddev *mddev = core->mddev;
	bool added = false;

	while (!added && !lock_array(core)) {
		added = !mddev->to_remove && !mddev->sysfs_active;
		if (added && sysfs_create_group(&mddev->kobj, hybrid_raid5_attributes))
			hybrid_warn(core, "cannot add raid5's sysfs files");
		mddev_unlock(mddev);
		schedule_timeout_idle(1);
	}
}

/* Its end has never been part of the array.  The labels are still in front, so they need not move (O26). */
static void give_room_to_regions(struct hybrid_core *core)
{
	struct mddev *mddev = core->mddev;
	u64 home = core->layout.next_home_sectors, next = next_array_sectors(core);

	if (next && mddev->array_sectors <= next && IS_ALIGNED(home, mddev->chunk_sectors))
		resize_and_record(mddev, home);
}

/* Returns false if it must be tried again. */
static bool try_reopen(struct hybrid_array *array)
{
	struct mddev *mddev = array->core.mddev;
	bool settled = true;
	unsigned int noio;

	guard(mutex)(&array->reconfigure_mutex);
	if (array->tier || suspend_and_lock(&array->core))
		return true;
	noio = memalloc_noio_save();
	if (mddev->reshape_position == MaxSector && !hybrid_is_broken(&array->core)) {
		/* A resync, which follows a crash, would meet a tier that opens under it. */
		settled = !test_bit(MD_RECOVERY_RUNNING, &mddev->recovery) && md_is_rdwr(mddev);
		if (settled) {
			hybrid_raid5->quiesce(mddev, 1);
			hybrid_raid5->quiesce(mddev, 0);
			give_room_to_regions(&array->core);
			reopen(array);
		}
	}
	memalloc_noio_restore(noio);
	mddev_unlock_and_resume(mddev);
	md_new_event();
	return settled;
}

/* After a reshape, or a takeover that could not open the tier. */
static void reopen_work(struct work_struct *work)
{
	struct hybrid_array *array = container_of(work, struct hybrid_array, reopen_work);
	struct mddev *mddev = array->core.mddev;

	while (!try_reopen(array))
		while (!hybrid_array_is(&array->core, HYBRID_ARRAY_STOPPING) &&
		       (test_bit(MD_RECOVERY_RUNNING, &mddev->recovery) || !md_is_rdwr(mddev)))
			schedule_timeout_idle(HZ / 10);
}

void hybrid_reconfigure_init(struct hybrid_array *array)
{
	mutex_init(&array->reconfigure_mutex);
	INIT_WORK(&array->reopen_work, reopen_work);
	INIT_WORK(&array->attributes_work, attributes_work);
}
