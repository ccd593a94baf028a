/* SPDX-License-Identifier: GPL-2.0 */
/**
 * DOC: raid
 *
 * The parity engine: the kernel's raid5, patched to call the hooks of this layer, which is the
 * only one that knows raid5's structures.  It runs the parity area, holds each row for its
 * journal record, and chooses how to update parity: by RMW, by RCW, or later.
 *
 * It lasts as long as the array.  While the tier is closed it is a plain raid5 or raid6.
 */
#ifndef _MD_HYBRID_RAID_H
#define _MD_HYBRID_RAID_H

#include <linux/xarray.h>

#include "journal/journal.h"
#include "zone/zone.h"

struct hybrid_engine;

/* From the patches: raid5's own entry points and sysfs files, and its module's set-up. */
extern const struct md_personality *const hybrid_raid5, *const hybrid_raid6;
extern const struct attribute_group *const hybrid_raid5_attributes;
int hybrid_raid5_init(void);
void hybrid_raid5_exit(void);

/* The life cycle.  Under md's lock; all of these sleep. */

/* The first returns NULL for want of memory.  The second takes that, and frees raid5 too. */
struct hybrid_engine *hybrid_engine_create(struct hybrid_core *core, struct hybrid_devs *devs,
					   struct hybrid_sums *sums, struct hybrid_journals *journals);
void hybrid_engine_destroy(struct hybrid_engine *engine);

/* For md's takeover().  Returns what md is to pass on as the array's private data. */
void *hybrid_engine_take_over(struct hybrid_engine *engine);
int hybrid_engine_run(struct hybrid_engine *engine);

/*
 * Makes a raid5 into a raid6 that lacks its last member, with @pers as md's personality.  The array
 * is suspended and the tier closed.  After an error nothing has changed.
 */
int hybrid_engine_add_parity(struct hybrid_engine *engine, struct md_personality *pers);

/* Of an array whose engine has been run or taken over.  In any context, with no lock. */
struct hybrid_core *hybrid_core_of(struct mddev *mddev);

/* Before a tier opens that has checksums.  What it allocates for checking and healing stays. */
int hybrid_engine_prepare_sums(struct hybrid_engine *engine);

/* The tier's zones, and its rows' write counts for the cost model; or NULL.  The tier is closed. */
void hybrid_engine_set_tier(struct hybrid_engine *engine, struct hybrid_zones *zones,
			    const struct hybrid_heat *heat);

/* Makes the stripe cache at least so large, if there is the memory. */
void hybrid_engine_size_cache(struct hybrid_engine *engine, int stripes);

/* raid5's check of the geometry to come.  The second starts the reshape, and moves the data by @shift. */
int hybrid_engine_check_reshape(struct hybrid_engine *engine);
int hybrid_engine_start_reshape(struct hybrid_engine *engine, sector_t shift);

/* Sets md's idea of the geometry to come to raid5's.  Returns whether it was another. */
bool hybrid_engine_restore_new_geometry(struct hybrid_engine *engine);

/* Geometry.  In any context. */

/* The first returns the member. */
int hybrid_engine_locate(struct hybrid_engine *engine, sector_t sector, u64 *row);
u64 hybrid_engine_row_of(struct hybrid_engine *engine, sector_t sector);
/* Those that some sectors of the array lie in, and perhaps more if they are not within one chunk. */
struct hybrid_rows hybrid_engine_rows_of(struct hybrid_engine *engine, sector_t sector, u32 sectors);

/* Whether the zones of all those rows are used.  With the tier open. */
bool hybrid_engine_is_used(struct hybrid_engine *engine, sector_t sector, u32 sectors);
bool hybrid_engine_parity_is_last(const struct hybrid_engine *engine);

/* I/O.  With the tier open and md's active_io held.  These sleep, also for the stripe cache. */

/* A write to the parity area, which tells the engine whose it is. */
struct hybrid_home_write {
	/*
	 * NULL for migration's.  For a user's it may be asked before any I/O, and if it returns
	 * true the write ends with BLK_STS_AGAIN and nothing written.
	 */
	bool		(*prefers_log)(struct hybrid_home_write *write);
	/* In process context, and must not sleep. */
	void		(*done)(struct hybrid_home_write *write);
	struct list_head link;
	/* The engine's own. */
	struct hybrid_engine *engine;
	sector_t	sector;
	u32		sectors;
	/* The caller sets up all but its bi_end_io. */
	struct bio	bio;
};

