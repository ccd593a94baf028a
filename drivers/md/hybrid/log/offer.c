// SPDX-License-Identifier: GPL-2.0
/*
 * Joining an open record without a lock.
 *
 * Whoever gives a record its first entry also *offers* as many more as are sure to fit.  An
 * append takes its part of the offer with one exchange, which tells it where its entries and
 * its data go.  It counts as if it had come when the offer was made, and had been slow to copy.
 *
 * The builder, the lane and the log learn of those entries when the offer is withdrawn.  That
 * is done under the lane's lock, before anything else changes the record or sends it.
 */
#include "internal.h"

/* A record without an offer has all zeroes. */
union offer {
	struct {
		u8	left;		/* entries, of up to a block each */
		u8	count;		/* this and the next: as the builder will have them */
		u16	sectors;
	};
	int	word;
};

static_assert(HYBRID_RECORD_ENTRIES <= U8_MAX && HYBRID_RECORD_SECTORS <= U16_MAX);

static u32 blocks_that_fit(const struct log_lane *lane)
{
	const struct hybrid_builder *builder = &lane->open->builder;
	const struct hybrid_log *log = lane->log;
	u32 room = hybrid_summary_offset(log->layout) - lane->offset;
	u32 sectors = min(builder->room - builder->sectors, room - min(room, hybrid_builder_length(builder)));
	u32 allowance = clamp_t(s64, atomic64_read(&log->allowance), 0, U32_MAX);
	u32 blocks = min3(sectors / HYBRID_BLOCK_SECTORS, HYBRID_RECORD_ENTRIES - builder->count,
			  hybrid_segment_entries(log->layout) - lane->entries);

	/* The other lanes may have offers too. */
	blocks = min(blocks, allowance / HYBRID_BLOCK_SECTORS / log->lane_count);
	while (blocks && !hybrid_builder_fits(builder, blocks, blocks * HYBRID_BLOCK_SECTORS, room))
		blocks--;
	return blocks;
}

/*
 * Of at least so many entries, or it returns false.  The lane's open record has no offer.  If it has no
 * entry either, the caller goes on to take one before it unlocks.
 */
bool hybrid_offer_make(struct log_lane *lane, u32 least)
{
	struct log_record *record = lane->open;
	union offer offer = { .count = record->builder.count, .sectors = record->builder.sectors };

	lockdep_assert_held(&lane->lock);
	/* No append is to overtake one that waits, or to take the reserve. */
	if (!hybrid_log_pressure(lane->log).has_room || !list_empty(&lane->log->waiting))
		return false;
	hybrid_builder_place(&record->builder, lane->segment->nonce, lane->segment->physical_sectors);
	offer.left = blocks_that_fit(lane);
	if (offer.left < least)
		return false;
	/* Pairs with the exchange in hybrid_offer_take(). */
	atomic_set_release(&record->offer, offer.word);
	return true;
}

void hybrid_offer_withdraw(struct log_lane *lane)
{
	struct log_record *record = lane->open;
	union offer offer;
	u32 entries;

	lockdep_assert_held(&lane->lock);
	if (!record || !atomic_read(&record->offer))
		return;
	offer.word = atomic_xchg(&record->offer, 0);
	entries = offer.count - record->builder.count;
	atomic_add(entries, &record->holds);
	lane->entries += entries;
	atomic64_sub(offer.sectors - record->builder.sectors, &lane->log->allowance);
	hybrid_builder_extend(&record->builder, offer.count, offer.sectors);
}

/*
 * For all of @append, which has data, or none of it.  The record may have been sent and opened
 * again since the lane had it, which does no harm: an offer stands for itself.
 */
bool hybrid_offer_take(struct log_lane *lane, struct hybrid_append *append, struct claim *claim)
{
	u32 sectors = bvec_iter_sectors(append->iter), count = entries_for(append), i;
	struct log_record *record = READ_ONCE(lane->open);
	union offer old, new;

	if (!record)
		return false;
	old.word = atomic_read(&record->offer);
	do {
		if (old.left < count)
			return false;
		new = (union offer){ .left = old.left - count, .count = old.count + count,
				     .sectors = old.sectors + sectors };
	} while (!atomic_try_cmpxchg(&record->offer, &old.word, new.word));

	*claim = (struct claim){ record, old.count, count, append->bio, append->iter };
	atomic_set(&append->pending, count);
	atomic_add(sectors + count, &lane->load);
	for (i = 0; i < count; i++) {
		u32 done = i * HYBRID_BLOCK_SECTORS;

		record->owners[old.count + i] = append;
		hybrid_builder_set(&record->builder, old.count + i, old.sectors + done, append->kind,
				   append->iter.bi_sector + done,
				   min_t(u32, sectors - done, HYBRID_BLOCK_SECTORS))->flags = append->flags;
	}
	return true;
}

/* As record_load(), with those that have joined. */
u32 hybrid_open_load(const struct log_record *record)
{
	union offer offer = { .word = atomic_read(&record->offer) };

	/* Without the lane's lock it is a hint. */
	return offer.word ? offer.count + offer.sectors : data_race(record_load(record));
}
