// SPDX-License-Identifier: GPL-2.0
/*
 * Assembly: reading the journals, to find the rows whose parity may be stale.
 * For each sector of a row the newest entry counts.
 */
#include <linux/list_sort.h>
#include <linux/vmalloc.h>

#include "replay.h"

static void free_fix(struct rcu_head *rcu)
{
	struct fix *fix = container_of(rcu, struct fix, rcu);

	free_page((unsigned long)fix->page);
	free_page((unsigned long)fix->block);
	kfree(fix);
}

static struct fix *get_fix(struct hybrid *hy, int parity, sector_t sector)
{
	unsigned long row = sector / HYBRID_PAGE_SECTORS;
	struct fix *fix = xa_load(&hy->recovery.parity, row);

	if (fix)
		return fix;
	fix = kzalloc(struct_size(fix, values, hy->layout.members), GFP_KERNEL);
	if (!fix)
		return NULL;
	fix->parity = parity;
	fix->unread = -1;
	fix->page = (void *)__get_free_page(GFP_KERNEL);
	if (fix->page && !xa_err(xa_store(&hy->recovery.parity, row, fix, GFP_KERNEL)))
		return fix;
	free_fix(&fix->rcu);
	return NULL;
}

static u8 sectors_within(unsigned long row, sector_t start, sector_t end)
{
	sector_t first = (sector_t)row * HYBRID_PAGE_SECTORS;

	return GENMASK(min(end, first + HYBRID_PAGE_SECTORS) - first - 1,
		       max(start, first) - first);
}

/* A torn record guards a write that never began, and so has paid no debt. */
static void supersede(struct hybrid *hy, int parity, sector_t start, sector_t end, bool torn)
{
	unsigned long row;
	struct fix *fix;

	xa_for_each_range(&hy->recovery.parity, row, fix, start / HYBRID_PAGE_SECTORS,
			  (end - 1) / HYBRID_PAGE_SECTORS) {
		if (fix->parity != parity)
			continue;
		fix->partial &= ~sectors_within(row, start, end);
		if (torn)
			continue;
		fix->indebted &= ~sectors_within(row, start, end);
		fix->renewed = 0;
	}
}

static int add_stale_range(struct hybrid *hy, int parity, sector_t start, sector_t end)
{
	struct stale_range *range = kmalloc(sizeof(*range), GFP_KERNEL);

	if (!range)
		return -ENOMEM;
	range->parity = parity;
	range->start = round_down(start, HYBRID_PAGE_SECTORS);
	range->end = round_up(end, HYBRID_PAGE_SECTORS);
	list_add_tail(&range->link, &hy->recovery.ranges);
	return 0;
}

static void load_payload(struct fix *fix, const struct hybrid_entry *entry, void *payload)
{
	u32 first = le64_to_cpu(entry->sector) % HYBRID_PAGE_SECTORS;
	u32 sectors = le32_to_cpu(entry->sectors);
	u32 columns = le32_to_cpu(entry->arg);

	if (entry->kind == HYBRID_ENTRY_DELTA_NEW) {
		fix->values[__ffs(columns)] = payload;
		fix->renewed |= columns;
		return;
	}
	if (entry->kind == HYBRID_ENTRY_PARTIAL) {
		fix->partial |= GENMASK(first + sectors - 1, first);
		memset32(fix->columns + first, columns, sectors);
	} else if (!(columns & ~fix->renewed)) {
		fix->partial = 0;
		fix->indebted = U8_MAX;
		fix->logged = columns;
	} else {
		return;
	}
	memcpy(fix->page + first * SECTOR_SIZE, payload, sectors * SECTOR_SIZE);
}

