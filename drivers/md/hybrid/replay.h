/* SPDX-License-Identifier: GPL-2.0 */
/* What replay.c and solve.c conclude from the journals, for restore.c to write. */
#ifndef _MD_HYBRID_REPLAY_H
#define _MD_HYBRID_REPLAY_H

#include "hybrid.h"

#define RESYNC_SECTORS	128

struct fix {
	struct rcu_head	rcu;
	int		parity;		/* the member */
	u8		partial;	/* the sectors that have a partial parity */
	u8		indebted;	/* and those that have a debt */
	u32		columns[HYBRID_PAGE_SECTORS];	/* written under the former */
	u32		logged;		/* the columns of the latter */
	u32		renewed;	/* with a new value since parity was written */
	bool		unsolved;	/* too much is missing to know its parity */
	int		unread;		/* the member whose block gave an error, or -1 */
	void		*block;		/* what that one must hold, if it is data */
	void		*page;		/* partial parity or old values, then parity */
	void		*values[];	/* the new ones, in the journal's image */
};

struct stale_range {
	struct list_head link;
	int		parity;
	sector_t	start, end;
};

int hybrid_solve_row(struct hybrid *hy, struct fix *fix, sector_t sector);

/* A buffer has RESYNC_SECTORS for each member, and one more for a result. */
static inline void *column(void *buffer, int member)
{
	return buffer + member * RESYNC_SECTORS * SECTOR_SIZE;
}

/* Returns the members that could not be read; @failed gets those that gave an error. */
static inline unsigned long read_rows(struct hybrid *hy, sector_t sector, u32 sectors,
				      void *buffer, unsigned long *failed)
{
	struct hybrid_io io;
	int member;

	hybrid_io_init(&io, hy, &hy->background_bios, NULL);
	for (member = 0; member < hy->layout.members; member++)
		hybrid_io_read(&io, member, U64_MAX, sector, column(buffer, member), sectors);
	hybrid_io_wait(&io);
	*failed = io.failed;
	return io.unread;
}

static inline void xor_columns(void *result, void *buffer, unsigned long columns, u32 first,
			       u32 sectors)
{
	int member;

	for_each_set_bit(member, &columns, HYBRID_MAX_MEMBERS) {
		void *data = column(buffer, member) + first * SECTOR_SIZE;

		hybrid_xor(result, data, sectors * SECTOR_SIZE);
	}
}

#endif /* _MD_HYBRID_REPLAY_H */
