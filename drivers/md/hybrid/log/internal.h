/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the files of log/ share.  append.c fills a lane's records, and offer.c lets it do so without
 * a lock.  dispatch.c says when one goes, lane.c sees it through, and hedge.c sends a late one elsewhere.
 */
#ifndef _MD_HYBRID_LOG_INTERNAL_H
#define _MD_HYBRID_LOG_INTERNAL_H

#include <linux/hrtimer.h>
#include <linux/llist.h>

#include <md-hybrid/builder.h>

#include "log.h"
#include "recent.h"
#include "segment.h"

#define HYBRID_MAX_LANES	8
/* The log has at least this many for each lane. */
#define HYBRID_LANE_SEGMENTS	8
/* A load, in sectors, that is worth a record of its own; the second where the CPU is the limit. */
#define HYBRID_RECORD_WORTH	32
#define HYBRID_CPU_WORTH	128
/* More than a record's appends can let go of before they have been counted. */
#define HYBRID_UNSENT_HOLDS	(HYBRID_RECORD_ENTRIES + 1)

struct log_record {
	struct list_head link;
	struct llist_node outgoing;
	struct log_lane	*lane;
	struct hybrid_segment *segment;
	u64		lsn;
	u64		begun_at, sent_at;	/* in ns */
	u64		not_before;	/* while appends are delayed; else 0 */
	u32		offset;
	atomic_t	holds;		/* some until it is sent, and one for each entry that is being filled */
	atomic_t	offer;		/* offer.c's own */
	bool		finished;	/* its builder no longer changes */
	bool		written;	/* this and the next: under the lane's mutex */
	bool		abandoned;	/* its appends have moved to another record */
	struct hybrid_io io;
	struct work_struct work;
	struct hybrid_append *owners[HYBRID_RECORD_ENTRIES];
	struct hybrid_builder builder;
};

/* Entries of a record that are still to be filled. */
struct claim {
	struct log_record *record;
	u32		first;
	u32		count;
	struct bio	*bio;
	struct bvec_iter iter;
};

/*
 * One sequence of records, into one segment at a time.  @segment, @open and the lists are also read
 * without a lock, to choose a lane or a time.  What they point to lasts as long as the log.
 */
struct log_lane {
	struct hybrid_log *log;
	struct mutex	commit_mutex;	/* records enter the map in order */
	atomic_t	load;		/* sectors accepted and not yet written */
	u64		idle_at;	/* in ns: when its last record was acknowledged */
	struct hybrid_segment *segment;	/* this and the next change under all the locks */
	u64		number;		/* of the segment */

	spinlock_t	lock;		/* the rest, and a segment's @writing and @end_lsn */
	u32		offset;		/* where the open record will go */
	u32		entries;	/* in the segment, the open record's too */
	atomic64_t	unwritten_lsn;	/* its records below this have been written */
	struct log_record *open;
	struct list_head writing;	/* in LSN order */
	struct list_head spare;
	struct llist_head outgoing;	/* to be submitted once the lock is dropped */
} ____cacheline_aligned_in_smp;

/* dispatch.c's own.  But for @wanted these are estimates, and a lost update does no harm. */
struct log_dispatcher {
	u64		delayed_to;	/* when the appends so far will have had their delay */
	u32		peak_load;	/* of all lanes, lately */
	struct hybrid_burst burst;
	const void	*writer;	/* the last, only to compare */
	unsigned long	writer_switches;
	bool		backpressure;
	int		wanted;		/* an append has left a record that nothing else will send */
	struct hrtimer	timer;		/* for records that are held back; it uses the next three */
	u64		held_until;
	u32		poll;
	bool		writer_sleeps;
	struct work_struct work;
};

/* What a checkpoint will say of the log. */
struct log_marks {
	u64	tail, stable, head;
	u64	tail_seq, stable_seq, next_seq;
	u64	tail_lsn, dense_lsn, next_lsn;
	u64	stable_entries;
	u32	unstable_members;
	struct hybrid_ring rings[HYBRID_MAX_MEMBERS];
};

struct hybrid_log {
	struct hybrid_core *core;
	struct hybrid_devs *devs;
	struct hybrid_map *map;
	const struct hybrid_layout *layout;
	const struct hybrid_log_ops *ops;
	void		*context;
	bool		missing;	/* it was needed, and assembly went on without it */
	int		lane_count;
	int		standby_lanes;	/* after those: one for when they have stalled, or none */
	struct hybrid_recent recent;
	unsigned long	slow;		/* members to keep away from; a hint, with no lock */
	u64		slow_at;
	atomic64_t	next_lsn;	/* rises under a lane's lock */
	atomic64_t	allowance;	/* sectors that appends may take without waiting */
	atomic_t	abandoned;	/* records in flight that nobody waits for */
	struct log_dispatcher dispatcher;
	struct log_lane	lanes[HYBRID_MAX_LANES + 1];

