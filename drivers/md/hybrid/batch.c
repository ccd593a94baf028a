// SPDX-License-Identifier: GPL-2.0
/*
 * One batch of migration: the oldest dirty pieces, with whatever else is
 * dirty in their rows, read in log order and written in address order.
 *
 * It needs no space in the log.  The pieces are only marked clean here; a
 * checkpoint makes home durable and frees them.
 */
#include <linux/hash.h>
#include <linux/sort.h>

#include "hybrid.h"
#include "trace.h"

#define BATCH_MOVES	512
#define SEEN_BITS	10

/* One run of dirty sectors.  A piece with several gives up one a batch. */
struct hybrid_move {
	u32		piece;
	sector_t	sector;		/* of the piece */
	u8		mask;		/* non-zero while the piece is pinned */
	bool		failed;
	struct page	*page;
	struct bio	bio;
	struct bio_vec	bvec;
};

static void add_piece(struct hybrid *hy, struct hybrid_batch *batch, u32 piece)
{
	u32 at = hash_32(piece, SEEN_BITS);
	struct hybrid_move *move;

	if (batch->count == BATCH_MOVES || !READ_ONCE(hy->map.pieces[piece].dirty))
		return;
	for (; batch->seen[at]; at = (at + 1) % BIT(SEEN_BITS))
		if (batch->seen[at] == piece + 1)
			return;
	batch->seen[at] = piece + 1;

	move = &batch->moves[batch->count];
	move->piece = piece;
	move->sector = hy->map.pieces[piece].sector;
	move->mask = 0;
	move->failed = false;
	batch->sorted[batch->count++] = move;
}

/* A row costs much the same however many of its columns are written. */
static void add_row(struct hybrid *hy, struct hybrid_batch *batch, sector_t sector)
{
	struct hybrid_extent extents[HYBRID_PAGE_SECTORS];
	u32 chunk = hy->mddev->chunk_sectors;
	u64 into_stripe;
	int column, found;

	sector = round_down(sector, HYBRID_PAGE_SECTORS);
	div64_u64_rem(sector, hy->stripe_sectors, &into_stripe);
	sector -= round_down(into_stripe, chunk);
	for (column = 0; column < hy->layout.members - 1; column++, sector += chunk) {
		u32 sectors = HYBRID_PAGE_SECTORS;

		if (!hybrid_map_holds(&hy->map, sector, sectors))
			continue;
		read_seqlock_excl(&hy->map.lock);
		found = hybrid_map_find(&hy->map, sector, &sectors, extents, ARRAY_SIZE(extents));
		read_sequnlock_excl(&hy->map.lock);
		while (found--)
			add_piece(hy, batch, extents[found].piece);
	}
}

static bool has_room_for_row(struct hybrid *hy, const struct hybrid_batch *batch)
{
	return batch->count + hy->layout.members <= BATCH_MOVES;
}

/*
 * Take from the oldest @wanted segments.  If those are clean, they are held
 * back by older entries in the segments after them, so go on to those.
 */
static void collect(struct hybrid *hy, struct hybrid_batch *batch, u32 wanted)
{
	struct hybrid_segments *segments = &hy->log.segments;
	u64 number, head;

	batch->count = 0;
	memset32(batch->seen, 0, BIT(SEEN_BITS));
	scoped_guard(spinlock, &hy->log.lock)
		head = segments->head;

	for (number = segments->tail; number < head && has_room_for_row(hy, batch); number++) {
		struct hybrid_segment *segment = hybrid_segment_at(segments, number);
		u32 first = hybrid_first_piece(segments, segment);
		u32 entries, i;

		if (number - segments->tail < wanted)
			hybrid_log_close_before(hy, number + 1);
		else if (batch->count || hybrid_log_can_reclaim(hy) ||
			 segment->base_lsn >= hybrid_segment_at(segments, segments->tail)->end_lsn)
			break;
		/* Pairs with enter_in_map(). */
		entries = smp_load_acquire(&segment->entries);
		for (i = hybrid_log_first_dirty(hy, segment);
		     i < entries && has_room_for_row(hy, batch); i++) {
			if (!READ_ONCE(hy->map.pieces[first + i].dirty))
				continue;
			add_piece(hy, batch, first + i);
			add_row(hy, batch, hy->map.pieces[first + i].sector);
		}
		cond_resched();
	}
}

static int compare_moves(const void *a, const void *b)
{
	sector_t left = (*(struct hybrid_move *const *)a)->sector;
	sector_t right = (*(struct hybrid_move *const *)b)->sector;

	return (left > right) - (left < right);
}

/* Under the writes' lock.  Each claim is taken as a page long. */
bool hybrid_batch_overlaps(const struct hybrid_batch *batch, sector_t sector, u32 sectors)
{
	unsigned int low = 0, high = batch->claimed;

	while (low < high) {
		unsigned int middle = (low + high) / 2;

		if (batch->sorted[middle]->sector + HYBRID_PAGE_SECTORS <= sector)
			low = middle + 1;
		else
			high = middle;
	}
	return low < batch->claimed && batch->sorted[low]->sector < sector + sectors;
}

static u8 lowest_run(u8 mask)
{
	return mask & ~(mask + (mask & -mask));
}

/*
 * Leave out what a user's write is about to replace at home, and make later
 * ones wait.  Only then is it safe to look at what is still dirty.
 */
