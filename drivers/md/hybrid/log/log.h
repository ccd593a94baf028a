/* SPDX-License-Identifier: GPL-2.0 */
/**
 * DOC: log
 *
 * The mirrored log: appending to it, its space, reading it, and freeing it.
 *
 * The log is a queue of segments, numbered as they are opened.  Each has a slot on as many
 * members as there are copies, and holds records, which hold entries.  A record has a log
 * sequence number (LSN), and of entries that overlap the one with the highest counts.  New
 * segments open at the head.  A checkpoint frees them at the tail, in order.
 *
 * The log enters what it has written in the map, and drops it from there.  It lasts as long
 * as the tier.
 */
#ifndef _MD_HYBRID_LOG_H
#define _MD_HYBRID_LOG_H

#include <md-hybrid/recover.h>

#include "dev/dev.h"
#include "map/map.h"

struct hybrid_log;

/* They may be called under the log's spinlocks. */
struct hybrid_log_ops {
	/* A segment is complete, or too many have no checkpoint yet. */
	void	(*needs_summary)(void *context);
	/* It may be time to migrate. */
	void	(*needs_migration)(void *context);
	/* Whether an append that finds the log full can count on room soon. */
	bool	(*will_have_room)(void *context);
};

/* The life cycle.  All of these sleep. */

/* The first returns NULL for want of memory.  The second takes that; no work is left queued. */
struct hybrid_log *hybrid_log_create(struct hybrid_core *core, struct hybrid_devs *devs,
				     struct hybrid_map *map, const struct hybrid_log_ops *ops,
				     void *context);
void hybrid_log_destroy(struct hybrid_log *log);

/* Finds the segments and fills the map, reporting to @source.  Only reads. */
int hybrid_log_load(struct hybrid_log *log, struct hybrid_source *source);

/* O16, O21, O22: makes the copies agree with what was loaded.  @in_doubt: it was forced. */
void hybrid_log_write_back(struct hybrid_log *log, bool in_doubt);

/* Ends its timers and background I/O.  No append is left, and none will come. */
void hybrid_log_stop(struct hybrid_log *log);

/* While it is quiesced it abandons no record.  The calls nest.  These two do not sleep. */
void hybrid_log_quiesce(struct hybrid_log *log, bool quiesce);
bool hybrid_log_has_abandoned(struct hybrid_log *log);

/* Appending.  These sleep for bios, but never for space. */

/* What an append does if the log is full.  To give up is to end with BLK_STS_AGAIN. */
enum hybrid_need {
	HYBRID_NEEDED,		/* takes the reserve, then waits */
	HYBRID_PREFERRED,	/* waits if there will be room soon, else gives up */
	HYBRID_OPTIONAL,	/* migration's own: is not delayed, and gives up */
	HYBRID_RESCUE,		/* likewise, but may take the very last segment */
};

/* Appends that are in flight together must not overlap. */
struct hybrid_append {
	enum hybrid_entry_kind kind;
	u8		flags;		/* of its entries */
	struct bio	*bio;		/* NULL unless it is DATA */
	struct bvec_iter iter;
	enum hybrid_need need;
	/* O1: once every copy is written, and the map shows it.  It must not wait for the log. */
	void		(*done)(struct hybrid_append *append);
	blk_status_t	status;
	/* The log's own. */
	struct list_head link;
	atomic_t	pending;
};

/*
 * It may stay in RAM until the caller dispatches.  The third does that only if an append needs it.
 * The last does it from a worker.
 */
void hybrid_log_append(struct hybrid_log *log, struct hybrid_append *append);
void hybrid_log_dispatch(struct hybrid_log *log);
void hybrid_log_unplug(struct hybrid_log *log);
void hybrid_log_dispatch_later(struct hybrid_log *log);

/* Has the appends that wait for space try again. */
void hybrid_log_kick(struct hybrid_log *log);

/* Ends those appends, since nothing can be freed: an error is better than a hang. */
void hybrid_log_fail_starved(struct hybrid_log *log);