	spinlock_t	lock;		/* up to the next gap, and the segments */
	struct hybrid_segments segments;
	struct list_head waiting;	/* for a record to fill; it changes under all the locks */
	struct list_head starved;	/* for migration */
	u64		tail_lsn;	/* as in the last checkpoint */
	u64		replicated_seq;	/* older segments may lack a copy */
	u64		supplied_seq;	/* older ones may lack it on a device that is present */
	u64		retry_seq;	/* what is stranded in older ones is to try home again */
	u64		cleaned;	/* sectors, since the first segment */
	struct hybrid_levels levels;
	struct hybrid_log_pressure pressure;
	u32		cap;
	unsigned int	high;
	u32		batch;
	bool		barred;		/* by hybrid_log_set_limits() */
	bool		is_short;	/* of memory for the map */
	bool		is_turning;	/* it has reached the high watermark since it was empty */
	bool		has_copied;	/* only migration can supply what is left */
	u32		cleaning;	/* ns that migration takes for a sector, lately */
	u32		delay;		/* ns to allow for each sector appended */
	unsigned int	quiesced;
	u64		trimmed[HYBRID_MAX_MEMBERS];	/* free slots before it are discarded */

	struct mutex	tail_mutex;	/* holds the tail still; never held to wait for I/O */
	u64		held_lsns[HYBRID_TAIL_HOLDS];	/* under that */
	struct log_marks marks;
	struct mutex	summary_mutex;	/* the buffer */
	struct hybrid_record *summary;
	struct mutex	repair_mutex;	/* the next two; entries may share a physical sector */
	void		*repair_buffer;
	struct list_head repairs;	/* segments whose copies differ, until they are written back */
	struct mutex	trim_mutex;	/* for whoever takes free slots out of use */
	struct work_struct kick_work, trim_work;
	struct delayed_work hedge_work, resize_work;
	bool		warned_short;	/* only for that last work */
};

#define for_each_lane(lane, log) \
	for (lane = (log)->lanes; lane < (log)->lanes + (log)->lane_count + (log)->standby_lanes; lane++)

static inline void append_put(struct hybrid_append *append)
{
	if (atomic_dec_and_test(&append->pending))
		append->done(append);
}

/* If it has data. */
static inline u32 entries_for(const struct hybrid_append *append)
{
	return DIV_ROUND_UP(bvec_iter_sectors(append->iter), HYBRID_BLOCK_SECTORS);
}

static inline bool lane_has_entries(const struct log_lane *lane)
{
	const struct log_record *open = READ_ONCE(lane->open);

	/* Without the lane's lock it is a hint. */
	return open && (atomic_read(&open->offer) || data_race(open->builder.count));
}

/* The oldest of the lane's records in flight, or NULL. */
static inline struct log_record *lane_oldest(struct log_lane *lane)
{
	return list_first_entry_or_null(&lane->writing, struct log_record, link);
}

static inline u32 record_load(const struct log_record *record)
{
	return record->builder.sectors + record->builder.count;
}

static inline u32 record_worth(const struct hybrid_log *log)
{
	return hybrid_burst_is_cpu_bound(&log->dispatcher.burst) ? HYBRID_CPU_WORTH : HYBRID_RECORD_WORTH;
}

/* A segment's entries are a group of the map. */
static inline u32 group_of(const struct hybrid_log *log, const struct hybrid_segment *segment)
{
	return segment - log->segments.table;
}

static inline struct hybrid_segment *segment_of(const struct hybrid_log *log, u32 id)
{
	return &log->segments.table[hybrid_map_group(log->map, id)];
}

static inline u32 entry_id(const struct hybrid_log *log, const struct hybrid_segment *segment, u32 index)
{
	return hybrid_map_id(log->map, group_of(log, segment), index);
}

/* So many of its entries are in the map. */
static inline u32 stored_entries(const struct hybrid_segment *segment)
{
	/* Pairs with enter_in_map(). */
	return smp_load_acquire(&segment->entries);
}

static inline sector_t copy_start(const struct hybrid_log *log, const struct hybrid_segment *segment,
				  int copy)
{
	return hybrid_position_start(log->layout, segment->position[copy]);
}