static int load_entry(struct hybrid *hy, int parity, const struct hybrid_entry *entry, void *image,
		      bool torn)
{
	sector_t start = le64_to_cpu(entry->sector), end = start + le32_to_cpu(entry->sectors);
	struct fix *fix;

	torn |= !hybrid_payload_is_intact(entry, image);
	if (entry->kind == HYBRID_ENTRY_PARTIAL || entry->kind == HYBRID_ENTRY_WHOLE)
		supersede(hy, parity, start, end, torn);
	if (torn || !hybrid_entry_has_payload(entry))
		return add_stale_range(hy, parity, start, end);
	if (hybrid_engine_parity_member(hy, start) != parity ||
	    (le32_to_cpu(entry->arg) & BIT(parity))) {
		pr_err(HYBRID_LOG "the journal of member %d does not match the array's layout\n",
		       mdname(hy->mddev), parity);
		return -EINVAL;
	}
	fix = get_fix(hy, parity, start);
	if (!fix)
		return -ENOMEM;
	load_payload(fix, entry, image + le16_to_cpu(entry->offset) * SECTOR_SIZE);
	return 0;
}

static void *slot_image(struct hybrid *hy, void *images, int slot)
{
	return images + slot * hy->layout.journal_sectors * SECTOR_SIZE;
}

/*
 * If the journal's last record is torn, none of its rows was written.  It is
 * left out whole, so that activation can use its space again.
 */
static int load_slot(struct hybrid *hy, int member, void *image, u64 first_lsn, bool newest)
{
	struct hybrid_journal_end *end = &hy->recovery.ends[member];
	const struct hybrid_record *record, *next;
	int i, err = 0;

	end->used = 0;
	record = hybrid_journal_record_at(&hy->layout, member, image, 0);
	for (; record && !err; record = next) {
		u32 offset = end->used + le32_to_cpu(record->sectors);
		bool torn;

		next = hybrid_journal_record_at(&hy->layout, member, image, offset);
		torn = newest && !next && hybrid_record_is_torn(record, image);
		end->seq = le64_to_cpu(record->seq);
		end->nonce = le64_to_cpu(record->nonce);
		end->lsn = le64_to_cpu(record->lsn);
		if (!torn)
			end->used = offset;
		if (end->lsn < first_lsn)
			continue;
		__set_bit(end->slot, &end->live_slots);
		for (i = 0; !err && i < le16_to_cpu(record->entries); i++)
			err = load_entry(hy, member, &record->entry[i], image, torn);
		cond_resched();
	}
	return err;
}

/* The oldest slot from @seq on, or -1. */
static int find_slot(struct hybrid *hy, int member, void *images, u64 seq)
{
	u64 oldest_seq = U64_MAX;
	int slot, oldest = -1;

	for (slot = 0; slot < HYBRID_JOURNAL_SLOTS; slot++) {
		const struct hybrid_record *first =
			hybrid_journal_record_at(&hy->layout, member, slot_image(hy, images, slot), 0);

		if (first && le64_to_cpu(first->seq) >= seq && le64_to_cpu(first->seq) < oldest_seq) {
			oldest_seq = le64_to_cpu(first->seq);
			oldest = slot;
		}
	}
	return oldest;
}

/* Any row of the member's may be stale, and only a whole resync can tell. */
static int do_without_journal(struct hybrid *hy, int member)
{
	struct mddev *mddev = hy->mddev;
	bool unsafe = mddev->degraded && !mddev->ok_start_degraded;

	pr_err(HYBRID_LOG "cannot read the journal of member %d; %s\n", mdname(mddev), member,
	       unsafe ? "will not start degraded without md_mod.start_dirty_degraded=1" :
			"parity needs a resync");
	if (unsafe)
		return -EIO;
	md_resync_offset(mddev) = 0;
	set_bit(MD_SB_CHANGE_DEVS, &mddev->sb_flags);
	return 0;
}

static int load_journal(struct hybrid *hy, int member, void *images)
{
	u64 first_lsn = hy->recovery.ends[member].tail_lsn;
	struct hybrid_device *device;
	struct hybrid_io io;
	int slot, next, err = 0;

	hybrid_for_each_device(device, hy, member)
		if (device->state == HYBRID_DEVICE_ACTIVE)
			first_lsn = max(first_lsn, device->since_lsn);
	hybrid_io_init(&io, hy, &hy->background_bios, NULL);
	hybrid_io_read(&io, member, U64_MAX, hy->layout.journal_start, images,
		       hy->layout.journal_sectors * HYBRID_JOURNAL_SLOTS);
	hybrid_io_wait(&io);
	if (io.unread)
		return do_without_journal(hy, member);

	for (slot = find_slot(hy, member, images, 0); slot >= 0 && !err; slot = next) {
		struct hybrid_record *first = slot_image(hy, images, slot);

		next = find_slot(hy, member, images, le64_to_cpu(first->seq) + 1);
		hy->recovery.ends[member].slot = slot;
		err = load_slot(hy, member, first, first_lsn, next < 0);
	}
	return err;
}

