// SPDX-License-Identifier: GPL-2.0
/* Setting up what all the layers share. */
#include "core.h"

#define CREATE_TRACE_POINTS
#include "trace.h"

static const struct {
	const char	*name;
	unsigned int	flags;
} queue_kinds[HYBRID_QUEUES] = {
	[HYBRID_WQ_TRIM]	= { "trim", WQ_UNBOUND },
	[HYBRID_WQ_DISCARD]	= { "discard", WQ_UNBOUND },
	[HYBRID_WQ_HOME]	= { "home", WQ_UNBOUND },
	[HYBRID_WQ_ZONE]	= { "zone", WQ_UNBOUND },
	[HYBRID_WQ_DIRECT]	= { "direct", WQ_UNBOUND },
	[HYBRID_WQ_JOURNAL]	= { "journal", WQ_PERCPU | WQ_HIGHPRI },
	[HYBRID_WQ_CHECKPOINT]	= { "checkpoint", WQ_UNBOUND },
	[HYBRID_WQ_REREAD]	= { "reread", WQ_UNBOUND },
	[HYBRID_WQ_HEAL]	= { "heal", WQ_UNBOUND },
	[HYBRID_WQ_SUMS]	= { "sums", WQ_PERCPU | WQ_HIGHPRI },
	[HYBRID_WQ_COMPLETE]	= { "hybrid", WQ_PERCPU | WQ_HIGHPRI },
	[HYBRID_WQ_SUBMIT]	= { "submit", WQ_PERCPU },
};

int hybrid_core_init(struct hybrid_core *core, struct mddev *mddev)
{
	struct md_rdev *rdev;
	int i;

	core->mddev = mddev;
	hybrid_assert_md_locked(core);
	/* Enough to read the labels. */
	core->layout.members = mddev->raid_disks;
	core->layout.parities = hybrid_parities_of_level(mddev->new_level);
	rdev_for_each(rdev, mddev)
		core->spinning |= rdev->raid_disk >= 0 && !test_bit(Journal, &rdev->flags) &&
				  hybrid_bdev_spins(rdev->bdev);
	hybrid_tunables_init(&core->tunables, core->spinning);
	core->mechanisms = (struct hybrid_mechanisms){
		.recent_copies = true,
		.sweep = true,
		.reader_migration = true,
		.relogging = true,
		.direct_writes = true,
		.fingerprints = true,
		.zone_map = true,
	};
	init_waitqueue_head(&core->wait);

	for (i = 0; i < HYBRID_QUEUES; i++) {
		core->queues[i] = alloc_workqueue("%s_%s", WQ_MEM_RECLAIM | queue_kinds[i].flags, 0,
						  mdname(mddev), queue_kinds[i].name);
		if (!core->queues[i])
			return -ENOMEM;
	}
	core->stats = alloc_percpu(struct hybrid_stats);
	return core->stats ? 0 : -ENOMEM;
}

void hybrid_core_exit(struct hybrid_core *core)
{
	int i;

	for (i = 0; i < HYBRID_QUEUES && core->queues[i]; i++)
		destroy_workqueue(core->queues[i]);
	free_percpu(core->stats);
}

void hybrid_drain_queues(struct hybrid_core *core)
{
	drain_workqueue(core->queues[HYBRID_WQ_DISCARD]);
	flush_workqueue(core->queues[HYBRID_WQ_SUMS]);
	flush_workqueue(core->queues[HYBRID_WQ_REREAD]);
	flush_workqueue(core->queues[HYBRID_WQ_HEAL]);
	drain_workqueue(core->queues[HYBRID_WQ_HOME]);
	drain_workqueue(core->queues[HYBRID_WQ_ZONE]);
	drain_workqueue(core->queues[HYBRID_WQ_DIRECT]);
	drain_workqueue(core->queues[HYBRID_WQ_JOURNAL]);
	/* These two give work to each other, and a member that fails may add to the second. */
	flush_workqueue(core->queues[HYBRID_WQ_COMPLETE]);
	flush_workqueue(core->queues[HYBRID_WQ_CHECKPOINT]);
	drain_workqueue(core->queues[HYBRID_WQ_COMPLETE]);
	flush_workqueue(core->queues[HYBRID_WQ_CHECKPOINT]);
	drain_workqueue(core->queues[HYBRID_WQ_SUBMIT]);
}

void hybrid_set_layout(struct hybrid_core *core, const struct hybrid_layout *layout)
{
	WARN_ON(!hybrid_is_bypassed(core));
	core->layout = *layout;
	core->layout.chunk_sectors = core->mddev->chunk_sectors;
	core->layout.algorithm = core->mddev->layout;
	core->stripe_sectors = (u64)core->mddev->chunk_sectors * hybrid_data_disks(layout);
}

/* raid5's own bitmap_sector() assumes, in 6.12.95, that a stripe is a power of two. */
unsigned long hybrid_member_range(const struct hybrid_core *core, sector_t *sector, u32 sectors)
{
	u64 first = div64_u64(*sector, core->stripe_sectors);
	u64 end = DIV64_U64_ROUND_UP(*sector + sectors, core->stripe_sectors);

	*sector = first * core->mddev->chunk_sectors;
	return (end - first) * core->mddev->chunk_sectors;
}

void hybrid_warn_not_strict(struct hybrid_core *core)
{
	if (!READ_ONCE(core->tunables.strict_writes) || READ_ONCE(core->warned_not_strict))
		return;
	WRITE_ONCE(core->warned_not_strict, true);
	hybrid_warn(core, "strict_writes has no effect while the mirror is absent or closed: writes go in place");
}
