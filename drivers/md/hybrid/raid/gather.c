// SPDX-License-Identifier: GPL-2.0
/*
 * Gathering the rows of a direct write, and reading what their parities need.  Until a row is
 * admitted to the journal it can still be handed back, so anything unusual is left to raid5.
 */
#include "direct.h"

/* For each new block: itself, its parities, and the blocks that are read. */
#define BLOCKS_PER_NEW	(3 + HYBRID_MAX_PARITIES)

void hybrid_direct_start_reads(struct hybrid_direct *direct)
{
	hybrid_io_init(&direct->io, direct->engine->devs, NULL);
	hybrid_direct_transfer(direct, ROW_HELD, REQ_OP_READ);
}

static bool reads_pass(const struct direct_row *row)
{
	struct hybrid_sums *sums = row->direct->engine->sums;
	unsigned long members = row->reads;
	int member;

	if (!row->sums || !members)
		return true;
	hybrid_sums_wait_for_load(sums, row->sums);
	for_each_set_bit(member, &members, HYBRID_MAX_MEMBERS)
		if (!hybrid_sums_pass(sums, row->sums, row->fence.row, member,
				      hybrid_direct_block(row, member, REQ_OP_READ)))
			return false;
	return true;
}

/* The I/O does not say which of its reads from a member failed.  raid5 will heal a wrong block. */
void hybrid_direct_finish_reads(struct hybrid_direct *direct)
{
	struct direct_row *row;

	hybrid_io_wait(&direct->io);
	for_each_row(row, direct)
		if (row->state != ROW_DROPPED && ((row->reads & direct->io.unread) || !reads_pass(row)))
			hybrid_direct_drop(direct, row - direct->rows);
}

void hybrid_direct_drop(struct hybrid_direct *direct, int index)
{
	if (direct->rows[index].state == ROW_DROPPED)
		return;
	hybrid_direct_end_row(&direct->rows[index], ROW_DROPPED);
	hybrid_fence_wake(direct->engine);
}

/* A row that was filled since it was added has been planned wrongly. */
bool hybrid_direct_claim(struct hybrid_direct *direct)
{
	struct direct_row *row;
	bool has_all = true;

	for_each_row(row, direct) {
		if (!row->is_blank || row->state == ROW_DROPPED)
			continue;
		row->is_claimed = hybrid_zones_claim(direct->engine->zones, row->fence.row);
		if (!row->is_claimed)
			hybrid_direct_drop(direct, row - direct->rows);
		has_all &= row->is_claimed;
	}
	return has_all;
}

void hybrid_direct_drop_all(struct hybrid_direct *direct)
{
	while (direct->count)
		hybrid_direct_drop(direct, --direct->count);
}

bool hybrid_direct_has(const struct hybrid_direct *direct, int index)
{
	return READ_ONCE(direct->rows[index].state) != ROW_DROPPED;
}

bool hybrid_direct_failed(const struct hybrid_direct *direct, int index)
{
	return direct->rows[index].failed;
}

/* Estimates would be out of date by the time that a long list of reads is served. */
static void choose_reads(struct hybrid_engine *engine, struct direct_row *row)
{
	struct hybrid_core *core = engine->core;
	struct hybrid_row_inputs inputs = {
		.written = row->written,
		.parities = row->row.roles.parities,
		.reads[HYBRID_METHOD_RMW] = row->written | row->row.roles.parities,
		.reads[HYBRID_METHOD_RCW] = row->row.roles.data & ~row->written,
		.open[HYBRID_METHOD_RMW] = hybrid_trusts_parity(engine, row->row.sector),
		.open[HYBRID_METHOD_RCW] = true,
	};

	if (row->is_blank)
		inputs.reads[HYBRID_METHOD_RCW] = 0;
	row->row.whole = !inputs.reads[HYBRID_METHOD_RCW];
	row->method = row->row.whole ? HYBRID_METHOD_RCW :
				       hybrid_choose_method(&core->tunables, NULL, &inputs);
	row->reads = inputs.reads[row->method];
}

static bool allocate_blocks(struct direct_row *row, int count)
{
	void **blocks = parities_of(row);
	int i;

	for (i = 0; i < count; i++) {
		blocks[i] = kmalloc(HYBRID_BLOCK_BYTES, HYBRID_GFP_OPTIONAL);
		if (blocks[i])
			continue;
		while (i--)
			kfree(blocks[i]);
		return false;
	}
	return true;
}

