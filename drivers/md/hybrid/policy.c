// SPDX-License-Identifier: GPL-2.0
/* Which way a write goes.  Every answer is safe; only its cost differs. */
#include <linux/hash.h>
#include <linux/log2.h>
#include <linux/minmax.h>
#include <linux/slab.h>

#include "policy.h"

#define HEAT_MIN_BITS	10
#define HEAT_MAX_BITS	20

void hybrid_tunables_init(struct hybrid_tunables *tunables)
{
	*tunables = (struct hybrid_tunables){
		.promote_threshold = 4,
		.high_watermark = 80,
		.low_watermark = 65,
		.idle_ms = 10000,
	};
}

/* Migration started at the high watermark and has lost half of the rest. */
bool hybrid_under_pressure(const struct hybrid_tunables *tunables, unsigned int fill)
{
	return fill >= (READ_ONCE(tunables->high_watermark) + 100) / 2;
}

enum hybrid_path hybrid_choose_path(const struct hybrid_tunables *tunables,
				    const struct hybrid_write_facts *facts)
{
	unsigned int policy = READ_ONCE(tunables->write_policy);

	if (READ_ONCE(tunables->strict_writes))
		return HYBRID_PATH_MIRROR;
	if (facts->whole)
		return HYBRID_PATH_STRIPE;
	if (policy == HYBRID_WRITE_INPLACE || !facts->room || facts->draining)
		return HYBRID_PATH_INPLACE;
	if (policy == HYBRID_WRITE_MIRROR || !hybrid_under_pressure(tunables, facts->fill))
		return HYBRID_PATH_MIRROR;
	/* In place, a resident write would also pay for a flush and a record. */
	if (facts->resident || facts->heat >= READ_ONCE(tunables->promote_threshold))
		return HYBRID_PATH_MIRROR;
	return HYBRID_PATH_INPLACE;
}

/*
 * raid5 takes the way with the lower count of pre-reads.  A count above the
 * number of members marks a way that is closed, and a whole row needs none.
 */
void hybrid_choose_preread(const struct hybrid_tunables *tunables, int members,
			   int *rmw, int *rcw)
{
	unsigned int policy = READ_ONCE(tunables->preread_policy);

	if (!*rcw || *rmw > members || *rcw > members)
		return;
	if (policy == HYBRID_PREREAD_RMW)
		*rcw = max(*rcw, *rmw + 1);
	else if (policy == HYBRID_PREREAD_RCW)
		*rmw = max(*rmw, *rcw + 1);
}

/* Counts are halved about once in @half_life writes. */
int hybrid_heat_init(struct hybrid_heat *heat, u32 half_life)
{
	heat->bits = clamp(order_base_2(half_life), HEAT_MIN_BITS, HEAT_MAX_BITS);
	heat->cursor = 0;
	heat->counts = kvzalloc(BIT(heat->bits), GFP_KERNEL);
	return heat->counts ? 0 : -ENOMEM;
}

void hybrid_heat_exit(struct hybrid_heat *heat)
{
	kvfree(heat->counts);
}

/* Count a write, and age one counter.  A race only loses a count. */
unsigned int hybrid_heat_touch(struct hybrid_heat *heat, u64 row)
{
	u32 cursor = (READ_ONCE(heat->cursor) + 1) & (BIT(heat->bits) - 1);
	u8 *count = &heat->counts[hash_64(row, heat->bits)];
	unsigned int writes;

	WRITE_ONCE(heat->cursor, cursor);
	WRITE_ONCE(heat->counts[cursor], READ_ONCE(heat->counts[cursor]) / 2);
	writes = min(READ_ONCE(*count) + 1, U8_MAX);
	WRITE_ONCE(*count, writes);
	return writes;
}
