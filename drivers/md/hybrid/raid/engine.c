// SPDX-License-Identifier: GPL-2.0
/* Starting, stopping and reshaping raid5. */
#include "internal.h"

/* A stripe_head is one row, whatever the size of a page: embed-stripe-size.patch keeps it so. */
static_assert(DEFAULT_STRIPE_SIZE == HYBRID_BLOCK_BYTES);

struct hybrid_engine *hybrid_engine_create(struct hybrid_core *core, struct hybrid_devs *devs,
					   struct hybrid_sums *sums, struct hybrid_journals *journals)
{
	struct hybrid_engine *engine = kvzalloc(sizeof(*engine), GFP_KERNEL);

	if (!engine)
		return NULL;
	engine->core = core;
	engine->devs = devs;
	engine->sums = sums;
	engine->journals = journals;
	INIT_LIST_HEAD(&engine->parked);
	mutex_init(&engine->mend_mutex);
	hybrid_blank_init(engine);
	engine->estimates = __alloc_percpu(HYBRID_MAX_MEMBERS * sizeof(struct hybrid_estimate),
					   __alignof__(struct hybrid_estimate));
	if (engine->estimates && (core->layout.parities == 1 || !hybrid_scratch_init(engine)))
		return engine;
	hybrid_engine_destroy(engine);
	return NULL;
}

void hybrid_engine_destroy(struct hybrid_engine *engine)
{
	if (!engine)
		return;
	if (engine->conf) {
		hybrid_raid5->free(engine->core->mddev, engine->conf);
		engine->core->mddev->private = NULL;
	}
	bioset_exit(&engine->checked_reads);
	hybrid_heal_exit(engine);
	hybrid_scratch_exit(engine);
	free_percpu(engine->estimates);
	kvfree(engine);
}

static void own(struct hybrid_engine *engine, struct r5conf *conf)
{
	engine->conf = conf;
	conf->log_private = engine;
}

struct hybrid_core *hybrid_core_of(struct mddev *mddev)
{
	struct hybrid_engine *engine = ((struct r5conf *)mddev->private)->log_private;

	return engine->core;
}

void *hybrid_engine_take_over(struct hybrid_engine *engine)
{
	struct mddev *mddev = engine->core->mddev;
	struct r5conf *conf;

	hybrid_assert_md_locked(engine->core);
	conf = hybrid_raid5_setup(mddev);
	if (!IS_ERR(conf))
		own(engine, conf);
	return conf;
}

int hybrid_engine_run(struct hybrid_engine *engine)
{
	struct mddev *mddev = engine->core->mddev;
	int err;

	hybrid_assert_md_locked(engine->core);
	/* raid5 is not to know of the mirror device.  md needs the flag only with one. */
	clear_bit(MD_HAS_JOURNAL, &mddev->flags);
	err = hybrid_raid5->run(mddev);
	assign_bit(MD_HAS_JOURNAL, &mddev->flags, hybrid_mirror_rdev(engine->core));
	if (err)
		engine->conf = mddev->private;
	else
		own(engine, mddev->private);
	return err;
}

/*
 * Not by raid5's run(): that would free @conf if members had failed meanwhile, or memory were
 * short, and there is no way back.  So what run() puts in a conf is taken from @old, which is freed.
 * The array's size and its queue's limits stay as they are, and raid5 is sent no discards.
 */
static void start_conf(struct mddev *mddev, struct r5conf *conf, struct r5conf *old)
{
	conf->min_offset_diff = old->min_offset_diff;
	raid5_move_request_pool(conf, old);
	hybrid_raid5->free(mddev, old);
	rcu_assign_pointer(mddev->thread, conf->thread);
	rcu_assign_pointer(conf->thread, NULL);
	/* raid5's files in sysfs stay. */
	mddev->to_remove = NULL;
	guard(spinlock_irq)(&conf->device_lock);
	mddev->degraded = raid5_calc_degraded(conf);
}

/* What md's own change of level does.  That would replace the whole array, and not only raid5. */
int hybrid_engine_add_parity(struct hybrid_engine *engine, struct md_personality *pers)
{
	struct mddev *mddev = engine->core->mddev;
	struct r5conf *old = engine->conf, *conf;

	hybrid_assert_md_locked(engine->core);
	if (hybrid_scratch_init(engine))
		return -ENOMEM;
	mddev->new_level = HYBRID6_LEVEL;
	mddev->new_layout = hybrid_algorithm_with_last_q(mddev->layout);
	mddev->raid_disks++;
	conf = hybrid_raid5_setup(mddev);
	if (IS_ERR(conf)) {
		mddev->new_level = mddev->level;
		mddev->new_layout = mddev->layout;
		mddev->raid_disks--;
		return PTR_ERR(conf);
	}
	md_unregister_thread(mddev, &mddev->thread);
	own(engine, conf);
	scoped_guard(spinlock, &mddev->lock) {
		mddev->pers = pers;
		mddev->private = conf;
		mddev->level = mddev->new_level;
		mddev->layout = mddev->new_layout;
		strscpy(mddev->clevel, md_personality_name(pers));
	}
	/* A member can be failed with only RCU held. */
	synchronize_rcu();
	start_conf(mddev, conf, old);
	return 0;
}

int hybrid_engine_prepare_sums(struct hybrid_engine *engine)
{
	int err = 0;

	if (!engine->heal_buffer)
		err = hybrid_heal_init(engine);
	if (!err && !bioset_initialized(&engine->checked_reads))
		err = hybrid_checked_reads_init(engine);
	return err;
}

void hybrid_engine_set_tier(struct hybrid_engine *engine, struct hybrid_zones *zones,
			    const struct hybrid_heat *heat)
{
	WARN_ON(!hybrid_is_bypassed(engine->core));
	engine->zones = zones;
	engine->heat = heat;
	if (zones)
		engine->summed_generation = engine->conf->generation;
}

void hybrid_engine_size_cache(struct hybrid_engine *engine, int stripes)
{
	hybrid_assert_md_locked(engine->core);
	if (stripes > engine->conf->min_nr_stripes)
		raid5_set_cache_size(engine->core->mddev, stripes);
}

bool hybrid_engine_restore_new_geometry(struct hybrid_engine *engine)
{
	struct mddev *mddev = engine->core->mddev;
	struct r5conf *conf = engine->conf;
	bool differed = mddev->new_chunk_sectors != conf->chunk_sectors ||
			mddev->new_layout != conf->algorithm;

	mddev->new_chunk_sectors = conf->chunk_sectors;
	mddev->new_layout = conf->algorithm;
	return differed;
}

int hybrid_engine_check_reshape(struct hybrid_engine *engine)
{
	return (engine->conf->level == 6 ? hybrid_raid6 : hybrid_raid5)->check_reshape(engine->core->mddev);
}

/* raid5 itself learns how far the data moves only at assembly. */
int hybrid_engine_start_reshape(struct hybrid_engine *engine, sector_t shift)
{
	hybrid_assert_md_locked(engine->core);
	engine->conf->min_offset_diff = -(long long)shift;
	return hybrid_raid5->start_reshape(engine->core->mddev);
}

void hybrid_engine_set_overlay(struct hybrid_engine *engine, struct hybrid_overlay *overlay)
{
	bool had_one = rcu_access_pointer(engine->overlay);

	rcu_assign_pointer(engine->overlay, overlay);
	if (had_one)
		synchronize_rcu_expedited();
}
