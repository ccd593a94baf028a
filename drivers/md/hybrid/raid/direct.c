// SPDX-License-Identifier: GPL-2.0
/*
 * Writing whole blocks of many rows round the stripe cache, which takes a row at a time and
 * sends a request for each block.  Here neighbours share a request.
 *
 * The rows are fenced off from raid5, and go through the journal like its own.  Whichever way
 * a partial row is read, what was read adds up to its partial parities.
 *
 * A row that has a fingerprint in their place takes its parities first, and its data only once
 * those are durable (O36).  The rows that go out with it do the same, and so share its requests.
 *
 * A blank row is written whole, with zeroes where it has no data, and needs no read and no record.
 */
#include "direct.h"

/* Of one request.  A user's write may wait behind one that is throttled. */
#define MAX_RUN		64
#define THROTTLED_RUN	16

static struct row_data columns_of(const struct direct_row *row, enum req_op op)
{
	return (struct row_data){
		.roles = &row->row.roles,
		.members = op == REQ_OP_READ ? row->reads & row->row.roles.data : row->written,
		.blocks = op == REQ_OP_READ ? old_data(row) : row->blocks,
		.bytes = HYBRID_BLOCK_BYTES,
	};
}

static u32 members_for(const struct direct_row *row, enum req_op op)
{
	if (op == REQ_OP_READ)
		return row->reads;
	return (row->is_blank ? row->row.roles.data : row->written) | row->row.roles.parities;
}

static u32 members_in_step(const struct direct_row *row, enum req_op op)
{
	u32 members = members_for(row, op), parities = row->row.roles.parities;

	if (row->direct->step == STEP_ALL)
		return members;
	return members & (row->direct->step == STEP_PARITIES ? parities : ~parities);
}

void *hybrid_direct_block(const struct direct_row *row, int member, enum req_op op)
{
	struct row_data columns;

	if (row->row.roles.parities & BIT(member))
		return parities_of(row)[member != row->row.roles.parity[0]];
	columns = columns_of(row, op);
	if (!(columns.members & BIT(member)))
		return page_address(ZERO_PAGE(0));
	return columns.blocks[hweight32(columns.members & (BIT(member) - 1))];
}

void hybrid_direct_end_row(struct direct_row *row, enum row_state state)
{
	int i;

	for (i = 0; i < own_blocks(row); i++)
		kfree(parities_of(row)[i]);
	kfree(row->print);
	if (row->sums)
		hybrid_sums_put(row->direct->engine->sums, row->sums);
	if (row->is_claimed)
		hybrid_zones_end_claim(row->direct->engine->zones, row->fence.row, state == ROW_DONE && !row->failed);
	hybrid_unfence_row(row->direct->engine, &row->fence);
	WRITE_ONCE(row->state, state);
}

/* One request for @member's blocks from @first on, as far as they are neighbours.  Returns how many. */
static unsigned int transfer_run(struct direct_row *first, int member, enum row_state state,
				 enum req_op op)
{
	struct hybrid_direct *direct = first->direct;
	unsigned int most = min_t(size_t, direct->throttled ? THROTTLED_RUN : MAX_RUN,
				  direct->rows + direct->count - first), count;
	void *run[MAX_RUN];

	for (count = 0; count < most; count++) {
		struct direct_row *row = first + count;

		if (row->fence.row != first->fence.row + count || READ_ONCE(row->state) != state ||
		    !(members_in_step(row, op) & BIT(member)))
			break;
		run[count] = hybrid_direct_block(row, member, op);
	}
	hybrid_io_home(&direct->io, member, op, first->fence.row, run, count);
	return count;
}

/* Of the rows in @state.  By row, or a member's full queue would keep the others idle. */
void hybrid_direct_transfer(struct hybrid_direct *direct, enum row_state state, enum req_op op)
{
	u16 sent[HYBRID_MAX_MEMBERS] = {};
	struct direct_row *row;
	struct blk_plug plug;
	int member;

	direct->io.throttled = direct->throttled;
	blk_start_plug(&plug);
	for_each_row(row, direct) {
		unsigned long members = READ_ONCE(row->state) == state ? members_in_step(row, op) : 0;
		unsigned int index = row - direct->rows;

		for_each_set_bit(member, &members, HYBRID_MAX_MEMBERS)
			if (sent[member] <= index)
				sent[member] = index + transfer_run(row, member, state, op);
	}
	blk_finish_plug(&plug);
}

