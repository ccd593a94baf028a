// SPDX-License-Identifier: GPL-2.0
/* The zone map on the members: loading it, and keeping it up to date. */
#include <md-hybrid/zones.h>

#include "internal.h"

#define PAGE_LONGS	BITS_TO_LONGS(HYBRID_PAGE_ZONES)

struct loader {
	struct hybrid_zone_scan scan;
	struct hybrid_zones *zones;
};

static void take_page(struct hybrid_zone_scan *scan, const struct hybrid_zone_verdict *verdict)
{
	struct hybrid_zones *zones = container_of(scan, struct loader, scan)->zones;
	unsigned long *used = zones->used + verdict->index * PAGE_LONGS;
	int i;

	for (i = 0; i < HYBRID_PAGE_WORDS; i++)
		bitmap_from_u64(used + i * (64 / BITS_PER_LONG), le64_to_cpu(verdict->used[i]));
	zones->pages[verdict->index].slot = !verdict->slot;
	__assign_bit(verdict->index, zones->damaged, verdict->needs_repair);
}

/* One that is being rebuilt may have pages from before it left. */
static unsigned long members_in_sync(struct hybrid_zones *zones)
{
	struct hybrid_device *device;
	unsigned long members = 0;

	hybrid_for_each_device(device, zones->devs, hybrid_all_members(&zones->layout), HYBRID_DEVICE_ACTIVE)
		if (test_bit(In_sync, &device->rdev->flags))
			members |= BIT(device->member);
	return members;
}

int hybrid_zones_load(struct hybrid_zones *zones, struct hybrid_source *source)
{
	struct loader loader = { { source, members_in_sync(zones), take_page }, zones };
	int err;

	WARN_ON(!hybrid_is_bypassed(zones->core));
	if (!zones->core->layout.zone_pages)
		return 0;
	err = hybrid_scan_zones(&loader.scan);
	if (err)
		return err;
	bitmap_clear(zones->used, zones->count, zones->layout.zone_pages * HYBRID_PAGE_ZONES - zones->count);
	zones->unused = zones->count - bitmap_weight(zones->used, zones->count);
	/* Beyond any that a cut left on an absent member. */
	zones->version = loader.scan.version + HYBRID_COUNTER_SKIP;
	/* An older slot may call a zone used whose members have since discarded it. */
	return loader.scan.lost + loader.scan.doubtful;
}

/* Into the buffer's page @at. */
static void take_snapshot(struct hybrid_zones *zones, u32 index, u32 at)
{
	struct hybrid_zone_page *page = &zones->buffer[at];
	u64 *words = (__force u64 *)page->used;
	int i;

	lockdep_assert_held(&zones->sync_mutex);
	scoped_guard(spinlock, &zones->lock) {
		__clear_bit(index, zones->dirty);
		bitmap_to_arr64(words, zones->used + index * PAGE_LONGS, HYBRID_PAGE_ZONES);
	}
	for (i = 0; i < HYBRID_PAGE_WORDS; i++)
		cpu_to_le64s(&words[i]);
	hybrid_zone_page_seal(page, &zones->layout, index, ++zones->version);
}

/* The buffer's first @count.  Returns the members that failed, and have been kept. */
static unsigned long try_pages(struct hybrid_zones *zones, unsigned long members, u32 count, bool other_slot,
			       bool may_fail)
{
	struct hybrid_zone_page *page;
	struct blk_plug plug;
	struct hybrid_io io;
	int member;

	hybrid_io_init(&io, zones->devs, NULL);
	io.may_fail = may_fail;
	blk_start_plug(&plug);
	for (page = zones->buffer; page < zones->buffer + count; page++) {
		u32 index = le32_to_cpu(page->index);
		u64 start = hybrid_zone_page_start(&zones->layout, index, zones->pages[index].slot ^ other_slot);

		for_each_set_bit(member, &members, HYBRID_MAX_MEMBERS)
			hybrid_io_write_home(&io, member, start, page, HYBRID_BLOCK_SECTORS);
	}
	blk_finish_plug(&plug);
	hybrid_io_wait(&io);
	return io.failed;
}

/* A member that is needed may fail this, as long as another, whose map would be read, has taken it. */
static void write_pages(struct hybrid_zones *zones, unsigned long members, u32 count, bool other_slot)
{
	unsigned long failed = try_pages(zones, members, count, other_slot, hybrid_lacks_redundancy(zones->core));

	if (!failed)
		return;
	hybrid_warn_ratelimited(zones->core, "cannot write the zone map to members %#lx", failed);
	if (!(members_in_sync(zones) & ~failed))
		try_pages(zones, members, count, other_slot, false);
}

