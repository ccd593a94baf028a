/* SPDX-License-Identifier: GPL-2.0 */
/*
 * For the files that write the log: log.c fills a lane's records, dispatch.c says
 * when one goes, lane.c sees it through, and hedge.c sends a late one elsewhere.
 */
#ifndef _MD_HYBRID_LANE_H
#define _MD_HYBRID_LANE_H

#include "hybrid.h"

/* A load, in sectors, that is worth a record of its own. */
#define HYBRID_RECORD_WORTH	32

struct hybrid_log_record {
	struct list_head link;
	struct llist_node sealed;
	struct hybrid_lane *lane;
	struct hybrid_segment *segment;
	u64		lsn;
	u64		begun_at, sealed_at;	/* in ns */
	u64		not_before;	/* while appends are delayed; else 0 */
	u32		offset;
	atomic_t	holds;		/* one until sealed, and one a claim */
	bool		written;	/* this and the next: under the lane's mutex */
	bool		abandoned;	/* its appends have moved to another record */
	struct hybrid_io io;
	struct work_struct work;
	struct hybrid_append *owners[HYBRID_RECORD_ENTRIES];
	struct hybrid_draft draft;
};

static inline void hybrid_append_put(struct hybrid_append *append)
{
	if (atomic_dec_and_test(&append->pending))
		append->done(append);
}

static inline bool hybrid_lane_has_entries(const struct hybrid_lane *lane)
{
	return lane->open && lane->open->draft.count;
}

/* The oldest of the lane's records in flight, or NULL. */
static inline struct hybrid_log_record *hybrid_lane_oldest(struct hybrid_lane *lane)
{
	return list_first_entry_or_null(&lane->writing, struct hybrid_log_record, link);
}

/* It takes other members to go to, and a seek is no stall. */
static inline bool hybrid_log_can_hedge(struct hybrid *hy)
{
	return !hy->spinning && hy->layout.placement == HYBRID_ON_MEMBERS;
}

static inline u32 hybrid_record_load(const struct hybrid_log_record *record)
{
	return record->draft.sectors + record->draft.count;
}

/* lane.c */
int hybrid_lane_init(struct hybrid *hy, struct hybrid_lane *lane);
void hybrid_lane_exit(struct hybrid_lane *lane);
void hybrid_record_put(struct hybrid *hy, struct hybrid_log_record *record);

/* Under the log's lock.  What is sealed is submitted as the lock is dropped. */
bool hybrid_lane_begin(struct hybrid_lane *lane);
void hybrid_lane_seal(struct hybrid_lane *lane);
void hybrid_lane_close(struct hybrid_lane *lane);
void hybrid_log_unlock(struct hybrid *hy) __releases(&hy->log.lock);

/* dispatch.c.  All but the first under the log's lock. */
void hybrid_dispatch_init(struct hybrid *hy);
void hybrid_dispatch_arrived(struct hybrid *hy, u64 now);
void hybrid_dispatch_and_unlock(struct hybrid *hy) __releases(&hy->log.lock);
void hybrid_dispatch_claimed(struct hybrid *hy, struct hybrid_log_record *record,
			     const struct hybrid_append *append, u32 sectors, bool first);
void hybrid_dispatch_next(struct hybrid_lane *lane);
void hybrid_dispatch_committed(struct hybrid *hy, const struct hybrid_log_record *record);

/* hedge.c */
void hybrid_hedge_init(struct hybrid *hy);
void hybrid_hedge_watch(struct hybrid *hy, const struct hybrid_log_record *record, u64 now);

/* log.c.  The first under the log's lock. */
int hybrid_log_open_segment(struct hybrid *hy, struct hybrid_lane *lane, enum hybrid_need need);
void hybrid_log_serve(struct hybrid *hy);

#endif /* _MD_HYBRID_LANE_H */
