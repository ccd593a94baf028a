// SPDX-License-Identifier: GPL-2.0
/*
 * Data in the tier breaks up a sequential read.  If it is no longer written,
 * the migration thread is told, and takes it home when it has nothing else to
 * do.  This is only a hint: one that finds the lock or the queue busy is lost.
 */
#include "hybrid.h"

/* So many hits, each this close after the last, make a sequential reader. */
#define RUN_HITS	4
#define RUN_GAP		HYBRID_MIB

void hybrid_readers_init(struct hybrid_readers *readers)
{
	spin_lock_init(&readers->lock);
	INIT_KFIFO(readers->rows);
}

static bool extends_run(struct hybrid_readers *readers, const struct hybrid_extent *extent)
{
	int i;

	for (i = 0; i < HYBRID_READERS; i++)
		if (extent->sector - readers->runs[i].next < RUN_GAP)
			break;
	if (i < HYBRID_READERS) {
		readers->runs[i].hits = min(readers->runs[i].hits + 1, RUN_HITS);
	} else {
		/* Random reads wear a run down before they take its place. */
		i = readers->victim++ % HYBRID_READERS;
		if (readers->runs[i].hits) {
			readers->runs[i].hits--;
			return false;
		}
	}
	readers->runs[i].next = extent->sector + extent->sectors;
	return readers->runs[i].hits == RUN_HITS;
}

/* A read has pinned these extents. */
void hybrid_readers_note(struct hybrid *hy, const struct hybrid_extent *extents, int count)
{
	unsigned long age = msecs_to_jiffies(READ_ONCE(hy->tunables.idle_ms));
	struct hybrid_readers *readers = &hy->migrator.readers;
	bool queued = false;
	int i;

	if (!age || !spin_trylock(&readers->lock))
		return;
	for (i = 0; i < count; i++) {
		struct hybrid_segment *segment = hybrid_segment_of(&hy->log.segments,
								   extents[i].piece);

		if (extends_run(readers, &extents[i]) &&
		    time_is_before_jiffies(READ_ONCE(segment->written_at) + age))
			queued |= kfifo_put(&readers->rows,
					    hybrid_engine_row_of(hy, extents[i].sector));
	}
	spin_unlock(&readers->lock);
	if (queued)
		hybrid_migrate_wake(hy);
}