static void claim(struct hybrid *hy, struct hybrid_batch *batch)
{
	unsigned int i;

	sort(batch->sorted, batch->count, sizeof(*batch->sorted), compare_moves, NULL);
	scoped_guard(spinlock, &hy->writes.lock) {
		for (i = 0; i < batch->count; i++) {
			struct hybrid_move *move = batch->sorted[i];

			if (!hybrid_writes_going_home(hy, move->sector,
						      hy->map.pieces[move->piece].sectors))
				batch->sorted[batch->claimed++] = move;
		}
	}

	read_seqlock_excl(&hy->map.lock);
	for (i = 0; i < batch->claimed; i++) {
		struct hybrid_move *move = batch->sorted[i];

		move->mask = lowest_run(hy->map.pieces[move->piece].dirty);
		if (move->mask)
			hybrid_piece_pin(hy, move->piece);
	}
	read_sequnlock_excl(&hy->map.lock);
}

#define for_each_move(move, batch) \
	for (move = (batch)->moves; move < (batch)->moves + (batch)->count; move++)

/* The log must be durable first: it is the only whole copy while home changes. */
static void flush_and_read(struct hybrid *hy, struct hybrid_batch *batch)
{
	struct hybrid_move *move;
	struct blk_plug plug;

	hybrid_io_init(&batch->io, hy, &hy->background_bios, NULL);
	hybrid_io_flush(&batch->io);
	blk_start_plug(&plug);
	for_each_move(move, batch)
		if (move->mask)
			hybrid_fetch_start(&batch->io, move->piece, page_address(move->page));
	blk_finish_plug(&plug);
	hybrid_io_wait(&batch->io);

	for_each_move(move, batch)
		if (move->mask)
			move->failed = hybrid_fetch_finish(hy, &hy->background_bios, move->piece,
							   page_address(move->page));
}

static void move_endio(struct bio *bio)
{
	struct hybrid_move *move = container_of(bio, struct hybrid_move, bio);
	struct hybrid_io *io = bio->bi_private;

	move->failed = bio->bi_status;
	hybrid_bitmap_end(io->hy, move->sector + __ffs(move->mask), hweight8(move->mask));
	bio_uninit(bio);
	hybrid_io_put(io);
}

static void write_home(struct hybrid *hy, struct hybrid_batch *batch)
{
	struct blk_plug plug;
	unsigned int i;

	hybrid_io_init(&batch->io, hy, NULL, NULL);
	blk_start_plug(&plug);
	for (i = 0; i < batch->claimed; i++) {
		struct hybrid_move *move = batch->sorted[i];
		struct bio *bio = &move->bio;

		if (!move->mask || move->failed)
			continue;
		bio_init(bio, hy->mddev->gendisk->part0, &move->bvec, 1, REQ_OP_WRITE);
		__bio_add_page(bio, move->page, hweight8(move->mask) * SECTOR_SIZE,
			       __ffs(move->mask) * SECTOR_SIZE);
		bio->bi_iter.bi_sector = move->sector + __ffs(move->mask);
		bio->bi_end_io = move_endio;
		bio->bi_private = &batch->io;
		atomic_inc(&batch->io.pending);
		hybrid_bitmap_start(hy, bio->bi_iter.bi_sector, bio_sectors(bio));
		hybrid_engine_submit(hy, bio);
	}
	blk_finish_plug(&plug);
	hybrid_io_wait(&batch->io);
}

static int release(struct hybrid *hy, struct hybrid_batch *batch)
{
	unsigned int sectors = 0, failures = 0;
	struct hybrid_move *move;

	write_seqlock(&hy->map.lock);
	for_each_move(move, batch) {
		if (!move->mask)
			continue;
		if (move->failed) {
			failures++;
		} else {
			hybrid_map_clean_piece(&hy->map, move->piece, move->mask);
			sectors += hweight8(move->mask);
		}
		hybrid_piece_unpin(hy, move->piece);
	}
	write_sequnlock(&hy->map.lock);

	scoped_guard(spinlock, &hy->writes.lock) {
		batch->claimed = 0;
		hybrid_parts_resume(hy);
	}
	if (sectors || failures) {
		hybrid_count(hy, HYBRID_STAT_MIGRATION_BATCHES, 1);
		hybrid_count(hy, HYBRID_STAT_MIGRATED_BYTES, sectors * SECTOR_SIZE);
		trace_hybrid_migrate(hy->mddev, sectors, failures);
		mddev_add_trace_msg(hy->mddev, "hybrid migrate %u", sectors);
	}
	return failures && !sectors ? -EIO : sectors;
}

/* Work towards freeing the oldest @segments.  Returns the sectors moved. */
int hybrid_batch_run(struct hybrid *hy, u32 segments)
{
	struct hybrid_batch *batch = &hy->migrator.batch;

	scoped_guard(mutex, &hy->checkpointer.mutex) {
		collect(hy, batch, segments);
		claim(hy, batch);
	}
	if (batch->claimed) {
		flush_and_read(hy, batch);
		write_home(hy, batch);
	}
	return release(hy, batch);
}

int hybrid_batch_init(struct hybrid_batch *batch)
{
	int i;

	batch->moves = kvcalloc(BATCH_MOVES, sizeof(*batch->moves), GFP_KERNEL);
	batch->sorted = kcalloc(BATCH_MOVES, sizeof(*batch->sorted), GFP_KERNEL);
	batch->seen = kcalloc(BIT(SEEN_BITS), sizeof(*batch->seen), GFP_KERNEL);
	if (!batch->moves || !batch->sorted || !batch->seen)
		return -ENOMEM;
	for (i = 0; i < BATCH_MOVES; i++) {
		batch->moves[i].page = alloc_page(GFP_KERNEL);
		if (!batch->moves[i].page)
			return -ENOMEM;
	}
	return 0;
}

void hybrid_batch_exit(struct hybrid_batch *batch)
{
	int i;

	for (i = 0; batch->moves && i < BATCH_MOVES && batch->moves[i].page; i++)
		__free_page(batch->moves[i].page);
	kvfree(batch->moves);
	kfree(batch->sorted);
	kfree(batch->seen);
}
