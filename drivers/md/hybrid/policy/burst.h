/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Tells from the times of writes whether another is about to follow.
 *
 * A program that submits its writes one call at a time plugs none of them.  The
 * first would get a record to itself, and the rest would wait for that one.
 * Times are in ns.  Calls may race, since all of it is only an estimate.
 */
#ifndef _MD_HYBRID_BURST_H
#define _MD_HYBRID_BURST_H

#include <linux/types.h>

struct hybrid_burst {
	u64	wrote_at;	/* the last write */
	u64	acknowledged_at;
	u32	gap;		/* the median time to a write, from either of those */
	u32	latency;	/* of a record */
	u16	followed;	/* the share of writes that another followed closely */
	u16	lonely;		/* writes since the last trial */
	bool	trial;
	bool	one_task;	/* the last burst was a single task's */
};

void hybrid_burst_add_write(struct hybrid_burst *burst, u64 now, bool alone, bool same_run);
void hybrid_burst_add_record(struct hybrid_burst *burst, u64 now, u64 latency);
bool hybrid_burst_is_cpu_bound(const struct hybrid_burst *burst);
u64 hybrid_burst_end(const struct hybrid_burst *burst, u64 held_since);
u64 hybrid_burst_return(const struct hybrid_burst *burst, u64 acknowledged_at);
bool hybrid_burst_is_sparse(const struct hybrid_burst *burst);
u32 hybrid_burst_poll(const struct hybrid_burst *burst);

#endif /* _MD_HYBRID_BURST_H */
