// SPDX-License-Identifier: GPL-2.0
/*
 * Activation: writing the parity that replay.c worked out.
 *
 * The power may fail again at any point, so the same records must give the same
 * parity afterwards.  A partial parity does.  A debt does not, since it rests on
 * the parity on disk: it is first paid in the journal, where it had room kept.
 */
#include "replay.h"

static void write_payments(struct hybrid *hy, int member)
{
	struct hybrid_journal_end *end = &hy->recovery.ends[member];
	struct hybrid_draft *draft = &hy->journals.journal[member].draft;
	sector_t start = hybrid_journal_start(&hy->layout, end->slot);
	struct hybrid_record stamp = {
		.id = cpu_to_le64(hy->layout.id),
		.seq = cpu_to_le64(end->seq),
		.nonce = cpu_to_le64(end->nonce),
		.type = HYBRID_RECORD_JOURNAL,
		.copies = 1,
		.member = { member },
		.start = { cpu_to_le64(start) },
	};
	struct hybrid_io io;

	if (!draft->count)
		return;
	/* They describe the data as it was read. */
	hybrid_flush_and_wait(hy);
	stamp.lsn = cpu_to_le64(++end->lsn);
	hybrid_io_init(&io, hy, &hy->background_bios, NULL);
	hybrid_io_write(&io, member, REQ_FUA, start + end->used,
			hybrid_draft_finish(draft, &stamp, end->used), hybrid_draft_length(draft));
	hybrid_io_wait(&io);
	end->used += hybrid_draft_length(draft);
	hybrid_draft_reset(draft);
}

static bool payment_fits(struct hybrid *hy, int member)
{
	return hybrid_draft_fits(&hy->journals.journal[member].draft, 1, HYBRID_PAGE_SECTORS,
				 hy->layout.journal_sectors - hy->recovery.ends[member].used);
}

/* Fails only on a journal that is damaged. */
static bool make_room(struct hybrid *hy, int member)
{
	struct hybrid_journal_end *end = &hy->recovery.ends[member];
	u32 next = (end->slot + 1) % HYBRID_JOURNAL_SLOTS;

	if (!payment_fits(hy, member))
		write_payments(hy, member);
	if (payment_fits(hy, member))
		return true;
	if (__test_and_set_bit(next, &end->live_slots))
		return false;
	end->slot = next;
	end->used = 0;
	end->seq = end->lsn + 1;
	end->nonce = get_random_u64();
	return true;
}

static void journal_payments(struct hybrid *hy)
{
	struct hybrid_entry *entry;
	unsigned long row;
	struct fix *fix;
	int member;

	xa_for_each(&hy->recovery.parity, row, fix) {
		struct hybrid_draft *draft = &hy->journals.journal[fix->parity].draft;

		if (!fix->indebted || !make_room(hy, fix->parity))
			continue;
		entry = hybrid_draft_add(draft, HYBRID_ENTRY_PARTIAL,
					 (sector_t)row * HYBRID_PAGE_SECTORS, HYBRID_PAGE_SECTORS);
		memcpy(hybrid_draft_payload(draft, entry), fix->page, HYBRID_PAGE_BYTES);
		hybrid_draft_checksum(draft, entry);
		fix->indebted = 0;
	}
	for (member = 0; member < hy->layout.members; member++)
		write_payments(hy, member);
}

/*
 * Returns false if a member could not be read.  In a single row, a block that
 * gives an error is rebuilt instead: it may read later, and must then agree.
 */
static bool resync_rows(struct hybrid *hy, int parity, sector_t sector, u32 sectors)
{
	void *buffer = hy->recovery.rows, *result = column(buffer, hy->layout.members);
	unsigned long failed, missing = read_rows(hy, sector, sectors, buffer, &failed);
	int target = missing ? __ffs(missing) : parity;
	struct hybrid_io io;

	if (missing && (sectors > HYBRID_PAGE_SECTORS || missing != failed || failed != BIT(target)))
		return false;
	memset(result, 0, sectors * SECTOR_SIZE);
	xor_columns(result, buffer, hybrid_all_members(&hy->layout) & ~BIT(target), 0, sectors);
	if (missing || memcmp(result, column(buffer, target), sectors * SECTOR_SIZE)) {
		hybrid_io_init(&io, hy, &hy->background_bios, NULL);
		hybrid_io_write_home(&io, target, sector, result, sectors);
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

	journal_payments(hy);
	hybrid_io_init(&io, hy, &hy->background_bios, NULL);
	xa_for_each(&hy->recovery.parity, row, fix)
		hybrid_io_write_home(&io, fix->parity, (sector_t)row * HYBRID_PAGE_SECTORS,
				     fix->page, HYBRID_PAGE_SECTORS);
	hybrid_io_wait(&io);
	resync_ranges(hy);
}