/* O15: waits for md to record any failure, and returns whether a write may be acknowledged. */
blk_status_t hybrid_log_write_status(struct hybrid_log *log);

/* Its state.  These take no lock, and may be called in any context. */

struct hybrid_log_pressure {
	u8	fill;		/* percent of the cap */
	u8	urgency;	/* percent; 100 is pressure */
	bool	has_spare;	/* there are free segments beyond the reserve */
	bool	has_room;	/* and an append need not wait */
	bool	slowed;		/* it is so full that appends are delayed */
	bool	barred;		/* it takes no data that can go in place */
	bool	clogged;	/* because so much of it cannot go home */
} __aligned(8);

struct hybrid_log_pressure hybrid_log_pressure(const struct hybrid_log *log);

/* The devices on which segments may go; 0 if it has none. */
unsigned long hybrid_log_places(const struct hybrid_log *log);

/* Its devices are gone, and it was not empty.  The second: that, or the array is broken. */
bool hybrid_log_is_lost(const struct hybrid_log *log);
bool hybrid_log_refuses_writes(const struct hybrid_log *log);

/* What it can hold now, and the RAM that grows with it. */
u64 hybrid_log_capacity_bytes(const struct hybrid_log *log);
u64 hybrid_log_ram(const struct hybrid_layout *layout);

/* Its space, for migration. */

/* By the segments' numbers: freed <= tail <= head. */
struct hybrid_log_usage {
	u64	freed, tail, head;
	u32	round;		/* the segments to migrate at once */
};

struct hybrid_log_usage hybrid_log_usage(struct hybrid_log *log);

/* The fewest segments that a cap may allow. */
u32 hybrid_log_least_cap(const struct hybrid_log *log);

/* The segments that it may use, the high watermark in percent of those, and a batch's entries. */
void hybrid_log_set_limits(struct hybrid_log *log, u32 cap, unsigned int high, u32 batch,
			   bool barred);

/* The work of freeing it is done up to sector @position, and took @cleaning ns for a sector. */
void hybrid_log_set_cleaned(struct hybrid_log *log, u64 position, u32 cleaning);

/* Migration is taking up whatever time the members have, so fewer records are better. */
void hybrid_log_set_backpressure(struct hybrid_log *log, bool backpressure);

/* Whether appends wait for space; and whether any are being written, or were a moment ago. */
bool hybrid_log_is_starved(struct hybrid_log *log);
bool hybrid_log_is_busy(struct hybrid_log *log);

/*
 * Whether some segment may lack a copy, other than one that an absent member will get in its
 * rebuild; and whether any lacks one that only migration will make up for.
 */
bool hybrid_log_is_under_replicated(struct hybrid_log *log);
bool hybrid_log_must_migrate(struct hybrid_log *log);

/* Empty but for sectors that have no way home.  After the second, those must first try again. */
bool hybrid_log_is_drained(struct hybrid_log *log);
void hybrid_log_retry_stranded(struct hybrid_log *log);

/* Holds the tail still, and so keeps entries in the map.  Sleeps.  Not across a wait for I/O. */
void hybrid_log_lock_tail(struct hybrid_log *log);
void hybrid_log_unlock_tail(struct hybrid_log *log);
DEFINE_GUARD(hybrid_log_tail, struct hybrid_log *, hybrid_log_lock_tail(_T), hybrid_log_unlock_tail(_T))

/*
 * Closes the segments before @end, and visits the dirty entries that keep them from being freed
 * until @visit returns false.  Returns the LSN below which those are.  Under the tail's lock; sleeps.
 */
u64 hybrid_log_walk_dirty(struct hybrid_log *log, u64 end,
			  bool (*visit)(void *context, const struct hybrid_map_entry *entry),
			  void *context);

/*
 * O37: keeps the tail from passing @lsn, even if that entry is replaced, or lets go if that is U64_MAX.
 * The entry was found dirty under the tail's lock, which is still held.
 */
#define HYBRID_TAIL_HOLDS	3
void hybrid_log_hold_tail(struct hybrid_log *log, int hold, u64 lsn);

