/* SPDX-License-Identifier: GPL-2.0 */
/* What the files of raid/ share. */
#ifndef _MD_HYBRID_RAID_INTERNAL_H
#define _MD_HYBRID_RAID_INTERNAL_H

#include "raid.h"

#include "raid5.h"
#include "raid5-hooks.h"

/* A multiple of raid5's hash locks, so that each chain has one. */
#define FENCE_CHAINS	2048
/* So many share a pass of filling. */
#define BLANK_WRITES	128

struct hybrid_fenced_row {
	struct hlist_node link;
	u64		row;
};

/* Where a syndrome is computed, before it is copied or added. */
struct hybrid_scratch {
	local_lock_t	lock;
	void		*blocks[HYBRID_MAX_PARITIES];
};

struct hybrid_engine {
	struct hybrid_core *core;
	struct hybrid_devs *devs;
	struct hybrid_sums *sums;
	struct hybrid_journals *journals;
	struct r5conf	*conf;
	short		summed_generation;	/* raid5's, of the stripes that the sums are for */
	struct hybrid_zones *zones;
	const struct hybrid_heat *heat;
	spinlock_t	blank_lock;	/* the next */
	struct list_head blank_writes;	/* they wait for their zones to be filled */
	struct work_struct blank_work;
	struct hybrid_rows blank_rows[BLANK_WRITES];	/* only for that work */
	struct hybrid_estimate __percpu *estimates;	/* room for each member's */
	struct hybrid_scratch __percpu *scratch;
	struct mutex	mend_mutex;	/* the next */
	void		*syndromes[HYBRID_MAX_PARITIES];
	struct hybrid_overlay __rcu *overlay;
	struct bio_set	checked_reads;
	spinlock_t	heal_lock;	/* the next */
	struct list_head to_heal;	/* stripes */
	struct work_struct heal_work;
	void		*heal_buffer;	/* only for that work */
	struct list_head parked;	/* idle stripes with a delta; raid5's device_lock */
	unsigned int	stripes_wanted;	/* someone waits for one of those */
	sector_t	fence_start, fence_end;
	bool		fence_was_met;	/* somebody may be waiting for a row */
	atomic_t	quiesced;
	atomic_t	copied_blocks;	/* of whole stripes in flight */
	struct hlist_head fenced_rows[FENCE_CHAINS];
};

#define for_each_written_bio(bio, sh, dev)						\
	for (bio = (dev)->written;							\
	     bio && bio->bi_iter.bi_sector < (dev)->sector + HYBRID_BLOCK_SECTORS;	\
	     bio = r5_next_bio((sh)->raid_conf, bio, (dev)->sector))

/* NULL for a moment, while raid5 is set up. */
static inline struct hybrid_engine *engine_of(struct stripe_head *sh)
{
	return sh->raid_conf->log_private;
}

static inline u64 row_of(const struct stripe_head *sh)
{
	return sh->sector / HYBRID_BLOCK_SECTORS;
}

/* With large pages, several blocks share one. */
static inline void *block_of(struct stripe_head *sh, int member)
{
	return page_address(sh->dev[member].page) + sh->dev[member].offset;
}

static inline struct hybrid_roles roles_of(struct stripe_head *sh)
{
	struct hybrid_roles roles = { .parity = { sh->pd_idx, sh->qd_idx < 0 ? sh->pd_idx : sh->qd_idx } };

	roles.parities = BIT(roles.parity[0]) | BIT(roles.parity[1]);
	roles.data = GENMASK(sh->disks - 1, 0) & ~roles.parities;
	return roles;
}

static inline bool is_whole(struct stripe_head *sh)
{
	return sh->overwrite_disks == sh->disks - sh->raid_conf->max_degraded;
}

/* Drops a count that was taken to keep the stripe from being handled. */
static inline void resume_stripe(struct stripe_head *sh)
{
	set_bit(STRIPE_HANDLE, &sh->state);
	raid5_release_stripe(sh);
}

