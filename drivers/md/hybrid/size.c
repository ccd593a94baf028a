// SPDX-License-Identifier: GPL-2.0
/*
 * The tier's size.  Its watermarks and its fill are shares of a cap, which rises at
 * once.  It falls a round of migration at a time, with pauses, so that the tier is
 * never suddenly overfull.
 */
#include "hybrid.h"

#define MIN_BLOCK_BYTES	SZ_64K
#define MAX_READING	BIT_ULL(56)

static u64 now_ms(void)
{
	return ktime_to_ms(ktime_get()) + 1;
}

static u32 limit_of(struct hybrid *hy)
{
	u64 sectors = (u64)READ_ONCE(hy->tunables.mirror_limit) * HYBRID_MIB;

	return sectors ? min_t(u64, div_u64(sectors, hybrid_summary_offset(&hy->layout)), U32_MAX) :
			 U32_MAX;
}

/* Under the log's lock. */
static void set_cap(struct hybrid *hy, u32 ceiling, u32 target)
{
	struct hybrid_log *log = &hy->log;
	u32 most = hy->layout.max_segments, least = log->lane_count * HYBRID_LANE_SEGMENTS;
	u32 used = log->segments.head - log->segments.freed, cap = log->cap;
	/* The least in which what it holds is under the high watermark. */
	u32 snug = used * 100 / log->high + 1;

	ceiling = clamp(ceiling, least, most);
	target = clamp(target, least, ceiling);
	if (target >= min(cap, snug))
		cap = target;
	else if (log->target >= cap)
		cap = min(cap, snug);
	WRITE_ONCE(log->cap, min(cap, ceiling));
	WRITE_ONCE(log->target, target);
}

/* Under the log's lock.  They go up if it is the physical space that bounds the tier. */
static void set_watermarks(struct hybrid *hy)
{
	const struct hybrid_elastic *elastic = &hy->sizer.elastic;
	unsigned int high = READ_ONCE(hy->tunables.high_watermark);
	unsigned int low = READ_ONCE(hy->tunables.low_watermark);
	bool is_bound = elastic->share ||
			(elastic->state == HYBRID_ELASTIC_GROWING &&
			 elastic->ceiling <= min(limit_of(hy), hy->layout.max_segments));
	unsigned int start = is_bound ? max(elastic->start, high) : high;

	WRITE_ONCE(hy->log.high, start);
	WRITE_ONCE(hy->log.low, min(low + start - high, start - 1));
}

static u64 explained_bytes(struct hybrid *hy)
{
	/* Data and parity. */
	return 2 * (hybrid_total(hy, HYBRID_STAT_STRIPE_BYTES) +
		    hybrid_total(hy, HYBRID_STAT_INPLACE_BYTES) +
		    hybrid_total(hy, HYBRID_STAT_INPLACE_WRITES) * hy->sizer.block_bytes);
}

static void report_state(struct hybrid *hy)
{
	if (hy->sizer.elastic.state == HYBRID_ELASTIC_STALE)
		pr_warn(HYBRID_LOG "no recent physical_use for each device: the mirror stops growing\n",
			mdname(hy->mddev));
	if (hy->sizer.elastic.state == HYBRID_ELASTIC_FUTILE)
		pr_warn(HYBRID_LOG "migration raises the physical use, and has been stopped: the drives need more space\n",
			mdname(hy->mddev));
	sysfs_notify(&hy->kobj, NULL, "elastic_state");
}

/* With the tier open, after a change to a tunable or a reading. */
void hybrid_sizer_update(struct hybrid *hy)
{
	struct hybrid_sizer *sizer = &hy->sizer;
	struct hybrid_elastic *elastic = &sizer->elastic;
	struct hybrid_elastic_facts facts = {
		.readings = sizer->readings,
		.devices = READ_ONCE(hy->usable),
		.segment_bytes = hy->layout.segment_sectors * SECTOR_SIZE *
				 hybrid_copies(&hy->layout),
	};
	enum hybrid_elastic_state before;

	guard(mutex)(&sizer->mutex);
	before = elastic->state;
	facts.now = now_ms();
	facts.explained = explained_bytes(hy);
	scoped_guard(spinlock, &hy->log.lock) {
		facts.segments = hy->log.segments.head - hy->log.segments.freed;
		hybrid_elastic_decide(elastic, &hy->tunables, &facts);
		set_watermarks(hy);
		set_cap(hy, elastic->ceiling, elastic->share ? 0 : limit_of(hy));
		hybrid_log_measure(hy);
	}
	if (elastic->state != before)
		report_state(hy);
	if (elastic->state != HYBRID_ELASTIC_OFF)
		queue_delayed_work(hy->checkpoint_wq, &sizer->work, HZ / 2);
	queue_work(hy->wq, &hy->log.work);
	hybrid_migrate_wake(hy);
}

static void sizer_work(struct work_struct *work)
{
	hybrid_sizer_update(container_of(to_delayed_work(work), struct hybrid, sizer.work));
}

