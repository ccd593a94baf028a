// SPDX-License-Identifier: GPL-2.0
/* Which way a write goes.  Every answer is safe; only its cost differs. */
#include <linux/bitops.h>
#include <linux/limits.h>
#include <linux/math64.h>
#include <linux/minmax.h>

#include "choice.h"

#define CLOSE_SHARE	8
#define MAX_BATCH_GROWTH	8
#define FLUSHES_A_BATCH	24
#define SPINNING_BATCH_NS	400000000ULL
#define MAX_WINDOW	32
#define READS_PER_WRITE	4

/* Spinning members start early, to have room for long rounds. */
void hybrid_tunables_init(struct hybrid_tunables *tunables, bool spinning)
{
	*tunables = (struct hybrid_tunables){
		.promote_threshold = 4,
		.high_watermark = spinning ? 50 : HYBRID_FLASH_WATERMARK,
		.low_watermark = spinning ? 25 : 65,
		.idle_ms = 10000,
		.migrate_batch = 256,
		.zero_discards = HYBRID_ZERO_IF_UNMAPS,
		.physical_high_watermark = 85,
		.physical_low_watermark = 75,
		.physical_timeout_ms = 30000,
		.hedging = 1,
		.burst_detection = 1,
	};
}

/*
 * The space above the high watermark is shared between a round and the slack
 * before appends must wait.  Seeks shorten as a round grows, but so does the
 * sweep's lap; flash gains nothing beyond two batches.
 */
struct hybrid_levels hybrid_choose_levels(u32 batch, unsigned int watermark, u32 segments,
					  u32 segment_entries, bool spinning)
{
	u32 usable = segments - min_t(u32, segments, HYBRID_RESERVED_SEGMENTS);
	u32 high = min(segments * watermark / 100, usable);
	u32 round = min((usable - high) / 3, spinning ? U32_MAX : 2 * batch / segment_entries);
	struct hybrid_levels levels;

	levels.round = clamp(round, 1U, HYBRID_MAX_ROUND / segment_entries);
	levels.limit = usable - min(usable, levels.round);
	/* On flash a round is never cut short, and would empty a log that is set low. */
	if (!spinning)
		levels.round = min(levels.round, max(high / 4, 1U));
	levels.high = min(high, levels.limit);
	levels.delay = levels.high + (levels.limit - levels.high) / 4;
	levels.pressure = levels.limit - (levels.limit - levels.high) / 16;
	return levels;
}

/*
 * The entries of a batch, if each takes @entry_ns.  It grows from @least until its flushes, or
 * its trips between the log, the journals and the parity area, are a small part of it.
 */
u32 hybrid_batch_entries(u32 least, u32 most, u32 entry_ns, u32 flush_ns, bool spinning)
{
	u64 time = spinning ? SPINNING_BATCH_NS : min((u64)flush_ns * FLUSHES_A_BATCH, SPINNING_BATCH_NS);

	most = clamp(least * MAX_BATCH_GROWTH, least, max(most, least));
	return entry_ns ? clamp_t(u64, div_u64(time, entry_ns), least, most) : least;
}

/* From 0 at the high watermark to 100 at pressure. */
unsigned int hybrid_urgency(const struct hybrid_levels *levels, u32 backlog)
{
	if (backlog >= levels->pressure)
		return 100;
	return backlog > levels->high ?
	       (backlog - levels->high) * 100 / (levels->pressure - levels->high) : 0;
}

/*
 * The blocks that migration may have on a member at once.  The backlog swings by a
 * round as a matter of course, so the window widens late.  Reads take longer to
 * come back, and occupy a member for less.
 */
unsigned int hybrid_migration_window(unsigned int urgency, bool writes)
{
	unsigned int cube = urgency * urgency * urgency / (100 * 100);
	unsigned int blocks = 1 + (MAX_WINDOW - 1) * cube * cube / (100 * 100);

	return writes ? blocks : blocks * READS_PER_WRITE;
}

/*
 * The time to allow for each sector appended, if migration takes @cleaning for one.
 * The two are equal halfway to the limit, so writes settle there at migration's
 * pace, and do not run and stop with its batches.  @backlog and a segment's @size
 * are in sectors.
 */
u32 hybrid_append_delay(const struct hybrid_levels *levels, u32 size, u64 backlog, u32 cleaning)
{
	u64 start = (u64)levels->delay * size, end = (u64)levels->limit * size;
	u32 share;

	if (backlog <= start || end <= start)
		return 0;
	share = div64_u64((min(backlog, end) - start) * 256, end - start);
	/* Steeper towards the end: three times @cleaning. */
	return min_t(u64, (u64)cleaning * (share * 256 + 2 * share * share) >> 16, U32_MAX);
}