/* As in raid5, a block that fails is listed as bad, and the write fails if its row is then broken. */
static void retry_failed(struct hybrid_direct *direct)
{
	struct hybrid_devs *devs = direct->engine->devs;
	struct direct_row *row;
	int member;

	if (likely(!direct->io.failed))
		return;
	for_each_row(row, direct) {
		unsigned long failed;

		if (READ_ONCE(row->state) != ROW_WRITING)
			continue;
		failed = direct->io.failed & members_in_step(row, REQ_OP_WRITE);
		for_each_set_bit(member, &failed, HYBRID_MAX_MEMBERS)
			hybrid_rewrite_home(devs, member, row->fence.row, hybrid_direct_block(row, member, REQ_OP_WRITE));
		row->failed |= failed && hybrid_row_is_broken(devs, row->fence.row);
	}
}

static void finish_written(struct hybrid_direct *direct)
{
	struct hybrid_core *core = direct->engine->core;
	struct direct_row *row;

	/* O15 */
	hybrid_wait_for_superblock(core);
	for_each_row(row, direct)
		if (READ_ONCE(row->state) == ROW_WRITING && row->row.sectors)
			hybrid_journal_finish(direct->engine->journals, &row->row);
	/* O4: raid5 gets a row back only when the journal knows that it has been written. */
	for_each_row(row, direct) {
		if (READ_ONCE(row->state) != ROW_WRITING)
			continue;
		row->failed |= hybrid_is_broken(core);
		hybrid_direct_end_row(row, ROW_DONE);
	}
	hybrid_fence_wake(direct->engine);
}

static void written(struct hybrid_io *io)
{
	struct hybrid_direct *direct = container_of(io, struct hybrid_direct, io);

	hybrid_queue(direct->engine->core, HYBRID_WQ_DIRECT, &direct->work);
}

/* O15: a record or a parity may have failed with its member.  On a broken array there is none. */
static void take_step(struct hybrid_direct *direct, enum step step)
{
	struct hybrid_core *core = direct->engine->core;

	hybrid_wait_for_superblock(core);
	direct->step = step;
	hybrid_io_init(&direct->io, direct->engine->devs, written);
	direct->io.may_fail = step != STEP_FLUSH;
	if (step == STEP_FLUSH)
		hybrid_io_flush(&direct->io);
	else if (!hybrid_is_broken(core))
		hybrid_direct_transfer(direct, ROW_WRITING, REQ_OP_WRITE);
	hybrid_io_put(&direct->io);
}

static u32 sum_of(const struct direct_row *row, int member)
{
	return hybrid_block_sum(hybrid_sums_key(row->direct->engine->sums),
				hybrid_direct_block(row, member, REQ_OP_WRITE));
}

/* Migration's rows are scattered, and checkpoints are many.  Their pages would be written for each. */
static void journal_sums(struct direct_row *row)
{
	unsigned long written = row->written;
	int member, at = 0;

	row->row.has_sums = row->sums && !row->direct->foreground && hweight32(written) <= HYBRID_JOURNALLED_SUMS;
	if (row->row.has_sums)
		for_each_set_bit(member, &written, HYBRID_MAX_MEMBERS)
			row->row.sums[at++] = sum_of(row, member);
}

static void set_sums(struct direct_row *row)
{
	unsigned long members = members_for(row, REQ_OP_WRITE);
	u32 values[HYBRID_MAX_MEMBERS], journalled = row->row.has_sums ? row->written : 0;
	int member, at = 0;

	for_each_set_bit(member, &members, HYBRID_MAX_MEMBERS)
		values[member] = journalled & BIT(member) ? row->row.sums[at++] : sum_of(row, member);
	hybrid_sums_set(row->direct->engine->sums, row->sums, row->fence.row, members, values,
			row->direct->foreground ? HYBRID_SUM_FOREGROUND :
			journalled ? HYBRID_SUM_JOURNALLED : HYBRID_SUM_BACKGROUND);
}

/* Makes the partial parities the new ones. */
static void add_new_data(struct direct_row *row)
{
	struct row_data data = columns_of(row, REQ_OP_WRITE);

	hybrid_parity_add(row->direct->engine, &data, parities_of(row));
}

static void write_released(struct hybrid_direct *direct)
{
	struct hybrid_core *core = direct->engine->core;
	enum step first = STEP_ALL;
	struct direct_row *row;
	bool is_released = false;

	for_each_row(row, direct) {
		/* Pairs with release_row(). */
		u8 state = smp_load_acquire(&row->state);

		if (row->row.sectors || row->is_blank)
			is_released = state == ROW_RELEASED;
		if (!is_released || (state != ROW_HELD && state != ROW_RELEASED))
			continue;
		WRITE_ONCE(row->state, ROW_WRITING);
		if (row->print)
			first = STEP_PARITIES;
		else if (!row->row.whole)
			add_new_data(row);
		if (row->sums && !hybrid_is_broken(core))
			set_sums(row);
		cond_resched();
	}
	take_step(direct, first);
}