/* Reading.  An entry stays readable while it is pinned. */

/* As hybrid_map_find(), and pins each extent's entry. */
int hybrid_log_find(struct hybrid_log *log, sector_t sector, u32 *sectors,
		    struct hybrid_extent *extents, int max);

/* The first is for an entry that was found dirty under the tail's lock, which is still held. */
void hybrid_log_pin(struct hybrid_log *log, u32 id);
void hybrid_log_unpin(struct hybrid_log *log, u32 id);

/* Of an entry that is pinned, or could be.  The second is in jiffies, and the last says where its data is. */
u64 hybrid_log_entry_lsn(const struct hybrid_log *log, u32 id);
unsigned long hybrid_log_entry_written_at(const struct hybrid_log *log, u32 id);
bool hybrid_log_has_all_copies(struct hybrid_log *log, u32 id);
void hybrid_log_origin(struct hybrid_log *log, u32 id, struct hybrid_origin *origin);

/*
 * The first adds to @io a read of a pinned entry's data into @block.  Once that has ended, the
 * second checks it, tries the other copies if need be, and returns 0 or -EIO.  The third looks
 * at every copy, leaves a good one in @block, and rewrites the bad.  All sleep.
 */
void hybrid_log_read_start(struct hybrid_log *log, struct hybrid_io *io, u32 id, void *block);
int hybrid_log_read_finish(struct hybrid_log *log, const struct hybrid_io *io, u32 id, void *block);
int hybrid_log_read_repair(struct hybrid_log *log, u32 id, void *block);

/* For checkpoints.  The caller serialises these, and they sleep. */

/* A device that holds segments came or went.  The first returns the first segment that it can have. */
u64 hybrid_log_device_joined(struct hybrid_log *log, int member);
void hybrid_log_device_left(struct hybrid_log *log);

/* After a checkpoint that records what hybrid_log_copy_to() did.  What is still lacking must migrate. */
void hybrid_log_copied(struct hybrid_log *log);

/* No more records go to the segments before @number. */
void hybrid_log_close_before(struct hybrid_log *log, u64 number);

/* Writes the summary of each complete segment that has none. */
void hybrid_log_summarise(struct hybrid_log *log);

/* Whether a checkpoint now would shorten a scan that is too long; or would free a segment. */
bool hybrid_log_needs_checkpoint(struct hybrid_log *log);
bool hybrid_log_can_reclaim(struct hybrid_log *log);

/*
 * The first decides the new marks, which hold once the members have been flushed (O13).  The
 * second puts them in @cp, and returns whether every segment is stable.  The third frees what
 * they allow, once @cp is on every device (O14).
 */
void hybrid_log_plan(struct hybrid_log *log);
bool hybrid_log_encode(struct hybrid_log *log, struct hybrid_checkpoint *cp);
void hybrid_log_settle(struct hybrid_log *log);

/* Upkeep.  The tier is active, and these sleep. */

/* Discards the free slots, if the log is elastic.  Only queues the work. */
void hybrid_log_trim(struct hybrid_log *log);

/*
 * Whether there are segments to copy to a new device.  The second: whether all of those are stable,
 * which the third needs.  That copies what it can to @device, which the caller holds, and returns
 * the first segment that the device then has.  @buffer has room for one.
 */
bool hybrid_log_needs_copying(struct hybrid_log *log);
bool hybrid_log_can_be_copied(struct hybrid_log *log);
u64 hybrid_log_copy_to(struct hybrid_log *log, struct hybrid_device *device, void *buffer);

/* md's "check" or "repair" of the segments in use.  @buffer has room for one. */
void hybrid_log_scrub(struct hybrid_log *log, bool repair, void *buffer);

/* If the slot is free, returns true and keeps it from use until the second. */
bool hybrid_log_hold_slot(struct hybrid_log *log, int member, u32 slot);
void hybrid_log_release_slot(struct hybrid_log *log);

#endif /* _MD_HYBRID_LOG_H */
