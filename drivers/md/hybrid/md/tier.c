// SPDX-License-Identifier: GPL-2.0
/* Opening and closing the tier: all that depends on the layout of the regions. */
#include <linux/mm.h>

#include "internal.h"

static u32 entries_of(const struct hybrid_core *core)
{
	return core->layout.max_segments * hybrid_segment_entries(&core->layout);
}

/* What grows with the array: the two maps, the checksums' cache, and the tables of heat, segments and a round. */
u64 hybrid_tier_ram(struct hybrid_tier *tier)
{
	return hybrid_map_ram(tier->use.map) + BIT(tier->heat.bits) + hybrid_zones_ram(tier->use.zones) +
	       hybrid_log_ram(&tier->use.core->layout) + hybrid_migrator_ram(tier->migrator) +
	       hybrid_sums_ram(tier->use.sums);
}

static u64 ram_when_empty(const struct hybrid_layout *layout)
{
	return hybrid_map_ram_for(layout->max_segments, hybrid_segment_entries(layout), 0) +
	       hybrid_log_ram(layout);
}

static void request_summary(void *context)
{
	struct hybrid_tier *tier = context;

	hybrid_request_summary(tier->use.meta);
}

static void wake_migrator(void *context)
{
	struct hybrid_tier *tier = context;

	hybrid_migrator_wake(tier->migrator);
}

static void hasten_release(void *context)
{
	struct hybrid_tier *tier = context;

	hybrid_requests_hasten_release(tier->requests);
}

static bool will_have_room(void *context)
{
	struct hybrid_tier *tier = context;

	return hybrid_migrator_is_unhindered(tier->migrator);
}

static const struct hybrid_log_ops log_ops = {
	.needs_summary = request_summary,
	.needs_migration = wake_migrator,
	.will_have_room = will_have_room,
};

/* All the memory that I/O cannot do without. */
static bool create_layers(struct hybrid_array *array, struct hybrid_tier *tier)
{
	struct hybrid_core *core = &array->core;
	struct hybrid_layers *use = &tier->use;

	*use = (struct hybrid_layers){
		.core = core,
		.devs = array->devs,
		.heat = &tier->heat,
		.sums = array->sums,
		.journals = array->journals,
		.engine = array->engine,
		.meta = array->meta,
		.recovery = array->recovery,
	};
	if (!hybrid_can_afford(ram_when_empty(&core->layout)))
		return false;
	use->map = hybrid_map_create(core->layout.max_segments, hybrid_segment_entries(&core->layout));
	if (!use->map || hybrid_heat_init(&tier->heat, entries_of(core)))
		return false;
	use->log = hybrid_log_create(core, use->devs, use->map, &log_ops, tier);
	use->ranges = hybrid_ranges_create(use->devs);
	use->zones = hybrid_zones_create(core, use->devs, use->sums, hasten_release, tier);
	if (!use->log || !use->ranges || !use->zones)
		return false;
	tier->migrator = hybrid_migrator_create(use);
	tier->requests = hybrid_requests_create(use, tier->migrator);
	return tier->migrator && tier->requests;
}

/* Also takes a tier that was only partly set up. */
static void destroy(struct hybrid_array *array, struct hybrid_tier *tier)
{
	hybrid_drain_queues(&array->core);
	hybrid_owner_settle(array->devs);
	hybrid_engine_set_tier(array->engine, NULL, NULL);
	hybrid_recovery_unload(array->recovery);
	hybrid_requests_destroy(tier->requests);
	hybrid_migrator_destroy(tier->migrator);
	hybrid_zones_destroy(tier->use.zones);
	hybrid_ranges_destroy(tier->use.ranges);
	hybrid_log_destroy(tier->use.log);
	hybrid_heat_exit(&tier->heat);
	hybrid_map_destroy(tier->use.map);
	kfree(tier);
}

int hybrid_set_limits(struct hybrid_core *core)
{
	struct request_queue *queue = core->mddev->gendisk->queue;
	struct queue_limits limits = queue_limits_start_update(queue);

	/* The same with any members present: the log holds writes of this size. */
	limits.logical_block_size = core->layout.logical_sectors * SECTOR_SIZE;
	limits.max_hw_discard_sectors = hybrid_max_discard(&core->layout);
	limits.discard_granularity = HYBRID_BLOCK_BYTES;
	limits.discard_alignment = 0;
	limits.max_secure_erase_sectors = 0;
	return queue_limits_commit_update(queue, &limits);
}

static void publish(struct hybrid_array *array, struct hybrid_tier *tier)
{
	lockdep_assert_held_write(&array->tier_sem);
	guard(spinlock)(&array->tier_lock);
	array->tier = tier;
}

