// SPDX-License-Identifier: GPL-2.0
/* Tells from the times of writes whether another is about to follow. */
#include <linux/limits.h>
#include <linux/minmax.h>

#include "burst.h"

#define WEIGHT		16
#define ALWAYS		1024
#define MOSTLY		(ALWAYS * 5 / 8)
/* A burst has ended after a silence of this many gaps.  One task may read in between. */
#define SILENT_GAPS	4
#define ONE_TASK_GAPS	10
#define SPARSE_GAPS	8
/* Writes so close together come as fast as a CPU can make them, and members so quick keep up. */
#define CPU_GAP_NS	32000
#define CPU_GAPS	12
#define TRIAL_INTERVAL	128

static u64 silence(const struct hybrid_burst *burst)
{
	return (u64)burst->gap * (burst->one_task ? ONE_TASK_GAPS : SILENT_GAPS);
}

/*
 * @alone: all earlier writes have been acknowledged.
 * @same_run: the last came from this task, which has not slept since.
 */
void hybrid_burst_add_write(struct hybrid_burst *burst, u64 now, bool alone, bool same_run)
{
	u64 since = alone ? max(burst->wrote_at, burst->acknowledged_at) : burst->wrote_at;
	u32 gap = clamp_t(s64, now - since, 0, S32_MAX / 2);
	/* Any two writes overlap if the first is held, so others' must be closer. */
	bool followed = !alone && gap <= silence(burst) &&
			(same_run || gap <= burst->latency / SILENT_GAPS);

	if (!burst->gap)
		burst->gap = min(gap, burst->latency);
	else if (gap > burst->gap)
		burst->gap += burst->gap / WEIGHT + 1;
	else
		burst->gap -= burst->gap / WEIGHT;

	if (followed)
		burst->one_task = same_run;
	if (followed && burst->trial)
		burst->followed = ALWAYS;
	burst->followed += ((followed ? ALWAYS : 0) - burst->followed) / WEIGHT;
	/*
	 * If each write is over before the next comes, only holding one back
	 * shows whether its writer waits for it.
	 */
	burst->trial = alone && ++burst->lonely % TRIAL_INTERVAL == 0;
	burst->wrote_at = now;
}

void hybrid_burst_add_record(struct hybrid_burst *burst, u64 now, u64 latency)
{
	s32 old = burst->latency;
	/* A stall says little of the next record. */
	s32 sample = min3(latency, old ? 4ULL * old : U64_MAX, (u64)S32_MAX);

	burst->latency = old ? old + (sample - old) / WEIGHT : sample;
	burst->acknowledged_at = now;
}

/* A record then costs mainly CPU time, which more writes can share for a short wait. */
bool hybrid_burst_is_cpu_bound(const struct hybrid_burst *burst)
{
	return burst->gap <= CPU_GAP_NS && burst->gap <= burst->latency && burst->latency <= burst->gap * CPU_GAPS;
}

/* Until when it pays to hold back a record that was begun at @held_since. */
u64 hybrid_burst_end(const struct hybrid_burst *burst, u64 held_since)
{
	u64 time = hybrid_burst_is_cpu_bound(burst) ? burst->gap * CPU_GAPS : burst->latency;

	if ((burst->followed < MOSTLY && !burst->trial) || burst->gap > burst->latency)
		return 0;
	return min(burst->wrote_at + silence(burst), held_since + 2 * time);
}

/* Likewise, to wait also for the writers that were acknowledged then. */
u64 hybrid_burst_return(const struct hybrid_burst *burst, u64 acknowledged_at)
{
	u64 end = hybrid_burst_end(burst, acknowledged_at);
	u64 wake_up = min_t(u64, (u64)burst->gap * ONE_TASK_GAPS, burst->latency);

	return end ? max(end, acknowledged_at + wake_up) : 0;
}

/* Whether only a few writes come while a record is written, so that one lane is enough. */
bool hybrid_burst_is_sparse(const struct hybrid_burst *burst)
{
	return burst->gap <= burst->latency && burst->latency <= (u64)burst->gap * SPARSE_GAPS;
}

/*
 * One task's burst is also over when it sleeps.  Returns how often to look for
 * that, or 0 if it would say nothing.
 */
u32 hybrid_burst_poll(const struct hybrid_burst *burst)
{
	if (burst->wrote_at < burst->acknowledged_at || !(burst->one_task || burst->trial))
		return 0;
	return burst->gap + burst->gap / 4;
}
