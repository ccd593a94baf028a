// SPDX-License-Identifier: GPL-2.0
/* The parity journals: reading what a crash left, and writing partial parity. */
#include <sys/random.h>

#include "rescue.h"

/* The record being built for one member's journal. */
struct draft {
	struct array	*array;
	int		member;
	struct journal_end *end;
	__u32		count, sectors;
	struct hybrid_entry entries[HYBRID_RECORD_ENTRIES];
	char		payload[HYBRID_RECORD_ENTRIES * PAGE];
};

static size_t first_fix_from(struct array *array, __u64 row)
{
	size_t low = 0, high = array->fixes.count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (array->fixes.at[middle]->row < row)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static struct fix *get_fix(struct array *array, int parity, __u64 row)
{
	size_t at = first_fix_from(array, row);
	struct fix *fix;

	if (at < array->fixes.count && array->fixes.at[at]->row == row)
		return array->fixes.at[at];
	fix = hybrid_alloc(sizeof(*fix));
	*fix = (struct fix){ .row = row, .parity = parity, .page = hybrid_alloc(PAGE) };
	*push(array->fixes) = NULL;
	memmove(&array->fixes.at[at + 1], &array->fixes.at[at],
		(array->fixes.count - 1 - at) * sizeof(fix));
	array->fixes.at[at] = fix;
	return fix;
}

static __u8 sectors_within(__u64 row, __u64 start, __u64 end)
{
	__u8 mask = 0;

	for (int i = 0; i < PAGE_SECTORS; i++)
		mask |= (row * PAGE_SECTORS + i - start < end - start) << i;
	return mask;
}

/* A torn record guards a write that never began, and so has paid no debt. */
static void supersede(struct array *array, int parity, __u64 start, __u64 end, bool torn)
{
	for (size_t i = first_fix_from(array, start / PAGE_SECTORS);
	     i < array->fixes.count && array->fixes.at[i]->row * PAGE_SECTORS < end; i++) {
		struct fix *fix = array->fixes.at[i];

		if (fix->parity != parity)
			continue;
		fix->partial &= ~sectors_within(fix->row, start, end);
		if (torn)
			continue;
		fix->indebted &= ~sectors_within(fix->row, start, end);
		fix->renewed = 0;
	}
}

static void load_entry(struct array *array, int parity, const struct hybrid_entry *entry,
		       const char *image, bool torn)
{
	__u64 start = __le64_to_cpu(entry->sector), end = start + __le32_to_cpu(entry->sectors);
	const char *payload = image + __le16_to_cpu(entry->offset) * 512;
	__u32 columns = __le32_to_cpu(entry->arg);
	struct fix *fix;

	torn |= !hybrid_payload_is_intact(entry, image);
	if (entry->kind == HYBRID_ENTRY_PARTIAL || entry->kind == HYBRID_ENTRY_WHOLE)
		supersede(array, parity, start, end, torn);
	if (torn || !hybrid_entry_has_payload(entry)) {
		*push(array->ranges) = (struct range){ parity, start / PAGE_SECTORS,
						       (end - 1) / PAGE_SECTORS + 1 };
		return;
	}
	if (parity_of(array, start / PAGE_SECTORS) != parity || (columns & BIT(parity)))
		refuse("the journal of member %d does not match the array's layout", parity);
	fix = get_fix(array, parity, start / PAGE_SECTORS);
	if (entry->kind == HYBRID_ENTRY_DELTA_NEW) {
		fix->values[__builtin_ctz(columns)] = payload;
		fix->renewed |= columns;
		return;
	}
	if (entry->kind == HYBRID_ENTRY_DELTA_OLD && (columns & ~fix->renewed))
		return;
	if (entry->kind == HYBRID_ENTRY_PARTIAL) {
		fix->partial |= sectors_within(fix->row, start, end);
		for (__u64 sector = start; sector < end; sector++)
			fix->columns[sector % PAGE_SECTORS] = columns;
	} else {
		fix->partial = 0;
		fix->indebted = 0xff;
		fix->logged = columns;
	}
	memcpy(fix->page + start % PAGE_SECTORS * 512, payload, (end - start) * 512);
}

static void load_slot(struct array *array, int member, const char *image, bool newest)
{
	__u64 first_lsn = hybrid_clamp(__le64_to_cpu(array->checkpoint->journal_tail_lsn),
				       array->since_lsn[member], ~0ULL);
	struct journal_end *end = &array->ends[member];
	const struct hybrid_record *record, *next;

	end->used = 0;
	record = hybrid_journal_record_at(&array->layout, member, image, 0);
	for (; record; record = next) {
		__u32 offset = end->used + __le32_to_cpu(record->sectors);
		int entries = __le16_to_cpu(record->entries);
		bool torn;

		next = hybrid_journal_record_at(&array->layout, member, image, offset);
		torn = newest && !next && hybrid_record_is_torn(record, image);
		end->seq = __le64_to_cpu(record->seq);
		end->nonce = __le64_to_cpu(record->nonce);
		end->lsn = __le64_to_cpu(record->lsn);
		if (!torn)
			end->used = offset;
		if (end->lsn < first_lsn)
			continue;
		end->live_slots |= BIT(end->slot);
		if (array->print_records)
			print_record(member, record);
		for (int i = 0; i < entries; i++)
			load_entry(array, member, &record->entry[i], image, torn);
	}
}

/* The oldest slot from @seq on, or -1. */
static int find_slot(struct array *array, int member, const char *images, __u64 *seq)
{
	__u64 from = *seq;
	int oldest = -1;

	for (int slot = 0; slot < HYBRID_JOURNAL_SLOTS; slot++) {
		const char *image = images + slot * array->layout.journal_sectors * 512;
		const struct hybrid_record *first =
			hybrid_journal_record_at(&array->layout, member, image, 0);

		if (first && __le64_to_cpu(first->seq) >= from &&
		    (oldest < 0 || __le64_to_cpu(first->seq) + 1 < *seq)) {
			*seq = __le64_to_cpu(first->seq) + 1;
			oldest = slot;
		}
	}
	return oldest;
}

/* The images are kept: debts point into them. */
void read_journals(struct array *array)
{
	__u32 sectors = array->layout.journal_sectors;
	int member, next;

	for_each_bit(member,
		     array->crashed ? array->present & hybrid_all_members(&array->layout) : 0) {
		char *images = hybrid_alloc(sectors * HYBRID_JOURNAL_SLOTS * 512);
		__u64 seq = 0;

		if (!read_member(array, member, array->layout.journal_start, images,
				 sectors * HYBRID_JOURNAL_SLOTS))
			refuse("cannot read the journal on %s.  Run again without it.",
			       array->devices[member]->path);
		for (int slot = find_slot(array, member, images, &seq); slot >= 0; slot = next) {
			next = find_slot(array, member, images, &seq);
			array->ends[member].slot = slot;
			load_slot(array, member, images + slot * sectors * 512, next < 0);
		}
	}
}

/* It goes on where the member's journal ends. */
struct draft *new_draft(struct array *array, int member)
{
	struct draft *draft = hybrid_alloc(sizeof(*draft));

	draft->array = array;
	draft->member = member;
	draft->end = &array->ends[member];
	return draft;
}

static __u32 length_of(const struct hybrid_layout *layout, __u32 entries, __u32 sectors)
{
	return hybrid_round_to_block(layout, hybrid_head_sectors(layout, entries) + sectors);
}

/* For a page in so many entries.  A record that is full is written. */
bool draft_has_room(struct draft *draft, __u32 entries)
{
	const struct hybrid_layout *layout = &draft->array->layout;

	if (draft->count + entries > HYBRID_RECORD_ENTRIES)
		draft_write(draft);
	return draft->end->used +
		       length_of(layout, draft->count + entries, draft->sectors + PAGE_SECTORS) <=
	       layout->journal_sectors;
}

void draft_add(struct draft *draft, __u64 sector, __u32 sectors, __u32 columns, const void *payload)
{
	draft->entries[draft->count++] = (struct hybrid_entry){
		.sector = __cpu_to_le64(sector),
		.sectors = __cpu_to_le32(sectors),
		.crc = __cpu_to_le32(hybrid_crc(payload, sectors * 512)),
		.arg = __cpu_to_le32(columns),
		.offset = __cpu_to_le16(draft->sectors),
		.kind = HYBRID_ENTRY_PARTIAL,
	};
	memcpy(draft->payload + draft->sectors * 512, payload, sectors * 512);
	draft->sectors += sectors;
}

/* It is durable on return: only a journal's last record may be torn. */
void draft_write(struct draft *draft)
{
	const struct hybrid_layout *layout = &draft->array->layout;
	__u32 head = hybrid_head_sectors(layout, draft->count);
	__u32 length = length_of(layout, draft->count, draft->sectors);
	struct journal_end *end = draft->end;
	__u64 start = hybrid_journal_start(layout, end->slot);
	struct hybrid_record *record;

	if (!draft->count)
		return;
	record = hybrid_alloc(length * 512);
	*record = (struct hybrid_record){
		.id = __cpu_to_le64(layout->id),
		.seq = __cpu_to_le64(end->seq),
		.nonce = __cpu_to_le64(end->nonce),
		.lsn = __cpu_to_le64(++end->lsn),
		.offset = __cpu_to_le32(end->used),
		.sectors = __cpu_to_le32(length),
		.entries = __cpu_to_le16(draft->count),
		.type = HYBRID_RECORD_JOURNAL,
		.copies = 1,
		.member = { draft->member },
		.start = { __cpu_to_le64(start) },
	};
	for (__u32 i = 0; i < draft->count; i++) {
		record->entry[i] = draft->entries[i];
		record->entry[i].offset = __cpu_to_le16(__le16_to_cpu(draft->entries[i].offset) +
							end->used + head);
	}
	memcpy((char *)record + head * 512, draft->payload, draft->sectors * 512);
	hybrid_seal(&record->seal, HYBRID_RECORD_MAGIC, hybrid_record_bytes(draft->count));
	write_member(draft->array, draft->member, start + end->used, record, length);
	flush_members(draft->array);
	free(record);
	end->used += length;
	draft->count = 0;
	draft->sectors = 0;
}

/* Returns false if all of the journal is live. */
bool draft_next_slot(struct draft *draft)
{
	struct journal_end *end = draft->end;
	__u32 next = (end->slot + 1) % HYBRID_JOURNAL_SLOTS;

	draft_write(draft);
	if (end->live_slots & BIT(next))
		return false;
	end->live_slots |= BIT(next);
	end->slot = next;
	end->used = 0;
	end->seq = end->lsn + 1;
	if (getrandom(&end->nonce, sizeof(end->nonce), 0) < 0)
		refuse("cannot get random bytes");
	return true;
}

/* The checkpoint has retired all its records. */
void draft_restart(struct draft *draft)
{
	draft->end->live_slots = 0;
	draft->end->lsn = __le64_to_cpu(draft->array->checkpoint->journal_tail_lsn);
	draft_next_slot(draft);
}
