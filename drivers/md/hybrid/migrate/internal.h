/* SPDX-License-Identifier: GPL-2.0 */
/* What the files of migrate/ share.  All is the thread's own, unless it says otherwise. */
#ifndef _MD_HYBRID_MIGRATE_INTERNAL_H
#define _MD_HYBRID_MIGRATE_INTERNAL_H

#include <linux/kfifo.h>

#include "migrate.h"

#define READERS		8
#define REWRITE_CLASSES	64
#define NEVER_HOT	(U8_MAX + 1)
#define SEEN_BITS	12
#define NOT_DIRECT	(-1)

/* The pass over spinning members, in rows.  It goes on from one round to the next. */
struct sweep {
	u64		start;		/* of its present run */
	u64		row;		/* the next to look at */
	u64		reach;		/* where the run ends, unless more is found */
	u32		budget, taken;	/* entries, in this round */
	bool		unlimited;	/* the whole log is to go */
};

/* The rows that hold some of the oldest segments back. */
struct round {
	u64		*rows;
	u32		capacity, count, next;
	u64		from, to;	/* the segments that it adds to those cleaned */
	u64		lsn;		/* younger entries do not hold them back */
	unsigned int	hot;		/* from so many rewrites, younger entries are left alone */
	unsigned int	kept;		/* and from this, older ones are logged again */
	u32		by_rewrites[REWRITE_CLASSES];	/* its entries */
	bool		mopping;	/* it has only what the last round left */
	struct sweep	sweep;
};

/* One run of dirty sectors.  An entry with several gives up one a batch. */
struct move {
	struct hybrid_claimed run;	/* the whole entry */
	struct batch	*batch;
	u32		id;
	u8		mask;		/* non-zero while the entry is pinned */
	bool		relog;		/* it is to stay in the log */
	bool		lost;		/* as a LOST entry */
	bool		stranded;	/* as data that home would not take */
	bool		optional;	/* if it fails, it stays where it is */
	bool		failed;
	bool		rejected;	/* it failed at home */
	void		*block;
	u64		row;
	u8		member;
	int		direct;		/* its row's index in the direct write */
	struct bio_vec	bvec;
	struct hybrid_range_lock lock;
	struct hybrid_append append;
	struct hybrid_home_write home;	/* its bio serves the append too */
};

struct batch {
	struct hybrid_migrator *migrator;
	struct move	*moves;		/* row by row */
	struct hybrid_claimed **sorted;	/* by sector */
	struct move	**logged;	/* by their place in the log */
	u32		*seen;		/* a hash set of entries */
	struct hybrid_direct *direct;
	unsigned int	count, room;
	u64		cleans;		/* the log up to here, in sectors */
	bool		lacks_memory;	/* for more moves */
	bool		last_resort;	/* there was nothing newer to take */
	struct hybrid_io io;
};

/* Sequential readers, and the rows in the log that they came across. */
struct readers {
	spinlock_t	lock;		/* for the readers; the thread takes rows without it */
	struct {
		sector_t	next;
		u8		hits;
	} runs[READERS];
	unsigned int	victim;
	DECLARE_KFIFO(rows, u64, 1024);
};

/* What the log may use.  In segments, and the watermarks in percent of the cap. */
struct limits {
	u32		cap;
	u32		target;		/* what migration is to bring that down to */
	unsigned int	high, low;
	u32		batch;		/* entries */
	bool		held;		/* migration runs only if it must */
};

struct sizer {
	struct mutex	mutex;		/* the readings; one update at a time */
	struct hybrid_reading readings[HYBRID_MAX_MEMBERS];
	u32		granule_bytes;	/* the most that a small write to a member allocates */
	struct delayed_work work;	/* notices that readings have stopped */

	spinlock_t	lock;		/* all below */
	struct hybrid_elastic elastic;
	struct limits	limits;
	/* The present step of shrinking. */
	u64		goal;
	u32		step;
	ktime_t		begun_at, due_at;
};

struct hybrid_migrator {
	struct hybrid_layers use;
	struct task_struct *thread;

	/* Others set or read these, with no lock. */
	wait_queue_head_t wait;
	bool		woken;
	bool		stuck;		/* the oldest data cannot be moved */
	unsigned long	last_request;	/* in jiffies */

	spinlock_t	lock;		/* the next three */
	bool		draining;
	bool		busy;
	unsigned int	paused;