/* Zones that are not yet used are filled first.  No row that is read may be blank.  Reads are checked. */
void hybrid_engine_write(struct hybrid_engine *engine, struct hybrid_home_write *write);
void hybrid_engine_read(struct hybrid_engine *engine, struct bio *bio);

/* Takes all of a list of users' writes.  Neighbours in it that fill stripes go round the cache. */
void hybrid_engine_write_list(struct hybrid_engine *engine, struct list_head *writes);

/* While it is quiesced none does, and the second says when those have ended.  The calls nest. */
void hybrid_engine_quiesce(struct hybrid_engine *engine, bool quiesce);
bool hybrid_engine_is_quiet(const struct hybrid_engine *engine);

/*
 * A direct write: whole blocks of many rows, round the stripe cache.  The calls come in this
 * order, from one thread.  raid5 waits for a row from when it is added, so that thread must not
 * wait for raid5 until it has called hybrid_direct_write() or dropped all the rows.
 */
struct hybrid_direct;

/* With room for so many.  Returns NULL for want of memory; the second takes that. */
struct hybrid_direct *hybrid_direct_create(struct hybrid_engine *engine, unsigned int rows,
					   unsigned int blocks, gfp_t gfp);
void hybrid_direct_destroy(struct hybrid_direct *direct);

/* Whether the array's state allows one.  If that changes meanwhile, it is still safe. */
bool hybrid_direct_is_open(const struct hybrid_engine *engine);
void hybrid_direct_begin(struct hybrid_direct *direct, bool foreground, bool throttled);

/*
 * Adds a row, beyond the last, in which the @written members get their @blocks.  Those need not
 * be filled yet.  Returns its index, or -EBUSY if it is raid5's to write.
 */
int hybrid_direct_add(struct hybrid_direct *direct, u64 row, u32 written, void *const *blocks);

/*
 * Has a row journalled by a fingerprint, if it can be.  The caller then fills in where the log has its
 * blocks, in order of member.  They must be durable before the write (O8), and stay until that is (O37).
 */
struct hybrid_origin *hybrid_direct_fingerprint(struct hybrid_direct *direct, int index);

/* Unless all the rows are whole.  These sleep.  A row that cannot be read, or fails its sums, is dropped. */
void hybrid_direct_start_reads(struct hybrid_direct *direct);
void hybrid_direct_finish_reads(struct hybrid_direct *direct);

/* Leaves a row to raid5 after all. */
void hybrid_direct_drop(struct hybrid_direct *direct, int index);
void hybrid_direct_drop_all(struct hybrid_direct *direct);
bool hybrid_direct_has(const struct hybrid_direct *direct, int index);

/* Just before the write: drops the blank rows that cannot be claimed, and returns false if there were any. */
bool hybrid_direct_claim(struct hybrid_direct *direct);

/* Sleeps only for bios.  @done is called in process context, and may ask the second. */
void hybrid_direct_write(struct hybrid_direct *direct, void (*done)(void *context), void *context);
bool hybrid_direct_failed(const struct hybrid_direct *direct, int index);

/*
 * Keeps one range of the members at a time out of the stripe cache, while it is changed behind
 * raid5's back.  No write to it may be in flight.  The first sleeps.
 */
void hybrid_fence_raise(struct hybrid_engine *engine, sector_t start, sector_t end);
void hybrid_fence_lower(struct hybrid_engine *engine);

/* Makes the stripe cache forget the zones that are not used, once it has done with them.  Sleeps. */
void hybrid_engine_evict_unused(struct hybrid_engine *engine);

/* Likewise for all rows.  Sleeps. */
void hybrid_engine_evict_all(struct hybrid_engine *engine);

/* Has a row that is not blank checked against its sums, and healed.  It sleeps, but not for that. */
void hybrid_engine_heal(struct hybrid_engine *engine, u64 row);

/* Starts to apply the deferred parity of each row that is idle.  The others see to their own. */
void hybrid_engine_apply_deferred(struct hybrid_engine *engine);

/* For recovery.  These sleep. */

/* What a replay has found, until it has been written. */
struct hybrid_overlay {
	struct xarray	rows;		/* a struct hybrid_stale_row for each row whose parity is read from RAM */
	const struct hybrid_written *written;	/* blocks that may fail their sums, and still be right */
};

/* NULL ends it, and the old one is no longer used on return. */
void hybrid_engine_set_overlay(struct hybrid_engine *engine, struct hybrid_overlay *overlay);

/* Sets all of md's bitmap, durably, so that a resync passes over nothing. */
void hybrid_engine_fill_bitmap(struct hybrid_engine *engine);

#endif /* _MD_HYBRID_RAID_H */
