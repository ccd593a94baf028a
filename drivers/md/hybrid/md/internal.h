/* SPDX-License-Identifier: GPL-2.0 */
/**
 * DOC: md
 *
 * The top layer: md's entry points, sysfs and debugfs.  It creates the layers below, wires up
 * the events that they send upward, and opens and closes the tier.  Nothing calls into it but
 * md and those events, so it has no public header.
 */
#ifndef _MD_HYBRID_MD_INTERNAL_H
#define _MD_HYBRID_MD_INTERNAL_H

#include <linux/notifier.h>

#include "request/request.h"

/* Gives rows the checksums that they lack. */
struct hybrid_learner {
	struct delayed_work work;
	bool		is_busy;
	void		*buffer;	/* this and the rest: only for that work */
	u64		requests;	/* a count that tells whether users are active */
	unsigned long	saved_at;
};

/* What lasts from the tier's opening to its closing. */
struct hybrid_tier {
	struct hybrid_layers use;
	struct hybrid_heat heat;
	struct hybrid_migrator *migrator;
	struct hybrid_requests *requests;
	struct hybrid_learner learner;
	atomic_t	quiesced;
	bool		sync_has_begun;	/* this and the next: set by md's sync thread */
	bool		syncs_only_missed;
	struct dentry	*debugfs;
};

/* What lasts from md's run() to its free(). */
struct hybrid_array {
	struct hybrid_core core;
	struct hybrid_devs *devs;
	struct hybrid_sums *sums;
	struct hybrid_journals *journals;
	struct hybrid_engine *engine;
	struct hybrid_meta *meta;
	struct hybrid_recovery *recovery;
	ktime_t		started_at;

	/*
	 * NULL while it is closed.  This changes only with no request in flight and no sync running,
	 * and under md's lock and both of these, so any one of those keeps it.
	 */
	struct hybrid_tier *tier;
	struct rw_semaphore tier_sem;
	spinlock_t	tier_lock;

	struct mutex	reconfigure_mutex;	/* one change at a time; it keeps the tier too */
	struct work_struct reopen_work, attributes_work;
	struct notifier_block power_notifier;
	bool		hibernating;
	struct completion kobj_released;
};

static inline struct hybrid_array *array_of(struct hybrid_core *core)
{
	return container_of(core, struct hybrid_array, core);
}

static inline struct hybrid_array *array_of_mddev(struct mddev *mddev)
{
	return array_of(hybrid_core_of(mddev));
}

/* Data that is not at home, and parity that is not up to date. */
static inline u64 dirty_bytes(struct hybrid_tier *tier)
{
	return hybrid_map_totals(tier->use.map).dirty * SECTOR_SIZE +
	       (u64)hybrid_journals_pending(tier->use.journals) * HYBRID_BLOCK_BYTES;
}

static inline bool log_is_lost(struct hybrid_array *array)
{
	return array->tier && hybrid_log_is_lost(array->tier->use.log);
}

/* personality.c */
extern struct md_personality hybrid6_personality;

/* array.c */
void *hybrid_takeover(struct mddev *mddev, u32 parities);
int hybrid_run(struct mddev *mddev);
void hybrid_free(struct mddev *mddev, void *private);

/* tier.c.  The first three under md's lock, with no request in flight. */
int hybrid_tier_open(struct hybrid_array *array);
void hybrid_tier_close(struct hybrid_array *array);
int hybrid_set_limits(struct hybrid_core *core);
void hybrid_tier_quiesce(struct hybrid_tier *tier, bool quiesce);
bool hybrid_tier_is_quiet(struct hybrid_tier *tier);
u64 hybrid_tier_ram(struct hybrid_tier *tier);

/* quiesce.c */
void hybrid_quiesce(struct mddev *mddev, int quiesce);

/* sync.c */
sector_t hybrid_sync_request(struct mddev *mddev, sector_t sector, sector_t max_sector, int *skipped);
int hybrid_check_reshape(struct mddev *mddev);
int hybrid_start_reshape(struct mddev *mddev);
void hybrid_finish_reshape(struct mddev *mddev);

