// SPDX-License-Identifier: GPL-2.0
/*
 * What a row's record says.
 *
 *  - For a partial row, the parity of the columns that are left alone.  Those
 *    must be durable too, so a row written since the last flush costs one (O4).
 *    The new checksums may follow, and then need not be in their table so soon (O34).
 *    If the log has the new blocks, a fingerprint of the new parity may take its place.
 *  - For a whole row, an intent, which looks ahead to cover a stream.  If
 *    the row still has a partial parity in the journal, an entry that ends it (O5).
 *  - For a row whose parity is deferred, the new values and, if a column is
 *    logged for the first time, the old ones.  The row's next parity write
 *    applies the difference, and its record covers every sector.
 *  - On a witness, an intent: of the written columns alone, unless the row is whole.
 */
#include <linux/hash.h>

#include "internal.h"

#define LONG_INTENT	(32 * HYBRID_MIB)

#define for_each_block_of_row(at, row) \
	for (at = (row)->sector; at < (row)->sector + (row)->sectors; at += HYBRID_BLOCK_SECTORS)

static u64 *partial_lsn_of(struct hybrid_journals *journals, sector_t sector)
{
	return &journals->partial_lsns[hash_64(sector / HYBRID_BLOCK_SECTORS, HISTORY_BITS)];
}

/* Rows that share a tag share a time, which costs at worst a flush. */
static struct written_rows *written_rows_of(struct hybrid_journals *journals, sector_t sector, u32 *tag)
{
	*tag = sector / HYBRID_BLOCK_SECTORS;
	return &journals->written[hash_64(sector / HYBRID_BLOCK_SECTORS, WRITTEN_BITS)];
}

static void set_written_at(struct hybrid_journals *journals, sector_t sector, u64 now)
{
	u32 tag, way, oldest = 0;
	struct written_rows *rows = written_rows_of(journals, sector, &tag);

	for (way = 0; way < WRITTEN_WAYS && rows->tags[way] != tag; way++)
		if (rows->times[way] < rows->times[oldest])
			oldest = way;
	if (way == WRITTEN_WAYS) {
		way = oldest;
		rows->others_at = max(rows->others_at, rows->times[way]);
		rows->tags[way] = tag;
	}
	rows->times[way] = now;
}

/* No earlier than the row's last write. */
static u64 written_at(struct hybrid_journals *journals, sector_t sector)
{
	u32 tag, way;
	struct written_rows *rows = written_rows_of(journals, sector, &tag);

	for (way = 0; way < WRITTEN_WAYS; way++)
		if (rows->tags[way] == tag)
			return rows->times[way];
	return rows->others_at;
}

/* A range is durable by now. */
void hybrid_journal_remember_write(struct hybrid_journals *journals, const struct hybrid_row *row)
{
	u64 now = hybrid_flush_clock(journals->devs);
	sector_t sector;

	lockdep_assert_held(&journals->lock);
	if (!row->is_range)
		for_each_block_of_row(sector, row)
			set_written_at(journals, sector, now);
}

static bool has_partial_parity(struct hybrid_journals *journals, const struct hybrid_row *row)
{
	sector_t sector;

	/* A range is too long to look up. */
	if (row->is_range)
		return true;
	for_each_block_of_row(sector, row)
		if (*partial_lsn_of(journals, sector) > journals->tail_lsn)
			return true;
	return false;
}

/* Whether an intent of this epoch, older than @lsn, covers @row. */
static bool is_intended(struct journal *journal, const struct hybrid_row *row, u64 lsn)
{
	const struct intent *intent;

	for (intent = journal->intents; intent < journal->intents + INTENTS; intent++)
		if (intent->lsn >= journal->journals->epoch_lsn && intent->lsn < lsn &&
		    row->sector >= intent->start && row->sector + row->sectors <= intent->end)
			return true;
	return false;
}

static bool is_witness(const struct journal *journal, const struct hybrid_row *row)
{
	return journal->member != row->roles.parity[0] && journal->member != row->roles.parity[1];
}

/* Without its member, this parity cannot go stale.  The row's other one still can. */
bool hybrid_journal_needs_record(struct journal *journal, const struct hybrid_row *row)
{
	struct hybrid_journals *journals = journal->journals;

	lockdep_assert_held(&journals->lock);
	if (!(hybrid_usable_devices(journals->devs) & BIT(journal->member)) ||
	    hybrid_is_broken(journals->core))
		return false;
	if (is_witness(journal, row))
		return !is_intended(journal, row, journal->durable_lsn);
	return !row->whole || !is_intended(journal, row, journal->durable_lsn) ||
	       has_partial_parity(journals, row);
}

/*
 * An intent just beyond an earlier one, in whichever journal, is a stream.  It looks
 * further ahead, and past several turns of the parity, or it would save no record.
 *
 * On a spinning member a record costs as long as 8 MiB of the stream, so there it takes up to
 * half of what the epoch has left.  The rest is for other streams.
 */
static sector_t look_ahead(struct journal *journal, sector_t start)
{
	struct hybrid_journals *journals = journal->journals;
	const struct hybrid_layout *layout = journals->layout;
	sector_t rotation = (sector_t)layout->chunk_sectors * layout->members, length = 0;
	u32 left = epoch_intent(journals) - min(journal->intended, epoch_intent(journals));
	const struct intent *old;
	int member;

	for (member = 0; member < layout->members; member++) {
		const struct intent *intents = journals->journal[member].intents;

		for (old = intents; old < intents + INTENTS; old++)
			if (old->end && start > old->start && start < old->end + rotation)
				length = max3(length, 8 * (start - old->start), 16 * rotation);
	}
	if (length && journals->core->spinning)
		return clamp_t(sector_t, length, LONG_INTENT, max(left / 2, LONG_INTENT));
	return min_t(sector_t, length, LONG_INTENT);
}