static inline bool has_copy(const struct hybrid_log *log, const struct hybrid_segment *segment, int copy)
{
	return hybrid_member_has_segment(log->devs, segment->member[copy], segment->seq);
}

/* append.c.  The first under all the locks. */
int hybrid_log_open_segment(struct hybrid_log *log, struct log_lane *lane, enum hybrid_need need);
void hybrid_log_serve(struct hybrid_log *log);

/* offer.c.  The first two under the lane's lock. */
bool hybrid_offer_make(struct log_lane *lane, u32 least);
void hybrid_offer_withdraw(struct log_lane *lane);
bool hybrid_offer_take(struct log_lane *lane, struct hybrid_append *append, struct claim *claim);
u32 hybrid_open_load(const struct log_record *record);

/* lane.c */
int hybrid_lane_init(struct hybrid_log *log, struct log_lane *lane);
void hybrid_lane_exit(struct log_lane *lane);
void hybrid_record_put(struct hybrid_log *log, struct log_record *record, u32 holds);

/* *All the locks* are the log's and every lane's.  What is sent is submitted as a lane's is dropped. */
void hybrid_log_lock(struct hybrid_log *log) __acquires(&log->lock);
void hybrid_log_unlock(struct hybrid_log *log) __releases(&log->lock);
void hybrid_lane_unlock(struct log_lane *lane) __releases(&lane->lock);
DEFINE_GUARD(hybrid_log, struct hybrid_log *, hybrid_log_lock(_T), hybrid_log_unlock(_T))

/* The first two under the lane's lock, and the others under all. */
bool hybrid_lane_begin(struct log_lane *lane);
void hybrid_lane_send(struct log_lane *lane);
void hybrid_lane_close(struct log_lane *lane);
u64 hybrid_log_committed_lsn(struct hybrid_log *log);

/* dispatch.c.  Only the last needs a lock, the lane's. */
void hybrid_dispatch_init(struct hybrid_log *log);
void hybrid_dispatch_arrived(struct hybrid_log *log, u64 now);
void hybrid_dispatch_claimed(struct hybrid_log *log, struct log_record *record,
			     const struct hybrid_append *append, u32 sectors, bool first);
void hybrid_dispatch_filled(struct log_lane *lane);
void hybrid_dispatch_committed(struct hybrid_log *log, const struct log_record *record);
void hybrid_dispatch_next(struct log_lane *lane);

/* hedge.c.  The first returns whether the layout allows it; the second is under the lane's lock. */
bool hybrid_hedge_init(struct hybrid_log *log);
void hybrid_hedge_watch(struct hybrid_log *log, const struct log_record *record, u64 now);

/* memory.c.  The second is before the record enters the map; the others under the log's lock. */
void hybrid_memory_init(struct hybrid_log *log);
void hybrid_memory_keep_copies(struct hybrid_log *log, struct log_record *record);
void hybrid_memory_watch(struct hybrid_log *log);
void hybrid_memory_reap(struct hybrid_log *log);

/* space.c.  Under the log's lock.  The second returns 0, -ENOSPC, or -EAGAIN until a kick. */
void hybrid_log_measure(struct hybrid_log *log);
int hybrid_log_room_for(struct hybrid_log *log, enum hybrid_need need);
bool hybrid_log_is_on_last_segment(struct hybrid_log *log);

/* summary.c.  The segment is complete.  @copies has a bit for each that is bad. */
void hybrid_log_build_summary(struct hybrid_log *log, const struct hybrid_segment *segment,
			      struct hybrid_record *summary);
void hybrid_log_rewrite_summary(struct hybrid_log *log, struct hybrid_segment *segment, u8 copies);

/* read.c.  The first returns false if the copy is absent, or gives an error. */
bool hybrid_segment_read(struct hybrid_log *log, const struct hybrid_segment *segment, int copy,
			 u32 offset, void *data, u32 sectors);
void hybrid_segment_repair(struct hybrid_log *log, const struct hybrid_segment *segment, int copy,
			   u32 offset, void *data, u32 sectors);
bool hybrid_entry_is_intact(struct hybrid_log *log, u32 id, const void *data);

/* load.c */
bool hybrid_log_read_merged(struct hybrid_log *log, u32 id, void *block);
void hybrid_log_forget_repairs(struct hybrid_log *log);

/* trim.c */
void hybrid_trim_init(struct hybrid_log *log);

#endif /* _MD_HYBRID_LOG_INTERNAL_H */
