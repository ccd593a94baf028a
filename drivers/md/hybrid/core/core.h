/* SPDX-License-Identifier: GPL-2.0 */
/**
 * DOC: core
 *
 * What every layer knows of its array: the geometry, the tunables, the state, the counters
 * and the workqueues.  Documentation/hacking.md has the layers, and the order of their locks.
 *
 * A function's comment in a layer's header is its contract.  One that says nothing of its
 * context is for process context, and does not sleep.  O1, O2 and so on are the ordering
 * rules of Documentation/design.md.
 */
#ifndef _MD_HYBRID_CORE_H
#define _MD_HYBRID_CORE_H

#include <linux/blkdev.h>
#include <linux/cleanup.h>

#include "md.h"

#include "compat.h"
#include "host.h"
#include "policy/policy.h"

#include "state.h"
#include "stats.h"

/*
 * A write that somebody waits for, marked as direct I/O is.  Otherwise one member's
 * writeback throttle would block its submitter, and so starve all the others.
 */
#define HYBRID_AWAITED	(REQ_SYNC | REQ_IDLE)

/* Apart, so that under memory pressure no work waits behind one that waits for it. */
enum hybrid_queue {
	HYBRID_WQ_TRIM,		/* discards free slots, resizes the map; never waits for space */
	HYBRID_WQ_DISCARD,	/* discards, and raid5's quiesce; may wait for any below */
	HYBRID_WQ_HOME,		/* hands writes to raid5, for those who must not wait for it */
	HYBRID_WQ_ZONE,		/* makes the zone map durable, and releases what was freed */
	HYBRID_WQ_DIRECT,	/* writes rows round the stripe cache; never waits for raid5 or space */
	HYBRID_WQ_JOURNAL,	/* lets rows go once their record is durable */
	HYBRID_WQ_CHECKPOINT,	/* summaries, checkpoints, activation, O24's check, the sizer */
	HYBRID_WQ_REREAD,	/* hands raid5 the reads that failed their checksums; a release waits for it */
	HYBRID_WQ_HEAL,		/* heals rows, and makes room for checksums; never waits for raid5 */
	HYBRID_WQ_SUMS,		/* loads checksums, and checks reads; waits only for bios */
	HYBRID_WQ_COMPLETE,	/* takes the step after an I/O; never waits for raid5 or space */
	HYBRID_WQ_SUBMIT,	/* sends requests to the members for others */
	HYBRID_QUEUES
};

/* Mechanisms that can be turned off in debugfs, to measure them. */
struct hybrid_mechanisms {
	bool	recent_copies;
	bool	sweep;
	bool	reader_migration;
	bool	relogging;
	bool	direct_writes;
	bool	fingerprints;
	bool	zone_map;	/* a discard gives one to an array that has none */
};

struct hybrid_core {
	struct mddev		*mddev;
	/* These two change only while the tier is closed, but that the layout may gain a zone map. */
	struct hybrid_layout	layout;
	u64			stripe_sectors;	/* of data */
	bool			spinning;	/* a member had seeks, at assembly */
	enum hybrid_array_state	array_state;
	enum hybrid_tier_state	tier_state;
	struct hybrid_tunables	tunables;
	struct hybrid_mechanisms mechanisms;
	bool			warned_not_strict;
	bool			accepts_loss;	/* the next repair does, of blocks that fail their checksums */
	struct hybrid_stats __percpu *stats;
	struct workqueue_struct	*queues[HYBRID_QUEUES];
	/* Woken when a checkpoint, a step of migration or the last deferred parity ends. */
	wait_queue_head_t	wait;
	struct kobject		kobj;		/* the array's directory in sysfs */
};

#define hybrid_mddev_printk(level, mddev, format, ...) \
	pr_##level("md/hybrid:%s: " format "\n", mdname(mddev), ##__VA_ARGS__)
#define hybrid_printk(level, core, ...)	hybrid_mddev_printk(level, (core)->mddev, __VA_ARGS__)

#define hybrid_crit(...)		hybrid_printk(crit, __VA_ARGS__)
#define hybrid_err(...)			hybrid_printk(err, __VA_ARGS__)
#define hybrid_warn(...)		hybrid_printk(warn, __VA_ARGS__)
#define hybrid_info(...)		hybrid_printk(info, __VA_ARGS__)
#define hybrid_err_ratelimited(...)	hybrid_printk(err_ratelimited, __VA_ARGS__)
#define hybrid_warn_ratelimited(...)	hybrid_printk(warn_ratelimited, __VA_ARGS__)

#define hybrid_assert_md_locked(core)	lockdep_assert_held(&(core)->mddev->reconfig_mutex)