static void add_intent(struct journal *journal, const struct hybrid_row *row, u64 lsn)
{
	const struct hybrid_layout *layout = journal->journals->layout;
	u32 step = min_t(u32, layout->chunk_sectors, HYBRID_MIB);
	struct intent intent = {
		.start = round_down(row->sector, step),
		.end = round_up(row->sector + row->sectors, step),
		.lsn = lsn,
	};

	intent.end = max(intent.end, intent.start + look_ahead(journal, intent.start));
	intent.end = min(intent.end, layout->home_sectors);
	journal->intents[journal->next_intent++ % INTENTS] = intent;
	journal->intended += intent.end - intent.start;
	hybrid_builder_add(&journal->builder, HYBRID_ENTRY_INTENT, intent.start, intent.end - intent.start);
}

/* O4: the record describes the row as it is on the members, so that must be durable. */
static void rely_on_row(struct journal *journal, const struct hybrid_row *row)
{
	struct hybrid_journals *journals = journal->journals;

	if (!hybrid_is_flushed(journals->devs, written_at(journals, row->sector)))
		journal->needs_flush = true;
}

static struct hybrid_entry *name_columns(struct journal *journal, const struct hybrid_row *row, u32 columns)
{
	struct hybrid_entry *entry = hybrid_builder_add(&journal->builder, HYBRID_ENTRY_INTENT, row->sector,
							HYBRID_BLOCK_SECTORS);

	entry->arg = cpu_to_le32(columns);
	return entry;
}

static void add_sums(struct journal *journal, const struct hybrid_row *row)
{
	unsigned long written = row->columns[0];
	int member, at = 0;

	for_each_set_bit(member, &written, HYBRID_MAX_MEMBERS)
		name_columns(journal, row, BIT(member))->sum = cpu_to_le32(row->sums[at++]);
}

/* One entry for each run of sectors that have the same columns written. */
static void add_partial_parity(struct journal *journal, const struct hybrid_row *row)
{
	u32 all = row->roles.data;
	u32 first, end;

	for (first = 0; first < HYBRID_BLOCK_SECTORS; first = end) {
		u32 columns = row->columns[first];

		end = first + 1;
		while (end < HYBRID_BLOCK_SECTORS && row->columns[end] == columns)
			end++;
		if (columns || row->pending)
			hybrid_builder_add(&journal->builder,
					   columns == all ? HYBRID_ENTRY_WHOLE : HYBRID_ENTRY_PARTIAL,
					   row->sector + first, end - first)->arg = cpu_to_le32(columns);
	}
}

static void add_partial(struct journal *journal, const struct hybrid_row *row)
{
	if (row->has_fingerprint)
		hybrid_builder_add(&journal->builder, HYBRID_ENTRY_FINGERPRINT, row->sector, 1)->arg =
			cpu_to_le32(row->columns[0]);
	else
		add_partial_parity(journal, row);
	if (row->has_sums)
		add_sums(journal, row);
	rely_on_row(journal, row);
}

/* The old values go last: they count only if each of their columns has a new one. */
static void add_deferred(struct journal *journal, const struct hybrid_row *row)
{
	unsigned long written = row->deferred;
	int member;

	for_each_set_bit(member, &written, HYBRID_MAX_MEMBERS)
		hybrid_builder_add(&journal->builder, HYBRID_ENTRY_DELTA_NEW, row->sector,
				   HYBRID_BLOCK_SECTORS)->arg = cpu_to_le32(BIT(member));
	if (row->newly_logged)
		hybrid_builder_add(&journal->builder, HYBRID_ENTRY_DELTA_OLD, row->sector,
				   HYBRID_BLOCK_SECTORS)->arg = cpu_to_le32(row->logged);
	if (row->newly_logged == row->logged)
		rely_on_row(journal, row);
}

static void add_whole(struct journal *journal, const struct hybrid_row *row)
{
	hybrid_builder_add(&journal->builder, HYBRID_ENTRY_WHOLE, row->sector, row->sectors);
	journal->journals->wholes++;
}

static void add_witness(struct journal *journal, const struct hybrid_row *row, u64 lsn)
{
	u32 columns = 0;
	int i;

	if (is_intended(journal, row, lsn + 1))
		return;
	if (row->whole) {
		add_intent(journal, row, lsn);
		return;
	}
	for (i = 0; i < HYBRID_BLOCK_SECTORS; i++)
		columns |= row->columns[i];
	name_columns(journal, row, columns);
}

void hybrid_journal_add_row(struct journal *journal, const struct hybrid_row *row, u64 lsn)
{
	struct hybrid_journals *journals = journal->journals;

	lockdep_assert_held(&journals->lock);
	if (is_witness(journal, row)) {
		add_witness(journal, row, lsn);
		return;
	}
	if (row->deferred)
		add_deferred(journal, row);
	else if (!row->whole)
		add_partial(journal, row);
	else if (has_partial_parity(journals, row))
		add_whole(journal, row);
	else if (!is_intended(journal, row, lsn + 1))
		add_intent(journal, row, lsn);
	if (row->whole)
		return;
	*partial_lsn_of(journals, row->sector) = lsn + 1;
	journals->partials_end = lsn + 1;
	journals->wholes = 0;
}
