/* SPDX-License-Identifier: GPL-2.0 */
/**
 * DOC: range
 *
 * Who may write which sectors.
 *
 * A range lock puts writes that overlap in order, so that the log, the map and the parity area
 * see them in the same one.  A claim keeps migration and users' writes to the parity area apart
 * (O9).  Nothing here waits: whoever must is called back.
 *
 * It has its own spinlocks, under which it calls back, and lasts as long as the tier.
 */
#ifndef _MD_HYBRID_RANGE_H
#define _MD_HYBRID_RANGE_H

#include <linux/rbtree.h>

#include "dev/dev.h"

/* One for each batch of migration that may be in flight. */
#define HYBRID_CLAIMS	3

struct hybrid_ranges;

/* All of the fields are this layer's. */
struct hybrid_range_lock {
	struct rb_node	node;
	sector_t	first, last, subtree_last;
	atomic_t	blockers;	/* earlier locks that it overlaps */
	unsigned int	going_home;	/* writes under it */
	void		(*granted)(struct hybrid_range_lock *lock);
};

/* A write to the parity area that waits for migration. */
struct hybrid_home_wait {
	struct list_head link;
	sector_t	sector;
	u32		sectors;
	void		(*resume)(struct hybrid_home_wait *wait);
};

/* Both sleep.  The first returns NULL for want of memory, and the second takes that. */
struct hybrid_ranges *hybrid_ranges_create(struct hybrid_devs *devs);
void hybrid_ranges_destroy(struct hybrid_ranges *ranges);

/* Returns true if the lock is held.  If not, @granted is called once it is. */
bool hybrid_range_lock(struct hybrid_ranges *ranges, struct hybrid_range_lock *lock, sector_t sector,
		       u32 sectors, void (*granted)(struct hybrid_range_lock *lock));

/* Returns false, and takes no place in the order, if any other lock overlaps. */
bool hybrid_range_trylock(struct hybrid_ranges *ranges, struct hybrid_range_lock *lock,
			  sector_t sector, u32 sectors);
void hybrid_range_unlock(struct hybrid_ranges *ranges, struct hybrid_range_lock *lock);

/*
 * The holder of @lock is about to write @wait's sectors to the parity area, and migration keeps
 * off until the second call.  Returns true if it may start.  If not, @wait is resumed once it may.
 */
bool hybrid_range_go_home(struct hybrid_ranges *ranges, struct hybrid_range_lock *lock,
			  struct hybrid_home_wait *wait);
void hybrid_range_left_home(struct hybrid_ranges *ranges, struct hybrid_range_lock *lock);

/* For the migration thread alone. */

/* Sectors of one entry of the map. */
struct hybrid_claimed {
	sector_t	sector;
	u32		sectors;
};

/*
 * Makes claim number @claim of the @count runs in @runs, which are sorted by sector.  Those that a
 * user's write is taking home are left out, and the rest moved up.  Returns their number.  The
 * array must stay as it is until the second call.
 */
unsigned int hybrid_range_claim(struct hybrid_ranges *ranges, int claim, struct hybrid_claimed **runs,
				unsigned int count);
void hybrid_range_release(struct hybrid_ranges *ranges, int claim);

/* Whether a claim may overlap these sectors.  It takes no lock. */
bool hybrid_range_is_claimed(const struct hybrid_ranges *ranges, sector_t sector, u32 sectors);

#endif /* _MD_HYBRID_RANGE_H */