static bool pin_sums(struct direct_row *row)
{
	struct hybrid_sums *sums = row->direct->engine->sums;

	if (!hybrid_sums_are_open(sums))
		return true;
	row->sums = hybrid_sums_try_get(sums, row->fence.row, row->reads);
	return row->sums;
}

int hybrid_direct_add(struct hybrid_direct *direct, u64 number, u32 written, void *const *blocks)
{
	struct direct_row *row = &direct->rows[direct->count];
	struct hybrid_engine *engine = direct->engine;
	unsigned long members = written;
	int member, own, at = 0;

	if (direct->count == direct->room || (direct->count && row[-1].fence.row >= number))
		return -EBUSY;
	*row = (struct direct_row){
		.row = {
			.sector = number * HYBRID_BLOCK_SECTORS,
			.sectors = HYBRID_BLOCK_SECTORS,
			.roles = hybrid_engine_roles(engine, number),
			.foreground = direct->foreground,
			.in_batch = true,
		},
		.fence.row = number,
		.direct = direct,
		.blocks = direct->blocks + direct->blocks_used,
		.written = written,
		.state = ROW_HELD,
		.is_blank = !hybrid_zones_are_used(engine->zones, number, 1),
	};
	choose_reads(engine, row);
	own = own_blocks(row);
	if (direct->blocks_used + hweight32(written) + own > direct->blocks_room ||
	    !hybrid_fence_row(engine, &row->fence))
		return -EBUSY;
	/* Behind the fence, raid5 lists no more. */
	if (hybrid_row_has_bad_block(engine->devs, number) || !allocate_blocks(row, own)) {
		hybrid_unfence_row(engine, &row->fence);
		hybrid_fence_wake(engine);
		return -EBUSY;
	}
	if (!pin_sums(row)) {
		hybrid_direct_end_row(row, ROW_DROPPED);
		hybrid_fence_wake(engine);
		return -EBUSY;
	}
	memset32(row->row.columns, written, HYBRID_BLOCK_SECTORS);
	for_each_set_bit(member, &members, HYBRID_MAX_MEMBERS)
		row->blocks[at++] = blocks[member];
	direct->blocks_used += at + own;
	return direct->count++;
}

/* Until its parity is new, the row rests on the old one.  A payload is no shorter than a logical sector. */
struct hybrid_origin *hybrid_direct_fingerprint(struct hybrid_direct *direct, int index)
{
	struct direct_row *row = &direct->rows[index];

	if (row->row.whole || hweight32(row->written) > HYBRID_MAX_ORIGINS ||
	    direct->engine->core->layout.logical_sectors > 1 || !hybrid_trusts_parity(direct->engine, row->row.sector))
		return NULL;
	row->print = kzalloc(sizeof(*row->print), HYBRID_GFP_OPTIONAL);
	row->row.has_fingerprint = row->print;
	return row->print ? row->print->origins : NULL;
}

/* md's bitmap must be on disk before a write, which only raid5 sees to. */
bool hybrid_direct_is_open(const struct hybrid_engine *engine)
{
	struct hybrid_core *core = engine->core;

	return READ_ONCE(core->mechanisms.direct_writes) && !READ_ONCE(core->mddev->degraded) &&
	       !core->mddev->bitmap;
}

void hybrid_direct_begin(struct hybrid_direct *direct, bool foreground, bool throttled)
{
	direct->count = 0;
	direct->blocks_used = 0;
	direct->step = STEP_ALL;
	direct->foreground = foreground;
	direct->throttled = throttled;
}

struct hybrid_direct *hybrid_direct_create(struct hybrid_engine *engine, unsigned int rows,
					   unsigned int blocks, gfp_t gfp)
{
	size_t bytes = rows * sizeof(struct direct_row) + BLOCKS_PER_NEW * blocks * sizeof(void *);
	struct hybrid_direct *direct = kvmalloc(sizeof(*direct) + bytes, gfp);

	if (!direct)
		return NULL;
	*direct = (struct hybrid_direct){
		.engine = engine,
		.rows = (void *)(direct + 1),
		.blocks = (void *)(direct + 1) + rows * sizeof(struct direct_row),
		.room = rows,
		.blocks_room = BLOCKS_PER_NEW * blocks,
	};
	spin_lock_init(&direct->lock);
	INIT_WORK(&direct->work, hybrid_direct_work);
	return direct;
}

void hybrid_direct_destroy(struct hybrid_direct *direct)
{
	kvfree(direct);
}
