/* SPDX-License-Identifier: GPL-2.0 */
/* A direct write, which gather.c puts together and direct.c carries out. */
#ifndef _MD_HYBRID_RAID_DIRECT_H
#define _MD_HYBRID_RAID_DIRECT_H

#include "internal.h"

enum row_state { ROW_DROPPED, ROW_HELD, ROW_RELEASED, ROW_WRITING, ROW_DONE };

/* What is in flight for the rows that are being written. */
enum step { STEP_ALL, STEP_PARITIES, STEP_FLUSH, STEP_DATA };

struct direct_row {
	struct hybrid_row row;		/* of no sectors, if an earlier one's covers it */
	struct hybrid_fenced_row fence;
	struct hybrid_direct *direct;
	void		**blocks;	/* the new data, then the parities, then the old data */
	struct hybrid_sum_page *sums;	/* pinned; or NULL without checksums */
	struct hybrid_fingerprint *print;	/* or NULL */
	u32		written, reads;
	u8		method;
	u8		state;
	bool		is_blank, is_claimed;
	bool		failed;
};

struct hybrid_direct {
	struct hybrid_engine *engine;
	struct direct_row *rows;	/* in rising order */
	void		**blocks;
	unsigned int	count, room, blocks_used, blocks_room;
	bool		foreground, throttled;
	enum step	step;
	void		(*done)(void *context);
	void		*context;
	struct hybrid_io io;
	struct work_struct work;

	spinlock_t	lock;		/* these, and the step to ROW_RELEASED */
	unsigned int	held;		/* journal rows that are not yet released */
	bool		has_released;
	bool		running;	/* the work is queued, or its writes are in flight */
};

#define for_each_row(row, direct) \
	for (row = (direct)->rows; row < (direct)->rows + (direct)->count; row++)

static inline int parity_count(const struct direct_row *row)
{
	return row->direct->engine->core->layout.parities;
}

static inline void **parities_of(const struct direct_row *row)
{
	return row->blocks + hweight32(row->written);
}

/* Unless the parities are read too, they are computed over the first of these. */
static inline void **old_data(const struct direct_row *row)
{
	return parities_of(row) + (row->method == HYBRID_METHOD_RMW ? parity_count(row) : 0);
}

/* The blocks that it allocates, from its parities on. */
static inline int own_blocks(const struct direct_row *row)
{
	return max_t(int, hweight32(row->reads), parity_count(row));
}

/* direct.c.  The third is for the rows in @state. */
void *hybrid_direct_block(const struct direct_row *row, int member, enum req_op op);
void hybrid_direct_end_row(struct direct_row *row, enum row_state state);
void hybrid_direct_transfer(struct hybrid_direct *direct, enum row_state state, enum req_op op);
void hybrid_direct_work(struct work_struct *work);

#endif /* _MD_HYBRID_RAID_DIRECT_H */
