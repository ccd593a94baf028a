/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Validators for checkpoints and records.  What they pass can be used as an
 * index or a length without another look.  Each returns the fault, or NULL.
 */
#ifndef _MD_HYBRID_CHECK_H
#define _MD_HYBRID_CHECK_H

#include "layout.h"

static inline int hybrid_in_order(__le64 low, __le64 high)
{
	return __le64_to_cpu(low) <= __le64_to_cpu(high) &&
	       __le64_to_cpu(high) < HYBRID_MAX_COUNTER;
}

static inline __u64 hybrid_higher(__u64 counter, __le64 other)
{
	return __le64_to_cpu(other) > counter ? __le64_to_cpu(other) : counter;
}

/* Whether no use of an array can have taken a counter from @base to @counter. */
static inline int hybrid_is_far_ahead(__u64 counter, __u64 base)
{
	return counter > base && counter - base >= HYBRID_COUNTER_LIFE;
}

/* In a valid checkpoint, each of the others is in order with one of these. */
static inline __u64 hybrid_highest_counter(const struct hybrid_checkpoint *cp)
{
	__u64 highest = __le64_to_cpu(cp->generation);
	int member;

	highest = hybrid_higher(highest, cp->next_seq);
	highest = hybrid_higher(highest, cp->next_lsn);
	highest = hybrid_higher(highest, cp->journal_next_lsn);
	for (member = 0; member < HYBRID_MAX_MEMBERS; member++)
		highest = hybrid_higher(highest, cp->rings[member].stable);
	return highest;
}

/* After the election: the highest counter that the next checkpoints go on from. */
static inline __u64 hybrid_counters_reached(const struct hybrid_checkpoint *newest, __u64 generation)
{
	return hybrid_higher(hybrid_highest_counter(newest), __cpu_to_le64(generation));
}

static inline const char *hybrid_checkpoint_check(const struct hybrid_checkpoint *cp,
						  const struct hybrid_layout *layout)
{
	__u32 member;

	if (!hybrid_is_sealed(&cp->seal, HYBRID_CHECKPOINT_MAGIC, sizeof(*cp)))
		return "bad checksum";
	if (__le64_to_cpu(cp->id) != layout->id)
		return "from another array";
	if (!cp->settled || !hybrid_in_order(cp->settled, cp->generation) ||
	    !hybrid_in_order(cp->device_settled, cp->generation) ||
	    !hybrid_in_order(cp->tail_seq, cp->stable_seq) ||
	    !hybrid_in_order(cp->stable_seq, cp->next_seq) ||
	    !hybrid_in_order(cp->since_seq, cp->next_seq) ||
	    !hybrid_in_order(cp->tail_lsn, cp->next_lsn) ||
	    !hybrid_in_order(cp->dense_lsn, cp->next_lsn) ||
	    !hybrid_in_order(cp->flushed_lsn, cp->next_lsn) ||
	    !hybrid_in_order(cp->journal_tail_lsn, cp->journal_next_lsn) ||
	    !hybrid_in_order(cp->since_lsn, cp->journal_next_lsn))
		return "counters out of order";
	if (__le32_to_cpu(cp->stable_segments) > layout->max_segments ||
	    __le32_to_cpu(cp->member) >= hybrid_devices(layout) ||
	    (__le32_to_cpu(cp->members | cp->unstable_members) & ~hybrid_all_devices(layout)) ||
	    (__le32_to_cpu(cp->unreplayed) & ~hybrid_all_members(layout)) ||
	    (__le32_to_cpu(cp->flags) & ~(HYBRID_CHECKPOINT_CLEAN | HYBRID_CHECKPOINT_EMPTY)) ||
	    (hybrid_region_is_empty(cp) && hybrid_log_is_needed(cp, layout)))
		return "does not fit the header";
	for (member = 0; member < hybrid_devices(layout); member++) {
		const struct hybrid_disk_ring *ring = &cp->rings[member];

		if (!hybrid_in_order(ring->tail, ring->stable) ||
		    __le64_to_cpu(ring->stable) - __le64_to_cpu(ring->tail) > layout->slots)
			return "a ring overruns its slots";
	}
	return NULL;
}

/*
 * Either may be NULL.  Activations that were cut short can put a device any
 * number of generations ahead, but cannot raise its settled one.
 */
