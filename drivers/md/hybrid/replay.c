// SPDX-License-Identifier: GPL-2.0
/*
 * Assembly: making parity right again from the journals.
 *
 * For each sector of a row the newest entry counts.  With all columns at hand,
 * parity is their XOR.  With one missing that was not being written, it is the
 * partial parity XOR whatever the written columns now hold.  If the missing
 * one was being written, parity stays: either it is right, or that write was
 * never flushed.
 *
 * Where parity was deferred, it is the one on disk with the logged columns'
 * old values taken out and their present ones put in.  A missing column's
 * present value is the last one logged.
 */
#include <linux/list_sort.h>
#include <linux/raid/xor.h>
#include <linux/vmalloc.h>

#include "hybrid.h"

#define RESYNC_SECTORS	128

struct fix {
	struct rcu_head	rcu;
	int		parity;		/* the member */
	u8		partial;	/* the sectors that have a partial parity */
	u8		indebted;	/* and those that have a debt */
	u32		columns[HYBRID_PAGE_SECTORS];	/* written under the former */
	u32		logged;		/* the columns of the latter */
	u32		renewed;	/* with a new value since parity was written */
	void		*page;		/* partial parity or old values, then parity */
	void		*values[];	/* the new ones, in the journal's image */
};

struct stale_range {
	struct list_head link;
	int		parity;
	sector_t	start, end;
};