	bool		lowering;	/* from the high watermark to the low */
	bool		throttled;	/* it keeps out of users' way */
	u64		failed_at;	/* the tail segment at the last error */
	ktime_t		worked_at;	/* when the last batch began */
	u64		worked_bytes;	/* and what it moved */
	u64		cleaned;	/* the log up to this sector */
	u64		cleaned_at;	/* in ns: when the last batch ended, or the first began */
	u64		recent_ns, recent_sectors;	/* of the log cleaned; both decay */
	u64		batch_at;	/* likewise, whether it cleaned or not */
	u32		entry_ns;	/* what a batch has lately taken for each */
	struct round	round;
	struct batch	batches[HYBRID_CLAIMS];	/* a ring: one is read while the others are written */
	unsigned int	oldest, writing;	/* of those that are written: the first, and their number */
	struct readers	readers;
	struct sizer	sizer;
};

#define ALL_SEGMENTS	U64_MAX

/* By request, or for a new layout. */
static inline bool is_draining(const struct hybrid_migrator *migrator)
{
	return READ_ONCE(migrator->draining) ||
	       hybrid_array_is(migrator->use.core, HYBRID_ARRAY_RECONFIGURING);
}

static inline u32 hybrid_wanted_batch(struct hybrid_migrator *migrator)
{
	struct hybrid_core *core = migrator->use.core;

	return hybrid_batch_entries(READ_ONCE(core->tunables.migrate_batch),
				    migrator->batches->room - HYBRID_MAX_MEMBERS,
				    READ_ONCE(migrator->entry_ns), hybrid_flush_time(migrator->use.devs),
				    core->spinning);
}

/* thread.c */
int hybrid_migration_thread(void *data);

/* goal.c.  Only the migration thread calls these, with no lock held. */
u64 hybrid_choose_goal(struct hybrid_migrator *migrator);
long hybrid_time_to_idle(struct hybrid_migrator *migrator);
unsigned int hybrid_speed_limit(struct hybrid_migrator *migrator);

/* step.c.  Whether md's state allows it.  Without md's lock, that is only a hint. */
bool hybrid_migration_may_write(struct hybrid_migrator *migrator);

/* Sleeps.  If it returns true, the array stays active and writable until hybrid_migration_end(). */
bool hybrid_migration_begin(struct hybrid_migrator *migrator);

/* Between those two.  Returns 1 for progress, 0 if it must wait for other I/O, or an error. */
int hybrid_migration_step(struct hybrid_migrator *migrator, u64 goal);
void hybrid_migration_end(struct hybrid_migrator *migrator);

/* round.c */
int hybrid_round_init(struct hybrid_migrator *migrator);
void hybrid_round_exit(struct round *round);
void hybrid_round_plan(struct hybrid_migrator *migrator, u64 goal, bool keep_hot);
void hybrid_round_plan_for_readers(struct hybrid_migrator *migrator);
void hybrid_round_abandon(struct round *round);
u64 hybrid_round_position(struct hybrid_migrator *migrator);

/* readers.c */
void hybrid_readers_init(struct readers *readers);

/* sweep.c.  The last takes the row that the one before it gave. */
void hybrid_sweep_plan(struct hybrid_migrator *migrator, u32 segments);
u32 hybrid_sweep_left(const struct sweep *sweep);
bool hybrid_sweep_next(struct hybrid_migrator *migrator, u64 due, u64 *row);
void hybrid_sweep_pass(struct hybrid_migrator *migrator, u32 taken);

/* collect.c.  Under the log's tail lock. */
void hybrid_batch_collect(struct batch *batch, unsigned int entries);

/* batch.c */
int hybrid_batch_init(struct hybrid_migrator *migrator, struct batch *batch);
void hybrid_batch_exit(struct batch *batch);
bool hybrid_batch_start(struct batch *batch, unsigned int entries);
bool hybrid_batch_is_written(const struct batch *batch);
int hybrid_batch_finish(struct batch *batch);

/* size.c */
void hybrid_sizer_init(struct hybrid_migrator *migrator);
struct limits hybrid_sizer_limits(struct hybrid_migrator *migrator);
u64 hybrid_shrink_goal(struct hybrid_migrator *migrator);
long hybrid_time_to_shrink(struct hybrid_migrator *migrator);

#endif /* _MD_HYBRID_MIGRATE_INTERNAL_H */