static inline int hybrid_checkpoint_is_newer(const struct hybrid_checkpoint *a,
					     const struct hybrid_checkpoint *b)
{
	if (!a || !b)
		return !!a;
	if (a->settled != b->settled)
		return __le64_to_cpu(a->settled) > __le64_to_cpu(b->settled);
	return __le64_to_cpu(a->generation) > __le64_to_cpu(b->generation);
}

/* The newer of a device's valid checkpoints, or NULL. */
static inline const struct hybrid_checkpoint *
hybrid_label_checkpoint(const struct hybrid_label *label, const struct hybrid_layout *layout)
{
	const struct hybrid_checkpoint *cp, *newest = NULL;

	for (cp = label->checkpoints; cp < label->checkpoints + HYBRID_CHECKPOINT_SLOTS; cp++)
		if (!hybrid_checkpoint_check(cp, layout) && hybrid_checkpoint_is_newer(cp, newest))
			newest = cp;
	return newest;
}

/* Whether no checkpoint that a device needs is known to have been completed without it (O14). */
static inline int hybrid_is_recent(const struct hybrid_checkpoint *own,
				   const struct hybrid_checkpoint *newest,
				   const struct hybrid_layout *layout, __u32 member)
{
	return own && __le32_to_cpu(own->member) == member &&
	       __le64_to_cpu(own->generation) >=
	       __le64_to_cpu(member == layout->members ? newest->device_settled : newest->settled);
}

/* This looks only at its first sector, and so holds for a page that a cut has torn. */
static inline int hybrid_zone_page_belongs(const struct hybrid_zone_page *page,
					   const struct hybrid_layout *layout, __u32 index)
{
	return __le64_to_cpu(page->lineage) == layout->lineage && __le32_to_cpu(page->key) == layout->zone_key &&
	       __le32_to_cpu(page->index) == index;
}

static inline int hybrid_zone_page_is_valid(const struct hybrid_zone_page *page,
					    const struct hybrid_layout *layout, __u32 index)
{
	return hybrid_zone_page_belongs(page, layout, index) &&
	       hybrid_is_sealed(&page->seal, HYBRID_ZONES_MAGIC, sizeof(*page));
}

/* The slot of one of a log record's copies; not below layout->slots if bad. */
static inline __u64 hybrid_record_slot(const struct hybrid_record *record,
				       const struct hybrid_layout *layout, int copy)
{
	return (__le64_to_cpu(record->start[copy]) - layout->segment_start) >>
	       __builtin_ctz(layout->segment_sectors);
}

static inline __u32 hybrid_record_members(const struct hybrid_record *record)
{
	__u32 members = 0, copy;

	for (copy = 0; copy < record->copies; copy++)
		members |= 1U << record->member[copy];
	return members;
}

static inline __u32 hybrid_count_members(__u32 members)
{
	__u32 count;

	for (count = 0; members; count++)
		members &= members - 1;
	return count;
}

static inline int hybrid_entry_is_delta(const struct hybrid_entry *entry)
{
	return entry->kind == HYBRID_ENTRY_DELTA_OLD || entry->kind == HYBRID_ENTRY_DELTA_NEW;
}

static inline int hybrid_entry_has_payload(const struct hybrid_entry *entry)
{
	return entry->kind == HYBRID_ENTRY_DATA || entry->kind == HYBRID_ENTRY_PARTIAL ||
	       entry->kind == HYBRID_ENTRY_FINGERPRINT || hybrid_entry_is_delta(entry);
}

/* It only says which columns of one row may be written, in a journal that has none of its parity. */
static inline int hybrid_entry_is_witness(const struct hybrid_entry *entry)
{
	return entry->kind == HYBRID_ENTRY_INTENT && entry->arg &&
	       __le32_to_cpu(entry->sectors) == HYBRID_BLOCK_SECTORS &&
	       !(__le64_to_cpu(entry->sector) % HYBRID_BLOCK_SECTORS);
}

static inline int hybrid_kind_belongs(int kind, int in_journal)
{
	if (in_journal)
		return (kind >= HYBRID_ENTRY_PARTIAL && kind <= HYBRID_ENTRY_DELTA_NEW) ||
		       kind == HYBRID_ENTRY_FINGERPRINT;
	return kind == HYBRID_ENTRY_DATA || kind == HYBRID_ENTRY_INVALIDATE ||
	       kind == HYBRID_ENTRY_LOST;
}

