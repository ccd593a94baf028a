/* SPDX-License-Identifier: GPL-2.0 */
/* Discards, which are handled by range and one at a time. */
#ifndef _MD_HYBRID_DISCARD_H
#define _MD_HYBRID_DISCARD_H

#include "map.h"
#include "row.h"
#include "write.h"

struct hybrid_discards {
	struct list_head queue;		/* of parts that have their turn; the writes' lock */
	struct work_struct work;	/* owns all below */
	bool		zeroing;	/* a member that fails now has missed something */
	u64		unretired;	/* sectors that a crash would have resynced */
	struct hybrid_row *rows;	/* the range, for each member's journal */
	struct hybrid_extent *runs;	/* of the tier's copies */
	struct hybrid_invalidation *invalidations;
	void		*probe;		/* a page, to read back what was discarded */
};

int hybrid_discards_init(struct hybrid *hy);
void hybrid_discards_exit(struct hybrid *hy);
u32 hybrid_max_discard(struct hybrid *hy);

/* Under the writes' lock. */
void hybrid_discard_queue(struct hybrid_part *part);

/* zero.c */
bool hybrid_can_zero(struct hybrid *hy, sector_t sector, u32 sectors);
void hybrid_zero_members(struct hybrid *hy, sector_t sector, u32 sectors);

#endif /* _MD_HYBRID_DISCARD_H */
