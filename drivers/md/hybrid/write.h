/* SPDX-License-Identifier: GPL-2.0 */
/* A user's write (write.c), and the parts that each take one path (part.c). */
#ifndef _MD_HYBRID_WRITE_H
#define _MD_HYBRID_WRITE_H

#include <linux/mempool.h>
#include <linux/rbtree.h>

#include "log.h"
#include "policy.h"
#include "stream.h"

struct hybrid_part {
	struct hybrid_span span;
	struct hybrid_write *write;
	enum hybrid_path path;
	unsigned int	heat;
	bool		going_home;	/* migration keeps off; under the writes' lock */
	bool		bounced;	/* the mirror had no room for it */
	struct work_struct work;
	union {
		struct hybrid_append append;
		struct hybrid_io flush;
		struct bio	home;
	};
};

/* Up to a stripe boundary, whole stripes, and the rest. */
#define HYBRID_WRITE_PARTS	3

/* A place in the order of writes that overlap. */
struct hybrid_turn {
	struct rb_node	node;
	sector_t	first, last, subtree_last;
	struct hybrid_write *write;	/* NULL if migration holds it */
};

struct hybrid_write {
	struct hybrid	*hy;
	struct bio	*bio;
	unsigned long	start_time;
	struct hybrid_turn turn;
	unsigned int	blockers;	/* earlier writes that it overlaps */
	int		part_count;
	int		parts_left;	/* under the writes' lock */
	blk_status_t	status;
	struct hybrid_io flush;
	struct work_struct work;
	struct hybrid_part parts[HYBRID_WRITE_PARTS];
};

struct hybrid_writes {
	spinlock_t	lock;		/* all below, and what migration has claimed */
	struct rb_root_cached tree;	/* of turns, started or blocked */
	struct hybrid_streams streams;
	struct list_head for_home;	/* parts from callers that must not block */
	struct list_head after_migration;
	unsigned int	going_home;	/* parts */
	struct work_struct home_work;
	atomic_t	plugs;		/* callbacks that point to the array */
	mempool_t	pool;
};

/* write.c */
int hybrid_writes_init(struct hybrid *hy);
void hybrid_writes_exit(struct hybrid *hy);
void hybrid_writes_wait_for_plugs(struct hybrid *hy);
void hybrid_write(struct hybrid *hy, struct bio *bio);
void hybrid_write_part_done(struct hybrid_part *part, blk_status_t status);
bool hybrid_writes_going_home(struct hybrid *hy, sector_t sector, u32 sectors);
bool hybrid_turn_try(struct hybrid *hy, struct hybrid_turn *turn, sector_t sector, u32 sectors);
void hybrid_turn_end(struct hybrid *hy, struct hybrid_turn *turn);

/* part.c.  Parts for the mirror wait for hybrid_log_dispatch(). */
void hybrid_part_start(struct hybrid_part *part, bool may_block);
void hybrid_part_defer(struct hybrid_part *part);
void hybrid_part_set_going_home(struct hybrid_part *part, bool going);
bool hybrid_part_owns(const struct bio *bio);
bool hybrid_part_prefers_mirror(struct bio *bio);
void hybrid_parts_resume(struct hybrid *hy);
void hybrid_parts_home_work(struct work_struct *work);

#endif /* _MD_HYBRID_WRITE_H */
