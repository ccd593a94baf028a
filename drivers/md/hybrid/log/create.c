// SPDX-License-Identifier: GPL-2.0
/* Setting the log up, and ending it. */
#include "internal.h"

static void kick_work(struct work_struct *work)
{
	hybrid_log_kick(container_of(work, struct hybrid_log, kick_work));
}

static int init_lanes(struct hybrid_log *log, bool hedges)
{
	const struct hybrid_layout *layout = log->layout;
	/* Each lane has members to itself, and open segments leave most free. */
	int lanes = min3(hweight32(hybrid_log_devices(layout)) / hybrid_copies(layout),
			 layout->max_segments / HYBRID_LANE_SEGMENTS, HYBRID_MAX_LANES + 0U);
	int err = 0;

	while (!err && log->lane_count < lanes)
		err = hybrid_lane_init(log, &log->lanes[log->lane_count++]);
	if (!err && hedges && layout->max_segments / HYBRID_LANE_SEGMENTS > lanes) {
		log->standby_lanes = 1;
		err = hybrid_lane_init(log, &log->lanes[lanes]);
	}
	return err;
}

struct hybrid_log *hybrid_log_create(struct hybrid_core *core, struct hybrid_devs *devs,
				     struct hybrid_map *map, const struct hybrid_log_ops *ops,
				     void *context)
{
	struct hybrid_log *log = kvzalloc(sizeof(*log), GFP_KERNEL);

	if (!log)
		return NULL;
	log->core = core;
	log->devs = devs;
	log->map = map;
	log->layout = &core->layout;
	log->ops = ops;
	log->context = context;
	log->high = core->tunables.high_watermark;
	log->batch = core->tunables.migrate_batch;
	log->cap = log->layout->max_segments;
	spin_lock_init(&log->lock);
	mutex_init(&log->tail_mutex);
	memset64(log->held_lsns, U64_MAX, HYBRID_TAIL_HOLDS);
	mutex_init(&log->summary_mutex);
	mutex_init(&log->repair_mutex);
	INIT_LIST_HEAD(&log->waiting);
	INIT_LIST_HEAD(&log->starved);
	INIT_LIST_HEAD(&log->repairs);
	INIT_WORK(&log->kick_work, kick_work);
	hybrid_dispatch_init(log);
	hybrid_memory_init(log);
	hybrid_trim_init(log);

	log->summary = hybrid_zalloc(hybrid_summary_sectors(log->layout) * SECTOR_SIZE);
	log->repair_buffer = hybrid_zalloc(2 * HYBRID_BLOCK_BYTES);
	if (log->summary && log->repair_buffer && !hybrid_segments_init(&log->segments, log->layout) &&
	    !hybrid_recent_init(&log->recent, mdname(core->mddev)) &&
	    !init_lanes(log, hybrid_hedge_init(log)))
		return log;
	hybrid_log_destroy(log);
	return NULL;
}

void hybrid_log_stop(struct hybrid_log *log)
{
	while (hybrid_log_has_abandoned(log))
		schedule_timeout_uninterruptible(1);
	cancel_delayed_work_sync(&log->hedge_work);
	/* One who unplugs late may still start the timer. */
	disable_work_sync(&log->dispatcher.work);
	disable_work_sync(&log->trim_work);
	disable_delayed_work_sync(&log->resize_work);
}

void hybrid_log_destroy(struct hybrid_log *log)
{
	struct log_lane *lane;

	if (!log)
		return;
	hrtimer_cancel(&log->dispatcher.timer);
	hybrid_log_forget_repairs(log);
	for_each_lane(lane, log)
		hybrid_lane_exit(lane);
	hybrid_recent_exit(&log->recent);
	hybrid_segments_exit(&log->segments);
	hybrid_release(log->repair_buffer);
	hybrid_release(log->summary);
	kvfree(log);
}

u64 hybrid_log_ram(const struct hybrid_layout *layout)
{
	return layout->max_segments * sizeof(struct hybrid_segment);
}