/* A payload must lie between sectors @first and @end of the segment or slot. */
static inline const char *hybrid_entry_check(const struct hybrid_entry *entry,
					     const struct hybrid_layout *layout,
					     int in_journal, __u32 first, __u32 end)
{
	__u64 limit = layout->home_sectors * (in_journal ? 1 : hybrid_data_disks(layout));
	__u64 sector = __le64_to_cpu(entry->sector);
	__u32 sectors = __le32_to_cpu(entry->sectors);
	__u32 offset = __le16_to_cpu(entry->offset);
	__u32 columns = __le32_to_cpu(entry->arg);

	if (!hybrid_kind_belongs(entry->kind, in_journal))
		return "unknown kind of entry";
	if (!sectors || sector >= limit || sectors > limit - sector ||
	    ((sector | sectors | offset) & (layout->logical_sectors - 1)))
		return "entry outside the array";
	if ((entry->kind == HYBRID_ENTRY_INVALIDATE && sectors > HYBRID_MAX_INVALIDATE) ||
	    (entry->kind == HYBRID_ENTRY_LOST && sectors > HYBRID_BLOCK_SECTORS))
		return "entry too long";
	if (!hybrid_entry_has_payload(entry))
		return NULL;
	if (sectors > HYBRID_BLOCK_SECTORS || offset < first || offset + sectors > end)
		return "payload outside its record";
	if (in_journal && (sector % HYBRID_BLOCK_SECTORS + sectors > HYBRID_BLOCK_SECTORS ||
			   (columns & ~hybrid_all_members(layout))))
		return "partial parity outside its row";
	if (hybrid_entry_is_delta(entry) &&
	    (sectors != HYBRID_BLOCK_SECTORS || !columns ||
	     (entry->kind == HYBRID_ENTRY_DELTA_NEW && (columns & (columns - 1)))))
		return "delta that is not of whole blocks";
	if (entry->kind == HYBRID_ENTRY_FINGERPRINT &&
	    (sector % HYBRID_BLOCK_SECTORS || sectors != 1 || !columns || hybrid_count_members(columns) > HYBRID_MAX_ORIGINS))
		return "fingerprint that is not of a row";
	return NULL;
}

/* The payload of a valid entry that has these @columns. */
static inline const char *hybrid_fingerprint_check(const struct hybrid_fingerprint *print, __u32 columns,
						   const struct hybrid_layout *layout)
{
	const struct hybrid_origin *origin;
	__u32 copy;

	for (origin = print->origins; origin < print->origins + hybrid_count_members(columns); origin++) {
		if (origin->hash > HYBRID_HASH_XXH64)
			return "unknown hash";
		for (copy = 0; copy < hybrid_copies(layout); copy++)
			if (layout->placement != HYBRID_ON_MEMBERS || origin->member[copy] >= layout->members ||
			    __le64_to_cpu(origin->position[copy]) < layout->segment_start ||
			    __le64_to_cpu(origin->position[copy]) >
			    hybrid_slot_start(layout, layout->slots) - HYBRID_BLOCK_SECTORS)
				return "origin outside the log";
	}
	return NULL;
}

static inline const char *hybrid_copies_check(const struct hybrid_record *record,
					      const struct hybrid_layout *layout)
{
	__u32 copy, left = hybrid_log_devices(layout);

	if (record->type == HYBRID_RECORD_JOURNAL)
		return record->copies == 1 && record->member[0] < layout->members ?
		       NULL : "copies misplaced";
	if (record->copies != hybrid_copies(layout))
		return "copies misplaced";
	for (copy = 0; copy < record->copies; left &= ~(1U << record->member[copy++])) {
		__u64 slot = hybrid_record_slot(record, layout, copy);

		if (record->member[copy] >= HYBRID_MAX_MEMBERS ||
		    !(left & 1U << record->member[copy]) || slot >= layout->slots ||
		    hybrid_slot_start(layout, slot) != __le64_to_cpu(record->start[copy]))
			return "copies misplaced";
	}
	return NULL;
}

/*
 * Check a record of @type that was read from sector @offset of its segment or
 * slot into a buffer of @bytes.  Payloads are left to the caller.
 */
