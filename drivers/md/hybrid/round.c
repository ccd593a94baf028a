// SPDX-License-Identifier: GPL-2.0
/*
 * A round of migration: the rows that must be cleaned before some of the oldest
 * segments can be freed.  For spinning members they are sorted, to make one sweep.
 *
 * The log is freed in order, so a hot piece at its tail cannot stay where it
 * is.  It is logged again instead, for a fraction of what going home costs.
 */
#include <linux/sort.h>

#include "hybrid.h"

#define NEVER_HOT	(U8_MAX + 1)

static int compare_rows(const void *a, const void *b)
{
	u64 left = *(const u64 *)a, right = *(const u64 *)b;

	return (left > right) - (left < right);
}

static void gather_segment(struct hybrid *hy, struct hybrid_segment *segment)
{
	struct hybrid_piece *pieces = hy->map.pieces +
				      hybrid_first_piece(&hy->log.segments, segment);
	struct hybrid_round *round = &hy->migrator.round;
	/* Pairs with enter_in_map(). */
	u32 entries = smp_load_acquire(&segment->entries), i;

	for (i = hybrid_log_first_dirty(hy, segment);
	     i < entries && segment->base_lsn + pieces[i].lsn < round->lsn &&
	     round->count < round->capacity; i++) {
		sector_t sector = pieces[i].sector;
		u8 dirty = READ_ONCE(pieces[i].dirty);

		if (dirty && !hybrid_batches_overlap(hy, sector, pieces[i].sectors))
			round->rows[round->count++] = hybrid_engine_row_of(hy, sector + __ffs(dirty));
	}
}

/* Lanes interleave, so later segments may also have entries that are in the way. */
static void gather(struct hybrid *hy)
{
	struct hybrid_segments *segments = &hy->log.segments;
	struct hybrid_round *round = &hy->migrator.round;
	u64 number, head;

	round->count = 0;
	round->next = 0;
	round->lsn = 0;
	hybrid_log_close_before(hy, round->to);
	scoped_guard(spinlock, &hy->log.lock)
		head = segments->head;
	for (number = segments->tail; number < round->to; number++)
		round->lsn = max(round->lsn, hybrid_segment_at(segments, number)->end_lsn);

	for (number = segments->tail;
	     number < head && hybrid_segment_at(segments, number)->base_lsn < round->lsn; number++) {
		gather_segment(hy, hybrid_segment_at(segments, number));
		cond_resched();
	}
}

/* The coldest go first: the hottest may take back half of what the round frees. */
static unsigned int heat_to_keep(struct hybrid *hy, const struct hybrid_round *round)
{
	u64 budget = (round->to - round->from) * hybrid_segment_entries(&hy->layout) / 2;
	unsigned int heat;

	for (heat = round->hot; heat < NEVER_HOT; heat *= 2) {
		u32 hot = 0, i;

		for (i = 0; i < round->count; i++)
			hot += hybrid_heat_of(&hy->heat, round->rows[i]) >= heat;
		if (hot <= budget)
			break;
	}
	return heat;
}

static void choose_rows(struct hybrid *hy, u64 goal)
{
	struct hybrid_segments *segments = &hy->log.segments;
	struct hybrid_round *round = &hy->migrator.round;
	u64 end;

	guard(mutex)(&hy->log.tail_mutex);
	round->from = max(round->to, segments->tail);
	round->to = round->from;
	/* A long round must not wait for the whole of the next to be freed. */
	round->mopping = hy->spinning && !round->mopping && round->from > segments->tail;
	if (round->mopping) {
		gather(hy);
		if (round->count)
			return;
		round->mopping = false;
	}
	scoped_guard(spinlock, &hy->log.lock) {
		end = min(round->from + hy->log.levels.round, segments->head);
		/* On flash a round is short, and part of one would cost as many flushes. */
		if (hy->spinning || round->from >= goal)
			end = min(end, goal);
	}
	round->to = max(round->from, end);
	gather(hy);
}

/* Work towards freeing the segments before @goal. */
void hybrid_round_plan(struct hybrid *hy, u64 goal, bool keep_hot)
{
	struct hybrid_round *round = &hy->migrator.round;

	choose_rows(hy, goal);
	round->hot = keep_hot ? READ_ONCE(hy->tunables.promote_threshold) : NEVER_HOT;
	round->kept = heat_to_keep(hy, round);
	/* Flash gains more from reading the log in order. */
	if (hy->spinning)
		sort(round->rows, round->count, sizeof(*round->rows), compare_rows, NULL);
}

void hybrid_round_plan_for_readers(struct hybrid *hy)
{
	struct hybrid_round *round = &hy->migrator.round;

	round->count = kfifo_out(&hy->migrator.readers.rows, round->rows,
				 min(round->capacity, HYBRID_MIN_BATCH));
	round->next = 0;
	round->from = round->to;
	round->hot = NEVER_HOT;
	round->kept = NEVER_HOT;
}

void hybrid_round_abandon(struct hybrid_round *round)
{
	if (round->next < round->count)
		round->to = round->from;
	round->count = 0;
	round->next = 0;
}

/* How much of the log the rows taken so far stand for, in sectors from its start. */
u64 hybrid_round_position(struct hybrid *hy)
{
	const struct hybrid_round *round = &hy->migrator.round;
	u64 sectors = (round->to - round->from) * hy->layout.segment_sectors;

	if (round->count)
		sectors = div_u64(sectors * round->next, round->count);
	return round->from * hy->layout.segment_sectors + sectors;
}

int hybrid_round_init(struct hybrid *hy)
{
	struct hybrid_round *round = &hy->migrator.round;

	round->capacity = min(hy->layout.max_segments * hybrid_segment_entries(&hy->layout),
			      HYBRID_MAX_ROUND + HYBRID_MAX_ROUND / 4);
	round->rows = kvmalloc_array(round->capacity, sizeof(*round->rows), GFP_KERNEL);
	return round->rows ? 0 : -ENOMEM;
}

void hybrid_round_exit(struct hybrid *hy)
{
	kvfree(hy->migrator.round.rows);
}
