/* SPDX-License-Identifier: GPL-2.0 */
/* For the files that work inside raid5's stripes: engine, dirty, delta, fence. */
#ifndef _MD_HYBRID_STRIPE_H
#define _MD_HYBRID_STRIPE_H

#include "raid5.h"
#include "raid5-hooks.h"

#define hybrid_for_each_written_bio(bio, sh, dev)					\
	for (bio = (dev)->written;							\
	     bio && bio->bi_iter.bi_sector < (dev)->sector + HYBRID_PAGE_SECTORS;	\
	     bio = r5_next_bio((sh)->raid_conf, bio, (dev)->sector))

static inline struct hybrid *hybrid_stripe_owner(struct stripe_head *sh)
{
	return sh->raid_conf->log_private;
}

static inline struct stripe_head *hybrid_stripe_of(struct hybrid_row *row)
{
	return container_of(row, struct stripe_head, hybrid_row);
}

/* The members whose block has @flag. */
static inline u32 hybrid_stripe_members(struct stripe_head *sh, enum r5dev_flags flag)
{
	u32 members = 0;
	int i;

	for (i = 0; i < sh->disks; i++)
		if (test_bit(flag, &sh->dev[i].flags))
			members |= BIT(i);
	return members;
}

/* engine.c */
bool hybrid_engine_trusts_parity(struct stripe_head *sh);
void hybrid_engine_start_prereads(struct stripe_head *sh);
void hybrid_engine_condemn_parity(struct stripe_head *sh);
void hybrid_engine_limit_debts(struct hybrid *hy);

/* dirty.c */
bool hybrid_stripe_is_migrating(struct stripe_head *sh);
void hybrid_count_prereads(struct stripe_head *sh, const struct stripe_head_state *s);

/* delta.c */
bool hybrid_delta_is_open(struct stripe_head *sh, const struct stripe_head_state *s, u32 written);
bool hybrid_delta_write(struct stripe_head *sh, struct stripe_head_state *s, u32 written);
void hybrid_delta_correct(struct stripe_head *sh);
void hybrid_delta_end_debt(struct stripe_head *sh);

#endif /* _MD_HYBRID_STRIPE_H */