/* The members whose block has @flag. */
static inline u32 members_with(struct stripe_head *sh, enum r5dev_flags flag)
{
	u32 members = 0;
	int i;

	for (i = 0; i < sh->disks; i++)
		if (test_bit(flag, &sh->dev[i].flags))
			members |= BIT(i);
	return members;
}

/* submit.c.  The last gives the user's write that a bio in the stripe cache is, or NULL. */
void hybrid_submit_bio(struct hybrid_engine *engine, struct bio *bio);
void hybrid_submit_write(struct hybrid_engine *engine, struct hybrid_home_write *write);
struct hybrid_home_write *hybrid_user_write(struct bio *bio);

/* fence.c.  The first returns false if raid5 is using the row.  The last must follow the second. */
bool hybrid_fence_row(struct hybrid_engine *engine, struct hybrid_fenced_row *fenced);
void hybrid_unfence_row(struct hybrid_engine *engine, struct hybrid_fenced_row *fenced);
void hybrid_fence_wake(struct hybrid_engine *engine);

/* locate.c */
struct hybrid_roles hybrid_engine_roles(struct hybrid_engine *engine, u64 row);

/* Some of the data of a row: @bytes of each of @members, whose @blocks are in that order. */
struct row_data {
	const struct hybrid_roles *roles;
	unsigned long	members;
	void		**blocks;
	u32		bytes;
};

/*
 * syndrome.c.  The third makes @parities those of @columns, and may overwrite their first blocks.
 * The fourth adds to @parities, and passes over one that is NULL.  With one parity there is no second.
 */
int hybrid_scratch_init(struct hybrid_engine *engine);
void hybrid_scratch_exit(struct hybrid_engine *engine);
void hybrid_parity_set(struct hybrid_engine *engine, const struct row_data *columns, void **parities);
void hybrid_parity_add(struct hybrid_engine *engine, const struct row_data *columns, void **parities);

/* If not, raid5 has ruled out RMW. */
static inline bool hybrid_trusts_parity(struct hybrid_engine *engine, sector_t sector)
{
	return engine->conf->rmw_level != PARITY_DISABLE_RMW &&
	       sector < md_resync_offset(engine->core->mddev);
}

/* blank.c */
void hybrid_blank_init(struct hybrid_engine *engine);

/* verify.c.  The first ends each pass over a stripe, and the second is for its last release. */
void hybrid_sum_stripe(struct stripe_head *sh, const struct stripe_head_state *s, bool is_held);
void hybrid_forget_misleading(struct stripe_head *sh);

/* heal.c.  The last takes a stripe that is being handled, and has its page; it is handled again later. */
int hybrid_heal_init(struct hybrid_engine *engine);
void hybrid_heal_exit(struct hybrid_engine *engine);
void hybrid_heal_stripe(struct stripe_head *sh);

/* read.c */
int hybrid_checked_reads_init(struct hybrid_engine *engine);

/* stripes.c */
bool hybrid_take_whole_stripes(struct hybrid_engine *engine, struct list_head *writes);

/* method.c */
bool hybrid_stripe_is_migrating(struct stripe_head *sh);
void hybrid_count_prereads(struct stripe_head *sh, const struct stripe_head_state *s);

/* deferred.c.  All but the last run in handle_stripe(). */
bool hybrid_deferral_is_open(struct stripe_head *sh, const struct stripe_head_state *s, u32 written);
bool hybrid_deferral_write(struct stripe_head *sh, struct stripe_head_state *s, u32 written);
void hybrid_deferral_end(struct stripe_head *sh);
void hybrid_deferral_correct(struct stripe_head *sh);

/* park.c */
bool hybrid_deferral_is_due(struct stripe_head *sh);
void hybrid_limit_parked(struct hybrid_engine *engine);
void hybrid_unpark_if_wanted(struct hybrid_engine *engine);

#endif /* _MD_HYBRID_RAID_INTERNAL_H */
