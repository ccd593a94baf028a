/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the patched raid5.c calls in md-hybrid, beside hybrid_set_badblocks() in
 * compat.h.  drivers/md/patches/hook-*.patch add the calls, and say why.
 */
#ifndef _MD_HYBRID_RAID_RAID5_HOOKS_H
#define _MD_HYBRID_RAID_RAID5_HOOKS_H

#include "raid.h"

/* For embed-*.patch, which define it. */
struct r5conf *hybrid_raid5_setup(struct mddev *mddev);

/* method.c */
bool hybrid_hook_redirect(struct stripe_head *sh, struct stripe_head_state *s);
bool hybrid_hook_preread(struct stripe_head *sh, struct stripe_head_state *s, int *rmw, int *rcw);

/* row.c */
bool hybrid_hook_journal_failed(struct stripe_head *sh);
bool hybrid_hook_journal(struct stripe_head *sh, struct stripe_head_state *s);
void hybrid_hook_write_finished(struct stripe_head *sh);
void hybrid_hook_idle(struct r5conf *conf);

/* deferred.c */
bool hybrid_hook_deferred(struct stripe_head *sh, struct stripe_head_state *s);
void hybrid_hook_apply_deferred(struct stripe_head *sh, struct stripe_head_state *s);

/* park.c */
void hybrid_hook_release(struct stripe_head *sh);
bool hybrid_hook_park(struct stripe_head *sh);
void hybrid_hook_starved(struct r5conf *conf);

/* mend.c */
bool hybrid_hook_mismatch(struct stripe_head *sh, struct stripe_head_state *s);

/* verify.c */
bool hybrid_hook_is_summed(struct stripe_head *sh);
bool hybrid_hook_verify(struct stripe_head *sh);

/* read.c */
bool hybrid_hook_may_bypass(struct r5conf *conf, struct bio *bio);

/* fence.c */
bool hybrid_hook_is_fenced(struct r5conf *conf, sector_t sector);

/* io.c */
bool hybrid_hook_is_bypassed(struct mddev *mddev);
bool hybrid_hook_reshaped(struct r5conf *conf);
bool hybrid_hook_submit(struct stripe_head *sh, int member, struct bio *bio);
void hybrid_hook_submit_direct(struct r5conf *conf, int member);
void hybrid_hook_read_direct(struct r5conf *conf, struct md_rdev *rdev);
void hybrid_hook_read(struct stripe_head *sh, int member, blk_status_t status);
void hybrid_hook_written(struct stripe_head *sh, int member, struct bio *bio);

/* The level of the parity area, whatever md calls the array. */
static inline int hybrid_parity_level(struct mddev *mddev)
{
	return hybrid_plain_level_for(hybrid_parities_of_level(mddev->new_level));
}

/* With the tier open, a bio is accounted, and the bitmap set, before raid5 sees it. */
static inline void hybrid_hook_account(struct mddev *mddev, struct bio **bio)
{
	if (hybrid_hook_is_bypassed(mddev))
		md_account_bio(mddev, bio);
}

#endif /* _MD_HYBRID_RAID_RAID5_HOOKS_H */
