// SPDX-License-Identifier: GPL-2.0
/*
 * Reading the journals after a crash, to find the rows whose parity may be stale.
 * For each sector of a row the newest entry counts (O5).  Older records than the checkpoint
 * names are not needed (O6, O7).
 *
 * A record is durable before the next is written, so only the last can be torn, and
 * anything else that is wrong is damage.  A bad payload costs its own row.  A record
 * that is missing could have been for any row.
 *
 * With two parities or with checksums a row is in several journals, so all are loaded before any
 * row is recomputed.
 */
#include "internal.h"

struct journal {
	struct hybrid_replay *replay;
	struct hybrid_source *source;
	const struct hybrid_layout *layout;
	int		member;
	struct hybrid_image slots[HYBRID_JOURNAL_SLOTS];
	const struct hybrid_record **records;	/* in the slots' images, oldest first, while it is loaded */
	u32		record_count;
	struct hybrid_row_state **rows;		/* in order */
	u32		row_count, row_room;
	void		*buffer;		/* as hybrid_recompute_row() needs it */
};

static u32 first_row_from(const struct journal *journal, u64 row)
{
	u32 low = 0, high = journal->row_count;

	while (low < high) {
		u32 middle = (low + high) / 2;

		if (journal->rows[middle]->row < row)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static int make_room_for_row(struct journal *journal)
{
	struct hybrid_row_state **rows;

	if (journal->row_count < journal->row_room)
		return 0;
	rows = hybrid_zalloc(2 * (journal->row_room + 128) * sizeof(*rows));
	if (!rows)
		return -ENOMEM;
	if (journal->row_count)
		memcpy(rows, journal->rows, journal->row_count * sizeof(*rows));
	hybrid_release(journal->rows);
	journal->rows = rows;
	journal->row_room = 2 * (journal->row_room + 128);
	return 0;
}

static struct hybrid_row_state *find_row(const struct journal *journal, u64 row)
{
	u32 at = first_row_from(journal, row);

	return at < journal->row_count && journal->rows[at]->row == row ? journal->rows[at] : NULL;
}

static struct hybrid_row_state *get_row(struct journal *journal, u64 row)
{
	struct hybrid_row_state *state = find_row(journal, row);
	u32 at = first_row_from(journal, row);

	if (state)
		return state;
	if (make_room_for_row(journal))
		return NULL;
	state = hybrid_zalloc(sizeof(*state) + journal->layout->members * sizeof(*state->values));
	if (!state)
		return NULL;
	state->row = row;
	memmove(journal->rows + at + 1, journal->rows + at,
		(journal->row_count++ - at) * sizeof(*journal->rows));
	journal->rows[at] = state;
	return state;
}

static u8 sectors_within(u64 row, u64 start, u64 end)
{
	u64 first = row * HYBRID_BLOCK_SECTORS;

	return BIT(min(end, first + HYBRID_BLOCK_SECTORS) - first) - BIT(max(start, first) - first);
}

/* A torn record guards a write that never began, and so has applied no deferred parity. */
static void supersede(struct journal *journal, u64 start, u64 end, u32 columns, bool torn)
{
	u32 i;

	for (i = first_row_from(journal, start / HYBRID_BLOCK_SECTORS); i < journal->row_count; i++) {
		struct hybrid_row_state *state = journal->rows[i];

		if (state->row * HYBRID_BLOCK_SECTORS >= end)
			break;
		state->partial &= ~sectors_within(state->row, start, end);
		state->printed &= ~sectors_within(state->row, start, end);
		state->ended |= sectors_within(state->row, start, end);
		if (torn)
			continue;
		state->deferred &= ~sectors_within(state->row, start, end);
		state->renewed = 0;
		state->summed &= ~columns;
	}
}

/* @payload is NULL if it is damaged. */
static void load_payload(const struct journal *journal, struct hybrid_row_state *state,
			 const struct hybrid_entry *entry, void *payload)
{
	u64 start = le64_to_cpu(entry->sector);
	u32 first = start % HYBRID_BLOCK_SECTORS, sectors = le32_to_cpu(entry->sectors), i;
	u8 mask = sectors_within(state->row, start, start + sectors);
	u32 columns = le32_to_cpu(entry->arg);

	if (entry->kind == HYBRID_ENTRY_DELTA_NEW) {
		state->values[__ffs(columns)] = payload;
		state->renewed |= columns;
		return;
	}
	if (entry->kind == HYBRID_ENTRY_FINGERPRINT) {
		/* What earlier entries guarded is durable (O4), so a parity that is not new is exact. */
		state->ended = 0;
		state->printed = BIT(HYBRID_BLOCK_SECTORS) - 1;
		state->print = payload;
		state->print_columns = columns;
		state->print_is_spent = payload && hybrid_print_is_spent(journal->source, payload, columns);
		return;
	}
	if (entry->kind == HYBRID_ENTRY_PARTIAL) {
		state->partial |= mask;
		for (i = first; i < first + sectors; i++)
			state->columns[i] = columns;
	} else if (!(columns & ~state->renewed)) {
		state->partial = 0;
		state->printed = 0;
		state->deferred = mask;
		state->logged = columns;
	} else {
		return;
	}
	for (i = 0; i < sectors; i++)
		state->payloads[first + i] = payload ? payload + i * SECTOR_SIZE : NULL;
}

/*
 * Any row that has a parity on the member may be stale, and only a resync can tell.  A missing
 * block is in doubt unless the row's other parity, with its own journal, is enough to rebuild it.
 */
static void give_up(struct journal *journal, const char *cause)
{
	u32 degraded = journal->source->degraded;

	if (journal->replay->damaged & BIT(journal->member))
		return;
	journal->replay->damaged |= BIT(journal->member);
	if (degraded && degraded + hweight_long(journal->replay->damaged) > journal->layout->parities)
		hybrid_report(journal->source, HYBRID_DOUBT_PARITY,
			      "the journal of member %d %s, and the array is degraded",
			      journal->member, cause);
	else
		hybrid_report(journal->source, HYBRID_FOUND_FAULT,
			      "the journal of member %d %s; parity needs a resync", journal->member,
			      cause);
}

static struct hybrid_image *slot_of(struct journal *journal, const struct hybrid_record *record)
{
	struct hybrid_image *slot = journal->slots;

	while ((const void *)record != slot->data + le16_to_cpu(record->offset) * SECTOR_SIZE)
		slot++;
	return slot;
}

static bool payload_is_unread(const struct hybrid_image *slot, const struct hybrid_entry *entry)
{
	return hybrid_entry_has_payload(entry) &&
	       hybrid_image_lacks(slot, le16_to_cpu(entry->offset), le32_to_cpu(entry->sectors));
}

static bool payload_is_good(const struct journal *journal, const struct hybrid_image *slot,
			    const struct hybrid_record *record, const struct hybrid_entry *entry)
{
	return !payload_is_unread(slot, entry) && hybrid_payload_is_intact(record, entry, slot->data) &&
	       (entry->kind != HYBRID_ENTRY_FINGERPRINT ||
		!hybrid_fingerprint_check(slot->data + le16_to_cpu(entry->offset) * SECTOR_SIZE,
					  le32_to_cpu(entry->arg), journal->layout));
}

static bool fits_layout(const struct journal *journal, const struct hybrid_entry *entry)
{
	struct hybrid_roles roles = hybrid_roles_of(journal->source,
						    le64_to_cpu(entry->sector) / HYBRID_BLOCK_SECTORS);

	return (roles.parities & BIT(journal->member)) && !(le32_to_cpu(entry->arg) & roles.parities) &&
	       (journal->layout->parities == 1 || !hybrid_entry_is_delta(entry));
}

/* It follows its row's partial parity or fingerprint. */
static void load_sum(struct journal *journal, const struct hybrid_entry *entry)
{
	struct hybrid_row_state *state = find_row(journal, le64_to_cpu(entry->sector) / HYBRID_BLOCK_SECTORS);
	u32 column = le32_to_cpu(entry->arg) & hybrid_all_members(journal->layout);

	if (!state || hweight_long(column) != 1)
		return;
	state->sums[__ffs(column)] = le32_to_cpu(entry->sum);
	state->summed |= column;
}

static int load_entry(struct journal *journal, const struct hybrid_record *record,
		      const struct hybrid_entry *entry, bool torn)
{
	u64 start = le64_to_cpu(entry->sector), end = start + le32_to_cpu(entry->sectors);
	struct hybrid_image *slot = slot_of(journal, record);
	void *payload = slot->data + le16_to_cpu(entry->offset) * SECTOR_SIZE;
	struct hybrid_row_state *state;

	if (journal->source->get_sums && hybrid_written_add(&journal->replay->written, entry))
		return -ENOMEM;
	if (hybrid_entry_is_witness(entry)) {
		if (entry->sum && !torn)
			load_sum(journal, entry);
		return 0;
	}
	if (entry->kind == HYBRID_ENTRY_FINGERPRINT)
		end = start + HYBRID_BLOCK_SECTORS;
	if (entry->kind != HYBRID_ENTRY_INTENT && !hybrid_entry_is_delta(entry))
		supersede(journal, start, end, entry->kind == HYBRID_ENTRY_WHOLE ? ~0U : le32_to_cpu(entry->arg), torn);
	if (torn || !hybrid_entry_has_payload(entry))
		return journal->replay->range(journal->replay, journal->member,
					      round_down(start, HYBRID_BLOCK_SECTORS),
					      round_up(end, HYBRID_BLOCK_SECTORS));
	if (!fits_layout(journal, entry)) {
		give_up(journal, "does not match the array's layout");
		return 0;
	}
	if (!payload_is_good(journal, slot, record, entry)) {
		hybrid_report(journal->source, HYBRID_FOUND_FAULT,
			      "the journal of member %d has a bad entry for its sector %llu",
			      journal->member, start);
		payload = NULL;
	}
	state = get_row(journal, start / HYBRID_BLOCK_SECTORS);
	if (!state)
		return -ENOMEM;
	load_payload(journal, state, entry, payload);
	return 0;
}

/* Of the record before it, or its own if it does not say. */
static u64 previous_lsn(const struct hybrid_record *record)
{
	return le64_to_cpu(record->lsn) - min_t(u64, le16_to_cpu(record->back),
						le64_to_cpu(record->lsn));
}

/* Whether recovery's shortest record would fit in the slot from @offset on. */
static bool has_room_at(struct journal *journal, u32 offset)
{
	const struct hybrid_layout *layout = journal->layout;
	u32 sectors = hybrid_head_sectors(layout, 1) + HYBRID_BLOCK_SECTORS;

	return offset + hybrid_round_to_physical(layout, sectors) <= layout->journal_sectors;
}

/* Whether the parity area shows that the writes which the record guards had begun. */
static bool writes_began(struct journal *journal, const struct hybrid_record *record)
{
	const struct hybrid_entry *entry;

	for (entry = record->entry; entry < record->entry + le16_to_cpu(record->entries); entry++) {
		u64 row = le64_to_cpu(entry->sector) / HYBRID_BLOCK_SECTORS;

		if (hybrid_entry_was_written(journal->source, record, entry, find_row(journal, row),
					     journal->buffer))
			return true;
	}
	return false;
}

/*
 * None of a torn record's rows was written (O3).  Activation uses its space again or, only
 * if that is too small, goes on in the next slot as if it were not there.  A sector that
 * gives an error may have been torn too, but nothing shows it.
 */
static bool is_torn(struct journal *journal, const struct hybrid_record *record,
		    const struct hybrid_record *next)
{
	struct hybrid_image *slot = slot_of(journal, record);
	u32 i;

	if (next && (next->seq == record->seq || previous_lsn(next) == le64_to_cpu(record->lsn) ||
		     (!next->back && has_room_at(journal, le16_to_cpu(record->offset)))))
		return false;
	for (i = 0; i < le16_to_cpu(record->entries); i++)
		if (!payload_is_unread(slot, &record->entry[i]) &&
		    !hybrid_payload_is_intact(record, &record->entry[i], slot->data))
			return next || !writes_began(journal, record);
	return false;
}

/* Whether a live record is missing before this one.  Format 1 can show only a gap. */
static bool follows_hole(struct journal *journal, const struct hybrid_record *record,
			 const struct hybrid_journal_end *end)
{
	if (record->back)
		return previous_lsn(record) != end->last_lsn &&
		       previous_lsn(record) >= journal->source->since_lsn[journal->member];
	return le16_to_cpu(record->offset) != end->used;
}

static int load_record(struct journal *journal, const struct hybrid_record *record,
		       const struct hybrid_record *next)
{
	struct hybrid_replay *replay = journal->replay;
	struct hybrid_journal_end *end = &replay->ends[journal->member];
	bool is_live = le64_to_cpu(record->lsn) >= journal->source->since_lsn[journal->member];
	u32 slot = slot_of(journal, record) - journal->slots, i;
	bool torn = is_live && is_torn(journal, record, next);
	int err = 0;

	if (slot != end->slot)
		end->used = 0;
	if (is_live && follows_hole(journal, record, end))
		give_up(journal, "has lost a record");
	end->slot = slot;
	end->seq = le64_to_cpu(record->seq);
	end->nonce = le64_to_cpu(record->nonce);
	end->lsn = le64_to_cpu(record->lsn);
	end->used = le16_to_cpu(record->offset);
	if (!torn) {
		end->used += le32_to_cpu(record->sectors);
		end->last_lsn = end->lsn;
	}
	if (!is_live)
		return 0;
	end->live_slots |= BIT(slot);
	if (replay->record)
		replay->record(replay, record);
	for (i = 0; !err && i < le16_to_cpu(record->entries); i++)
		err = load_entry(journal, record, &record->entry[i], torn);
	return err;
}

static bool belongs_here(struct journal *journal, const struct hybrid_record *record)
{
	return record->member[0] == journal->member &&
	       !hybrid_record_is_far_ahead(record, journal->source->checkpoint);
}

/*
 * A record of the slot's latest use.  Beyond those lies what is left of earlier ones, and
 * even the first may be such a one, on a disk that has returned old data.
 */
static const struct hybrid_record *identify(struct journal *journal, int slot)
{
	const struct hybrid_record *newest = NULL, *record = NULL;

	while ((record = hybrid_record_after(journal->layout, journal->slots[slot].data,
					     HYBRID_RECORD_JOURNAL, record)))
		if (belongs_here(journal, record) &&
		    (!newest || le64_to_cpu(record->seq) > le64_to_cpu(newest->seq)))
			newest = record;
	return newest;
}

/* Recovery's own may lie over the payloads of a record whose head it could not read. */
static void list_slot(struct journal *journal, int slot, const struct hybrid_record *known)
{
	const struct hybrid_record *record = NULL;

	while ((record = hybrid_record_after(journal->layout, journal->slots[slot].data,
					     HYBRID_RECORD_JOURNAL, record)))
		if (record->member[0] == journal->member && hybrid_record_follows(record, known))
			journal->records[journal->record_count++] = record;
}

static void list_records(struct journal *journal)
{
	const struct hybrid_record *known[HYBRID_JOURNAL_SLOTS];
	int slot, oldest;
	u32 unread = 0;

	for (slot = 0; slot < HYBRID_JOURNAL_SLOTS; slot++) {
		unread += hybrid_image_read(journal->source, &journal->slots[slot], journal->member,
					    hybrid_journal_start(journal->layout, slot));
		known[slot] = identify(journal, slot);
	}
	if (unread)
		hybrid_report(journal->source, HYBRID_FOUND_FAULT,
			      "%u sectors of the journal of member %d cannot be read", unread,
			      journal->member);
	journal->record_count = 0;
	for (;;) {
		oldest = -1;
		for (slot = 0; slot < HYBRID_JOURNAL_SLOTS; slot++)
			if (known[slot] && (oldest < 0 || le64_to_cpu(known[slot]->seq) <
							  le64_to_cpu(known[oldest]->seq)))
				oldest = slot;
		if (oldest < 0)
			return;
		list_slot(journal, oldest, known[oldest]);
		known[oldest] = NULL;
	}
}

/* The first live record may start any slot.  One after a torn record is recovery's own. */
static bool next_slot_is_hidden(struct journal *journal, const struct hybrid_journal_end *end)
{
	u32 slot;

	if (end->last_lsn != end->lsn && has_room_at(journal, end->used))
		return false;
	for (slot = 0; slot < HYBRID_JOURNAL_SLOTS; slot++)
		if ((!end->live_slots || slot == (end->slot + 1) % HYBRID_JOURNAL_SLOTS) &&
		    hybrid_image_hides_record(&journal->slots[slot], 0))
			return true;
	return false;
}

/*
 * One more record would follow the last, or start the next slot.  If it may be there, a later
 * replay must give up too, whatever recovery has written by then.  So the next record keeps
 * off the head that cannot be read, and names a record before it that does not exist.
 */
static void check_end(struct journal *journal)
{
	struct hybrid_journal_end *end = &journal->replay->ends[journal->member];

	if (journal->record_count && end->last_lsn == end->lsn &&
	    hybrid_image_hides_record(&journal->slots[end->slot], end->used))
		end->used = min(end->used + HYBRID_BLOCK_SECTORS, journal->layout->journal_sectors);
	else if (!next_slot_is_hidden(journal, end))
		return;
	end->last_lsn = ++end->lsn;
	give_up(journal, "cannot be read at its end");
}

/* Records that went on from one just short of being far ahead would not be believed. */
static void check_numbers(struct journal *journal)
{
	struct hybrid_journal_end *end = &journal->replay->ends[journal->member];

	if (!hybrid_is_far_ahead(end->lsn + HYBRID_COUNTER_SKIP,
				 le64_to_cpu(journal->source->checkpoint->journal_next_lsn)))
		return;
	end->used = journal->layout->journal_sectors;
	end->live_slots = BIT(HYBRID_JOURNAL_SLOTS) - 1;
	give_up(journal, "has a record with an impossible number");
}

static void release_slot(struct journal *journal, int slot)
{
	hybrid_image_exit(&journal->slots[slot]);
	journal->slots[slot] = (struct hybrid_image){ 0 };
}

static void release_journal(struct journal *journal)
{
	int slot;

	for (slot = 0; slot < HYBRID_JOURNAL_SLOTS; slot++)
		release_slot(journal, slot);
	while (journal->row_count)
		hybrid_release(journal->rows[--journal->row_count]);
	hybrid_release(journal->rows);
	journal->rows = NULL;
}

/* Its rows point into the slots that have live records, so those stay in memory. */
static int load_journal(struct journal *journal)
{
	struct hybrid_journal_end *end = &journal->replay->ends[journal->member];
	int slot, err = 0;
	u32 i;

	for (slot = 0; !err && slot < HYBRID_JOURNAL_SLOTS; slot++)
		err = hybrid_image_init(&journal->slots[slot], journal->layout->journal_sectors);
	if (err)
		return err;
	*end = (struct hybrid_journal_end){ 0 };
	list_records(journal);
	for (i = 0; i < journal->record_count; i++) {
		err = load_record(journal, journal->records[i],
				  i + 1 < journal->record_count ? journal->records[i + 1] : NULL);
		if (err)
			return err;
		cond_resched();
	}
	check_end(journal);
	check_numbers(journal);
	for (slot = 0; slot < HYBRID_JOURNAL_SLOTS; slot++)
		if (!(end->live_slots & BIT(slot)))
			release_slot(journal, slot);
	return 0;
}

/* O34: the table may be older than what was flushed.  These are that, or later. */
static void take_sums(struct hybrid_source *source, const struct hybrid_row_state *state)
{
	unsigned long summed = state->summed, member;
	u32 sums[HYBRID_MAX_MEMBERS];

	if (!summed || !source->get_sums)
		return;
	source->get_sums(source, state->row, sums);
	for_each_set_bit(member, &summed, HYBRID_MAX_MEMBERS)
		sums[member] = state->sums[member];
	source->set_sums(source, state->row, sums);
}

/* For a row of @journal, which is one of @journals.  One that P's has too is left to that. */
static int replay_row(struct journal *journals, struct journal *journal, u64 row)
{
	struct hybrid_row_state *states[HYBRID_MAX_PARITIES] = { NULL };
	struct hybrid_roles roles = hybrid_roles_of(journal->source, row);
	struct hybrid_replay *replay = journal->replay;
	struct hybrid_stale_row *stale;
	u32 parity;
	int err;

	for (parity = 0; parity < journal->layout->parities; parity++)
		states[parity] = find_row(&journals[roles.parity[parity]], row);
	if (states[0] && journal->member != roles.parity[0])
		return 0;
	stale = hybrid_zalloc(sizeof(*stale));
	if (!stale)
		return -ENOMEM;
	stale->row = row;
	replay->rows++;
	take_sums(journal->source, states[0] ?: states[1]);
	err = hybrid_recompute_row(replay, states, stale, journal->buffer);
	if (err || !stale->parities) {
		hybrid_stale_row_free(stale);
		return err;
	}
	replay->stale_rows++;
	return replay->stale(replay, stale);
}

static int replay_rows(struct journal *journals, struct journal *journal)
{
	int err = 0;
	u32 i;

	for (i = 0; !err && i < journal->row_count; i++)
		err = replay_row(journals, journal, journal->rows[i]->row);
	return err;
}

static int replay_all(struct journal *journals)
{
	struct journal *journal, *end = journals + journals->layout->members;
	int err = 0;

	for (journal = journals; !err && journal < end; journal++) {
		if (journal->source->present & BIT(journal->member))
			err = load_journal(journal);
		/* If no other journal has its rows, one at a time is in memory. */
		if (!err && journal->layout->parities == 1 && !journal->source->get_sums) {
			err = replay_rows(journals, journal);
			release_journal(journal);
		}
	}
	hybrid_written_sort(&journals->replay->written);
	for (journal = journals; !err && journal < end; journal++)
		err = replay_rows(journals, journal);
	for (journal = journals; journal < end; journal++)
		release_journal(journal);
	return err;
}

int hybrid_replay_journals(struct hybrid_replay *replay)
{
	const struct hybrid_layout *layout = replay->source->layout;
	struct journal *journals = hybrid_zalloc(layout->members * sizeof(*journals));
	struct journal shared = { .replay = replay, .source = replay->source, .layout = layout };
	int err = -ENOMEM;

	shared.records = hybrid_zalloc(HYBRID_JOURNAL_SLOTS * layout->journal_sectors *
				       sizeof(*shared.records));
	shared.buffer = hybrid_zalloc(hybrid_recompute_blocks(layout) * HYBRID_BLOCK_BYTES);
	if (journals && shared.records && shared.buffer) {
		for (; shared.member < (int)layout->members; shared.member++)
			journals[shared.member] = shared;
		err = replay_all(journals);
	}
	hybrid_release(shared.buffer);
	hybrid_release(shared.records);
	hybrid_release(journals);
	return err;
}
