// SPDX-License-Identifier: GPL-2.0
/* The devices behind each member: joining, failing and leaving. */
#include "hybrid.h"

static struct hybrid_device *find_device(struct hybrid *hy, int member, struct md_rdev *rdev)
{
	struct hybrid_device *device;

	hybrid_for_each_device(device, hy, member)
		if (device->rdev == rdev)
			return device;
	return NULL;
}

/* Under the member's lock. */
static void set_state(struct hybrid *hy, int member, struct hybrid_device *device,
		      enum hybrid_device_state state)
{
	bool usable = false;

	device->state = state;
	hybrid_for_each_device(device, hy, member)
		usable |= device->state == HYBRID_DEVICE_ACTIVE;
	assign_bit(member, &hy->usable, usable);
}

/* Returns NULL if the member has two devices, which raid5 does not allow. */
struct hybrid_device *hybrid_device_attach(struct hybrid *hy, struct md_rdev *rdev)
{
	struct hybrid_device *device;

	guard(spinlock_irqsave)(&hy->members[rdev->raid_disk].lock);
	device = find_device(hy, rdev->raid_disk, NULL);
	if (device)
		*device = (struct hybrid_device){
			.rdev = rdev,
			.state = HYBRID_DEVICE_JOINING,
			.since_seq = U64_MAX,
			.since_lsn = U64_MAX,
		};
	return device;
}

/* The caller holds the device with hybrid_device_get(), or md is not running. */
void hybrid_device_activate(struct hybrid *hy, int member, struct hybrid_device *device)
{
	guard(spinlock_irqsave)(&hy->members[member].lock);
	if (device->state == HYBRID_DEVICE_JOINING)
		set_state(hy, member, device, HYBRID_DEVICE_ACTIVE);
}

/* The device stays in the array until rdev_dec_pending(). */
struct md_rdev *hybrid_device_get(struct hybrid *hy, int member, struct hybrid_device *device,
				  enum hybrid_device_state least)
{
	if (!READ_ONCE(device->rdev))
		return NULL;

	guard(spinlock_irqsave)(&hy->members[member].lock);
	if (device->state < least || test_bit(Faulty, &device->rdev->flags))
		return NULL;
	atomic_inc(&device->rdev->nr_pending);
	return device->rdev;
}

/*
 * raid5 marks the device Faulty, then the superblock as pending.  The lock
 * makes the two one step: whoever skips the device will see the pending
 * update, and so will not acknowledge a write before the failure is on disk.
 */
void hybrid_member_error(struct hybrid *hy, struct md_rdev *rdev)
{
	int member = READ_ONCE(rdev->raid_disk);
	struct hybrid_device *device;

	if (member < 0 || member >= hy->layout.members) {
		hybrid_engine->error_handler(hy->mddev, rdev);
		return;
	}
	scoped_guard(spinlock_irqsave, &hy->members[member].lock) {
		if (!test_bit(Faulty, &rdev->flags))
			hybrid_engine->error_handler(hy->mddev, rdev);
		device = find_device(hy, member, rdev);
		if (device)
			set_state(hy, member, device, HYBRID_DEVICE_GONE);
		/* md's bitmap does not have the rows that it owed parity, zeroes or replay. */
		if (hybrid_journal_owes(hy, member) || READ_ONCE(hy->discards.zeroing) ||
		    (hy->recovery.crashed && !hybrid_is_active(hy)))
			set_bit(member, &hy->recovery.unreplayed);
	}
	hybrid_members_changed(hy);
}

int hybrid_member_remove(struct hybrid *hy, struct md_rdev *rdev)
{
	int member = rdev->raid_disk;
	struct hybrid_device *device;
	int err;

	if (member < 0 || member >= hy->layout.members)
		return 0;
	/* raid5 refuses while nr_pending is up; the lock keeps it from rising. */
	scoped_guard(spinlock_irqsave, &hy->members[member].lock) {
		device = find_device(hy, member, rdev);
		err = hybrid_engine->hot_remove_disk(hy->mddev, rdev);
		if (err || !device)
			return err;
		set_state(hy, member, device, HYBRID_DEVICE_GONE);
		WRITE_ONCE(device->rdev, NULL);
	}
	hybrid_members_changed(hy);
	return 0;
}

bool hybrid_members_joining(struct hybrid *hy)
{
	struct hybrid_device *device;
	int member;

	for (member = 0; member < hy->layout.members; member++)
		hybrid_for_each_device(device, hy, member)
			if (READ_ONCE(device->state) == HYBRID_DEVICE_JOINING)
				return true;
	return false;
}

bool hybrid_member_has_segment(struct hybrid *hy, int member, u64 seq)
{
	struct hybrid_device *device;

	hybrid_for_each_device(device, hy, member)
		if (READ_ONCE(device->state) == HYBRID_DEVICE_ACTIVE &&
		    READ_ONCE(device->since_seq) <= seq)
			return true;
	return false;
}

/* How long one more request would take, in ns. */
u64 hybrid_member_time(struct hybrid *hy, int member, int rw, u64 now)
{
	struct hybrid_estimate estimate;

	hybrid_gauge_read(&hy->members[member].gauge, now, &estimate);
	return hybrid_request_time(&estimate, rw);
}

/* The pace of a rebuild is that of the device it writes. */
static unsigned long members_being_rebuilt(struct hybrid *hy)
{
	struct hybrid_device *device;
	unsigned long members = 0;
	int member;

	for (member = 0; READ_ONCE(hy->mddev->degraded) && member < hy->layout.members; member++) {
		guard(spinlock_irqsave)(&hy->members[member].lock);
		hybrid_for_each_device(device, hy, member)
			if (device->rdev && !test_bit(In_sync, &device->rdev->flags))
				members |= BIT(member);
	}
	return members;
}

/* Those that would keep a write waiting far longer than the others, or have better to do. */
unsigned long hybrid_members_slow(struct hybrid *hy, u64 now)
{
	unsigned long usable = READ_ONCE(hy->usable);
	u64 times[HYBRID_MAX_MEMBERS];
	int member;

	for_each_set_bit(member, &usable, hy->layout.members)
		times[member] = hybrid_member_time(hy, member, WRITE, now);
	return hybrid_slow_members(times, usable) | members_being_rebuilt(hy);
}

bool hybrid_device_fits(struct hybrid *hy, struct md_rdev *rdev)
{
	const struct hybrid_layout *layout = &hy->layout;
	u64 needed = layout->home_sectors + layout->region_sectors;

	if (rdev->sectors < needed) {
		pr_err(HYBRID_LOG "%pg has %llu sectors for data; with the mirror a member needs %llu\n",
		       mdname(hy->mddev), rdev->bdev, (u64)rdev->sectors, needed);
		return false;
	}
	if (bdev_logical_block_size(rdev->bdev) > layout->logical_sectors * SECTOR_SIZE) {
		pr_err(HYBRID_LOG "%pg has %u-byte sectors; the array was made for %u\n",
		       mdname(hy->mddev), rdev->bdev, bdev_logical_block_size(rdev->bdev),
		       layout->logical_sectors * SECTOR_SIZE);
		return false;
	}
	return true;
}
