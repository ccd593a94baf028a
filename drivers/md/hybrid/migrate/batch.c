// SPDX-License-Identifier: GPL-2.0
/*
 * One batch of migration: the entries that collect.c has chosen, read in log
 * order and written in the round's.
 *
 * It needs no space in the log, but for what cannot go home.  The entries are only
 * marked clean here; a checkpoint makes home durable and frees them.
 */
#include <linux/sort.h>

#include "internal.h"
#include "trace.h"

/* A full batch can still finish its row.  So many have their block for good. */
#define RESERVED_MOVES	(HYBRID_MAX_BATCH + HYBRID_MAX_MEMBERS)
/* Once what cannot go home takes one part in so many of the log, no more of it is kept moving. */
#define CHOKED_SHARE	2

static_assert(HYBRID_CLAIMS <= HYBRID_TAIL_HOLDS);

#define for_each_move(move, batch) \
	for (move = (batch)->moves; move < (batch)->moves + (batch)->count; move++)

static int number_of(const struct batch *batch)
{
	return batch - batch->migrator->batches;
}

static int compare_places(const void *a, const void *b)
{
	u32 left = (*(struct move *const *)a)->id, right = (*(struct move *const *)b)->id;

	return (left > right) - (left < right);
}

static int compare_sectors(const void *a, const void *b)
{
	sector_t left = (*(struct hybrid_claimed *const *)a)->sector;
	sector_t right = (*(struct hybrid_claimed *const *)b)->sector;

	return (left > right) - (left < right);
}

static u8 lowest_run(u8 mask)
{
	return mask & ~(mask + (mask & -mask));
}

/*
 * O9: leave out what a user's write is about to replace at home, and make later ones wait.
 * Only then is it safe to look at what is still dirty (O10).  Returns how many it claimed.
 */
static unsigned int claim(struct batch *batch)
{
	const struct hybrid_layers *use = &batch->migrator->use;
	unsigned int claimed, i;
	u64 oldest = U64_MAX;

	sort(batch->sorted, batch->count, sizeof(*batch->sorted), compare_sectors, NULL);
	claimed = hybrid_range_claim(use->ranges, number_of(batch), batch->sorted, batch->count);
	for (i = 0; i < claimed; i++) {
		struct move *move = container_of(batch->sorted[i], struct move, run);

		move->mask = lowest_run(hybrid_map_get(use->map, move->id).dirty);
		if (!move->mask)
			continue;
		hybrid_log_pin(use->log, move->id);
		oldest = min(oldest, hybrid_log_entry_lsn(use->log, move->id));
	}
	hybrid_log_hold_tail(use->log, number_of(batch), oldest);
	return claimed;
}

static int compare_rows(const void *a, const void *b)
{
	u64 left = (*(struct move *const *)a)->row, right = (*(struct move *const *)b)->row;

	return (left > right) - (left < right);
}

/* Replay will need the row's blocks from the log, whichever members are lost. */
static void add_fingerprint(struct batch *batch, struct move **first, struct move **end, u32 written)
{
	struct hybrid_log *log = batch->migrator->use.log;
	struct hybrid_origin *origins;
	struct move **move;

	for (move = first; move < end; move++)
		if (!hybrid_log_has_all_copies(log, (*move)->id))
			return;
	origins = hybrid_direct_fingerprint(batch->direct, (*first)->direct);
	for (move = first; origins && move < end; move++)
		hybrid_log_origin(log, (*move)->id, origins + hweight32(written & (BIT((*move)->member) - 1)));
}

/* They cost a flush, and on spinning members a second pass.  The journals must do without a mirror device. */
static bool wants_fingerprints(const struct batch *batch)
{
	struct hybrid_core *core = batch->migrator->use.core;

	return READ_ONCE(core->mechanisms.fingerprints) && !core->spinning &&
	       core->layout.placement == HYBRID_ON_MEMBERS;
}

/* Of the moves of one row.  Part of a block needs the rest of it, and is left to raid5. */
static void add_direct_row(struct batch *batch, struct move **first, struct move **end)
{
	void *blocks[HYBRID_MAX_MEMBERS];
	struct move **move;
	u32 written = 0;
	int index;

	for (move = first; move < end; move++) {
		if ((*move)->mask != U8_MAX || (*move)->run.sector % HYBRID_BLOCK_SECTORS ||
		    (written & BIT((*move)->member)))
			return;
		written |= BIT((*move)->member);
		blocks[(*move)->member] = (*move)->block;
	}
	index = hybrid_direct_add(batch->direct, (*first)->row, written, blocks);
	for (move = first; index >= 0 && move < end; move++)
		(*move)->direct = index;
	if (index >= 0 && wants_fingerprints(batch))
		add_fingerprint(batch, first, end, written);
}