/* From *@index on, as many of @pages as the buffer takes. */
static u32 take_snapshots(struct hybrid_zones *zones, const unsigned long *pages, unsigned long *index)
{
	u32 count = 0;

	for_each_set_bit_from(*index, pages, zones->layout.zone_pages) {
		if (count == zones->buffer_pages)
			break;
		take_snapshot(zones, *index, count++);
	}
	return count;
}

/* A member at a time, and a slot at a time, since any copy may be the only good one (O21). */
void hybrid_zones_write_back(struct hybrid_zones *zones)
{
	unsigned long index = 0;
	int member, slot;
	u32 count;

	WARN_ON(!hybrid_tier_is(zones->core, HYBRID_TIER_LOADED));
	guard(mutex)(&zones->sync_mutex);
	while ((count = take_snapshots(zones, zones->damaged, &index))) {
		for (member = 0; member < zones->layout.members; member++) {
			for (slot = 0; slot < HYBRID_ZONE_SLOTS; slot++) {
				hybrid_flush_and_wait(zones->devs);
				if (hybrid_is_broken(zones->core))
					return;
				write_pages(zones, BIT(member), count, slot);
			}
		}
	}
}

/* O15: a member that fails this may have lost what it was sent, and must not come back and be believed. */
static int flush(struct hybrid_zones *zones)
{
	hybrid_flush_and_wait(zones->devs);
	hybrid_wait_for_superblock(zones->core);
	return hybrid_is_broken(zones->core) ? -EIO : 0;
}

/* O29, O34: the flush comes between a page's snapshot and its write. */
static int write_dirty(struct hybrid_zones *zones)
{
	unsigned long index = 0;
	u32 count, total = 0, i;

	while ((count = take_snapshots(zones, zones->dirty, &index))) {
		hybrid_sums_sync(zones->sums, HYBRID_SUM_BACKGROUND);
		if (flush(zones) || hybrid_confirm_owner(zones->devs))
			return -EIO;
		write_pages(zones, hybrid_all_members(&zones->layout), count, false);
		for (i = 0; i < count; i++)
			zones->pages[le32_to_cpu(zones->buffer[i].index)].slot ^= 1;
		total += count;
	}
	return total ? flush(zones) : 0;
}

static int sync_map(struct hybrid_zones *zones, const unsigned long *also)
{
	int err;

	lockdep_assert_held(&zones->sync_mutex);
	scoped_guard(spinlock, &zones->lock) {
		WRITE_ONCE(zones->syncing, zones->undurable);
		/* Pairs with hybrid_zones_are_durable(). */
		smp_store_release(&zones->undurable, false);
		bitmap_or(zones->uneven, zones->uneven, zones->dirty, HYBRID_MAX_ZONE_PAGES);
		if (also)
			bitmap_or(zones->dirty, zones->dirty, also, HYBRID_MAX_ZONE_PAGES);
	}
	err = write_dirty(zones);
	guard(spinlock)(&zones->lock);
	WRITE_ONCE(zones->undurable, zones->undurable || (err && zones->syncing));
	/* Likewise. */
	smp_store_release(&zones->syncing, false);
	return err;
}

/* A write passes through these three in this order, and is never in none. */
bool hybrid_zones_are_durable(const struct hybrid_zones *zones)
{
	/* Each pairs with the store that ends its state. */
	return !smp_load_acquire(&zones->open_count) && !smp_load_acquire(&zones->undurable) &&
	       !READ_ONCE(zones->syncing);
}

int hybrid_zones_sync(struct hybrid_zones *zones)
{
	int err = hybrid_zones_fill_open(zones);

	guard(mutex)(&zones->sync_mutex);
	return err ?: sync_map(zones, NULL);
}

int hybrid_zones_rewrite(struct hybrid_zones *zones)
{
	int err = hybrid_zones_fill_open(zones);

	guard(mutex)(&zones->sync_mutex);
	bitmap_fill(zones->uneven, zones->layout.zone_pages);
	err = err ?: sync_map(zones, zones->uneven) ?: sync_map(zones, zones->uneven);
	bitmap_zero(zones->uneven, HYBRID_MAX_ZONE_PAGES);
	return err;
}

/* Damage to one slot on every member would otherwise pass for a tear, and bring the older one back. */
int hybrid_zones_even_slots(struct hybrid_zones *zones)
{
	int err = hybrid_zones_sync(zones);

	guard(mutex)(&zones->sync_mutex);
	err = err ?: sync_map(zones, zones->uneven);
	bitmap_zero(zones->uneven, HYBRID_MAX_ZONE_PAGES);
	return err;
}

bool hybrid_zones_are_even(const struct hybrid_zones *zones)
{
	return hybrid_zones_are_durable(zones) && bitmap_empty(zones->uneven, HYBRID_MAX_ZONE_PAGES);
}