static void free_fix(struct rcu_head *rcu)
{
	struct fix *fix = container_of(rcu, struct fix, rcu);

	free_page((unsigned long)fix->page);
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

static int load_entry(struct hybrid *hy, int parity, const struct hybrid_entry *entry, void *image)
{
	sector_t start = le64_to_cpu(entry->sector), end = start + le32_to_cpu(entry->sectors);
	bool torn = !hybrid_payload_is_intact(entry, image);
	struct fix *fix;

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

static struct hybrid_record *record_at(struct hybrid *hy, int member, void *image, u32 offset)
{
	struct hybrid_record *record = image + offset * SECTOR_SIZE;

	if (hybrid_record_check(record, (hy->layout.journal_sectors - offset) * SECTOR_SIZE,
				&hy->layout, HYBRID_RECORD_JOURNAL, offset) ||
	    record->member[0] != member || !hybrid_record_follows(record, image))
		return NULL;
	return record;
}

static int load_slot(struct hybrid *hy, int member, void *image, u64 first_lsn)
{
	const struct hybrid_record *record;
	u32 offset = 0;
	int i, err = 0;

	while (!err && (record = record_at(hy, member, image, offset))) {
		if (le64_to_cpu(record->lsn) >= first_lsn)
			for (i = 0; !err && i < le16_to_cpu(record->entries); i++)
				err = load_entry(hy, member, &record->entry[i], image);
		offset += le32_to_cpu(record->sectors);
		cond_resched();
	}
	return err;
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
	mddev->resync_offset = 0;
	set_bit(MD_SB_CHANGE_DEVS, &mddev->sb_flags);
	return 0;
}

static int load_journal(struct hybrid *hy, int member, void *images)
{
	size_t slot_bytes = hy->layout.journal_sectors * SECTOR_SIZE;
	u64 first_lsn = hy->journals.tail_lsn, next_seq = 0;
	struct hybrid_device *device;
	struct hybrid_io io;
	int slot, err = 0;

	hybrid_for_each_device(device, hy, member)
		if (device->state == HYBRID_DEVICE_ACTIVE)
			first_lsn = max(first_lsn, device->since_lsn);
	hybrid_io_init(&io, hy, &hy->background_bios, NULL);
	hybrid_io_read(&io, member, U64_MAX, hy->layout.journal_start, images,
		       hy->layout.journal_sectors * HYBRID_JOURNAL_SLOTS);
	hybrid_io_wait(&io);
	if (io.unread)
		return do_without_journal(hy, member);

	while (!err) {
		struct hybrid_record *oldest = NULL;

		for (slot = 0; slot < HYBRID_JOURNAL_SLOTS; slot++) {
			struct hybrid_record *first = record_at(hy, member,
								images + slot * slot_bytes, 0);

			if (first && le64_to_cpu(first->seq) >= next_seq &&
			    (!oldest || le64_to_cpu(first->seq) < le64_to_cpu(oldest->seq)))
				oldest = first;
		}
		if (!oldest)
			break;
		next_seq = le64_to_cpu(oldest->seq) + 1;
		err = load_slot(hy, member, oldest, first_lsn);
	}
	return err;
}

/* A buffer has RESYNC_SECTORS for each member, and one more for a result. */
static void *column(void *buffer, int member)
{
	return buffer + member * RESYNC_SECTORS * SECTOR_SIZE;
}

/* Returns the members that could not be read. */
static unsigned long read_rows(struct hybrid *hy, sector_t sector, u32 sectors, void *buffer)
{
	struct hybrid_io io;
	int member;

	hybrid_io_init(&io, hy, &hy->background_bios, NULL);
	for (member = 0; member < hy->layout.members; member++)
		hybrid_io_read(&io, member, U64_MAX, sector, column(buffer, member), sectors);
	hybrid_io_wait(&io);
	return io.unread;
}

static void xor_columns(void *result, void *buffer, unsigned long columns, u32 first, u32 sectors)
{
	int member;

	for_each_set_bit(member, &columns, HYBRID_MAX_MEMBERS) {
		void *data = column(buffer, member) + first * SECTOR_SIZE;

		xor_blocks(1, sectors * SECTOR_SIZE, result, &data);
	}
}

static void solve_debt(struct fix *fix, int sector, unsigned long missing, void *buffer)
{
	void *parity = fix->page + sector * SECTOR_SIZE;

	xor_columns(parity, buffer, BIT(fix->parity) | (fix->logged & ~missing), sector, 1);
	if (fix->logged & missing) {
		void *value = fix->values[__ffs(missing)] + sector * SECTOR_SIZE;

		xor_blocks(1, SECTOR_SIZE, parity, &value);
	}
}

/* Returns true if the row's parity must change to what @fix then holds. */
static bool solve(struct hybrid *hy, struct fix *fix, sector_t sector, void *buffer)
{
	unsigned long missing = read_rows(hy, sector, HYBRID_PAGE_SECTORS, buffer);
	void *old = column(buffer, fix->parity);
	int i;

	if ((missing & BIT(fix->parity)) || hweight_long(missing) > 1)
		return false;
	for (i = 0; i < HYBRID_PAGE_SECTORS; i++) {
		void *parity = fix->page + i * SECTOR_SIZE;

		if (!missing) {
			memset(parity, 0, SECTOR_SIZE);
			xor_columns(parity, buffer, hybrid_data_members(&hy->layout, fix->parity),
				    i, 1);
		} else if (fix->indebted & BIT(i)) {
			solve_debt(fix, i, missing, buffer);
		} else if ((fix->partial & BIT(i)) && !(fix->columns[i] & missing)) {
			xor_columns(parity, buffer, fix->columns[i], i, 1);
		} else {
			memcpy(parity, old + i * SECTOR_SIZE, SECTOR_SIZE);
		}
	}
	return memcmp(fix->page, old, HYBRID_PAGE_BYTES);
}

/* While the member's journal is still in memory.  Keeps the rows that are stale. */
static void solve_rows(struct hybrid *hy, int member, unsigned int *rows, unsigned int *stale)
{
	unsigned long row;
	struct fix *fix;

	xa_for_each(&hy->recovery.parity, row, fix) {
		if (fix->parity != member)
			continue;
		++*rows;
		if (solve(hy, fix, (sector_t)row * HYBRID_PAGE_SECTORS, hy->recovery.rows)) {
			++*stale;
		} else {
			xa_erase(&hy->recovery.parity, row);
			free_fix(&fix->rcu);
		}
	}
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
	hy->recovery.unreplayed = le32_to_cpu(cp->unreplayed);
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
			solve_rows(hy, member, &rows, &stale);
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
	if (fix)
		memcpy(parity, fix->page, HYBRID_PAGE_BYTES);
}

/* Returns false if a member could not be read. */
static bool resync_rows(struct hybrid *hy, int parity, sector_t sector, u32 sectors)
{
	void *buffer = hy->recovery.rows, *result = column(buffer, hy->layout.members);
	struct hybrid_io io;

	if (read_rows(hy, sector, sectors, buffer))
		return false;
	memset(result, 0, sectors * SECTOR_SIZE);
	xor_columns(result, buffer, hybrid_data_members(&hy->layout, parity), 0, sectors);
	if (memcmp(result, column(buffer, parity), sectors * SECTOR_SIZE)) {
		hybrid_io_init(&io, hy, &hy->background_bios, NULL);
		hybrid_io_write_home(&io, parity, sector, result, sectors);
		hybrid_io_wait(&io);
	}
	return true;
}

static void resync_range(struct hybrid *hy, int parity, sector_t start, sector_t end)
{
	u32 step = min_t(u32, hy->mddev->chunk_sectors, RESYNC_SECTORS);
	sector_t next, row;

	for (; start < end; start = next) {
		next = min(round_down(start, step) + step, end);
		if (hybrid_engine_parity_member(hy, start) != parity ||
		    resync_rows(hy, parity, start, next - start))
			continue;
		/* Around a bad block, or the point that a rebuild has reached. */
		for (row = start; row < next; row += HYBRID_PAGE_SECTORS)
			resync_rows(hy, parity, row, HYBRID_PAGE_SECTORS);
	}
}

/* With a member absent, its column is whatever parity says: nothing to resync. */
static void resync_ranges(struct hybrid *hy)
{
	struct stale_range *range;
	sector_t done = 0;
	int parity = -1;

	if (hy->usable != hybrid_all_members(&hy->layout) && hy->mddev->degraded)
		return;
	list_for_each_entry(range, &hy->recovery.ranges, link) {
		if (range->parity != parity)
			done = 0;
		parity = range->parity;
		resync_range(hy, parity, max(range->start, done), range->end);
		done = max(done, range->end);
	}
}

/* At activation, before raid5 writes or syncs anything. */
void hybrid_replay_write(struct hybrid *hy)
{
	struct hybrid_io io;
	unsigned long row;
	struct fix *fix;

	hybrid_io_init(&io, hy, &hy->background_bios, NULL);
	xa_for_each(&hy->recovery.parity, row, fix)
		hybrid_io_write_home(&io, fix->parity, (sector_t)row * HYBRID_PAGE_SECTORS,
				     fix->page, HYBRID_PAGE_SECTORS);
	hybrid_io_wait(&io);
	resync_ranges(hy);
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