/* These sleep.  The second also takes a core that was only partly set up. */
int hybrid_core_init(struct hybrid_core *core, struct mddev *mddev);
void hybrid_core_exit(struct hybrid_core *core);

/* Waits for all work, and for the work that this leads to.  No request is in flight.  Sleeps. */
void hybrid_drain_queues(struct hybrid_core *core);

/* Makes @layout the array's, with md's chunk and parity layout.  The tier is closed. */
void hybrid_set_layout(struct hybrid_core *core, const struct hybrid_layout *layout);

/* Returns the members' sectors under the stripes that a range touches, and moves @sector there. */
unsigned long hybrid_member_range(const struct hybrid_core *core, sector_t *sector, u32 sectors);

/* Says once that a write goes in place in spite of strict_writes, for want of a log. */
void hybrid_warn_not_strict(struct hybrid_core *core);

/* The sum of a counter. */
u64 hybrid_total(const struct hybrid_core *core, enum hybrid_stat stat);

/* Returns false, and changes nothing, if the array's state does not lead to @next. */
bool hybrid_array_enter(struct hybrid_core *core, enum hybrid_array_state next);

/* Only for meta/, under its mutex.  The tier's state must lead to @next. */
void hybrid_tier_enter(struct hybrid_core *core, enum hybrid_tier_state next);

/* The rest may be called in any context, unless it says otherwise. */

static inline bool hybrid_array_is(const struct hybrid_core *core, enum hybrid_array_state state)
{
	return READ_ONCE(core->array_state) == state;
}

static inline bool hybrid_tier_is(const struct hybrid_core *core, enum hybrid_tier_state state)
{
	/* Pairs with hybrid_tier_enter(). */
	return smp_load_acquire(&core->tier_state) == state;
}

/* Whether requests go straight to raid5. */
static inline bool hybrid_is_bypassed(const struct hybrid_core *core)
{
	return unlikely(hybrid_tier_is(core, HYBRID_TIER_CLOSED));
}

/* Whether the members may be written. */
static inline bool hybrid_is_active(const struct hybrid_core *core)
{
	/* Pairs with hybrid_tier_enter(). */
	return smp_load_acquire(&core->tier_state) >= HYBRID_TIER_ACTIVE;
}

static inline bool hybrid_is_broken(const struct hybrid_core *core)
{
	return test_bit(MD_BROKEN, &core->mddev->flags) ||
	       READ_ONCE(core->mddev->degraded) > core->layout.parities;
}

/* Whether one more failure would break it. */
static inline bool hybrid_lacks_redundancy(const struct hybrid_core *core)
{
	return READ_ONCE(core->mddev->degraded) >= core->layout.parities;
}

static inline bool hybrid_sync_is_cancelled(const struct hybrid_core *core)
{
	return test_bit(MD_RECOVERY_INTR, &core->mddev->recovery) || hybrid_is_broken(core);
}

/* Whether the cost model's estimates are used at all. */
static inline bool hybrid_is_adaptive(const struct hybrid_core *core)
{
	return READ_ONCE(core->tunables.preread_policy) == HYBRID_PREREAD_ADAPTIVE;
}

static inline void hybrid_count(struct hybrid_core *core, enum hybrid_stat stat, u64 amount)
{
	this_cpu_add(core->stats->count[stat], amount);
}

static inline void hybrid_queue(struct hybrid_core *core, enum hybrid_queue queue,
				struct work_struct *work)
{
	queue_work(core->queues[queue], work);
}

static inline bool hybrid_superblock_is_pending(const struct hybrid_core *core)
{
	return test_bit(MD_SB_CHANGE_PENDING, &core->mddev->sb_flags) && md_is_rdwr(core->mddev);
}

/* O15: before anything is acknowledged that a failed member may have missed.  Sleeps. */
static inline void hybrid_wait_for_superblock(const struct hybrid_core *core)
{
	wait_event(core->mddev->sb_wait, !hybrid_superblock_is_pending(core));
}

/* Before each write.  Once parity is built, and with the tier open, a crash calls for no resync. */
static inline void hybrid_update_journal_clean(struct hybrid_core *core)
{
	struct mddev *mddev = core->mddev;
	bool clean = READ_ONCE(md_resync_offset(mddev)) == MaxSector && !hybrid_is_bypassed(core);

	if (unlikely(test_bit(MD_JOURNAL_CLEAN, &mddev->flags) != clean))
		assign_bit(MD_JOURNAL_CLEAN, &mddev->flags, clean);
}

#endif /* _MD_HYBRID_CORE_H */