static void announce(struct hybrid_tier *tier)
{
	struct hybrid_core *core = tier->use.core;
	u32 segments = core->layout.max_segments;
	u32 affordable = hybrid_map_most_groups(segments, hybrid_segment_entries(&core->layout));
	struct hybrid_log *log = tier->use.log;

	WRITE_ONCE(core->warned_not_strict, false);
	if (affordable < segments)
		hybrid_warn(core, "this machine has the memory for only %u%% of the mirror",
			    affordable * 100 / segments);
	if (hybrid_log_places(log)) {
		hybrid_info(core, "mirror of %llu KiB, %u%% full, holds %llu KiB",
			    hybrid_tier_bytes(&core->layout) / 1024, hybrid_log_pressure(log).fill,
			    hybrid_map_totals(tier->use.map).live / 2);
		return;
	}
	hybrid_warn_not_strict(core);
	if (!hybrid_log_is_lost(log))
		hybrid_warn(core, "no mirror device: all writes go in place");
}

static int start(struct hybrid_array *array, struct hybrid_tier *tier)
{
	int err = array->core.layout.checksums ? hybrid_engine_prepare_sums(array->engine) : 0;

	if (!err)
		err = hybrid_recovery_load(array->recovery, tier->use.log, tier->use.zones) ?:
		      hybrid_set_limits(&array->core);
	if (err)
		return err;
	hybrid_engine_set_tier(array->engine, tier->use.zones, &tier->heat);
	err = hybrid_meta_open(array->meta, tier->use.log);
	if (err)
		return err;
	err = hybrid_migrator_start(tier->migrator);
	if (err)
		hybrid_meta_close(array->meta);
	return err;
}

/* From the layout, the checkpoint and the devices that have been chosen. */
int hybrid_tier_open(struct hybrid_array *array)
{
	struct hybrid_core *core = &array->core;
	struct hybrid_tier *tier;
	int err = -ENOMEM;

	hybrid_assert_md_locked(core);
	guard(rwsem_write)(&array->tier_sem);
	tier = kzalloc(sizeof(*tier), GFP_KERNEL);
	if (!tier)
		return -ENOMEM;
	if (create_layers(array, tier))
		err = start(array, tier);
	else
		hybrid_err(core, "not enough memory; the mirror's map alone takes %llu KiB",
			   ram_when_empty(&core->layout) / 1024);
	if (err) {
		destroy(array, tier);
		return err;
	}
	publish(array, tier);
	hybrid_update_journal_clean(core);
	/* Room for two of migration's batches beside users' writes.  This can write md's superblocks, as active. */
	hybrid_engine_size_cache(array->engine, min(entries_of(core) / 8, 2 * HYBRID_MAX_BATCH));
	hybrid_log_kick(tier->use.log);
	hybrid_learner_start(tier);
	hybrid_debugfs_add(tier);
	announce(tier);
	return 0;
}

/* While it is quiesced no batch or direct write begins, no parity is deferred and no record is abandoned. */
void hybrid_tier_quiesce(struct hybrid_tier *tier, bool quiesce)
{
	atomic_add(quiesce ? 1 : -1, &tier->quiesced);
	/* The learner sees this, or is seen to be busy. */
	smp_mb__after_atomic();
	hybrid_migrator_pause(tier->migrator, quiesce);
	hybrid_throttle_lift(tier->use.devs, quiesce);
	hybrid_log_quiesce(tier->use.log, quiesce);
	hybrid_engine_quiesce(tier->use.engine, quiesce);
	hybrid_journals_forbid_deferral(tier->use.journals, quiesce);
}

/* Whether none of those is outstanding. */
bool hybrid_tier_is_quiet(struct hybrid_tier *tier)
{
	return !hybrid_log_has_abandoned(tier->use.log) && !hybrid_migrator_is_busy(tier->migrator) &&
	       !hybrid_journals_pending(tier->use.journals) && hybrid_engine_is_quiet(tier->use.engine) &&
	       !READ_ONCE(tier->learner.is_busy);
}

/* Unless the regions have been emptied, the array must take no write afterwards. */
void hybrid_tier_close(struct hybrid_array *array)
{
	struct hybrid_tier *tier = array->tier;

	hybrid_assert_md_locked(&array->core);
	if (!tier)
		return;
	hybrid_debugfs_remove(tier);
	guard(rwsem_write)(&array->tier_sem);
	hybrid_learner_stop(tier);
	hybrid_migrator_stop(tier->migrator);
	hybrid_requests_wait_for_plugs(tier->requests);
	hybrid_requests_stop(tier->requests);
	hybrid_log_stop(tier->use.log);
	hybrid_meta_close(array->meta);
	/* For the layers that outlast it. */
	while (atomic_read(&tier->quiesced) > 0)
		hybrid_tier_quiesce(tier, false);
	publish(array, NULL);
	destroy(array, tier);
}
