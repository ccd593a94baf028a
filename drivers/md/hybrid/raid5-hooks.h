/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Included by the patched raid5.c in place of raid5-log.h.  The parity journal
 * sits in the seam that PPL and the journal device use; they are compiled out.
 */
#ifndef _MD_HYBRID_RAID5_HOOKS_H
#define _MD_HYBRID_RAID5_HOOKS_H

#include "compat.h"
#include "engine.h"

/* dirty.c */
bool hybrid_hook_redirect(struct stripe_head *sh, struct stripe_head_state *s);
bool hybrid_hook_preread(struct stripe_head *sh, struct stripe_head_state *s, int *rmw, int *rcw);

/* delta.c */
bool hybrid_hook_deferred(struct stripe_head *sh, struct stripe_head_state *s);
void hybrid_hook_pay(struct stripe_head *sh, struct stripe_head_state *s);

/* fence.c */
bool hybrid_hook_is_fenced(struct r5conf *conf, sector_t sector);

/* engine.c */
void hybrid_hook_release(struct stripe_head *sh);
bool hybrid_hook_park(struct stripe_head *sh);
void hybrid_hook_starved(struct r5conf *conf);
bool hybrid_hook_is_plain(struct mddev *mddev);
void hybrid_hook_reshaped(struct r5conf *conf);
bool hybrid_hook_submit(struct stripe_head *sh, int member, struct bio *bio);
void hybrid_hook_submit_direct(struct r5conf *conf, int member);
void hybrid_hook_read_direct(struct r5conf *conf, struct md_rdev *rdev);
void hybrid_hook_read(struct stripe_head *sh, int member, blk_status_t status);
void hybrid_hook_written(struct stripe_head *sh, int member, struct bio *bio);
int log_stripe(struct stripe_head *sh, struct stripe_head_state *s);
void log_stripe_write_finished(struct stripe_head *sh);
void log_write_stripe_run(struct r5conf *conf);

#define rdev_set_badblocks			hybrid_set_badblocks

/* md clears the first before it writes the superblocks, and the second after. */
#define HYBRID_SB_MUST_CHANGE			(BIT(MD_SB_CHANGE_DEVS) | BIT(MD_SB_CHANGE_PENDING))

/* The level of the parity area, whatever md calls the array. */
#define HYBRID_PARITY_LEVEL			5

/* Wherever raid5's threads may go idle, no row may be left unsubmitted. */
#define log_flush_stripe_to_raid(conf)		log_write_stripe_run(conf)
#define r5l_flush_stripe_to_raid(its_log) \
	log_write_stripe_run(container_of(&(its_log), struct r5conf, log))

#define r5l_wake_reclaim(its_log, ...) \
	hybrid_hook_starved(container_of(&(its_log), struct r5conf, log))

/* With the tier open, a bio is accounted, and the bitmap set, before raid5 sees it. */
static inline void hybrid_hook_account(struct mddev *mddev, struct bio **bio)
{
	if (hybrid_hook_is_plain(mddev))
		md_account_bio(mddev, bio);
}

#define md_account_bio				hybrid_hook_account

#define raid5_has_log(conf)			((void)(conf), false)
#define raid5_has_ppl(conf)			((void)(conf), false)
#define r5c_is_writeback(log)			((void)(log), false)
#define r5c_big_stripe_cached(...)		false
#define r5l_log_disk_error(...)			false
#define r5c_try_caching_write(...)		(-EAGAIN)
#define log_handle_flush_request(...)		(-ENODEV)
#define log_init(...)				0
#define log_modify(...)				0
#define r5l_start(log)				((void)(log), 0)
#define ops_run_partial_parity(...)		NULL

#define log_exit(...)				do { } while (0)
#define log_quiesce(...)			do { } while (0)
#define r5c_check_cached_full_stripe(...)	do { } while (0)
#define r5c_check_stripe_cache_usage(...)	do { } while (0)
#define r5c_finish_stripe_write_out(...)	do { } while (0)
#define r5c_flush_cache(...)			do { } while (0)
#define r5c_handle_cached_data_endio(...)	do { } while (0)
#define r5c_make_stripe_write_out(...)		do { } while (0)
#define r5c_release_extra_page(...)		do { } while (0)
#define r5c_update_on_rdev_error(...)		do { } while (0)
#define r5c_use_extra_page(...)			do { } while (0)

#endif /* _MD_HYBRID_RAID5_HOOKS_H */