/* While the member's journal is still in memory.  Keeps the rows that are stale. */
static int solve_rows(struct hybrid *hy, int member, unsigned int *rows, unsigned int *stale)
{
	unsigned long row;
	struct fix *fix;
	int is_stale;

	xa_for_each(&hy->recovery.parity, row, fix) {
		if (fix->parity != member)
			continue;
		is_stale = hybrid_solve_row(hy, fix, (sector_t)row * HYBRID_PAGE_SECTORS);
		if (is_stale < 0)
			return is_stale;
		++*rows;
		*stale += is_stale;
		if (!is_stale) {
			xa_erase(&hy->recovery.parity, row);
			free_fix(&fix->rcu);
		}
	}
	return 0;
}

static int compare_ranges(void *unused, const struct list_head *a, const struct list_head *b)
{
	const struct stale_range *left = list_entry(a, struct stale_range, link);
	const struct stale_range *right = list_entry(b, struct stale_range, link);

	return left->parity != right->parity ? left->parity > right->parity :
					       left->start > right->start;
}

/* Activation needs the buffer, and must not then fail for want of memory. */
int hybrid_replay_load(struct hybrid *hy)
{
	const struct hybrid_checkpoint *cp = hy->recovery.checkpoint;
	struct hybrid_journals *journals = &hy->journals;
	unsigned int rows = 0, stale = 0;
	int member, err = 0;
	void *images;

	journals->tail_lsn = le64_to_cpu(cp->journal_tail_lsn);
	journals->next_lsn = le64_to_cpu(cp->journal_next_lsn) + HYBRID_COUNTER_SKIP;
	journals->era_lsn = journals->next_lsn;
	journals->retirable_lsn = journals->next_lsn;
	if (!hy->recovery.crashed)
		return 0;
	hy->recovery.unreplayed |= hybrid_all_members(&hy->layout) & ~hy->usable;

	hy->recovery.rows = vmalloc((hy->layout.members + 1) * RESYNC_SECTORS * SECTOR_SIZE);
	images = vmalloc(hy->layout.journal_sectors * HYBRID_JOURNAL_SLOTS * SECTOR_SIZE);
	if (!hy->recovery.rows || !images)
		err = -ENOMEM;
	for (member = 0; !err && member < hy->layout.members; member++) {
		if (test_bit(member, &hy->usable))
			err = load_journal(hy, member, images);
		if (!err)
			err = solve_rows(hy, member, &rows, &stale);
	}
	vfree(images);
	if (err)
		return err;

	list_sort(NULL, &hy->recovery.ranges, compare_ranges);
	pr_info(HYBRID_LOG "journal: %u partial rows, %u of them with stale parity\n",
		mdname(hy->mddev), rows, stale);
	return 0;
}

/* Until activation writes it, raid5 reads corrected parity from here. */
void hybrid_replay_patch(struct hybrid *hy, sector_t sector, void *parity)
{
	struct fix *fix;

	guard(rcu)();
	fix = xa_load(&hy->recovery.parity, sector / HYBRID_PAGE_SECTORS);
	if (fix && !fix->unsolved)
		memcpy(parity, fix->page, HYBRID_PAGE_BYTES);
}

void hybrid_replay_forget(struct hybrid *hy)
{
	struct stale_range *range, *next;
	unsigned long row;
	struct fix *fix;

	xa_for_each(&hy->recovery.parity, row, fix) {
		xa_erase(&hy->recovery.parity, row);
		call_rcu(&fix->rcu, free_fix);
	}
	list_for_each_entry_safe(range, next, &hy->recovery.ranges, link)
		kfree(range);
	INIT_LIST_HEAD(&hy->recovery.ranges);
	vfree(hy->recovery.rows);
	hy->recovery.rows = NULL;
}