ssize_t hybrid_readings_show(struct hybrid *hy, char *buf)
{
	const struct hybrid_reading *readings = hy->sizer.readings;
	int device, length = 0;

	guard(mutex)(&hy->sizer.mutex);
	for (device = 0; device < hybrid_devices(&hy->layout); device++)
		if (readings[device].at)
			length += sysfs_emit_at(buf, length, "%d %llu %llu\n", device,
						readings[device].used, readings[device].size);
	return length;
}

int hybrid_reading_store(struct hybrid *hy, const char *buf)
{
	struct hybrid_reading reading = { .at = now_ms() };
	char words[3][24], rest;
	unsigned int device;

	if (sscanf(buf, "%23s %23s %23s %c", words[0], words[1], words[2], &rest) != 3 ||
	    kstrtouint(words[0], 10, &device) || kstrtou64(words[1], 10, &reading.used) ||
	    kstrtou64(words[2], 10, &reading.size) || device >= hybrid_devices(&hy->layout) ||
	    !reading.size || reading.size > MAX_READING || reading.used > reading.size) {
		pr_warn_ratelimited(HYBRID_LOG "physical_use must be a role below %u, the bytes used, and the bytes in all\n",
				    mdname(hy->mddev), hybrid_devices(&hy->layout));
		return -EINVAL;
	}
	scoped_guard(mutex, &hy->sizer.mutex)
		hy->sizer.readings[device] = reading;
	if (!hybrid_is_plain(hy))
		hybrid_sizer_update(hy);
	return 0;
}

/* Users who are there get the members to themselves for most of the time. */
static void end_step(struct hybrid *hy)
{
	unsigned int share = READ_ONCE(hy->sizer.elastic.share) ?: HYBRID_SHRINK_SHARE;
	struct hybrid_sizer *sizer = &hy->sizer;
	struct hybrid_log *log = &hy->log;
	ktime_t now = ktime_get();
	unsigned long took = nsecs_to_jiffies(now - sizer->begun_at) + 1;

	if (time_is_before_jiffies(READ_ONCE(hy->migrator.last_request) + HZ + took))
		share = 1;
	sizer->due_at = now + (now - sizer->begun_at) * (share - 1);
	sizer->goal = 0;
	if (log->cap <= log->target)
		return;
	WRITE_ONCE(log->cap, max(log->cap - min(log->cap, sizer->step), log->target));
	set_cap(hy, log->cap, log->target);
	hybrid_log_measure(hy);
}

/* The segment up to which the log is to be freed for the present step, or 0. */
u64 hybrid_shrink_goal(struct hybrid *hy)
{
	struct hybrid_sizer *sizer = &hy->sizer;
	struct hybrid_log *log = &hy->log;

	guard(spinlock)(&log->lock);
	if (sizer->goal && log->segments.freed >= sizer->goal)
		end_step(hy);
	if (log->cap <= log->target) {
		sizer->goal = 0;
	} else if (log->segments.tail == log->segments.head) {
		WRITE_ONCE(log->cap, log->target);
		hybrid_log_measure(hy);
	} else if (!sizer->goal && !ktime_before(ktime_get(), sizer->due_at)) {
		sizer->step = min_t(u64, min(log->levels.round, log->cap - log->target),
				    log->segments.head - log->segments.tail);
		sizer->goal = log->segments.tail + sizer->step;
		sizer->begun_at = ktime_get();
	}
	return sizer->goal;
}

long hybrid_time_to_shrink(struct hybrid *hy)
{
	if (READ_ONCE(hy->log.cap) <= READ_ONCE(hy->log.target))
		return MAX_SCHEDULE_TIMEOUT;
	if (READ_ONCE(hy->sizer.elastic.held))
		return HZ;
	return nsecs_to_jiffies(max(hy->sizer.due_at - ktime_get(), 0LL)) + 1;
}

/* Under md's lock. */
void hybrid_sizer_start(struct hybrid *hy)
{
	struct hybrid_sizer *sizer = &hy->sizer;
	struct md_rdev *rdev;

	sizer->block_bytes = MIN_BLOCK_BYTES;
	rdev_for_each(rdev, hy->mddev)
		sizer->block_bytes = max(sizer->block_bytes, bdev_discard_granularity(rdev->bdev));
	/* Roles may have changed. */
	scoped_guard(mutex, &sizer->mutex) {
		memset(sizer->readings, 0, sizeof(sizer->readings));
		sizer->elastic = (struct hybrid_elastic){ .ceiling = U32_MAX };
	}
	INIT_DELAYED_WORK(&sizer->work, sizer_work);
	hybrid_sizer_update(hy);
}

/* After the migration thread. */
void hybrid_sizer_stop(struct hybrid *hy)
{
	disable_delayed_work_sync(&hy->sizer.work);
	hy->sizer.goal = 0;
}

void hybrid_sizer_setup(struct hybrid *hy)
{
	mutex_init(&hy->sizer.mutex);
}
