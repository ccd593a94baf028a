// SPDX-License-Identifier: GPL-2.0
/* Keeping count of the wrong data that devices return without an error. */
#include "internal.h"

struct hybrid_device *hybrid_source_next(struct hybrid_devs *devs, struct hybrid_device *device,
					 unsigned long members)
{
	do {
		device = hybrid_device_next(devs, device, members, HYBRID_DEVICE_JOINING);
	} while (device && test_bit(Replacement, &device->rdev->flags));
	return device;
}

void hybrid_count_wrong(struct hybrid_devs *devs, int member, u32 blocks)
{
	struct hybrid_device *device;

	hybrid_count(devs->core, HYBRID_STAT_CHECKSUM_ERRORS, blocks);
	hybrid_for_each_source(device, devs, BIT(member))
		atomic64_add(blocks, &device->checksum_errors);
}

static bool is_being_replaced(struct hybrid_devs *devs, int member)
{
	struct hybrid_device *device;
	int count = 0;

	hybrid_for_each_device(device, devs, BIT(member), HYBRID_DEVICE_JOINING)
		count++;
	return count > 1;
}

/*
 * As with read errors, blocks that a rewrite mends never fail a member, and one that is needed stays.
 * While it has two devices, either may be the liar.
 */
void hybrid_count_lie(struct hybrid_devs *devs, int member)
{
	struct mddev *mddev = devs->core->mddev;
	struct hybrid_device *device;

	if (is_being_replaced(devs, member))
		return;
	hybrid_for_each_source(device, devs, BIT(member)) {
		if (atomic_inc_return(&device->lies) <= atomic_read(&mddev->max_corr_read_errors) ||
		    hybrid_member_is_needed(devs, member) || !md_is_rdwr(mddev))
			continue;
		hybrid_err(devs->core, "%pg keeps returning wrong data, and is failed", device->rdev->bdev);
		md_error(mddev, device->rdev);
	}
}

/* The checksums go on failing the reads, so a list that is full is no reason to fail a member. */
void hybrid_list_lost(struct hybrid_devs *devs, unsigned long members, u64 row)
{
	struct hybrid_device *device;

	hybrid_for_each_source(device, devs, members)
		if (hybrid_can_list_badblocks(device->rdev))
			hybrid_set_badblocks(device->rdev, row * HYBRID_BLOCK_SECTORS, HYBRID_BLOCK_SECTORS, 0);
}
