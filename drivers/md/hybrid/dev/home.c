// SPDX-License-Identifier: GPL-2.0
/* The parity area and its bad blocks, for those who go round raid5. */
#include "internal.h"

bool hybrid_row_is_broken(struct hybrid_devs *devs, u64 row)
{
	const struct hybrid_layout *layout = &devs->core->layout;
	unsigned long lacking = hybrid_all_members(layout);
	struct hybrid_device *device;

	hybrid_for_each_device(device, devs, hybrid_all_members(layout), HYBRID_DEVICE_JOINING)
		if (hybrid_device_has_home(device, row * HYBRID_BLOCK_SECTORS, HYBRID_BLOCK_SECTORS))
			lacking &= ~BIT(device->member);
	return hweight_long(lacking) > layout->parities;
}

bool hybrid_row_has_bad_block(struct hybrid_devs *devs, u64 row)
{
	struct md_rdev *rdev;

	guard(rcu)();
	rdev_for_each_rcu(rdev, devs->core->mddev)
		if (unlikely(READ_ONCE(rdev->badblocks.count)) &&
		    rdev_has_badblock(rdev, row * HYBRID_BLOCK_SECTORS, HYBRID_BLOCK_SECTORS))
			return true;
	return false;
}

unsigned long hybrid_read_rows(struct hybrid_devs *devs, unsigned long members, u64 row, u32 rows, void *buffer,
			       size_t stride)
{
	unsigned long failed;

	return hybrid_read_members(devs, members, row * HYBRID_BLOCK_SECTORS, rows * HYBRID_BLOCK_SECTORS, buffer,
				   stride, &failed);
}

static void give_up_block(struct hybrid_devs *devs, struct md_rdev *rdev, sector_t sector)
{
	if (test_bit(Replacement, &rdev->flags) ||
	    !hybrid_set_badblocks(rdev, sector, HYBRID_BLOCK_SECTORS, 0)) {
		hybrid_device_fail(devs, rdev, BLK_STS_IOERR);
		return;
	}
	set_bit(WriteErrorSeen, &rdev->flags);
	if (!test_and_set_bit(WantReplacement, &rdev->flags))
		set_bit(MD_RECOVERY_NEEDED, &rdev->mddev->recovery);
}

void hybrid_rewrite_home(struct hybrid_devs *devs, int member, u64 row, void *block)
{
	struct hybrid_device *device;
	struct hybrid_io io;

	hybrid_for_each_device(device, devs, BIT(member), HYBRID_DEVICE_JOINING) {
		hybrid_io_init(&io, devs, NULL);
		io.may_fail = true;
		hybrid_io_device(&io, device, REQ_OP_WRITE | HYBRID_AWAITED, row * HYBRID_BLOCK_SECTORS,
				 block, HYBRID_BLOCK_SECTORS);
		hybrid_io_wait(&io);
		if (io.failed)
			give_up_block(devs, device->rdev, row * HYBRID_BLOCK_SECTORS);
	}
	/* A disk that is dead fails this, before it has filled its list. */
	hybrid_wait_for_superblock(devs->core);
}