/* The list by place is not yet in use. */
static void plan_direct(struct batch *batch)
{
	struct hybrid_engine *engine = batch->migrator->use.engine;
	struct move **by_row = batch->logged, *move;
	unsigned int count = 0, first, end;

	hybrid_direct_begin(batch->direct, false, batch->migrator->throttled);
	if (!hybrid_direct_is_open(engine))
		return;
	for_each_move(move, batch) {
		if (!move->mask || move->relog)
			continue;
		move->member = hybrid_engine_locate(engine, move->run.sector, &move->row);
		by_row[count++] = move;
	}
	sort(by_row, count, sizeof(*by_row), compare_rows, NULL);
	for (first = 0; first < count; first = end) {
		for (end = first + 1; end < count && by_row[end]->row == by_row[first]->row;)
			end++;
		add_direct_row(batch, by_row + first, by_row + end);
	}
}

static void direct_done(void *context)
{
	struct batch *batch = context;
	struct move *move;

	for_each_move(move, batch) {
		if (move->direct == NOT_DIRECT)
			continue;
		move->failed = hybrid_direct_failed(batch->direct, move->direct);
		move->rejected = move->failed;
	}
	hybrid_io_put(&batch->io);
}

/* A row's reads were chosen for all of its moves, so it goes without any if it lacks one. */
static void write_direct(struct batch *batch)
{
	struct move *move;

	for_each_move(move, batch)
		if (move->direct != NOT_DIRECT && (move->failed || move->relog))
			hybrid_direct_drop(batch->direct, move->direct);
	hybrid_direct_claim(batch->direct);
	for_each_move(move, batch)
		if (move->direct != NOT_DIRECT && !hybrid_direct_has(batch->direct, move->direct))
			move->direct = NOT_DIRECT;
	hybrid_io_get(&batch->io);
	hybrid_direct_write(batch->direct, direct_done, batch);
}

/* O8: the log must be durable first, since it is the only whole copy while home changes. */
static void flush_and_read(struct batch *batch)
{
	const struct hybrid_layers *use = &batch->migrator->use;
	unsigned int count = 0, i;
	struct blk_plug plug;
	struct move *move;
	u64 newest = 0;

	for_each_move(move, batch) {
		if (!move->mask)
			continue;
		batch->logged[count++] = move;
		newest = max(newest, hybrid_log_entry_lsn(use->log, move->id));
	}
	sort(batch->logged, count, sizeof(*batch->logged), compare_places, NULL);
	hybrid_io_init(&batch->io, use->devs, NULL);
	batch->io.throttled = batch->migrator->throttled;
	if (newest >= hybrid_flushed_lsn(use->devs))
		hybrid_io_flush(&batch->io);
	blk_start_plug(&plug);
	for (i = 0; i < count; i++)
		hybrid_log_read_start(use->log, &batch->io, batch->logged[i]->id, batch->logged[i]->block);
	blk_finish_plug(&plug);
	hybrid_direct_start_reads(batch->direct);
	hybrid_io_wait(&batch->io);
	hybrid_direct_finish_reads(batch->direct);

	for_each_move(move, batch)
		if (move->mask && !move->lost)
			move->failed = hybrid_log_read_finish(use->log, &batch->io, move->id, move->block);
}

static bool members_answer(const struct hybrid_layers *use)
{
	return !hybrid_checkpoint(use->meta) && !hybrid_log_is_lost(use->log);
}

static bool is_choked(const struct hybrid_layers *use)
{
	const struct hybrid_layout *layout = &use->core->layout;

	return hybrid_map_homeless(use->map) >=
	       layout->max_segments * hybrid_segment_entries(layout) / CHOKED_SHARE;
}

/*
 * An entry that cannot be read would hold the log's tail for ever, so it becomes
 * a LOST one.  Members that are only away must not cost data: it is read once
 * more, and all must take a write before and after.
 */
static void give_up_unreadable(struct batch *batch)
{
	const struct hybrid_layers *use = &batch->migrator->use;
	bool failed = false;
	struct move *move;

	for_each_move(move, batch)
		failed |= move->failed && !move->optional;
	if (!failed || is_choked(use) || !members_answer(use))
		return;
	for_each_move(move, batch)
		if (move->failed)
			move->failed = hybrid_log_read_repair(use->log, move->id, move->block);
	if (!members_answer(use))
		return;
	for_each_move(move, batch) {
		if (move->optional)
			continue;
		move->lost |= move->failed;
		move->relog |= move->failed;
		move->failed = false;
	}
}

