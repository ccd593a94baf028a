// SPDX-License-Identifier: GPL-2.0
/*
 * Activation: writing the parity that the recovery library worked out.
 *
 * The power may fail again at any point, so the same records must give the same
 * parity afterwards.  A partial parity does.  Deferred parity does not, since it rests
 * on the parity on disk: its result first goes to the journal, where it had room kept (O20).
 */
#include <linux/random.h>

#include "internal.h"

static void write_record(struct hybrid_recovery *recovery, int member)
{
	struct replay *replay = recovery->replay;
	struct hybrid_record *record;
	struct hybrid_io io;
	u64 position;

	if (!replay->builder.count)
		return;
	/* O4: it describes the data as it was read. */
	hybrid_flush_and_wait(recovery->devs);
	record = hybrid_builder_finish_at(&replay->builder, member, &replay->ends[member], &position);
	hybrid_io_init(&io, recovery->devs, NULL);
	if (!hybrid_is_broken(recovery->core))
		hybrid_io_write(&io, member, REQ_FUA, position, record, le32_to_cpu(record->sectors));
	hybrid_io_wait(&io);
	hybrid_builder_reset(&replay->builder);
}

static bool block_fits(struct hybrid_recovery *recovery, int member)
{
	const struct hybrid_layout *layout = &recovery->core->layout;
	struct hybrid_journal_end *end = &recovery->replay->ends[member];
	struct hybrid_builder *builder = &recovery->replay->builder;

	/* The room that was kept may be in the header's sectors, whatever the disk has now. */
	hybrid_builder_place(builder, end->nonce, layout->physical_sectors);
	return hybrid_builder_fits(builder, 1, HYBRID_BLOCK_SECTORS, layout->journal_sectors - end->used);
}

/* Fails only on a journal that is damaged. */
static bool make_room(struct hybrid_recovery *recovery, int member)
{
	if (!block_fits(recovery, member))
		write_record(recovery, member);
	return block_fits(recovery, member) ||
	       (hybrid_journal_end_next_slot(&recovery->replay->ends[member], get_random_u64()) &&
		block_fits(recovery, member));
}

static void journal_deferred(struct hybrid_recovery *recovery, int member)
{
	struct hybrid_builder *builder = &recovery->replay->builder;
	struct hybrid_stale_row *stale;
	struct hybrid_entry *entry;
	unsigned long row;

	xa_for_each(&recovery->replay->overlay.rows, row, stale) {
		if (!stale->has_deferred || stale->parities != BIT(member) || !make_room(recovery, member))
			continue;
		entry = hybrid_builder_add(builder, HYBRID_ENTRY_PARTIAL,
					   (sector_t)row * HYBRID_BLOCK_SECTORS, HYBRID_BLOCK_SECTORS);
		memcpy(hybrid_builder_payload(builder, entry), stale->blocks[member], HYBRID_BLOCK_BYTES);
		hybrid_builder_checksum(builder, entry);
		stale->has_deferred = false;
	}
	write_record(recovery, member);
}

/* For a block that gave a read error.  As in raid5, a member that is needed is not given up for it. */
static void rewrite_block(struct hybrid_recovery *recovery, int member, sector_t sector, void *data)
{
	struct hybrid_devs *devs = recovery->devs;
	struct hybrid_device *device;
	struct hybrid_io io;

	hybrid_for_each_device(device, devs, BIT(member), HYBRID_DEVICE_JOINING) {
		hybrid_io_init(&io, devs, NULL);
		io.may_fail = hybrid_member_is_needed(devs, member);
		hybrid_io_device(&io, device, REQ_OP_WRITE | HYBRID_AWAITED, sector, data,
				 HYBRID_BLOCK_SECTORS);
		hybrid_io_wait(&io);
		if (io.failed && !hybrid_set_badblocks(device->rdev, sector, HYBRID_BLOCK_SECTORS, 0))
			hybrid_device_fail(devs, device->rdev, BLK_STS_IOERR);
	}
}

static void write_resynced(struct hybrid_resync *resync, int member, u64 sector, void *data, u32 sectors,
			   bool unread)
{
	struct hybrid_recovery *recovery = recovery_of(resync->source);
	struct hybrid_io io;

	if (unread) {
		rewrite_block(recovery, member, sector, data);
		return;
	}
	hybrid_io_init(&io, recovery->devs, NULL);
	hybrid_io_write_home(&io, member, sector, data, sectors);
	hybrid_io_wait(&io);
}

static bool is_unused(struct hybrid_resync *resync, u64 sector, u32 sectors)
{
	u64 row = sector / HYBRID_BLOCK_SECTORS;

	return !hybrid_zones_count_rows(recovery_of(resync->source)->zones, row, row + sectors / HYBRID_BLOCK_SECTORS);
}