enum hybrid_path hybrid_choose_path(const struct hybrid_tunables *tunables,
				    const struct hybrid_write_inputs *inputs)
{
	unsigned int policy = READ_ONCE(tunables->write_policy);

	if (inputs->closed)
		return inputs->whole ? HYBRID_PATH_STRIPE : HYBRID_PATH_INPLACE;
	if (READ_ONCE(tunables->strict_writes))
		return HYBRID_PATH_LOG;
	if (inputs->whole)
		return HYBRID_PATH_STRIPE;
	if (policy == HYBRID_WRITE_INPLACE || policy == HYBRID_WRITE_DELTA || inputs->draining ||
	    (!inputs->room && !inputs->may_wait))
		return HYBRID_PATH_INPLACE;
	if (policy == HYBRID_WRITE_MIRROR || !inputs->pressure)
		return HYBRID_PATH_LOG;
	/* In place, a resident write would also pay for a flush and a record. */
	if (inputs->resident || inputs->heat >= READ_ONCE(tunables->promote_threshold))
		return HYBRID_PATH_LOG;
	/* Migration will write these as whole rows, or with far shorter seeks. */
	if (inputs->may_wait && (inputs->sequential || inputs->blank || inputs->spinning))
		return HYBRID_PATH_LOG;
	return HYBRID_PATH_INPLACE;
}

/* Fewer reads first.  To defer wins a tie, but only if parity is pending anyway. */
static u64 count_cost(const struct hybrid_row_inputs *row, enum hybrid_method method)
{
	u64 cost = 2 * hweight32(row->reads[method]) + 1;

	if (method == HYBRID_METHOD_DEFER)
		return row->pending ? cost - 1 : U64_MAX;
	return cost;
}

/* Otherwise each write updates its parity anyway, and a delta only adds to that. */
static bool deferral_may_pay(const struct hybrid_row_inputs *row)
{
	return row->open[HYBRID_METHOD_DEFER] && (row->pending || row->rewrites > 1);
}

/* RMW and RCW write the same, so one that has nothing left to read is never the slower. */
bool hybrid_method_needs_estimates(const struct hybrid_row_inputs *row)
{
	return (row->reads[HYBRID_METHOD_RMW] && row->reads[HYBRID_METHOD_RCW]) || deferral_may_pay(row);
}

/* Estimates that are close say nothing, and a needless read delays later writes. */
static bool is_cheaper(unsigned int policy, const struct hybrid_estimate *members,
		       const struct hybrid_row_inputs *row, enum hybrid_method method,
		       enum hybrid_method other)
{
	if (policy == HYBRID_PREREAD_ADAPTIVE && members && hybrid_method_needs_estimates(row)) {
		u64 time = hybrid_method_time(members, row, method);
		u64 other_time = hybrid_method_time(members, row, other);

		if (abs_diff(time, other_time) > min(time, other_time) / CLOSE_SHARE)
			return time < other_time;
	}
	return count_cost(row, method) < count_cost(row, other);
}

/* How to write a partial row in place.  The method is open, unless none is. */
enum hybrid_method hybrid_choose_method(const struct hybrid_tunables *tunables,
					const struct hybrid_estimate *members,
					const struct hybrid_row_inputs *row)
{
	unsigned int writes = READ_ONCE(tunables->write_policy);
	unsigned int policy = READ_ONCE(tunables->preread_policy);
	enum hybrid_method method;

	if (writes == HYBRID_WRITE_DELTA && row->foreground && row->open[HYBRID_METHOD_DEFER])
		return HYBRID_METHOD_DEFER;
	if (!row->open[HYBRID_METHOD_RMW] || !row->open[HYBRID_METHOD_RCW])
		return row->open[HYBRID_METHOD_RMW] ? HYBRID_METHOD_RMW : HYBRID_METHOD_RCW;
	if (policy == HYBRID_PREREAD_RMW || policy == HYBRID_PREREAD_RCW)
		return policy == HYBRID_PREREAD_RMW ? HYBRID_METHOD_RMW : HYBRID_METHOD_RCW;

	/* As in raid5, a tie goes to RCW, which does not trust the old parity. */
	method = is_cheaper(policy, members, row, HYBRID_METHOD_RMW, HYBRID_METHOD_RCW) ?
		 HYBRID_METHOD_RMW : HYBRID_METHOD_RCW;
	if (writes != HYBRID_WRITE_INPLACE && deferral_may_pay(row) &&
	    is_cheaper(policy, members, row, HYBRID_METHOD_DEFER, method))
		return HYBRID_METHOD_DEFER;
	return method;
}