static void home_done(struct hybrid_home_write *home)
{
	struct move *move = container_of(home, struct move, home);

	move->failed = home->bio.bi_status;
	move->rejected = home->bio.bi_status;
	hybrid_io_put(&move->batch->io);
}

static void relog_done(struct hybrid_append *append)
{
	struct move *move = container_of(append, struct move, append);
	const struct hybrid_layers *use = &move->batch->migrator->use;

	if (append->need == HYBRID_RESCUE)
		move->failed = append->status;
	else if (!append->status)
		hybrid_count(use->core, HYBRID_STAT_RELOGGED_BYTES, move->home.bio.bi_iter.bi_size);
	hybrid_range_unlock(use->ranges, &move->lock);
	hybrid_io_put(&move->batch->io);
}

/*
 * The copy must not follow a newer write into the log, so it locks the range and
 * then looks again.  What is not logged stays dirty, for a later round.
 */
static void log_again(struct move *move)
{
	const struct hybrid_layers *use = &move->batch->migrator->use;
	bool homeless = move->lost || move->rejected;
	struct bio *bio = &move->home.bio;

	if (!hybrid_range_trylock(use->ranges, &move->lock, bio->bi_iter.bi_sector, bio_sectors(bio))) {
		/* Whoever has the lock may be waiting for this very space. */
		move->failed = homeless && hybrid_log_is_starved(use->log);
		return;
	}
	if (move->mask & ~hybrid_map_get(use->map, move->id).dirty) {
		hybrid_range_unlock(use->ranges, &move->lock);
		return;
	}
	move->append = (struct hybrid_append){
		.kind = move->lost ? HYBRID_ENTRY_LOST : HYBRID_ENTRY_DATA,
		.flags = move->lost ? 0 : move->stranded ? HYBRID_ENTRY_STRANDED : HYBRID_ENTRY_RELOGGED,
		.bio = move->lost ? NULL : bio,
		.iter = bio->bi_iter,
		.need = homeless ? HYBRID_RESCUE : HYBRID_OPTIONAL,
		.done = relog_done,
	};
	hybrid_io_get(&move->batch->io);
	hybrid_log_append(use->log, &move->append);
}

static void write_move(struct move *move)
{
	struct bio *bio = &move->home.bio;

	bio_init(bio, NULL, &move->bvec, 1, REQ_OP_WRITE | REQ_SYNC);
	__bio_add_page(bio, virt_to_page(move->block), hweight8(move->mask) * SECTOR_SIZE,
		       offset_in_page(move->block) + __ffs(move->mask) * SECTOR_SIZE);
	bio->bi_iter.bi_sector = move->run.sector + __ffs(move->mask);
	if (move->relog) {
		log_again(move);
		return;
	}
	hybrid_io_get(&move->batch->io);
	hybrid_engine_write(move->batch->migrator->use.engine, &move->home);
}

static void write_moves(struct batch *batch, bool relog)
{
	struct move *move;

	for_each_move(move, batch)
		if (move->mask && move->direct == NOT_DIRECT && !move->failed && move->relog == relog)
			write_move(move);
}

/*
 * A row that lacks too many blocks takes no write.  Its data is good, and would hold the log's
 * tail for ever, so it moves to the head.  It tries home again each time it comes round.
 */
static void strand_rejected(struct batch *batch)
{
	const struct hybrid_layers *use = &batch->migrator->use;
	bool begun = false;
	struct move *move;

	for_each_move(move, batch) {
		if (!move->rejected || move->optional || hybrid_log_refuses_writes(use->log) ||
		    (!move->stranded && is_choked(use)))
			continue;
		if (!move->stranded)
			hybrid_warn_ratelimited(use->core, "sector %llu cannot be written to the parity area, and stays in the mirror",
						(u64)move->run.sector + __ffs(move->mask));
		if (!begun)
			hybrid_io_init(&batch->io, use->devs, NULL);
		begun = true;
		move->failed = false;
		move->relog = true;
		move->stranded = true;
		write_move(move);
	}
	if (!begun)
		return;
	hybrid_log_dispatch(use->log);
	hybrid_io_wait(&batch->io);
}