/*
 * skip.c.  The first two in md's sync thread.  The second returns the sectors that need no sync from
 * @sector on, or 0 with the zones' read lock held, in @lock.  The third is for one member.
 */
int hybrid_skip_prepare(struct hybrid_tier *tier);
sector_t hybrid_skip(struct hybrid_tier *tier, sector_t sector, sector_t end, int *lock);
u64 hybrid_sync_sectors_left(struct hybrid_tier *tier);

/* learn.c.  The first three with the tier open.  The last sleeps for as long as a check, or until a signal. */
void hybrid_learner_start(struct hybrid_tier *tier);
bool hybrid_all_is_summed(const struct hybrid_layers *use);
void hybrid_learner_stop(struct hybrid_tier *tier);
int hybrid_heal_all(struct hybrid_tier *tier);

/*
 * scrub.c.  In md's sync thread, once it has passed over the parity area.  The second rewrites the
 * checksums that @members have, of the rows that the sync has covered.
 */
int hybrid_scrub(struct hybrid_tier *tier, bool repair);
void hybrid_rewrite_sums(struct hybrid_tier *tier, unsigned long members);

/* plan.c: a change of geometry, as it was asked for and as it will be made. */
struct hybrid_change {
	struct hybrid_layout layout;	/* the template */
	u32		chunk_sectors, algorithm;
	bool		places;		/* the placement was asked for */
	bool		releases;	/* the mirror device */
	bool		abandon;	/* a log that is lost */
	bool		reshapes;
	bool		fills;		/* every zone, so that the zone map can go */
	bool		resizes_degraded;
	sector_t	shift;		/* of the data, towards the members' starts */
};

#define refuse(core, err, ...)	(hybrid_err(core, __VA_ARGS__), (err))

/* What the array will have when a reshape has left room for larger regions, or 0. */
static inline u64 next_array_sectors(const struct hybrid_core *core)
{
	u64 home = core->layout.next_home_sectors;

	if (!hybrid_is_bypassed(core) || home >= core->mddev->dev_sectors)
		return 0;
	return home * hybrid_data_disks(&core->layout);
}

static inline bool is_member(struct md_rdev *rdev)
{
	return rdev->raid_disk >= 0 && !test_bit(Journal, &rdev->flags) && !test_bit(Faulty, &rdev->flags);
}

static inline bool is_spare(struct md_rdev *rdev)
{
	return rdev->raid_disk < 0 && !test_bit(Journal, &rdev->flags) && !test_bit(Faulty, &rdev->flags);
}

extern const char *const hybrid_placements[HYBRID_PLACEMENTS];
int hybrid_plan_change(struct hybrid_array *array, const char *command, struct hybrid_change *change);

/* reconfigure.c */
void hybrid_reconfigure_init(struct hybrid_array *array);
int hybrid_reconfigure(struct hybrid_array *array, const char *command);
void hybrid_end_auto_read_only(struct mddev *mddev);

/* settings.c.  A tunable is known by its number on disk. */
extern const struct hybrid_tunable {
	const char	*name;
	size_t		offset;
	unsigned int	min, max;
	const char *const *names;
} hybrid_tunable_table[HYBRID_TUNABLES];

int hybrid_parse_value(struct hybrid_core *core, const struct hybrid_tunable *tunable, const char *buf,
		       unsigned int *value);
ssize_t hybrid_tunable_show(struct hybrid_array *array, int number, char *buf);
int hybrid_tunable_store(struct hybrid_array *array, int number, const char *buf);
void hybrid_settings_load(struct hybrid_array *array);
int hybrid_settings_save(struct hybrid_array *array, bool save);

/* sysfs.c */
void hybrid_sysfs_init(void);
int hybrid_sysfs_add(struct hybrid_array *array);
void hybrid_sysfs_unlink(struct hybrid_array *array);
void hybrid_sysfs_remove(struct hybrid_array *array);

/* debugfs.c */
void hybrid_debugfs_init(void);
void hybrid_debugfs_exit(void);
void hybrid_debugfs_add(struct hybrid_tier *tier);
void hybrid_debugfs_remove(struct hybrid_tier *tier);

#endif /* _MD_HYBRID_MD_INTERNAL_H */