/* All that has been released goes out at once, and what follows waits for that. */
void hybrid_direct_work(struct work_struct *work)
{
	struct hybrid_direct *direct = container_of(work, struct hybrid_direct, work);
	bool has_released, is_over;

	retry_failed(direct);
	if (direct->step == STEP_PARITIES || direct->step == STEP_FLUSH) {
		take_step(direct, direct->step + 1);
		return;
	}
	finish_written(direct);
	scoped_guard(spinlock, &direct->lock) {
		has_released = direct->has_released;
		is_over = !direct->held;
		direct->has_released = false;
		direct->running = has_released;
	}
	if (has_released)
		write_released(direct);
	else if (is_over)
		direct->done(direct->context);
}

static void put_hold(struct hybrid_direct *direct)
{
	lockdep_assert_held(&direct->lock);
	direct->held--;
	direct->has_released = true;
	if (direct->running)
		return;
	direct->running = true;
	hybrid_queue(direct->engine->core, HYBRID_WQ_DIRECT, &direct->work);
}

static void release_row(struct hybrid_row *journalled)
{
	struct direct_row *row = container_of(journalled, struct direct_row, row);

	guard(spinlock)(&row->direct->lock);
	/* Pairs with write_released(). */
	smp_store_release(&row->state, ROW_RELEASED);
	put_hold(row->direct);
}

static void fill_payload(struct hybrid_row *journalled, int parity, const struct hybrid_entry *entry,
			 void *payload)
{
	struct direct_row *row = container_of(journalled, struct direct_row, row);
	struct hybrid_fingerprint *print = payload;
	int sector;

	if (!row->print) {
		memcpy(payload, parities_of(row)[parity], HYBRID_BLOCK_BYTES);
		return;
	}
	*print = *row->print;
	for (sector = 0; sector < HYBRID_BLOCK_SECTORS; sector++)
		print->sectors[sector] = hybrid_sector_print(print, parities_of(row)[parity], sector);
}

static const struct hybrid_row_ops direct_ops = { .fill = fill_payload, .release = release_row };

/* Computes the parities that a row's record is to be made from. */
static void prepare_row(struct direct_row *row)
{
	struct row_data data = columns_of(row, row->row.whole ? REQ_OP_WRITE : REQ_OP_READ);
	struct hybrid_engine *engine = row->direct->engine;
	struct hybrid_core *core = engine->core;

	if (row->method == HYBRID_METHOD_RMW)
		hybrid_parity_add(engine, &data, parities_of(row));
	else
		hybrid_parity_set(engine, &data, parities_of(row));
	hybrid_count(core, HYBRID_STAT_DIRECT_ROWS, 1);
	hybrid_count(core, row->row.whole ? HYBRID_STAT_WHOLE_ROWS : HYBRID_STAT_PARTIAL_ROWS, 1);
	if (row->row.whole)
		return;
	if (row->print) {
		add_new_data(row);
		hybrid_count(core, HYBRID_STAT_FINGERPRINTED_ROWS, 1);
	}
	journal_sums(row);
	hybrid_count(core, HYBRID_STAT_RMW_ROWS + row->method, 1);
	hybrid_count(core, HYBRID_STAT_BACKGROUND_PREREADS, hweight32(row->reads));
}

static bool continues(const struct direct_row *first, const struct direct_row *row)
{
	return first && first->row.whole && row->row.whole && first->row.roles.data == row->row.roles.data &&
	       first->row.sector + first->row.sectors == row->row.sector;
}

void hybrid_direct_write(struct hybrid_direct *direct, void (*done)(void *context), void *context)
{
	struct hybrid_journals *journals = direct->engine->journals;
	struct direct_row *row, *first = NULL;

	might_sleep();
	direct->done = done;
	direct->context = context;
	direct->io.failed = 0;
	/* One more, and nothing starts, until all are admitted. */
	direct->held = 1;
	direct->running = true;
	for_each_row(row, direct) {
		if (row->state == ROW_DROPPED)
			continue;
		row->row.ops = &direct_ops;
		prepare_row(row);
		if (row->is_blank) {
			WARN_ON_ONCE(!row->is_claimed);
			row->row.sectors = 0;
			row->state = ROW_RELEASED;
		} else if (continues(first, row)) {
			first->row.sectors += row->row.sectors;
			row->row.sectors = 0;
		} else {
			first = row;
			direct->held++;
		}
		cond_resched();
	}
	for_each_row(row, direct)
		if (row->state != ROW_DROPPED && row->row.sectors && hybrid_journal_admit(journals, &row->row))
			release_row(&row->row);
	hybrid_journals_run(journals);
	guard(spinlock)(&direct->lock);
	direct->running = false;
	put_hold(direct);
}