/* Take about @entries from the round.  Returns true if the batch must be finished. */
bool hybrid_batch_start(struct batch *batch, unsigned int entries)
{
	const struct hybrid_layers *use = &batch->migrator->use;
	struct blk_plug plug;

	/* The lock keeps the entries in the map until they are pinned. */
	scoped_guard(hybrid_log_tail, use->log) {
		hybrid_batch_collect(batch, entries);
		if (!claim(batch))
			return false;
	}
	plan_direct(batch);
	flush_and_read(batch);
	give_up_unreadable(batch);

	hybrid_io_init(&batch->io, use->devs, NULL);
	/* These first, since users' writes wait for them and the others may wait for raid5. */
	write_direct(batch);
	write_moves(batch, true);
	hybrid_log_dispatch(use->log);
	blk_start_plug(&plug);
	write_moves(batch, false);
	blk_finish_plug(&plug);
	return true;
}

/* Whether it could be finished without a wait for its writes. */
bool hybrid_batch_is_written(const struct batch *batch)
{
	return hybrid_io_is_idle(&batch->io);
}

/* Returns the sectors moved, or an error if migration can get no further. */
int hybrid_batch_finish(struct batch *batch)
{
	const struct hybrid_layers *use = &batch->migrator->use;
	unsigned int sectors = 0, failures = 0;
	struct move *move;
	int err;

	hybrid_io_wait(&batch->io);
	/* O30 */
	err = hybrid_zones_are_durable(use->zones) ? 0 : hybrid_zones_sync(use->zones);
	strand_rejected(batch);
	for_each_move(move, batch) {
		if (!move->mask)
			continue;
		if (move->failed || err) {
			failures++;
		} else if (!move->relog) {
			hybrid_map_clean(use->map, move->id, move->mask);
			sectors += hweight8(move->mask);
		}
		hybrid_log_unpin(use->log, move->id);
	}
	hybrid_range_release(use->ranges, number_of(batch));
	scoped_guard(hybrid_log_tail, use->log)
		hybrid_log_hold_tail(use->log, number_of(batch), U64_MAX);
	for (move = batch->moves + RESERVED_MOVES; move < batch->moves + batch->count; move++) {
		kfree(move->block);
		move->block = NULL;
	}
	if (sectors || failures) {
		hybrid_count(use->core, HYBRID_STAT_MIGRATION_BATCHES, 1);
		hybrid_count(use->core, HYBRID_STAT_MIGRATED_BYTES, sectors * SECTOR_SIZE);
		trace_hybrid_migrate(use->core->mddev, sectors, failures);
		mddev_add_trace_msg(use->core->mddev, "hybrid migrate %u", sectors);
	}
	return failures && !sectors && batch->last_resort ? -EIO : sectors;
}

static u32 largest_batch(const struct hybrid_layout *layout)
{
	return clamp(layout->max_segments * hybrid_segment_entries(layout) / 4, HYBRID_MAX_BATCH,
		     HYBRID_GROWN_BATCH);
}

int hybrid_batch_init(struct hybrid_migrator *migrator, struct batch *batch)
{
	struct move *move;

	batch->migrator = migrator;
	batch->room = largest_batch(&migrator->use.core->layout) + HYBRID_MAX_MEMBERS;
	batch->direct = hybrid_direct_create(migrator->use.engine, batch->room, batch->room, GFP_KERNEL);
	batch->moves = kvcalloc(batch->room, sizeof(*batch->moves), GFP_KERNEL);
	batch->sorted = kvcalloc(batch->room, sizeof(*batch->sorted), GFP_KERNEL);
	batch->logged = kvcalloc(batch->room, sizeof(*batch->logged), GFP_KERNEL);
	batch->seen = kcalloc(BIT(SEEN_BITS), sizeof(*batch->seen), GFP_KERNEL);
	if (!batch->direct || !batch->moves || !batch->sorted || !batch->logged || !batch->seen)
		return -ENOMEM;
	for (move = batch->moves; move < batch->moves + batch->room; move++) {
		move->batch = batch;
		move->home.done = home_done;
	}
	for (move = batch->moves; move < batch->moves + RESERVED_MOVES; move++) {
		move->block = kmalloc(HYBRID_BLOCK_BYTES, GFP_KERNEL);
		if (!move->block)
			return -ENOMEM;
	}
	return 0;
}

void hybrid_batch_exit(struct batch *batch)
{
	int i;

	for (i = 0; batch->moves && i < batch->room; i++)
		kfree(batch->moves[i].block);
	kvfree(batch->moves);
	kvfree(batch->sorted);
	kvfree(batch->logged);
	hybrid_direct_destroy(batch->direct);
	kfree(batch->seen);
}