static inline const char *hybrid_record_check(const struct hybrid_record *record,
					      size_t bytes,
					      const struct hybrid_layout *layout,
					      enum hybrid_record_type type, __u32 offset)
{
	int in_journal = type == HYBRID_RECORD_JOURNAL;
	__u32 room = in_journal ? layout->journal_sectors : hybrid_summary_offset(layout);
	__u32 entries, sectors, first = 0, end = room, i;
	const char *fault;

	if (bytes < sizeof(*record))
		return "truncated";
	entries = __le16_to_cpu(record->entries);
	sectors = __le32_to_cpu(record->sectors);
	if (entries > (type == HYBRID_RECORD_SUMMARY ? hybrid_segment_entries(layout) :
						       HYBRID_RECORD_ENTRIES) ||
	    hybrid_record_bytes(entries) > bytes ||
	    !hybrid_is_sealed(&record->seal, HYBRID_RECORD_MAGIC, hybrid_record_bytes(entries)))
		return "bad checksum";
	if (__le64_to_cpu(record->id) != layout->id)
		return "from another array";
	if (record->type != type || __le16_to_cpu(record->offset) != offset ||
	    __le64_to_cpu(record->seq) >= HYBRID_MAX_COUNTER ||
	    __le64_to_cpu(record->lsn) >= HYBRID_MAX_COUNTER)
		return "out of place";
	if (record->hash > HYBRID_HASH_XXH64)
		return "unknown hash";
	if (type != HYBRID_RECORD_SUMMARY) {
		if (offset > room || sectors > room - offset ||
		    sectors < hybrid_head_sectors(layout, entries) ||
		    sectors != hybrid_round_to_physical(layout, sectors))
			return "bad length";
		first = offset + hybrid_head_sectors(layout, entries);
		end = offset + sectors;
	}
	fault = hybrid_copies_check(record, layout);
	for (i = 0; !fault && i < entries; i++)
		fault = hybrid_entry_check(&record->entry[i], layout, in_journal, first, end);
	return fault;
}

/* Such a record counts as damaged.  It would outrank all that the array will ever write. */
static inline int hybrid_record_is_far_ahead(const struct hybrid_record *record,
					     const struct hybrid_checkpoint *cp)
{
	int in_journal = record->type == HYBRID_RECORD_JOURNAL;

	return hybrid_is_far_ahead(__le64_to_cpu(record->seq),
				   __le64_to_cpu(in_journal ? cp->journal_next_lsn : cp->next_seq)) ||
	       hybrid_is_far_ahead(__le64_to_cpu(record->lsn),
				   __le64_to_cpu(in_journal ? cp->journal_next_lsn : cp->next_lsn));
}

/* Whether @record continues the segment or slot that @first began. */
static inline int hybrid_record_follows(const struct hybrid_record *record,
					const struct hybrid_record *first)
{
	return record->seq == first->seq && record->nonce == first->nonce;
}

/* @image holds the record's segment or slot from its start. */
static inline int hybrid_payload_is_intact(const struct hybrid_record *record,
					   const struct hybrid_entry *entry, const void *image)
{
	return !hybrid_entry_has_payload(entry) ||
	       hybrid_payload_sum(record->hash, __le64_to_cpu(record->nonce),
				  (const char *)image + __le16_to_cpu(entry->offset) * 512,
				  __le32_to_cpu(entry->sectors)) == __le32_to_cpu(entry->sum);
}

/*
 * Decodes @label, and holds it against what md's superblock says of the array.  An empty
 * label may be of the geometry before or after.  @checkpoint may be NULL without a fault.
 */
static inline const char *hybrid_label_decode(const struct hybrid_label *label, __u64 ctime,
					      __u32 members, __u32 parities, __u64 home_sectors,
					      struct hybrid_layout *layout,
					      const struct hybrid_checkpoint **checkpoint)
{
	const char *fault = hybrid_header_decode(&label->header, layout);

	*checkpoint = NULL;
	if (fault)
		return fault;
	if (layout->ctime != ctime)
		return "from another array";
	*checkpoint = hybrid_label_checkpoint(label, layout);
	if ((layout->members != members || layout->parities != parities ||
	     layout->home_sectors != home_sectors) && !hybrid_region_is_empty(*checkpoint))
		return "does not match md's superblock";
	return NULL;
}

#endif /* _MD_HYBRID_CHECK_H */