static void settle_sums(struct hybrid_recovery *recovery, struct hybrid_resync *resync)
{
	u32 *wrong = recovery->source.wrong_blocks;
	int member;

	resync->is_unused = is_unused;
	hybrid_settle_sums(resync, &recovery->replay->pass.written);
	for (member = 0; member < recovery->core->layout.members; member++) {
		hybrid_count_wrong(recovery->devs, member, wrong[member]);
		wrong[member] = 0;
	}
}

/* With as many members absent as there are parities, their columns are whatever parity says. */
static void resync_ranges(struct hybrid_recovery *recovery)
{
	struct hybrid_core *core = recovery->core;
	struct hybrid_resync resync = {
		.source = &recovery->source,
		.damaged = recovery->replay->pass.damaged,
		.sectors = RESYNC_SECTORS,
		.buffer = recovery->replay->columns,
		.write = write_resynced,
	};
	struct hybrid_device *device;
	struct stale_range *range;

	hybrid_for_each_device(device, recovery->devs, HYBRID_ALL_DEVICES, HYBRID_DEVICE_JOINING)
		resync.members |= BIT(device->member);
	if (recovery->source.get_sums) {
		settle_sums(recovery, &resync);
		return;
	}
	if (hweight_long(hybrid_usable_members(recovery->devs)) <= hybrid_data_disks(&core->layout) &&
	    core->mddev->degraded >= core->layout.parities)
		return;
	list_for_each_entry(range, &recovery->replay->ranges, link)
		hybrid_resync_add(&resync, range->parity, range->start, range->end);
	hybrid_resync_finish(&resync);
}

static bool has_parity_on(struct hybrid_recovery *recovery, u64 row, unsigned long members)
{
	return hybrid_roles_of(&recovery->source, row).parities & members;
}

/* Of the rows that have a parity on @members.  One's record may be all that shows the other stale. */
static void write_parity(struct hybrid_recovery *recovery, unsigned long members)
{
	struct hybrid_stale_row *stale;
	struct hybrid_io io;
	unsigned long row;
	int member;

	for_each_set_bit(member, &members, HYBRID_MAX_MEMBERS)
		journal_deferred(recovery, member);
	/* O20, O38 */
	if (hybrid_is_broken(recovery->core))
		return;
	hybrid_io_init(&io, recovery->devs, NULL);
	xa_for_each(&recovery->replay->overlay.rows, row, stale) {
		unsigned long parities = has_parity_on(recovery, row, members) ? stale->parities : 0;
		sector_t sector = (sector_t)row * HYBRID_BLOCK_SECTORS;

		for_each_set_bit(member, &parities, HYBRID_MAX_MEMBERS) {
			if (stale->unread & BIT(member))
				rewrite_block(recovery, member, sector, stale->blocks[member]);
			else
				hybrid_io_write_home(&io, member, sector, stale->blocks[member],
						     HYBRID_BLOCK_SECTORS);
		}
	}
	hybrid_io_wait(&io);
}

/*
 * What activation must write before any checkpoint or other parity.
 *
 * O36: if the power stayed on, what replay has read may still be in a cache.
 *
 * O18: parity will take a data block that gave an error to hold its new value, so it must
 * hold it first.  The journals give the right parity whether it does or not.
 *
 * O19: a member that was forced in is replayed from a tail of its own, which the next
 * checkpoint overwrites.
 */
void hybrid_replay_write_first(struct hybrid_recovery *recovery)
{
	unsigned long forced = hybrid_usable_members(recovery->devs) &
			       ~le32_to_cpu(recovery->checkpoint->members);
	struct hybrid_stale_row *stale;
	bool written = false;
	unsigned long row;

	if (!recovery->replay)
		return;
	hybrid_flush_and_wait(recovery->devs);
	if (hybrid_is_broken(recovery->core))
		return;
	xa_for_each(&recovery->replay->overlay.rows, row, stale) {
		unsigned long data = stale->unread & ~stale->parities, member;

		for_each_set_bit(member, &data, HYBRID_MAX_MEMBERS)
			rewrite_block(recovery, member, (sector_t)row * HYBRID_BLOCK_SECTORS,
				      stale->blocks[member]);
		written |= data || has_parity_on(recovery, row, forced);
	}
	if (!written)
		return;
	write_parity(recovery, forced);
	hybrid_flush_and_wait(recovery->devs);
}

/* Before raid5 writes or syncs anything. */
void hybrid_replay_write_back(struct hybrid_recovery *recovery)
{
	/* md's bitmap has forgotten the rows whose parity was deferred, and never knew the unused ones. */
	if (recovery->needs_resync)
		hybrid_engine_fill_bitmap(recovery->engine);
	if (!recovery->replay)
		return;
	write_parity(recovery, hybrid_all_members(&recovery->core->layout));
	if (!hybrid_is_broken(recovery->core))
		resync_ranges(recovery);
}
