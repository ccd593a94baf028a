// SPDX-License-Identifier: GPL-2.0
/* Reading a piece from the log: always whole, and checked against its CRC. */
#include "hybrid.h"

void hybrid_piece_pin(struct hybrid *hy, u32 piece)
{
	atomic_inc(&hybrid_segment_of(&hy->log.segments, piece)->users);
}

void hybrid_piece_unpin(struct hybrid *hy, u32 piece)
{
	if (atomic_dec_and_test(&hybrid_segment_of(&hy->log.segments, piece)->users))
		queue_work(hy->wq, &hy->log.work);
}

static sector_t copy_start(struct hybrid *hy, u32 piece, int copy)
{
	struct hybrid_segment *segment = hybrid_segment_of(&hy->log.segments, piece);

	return hybrid_position_start(&hy->layout, segment->position[copy]) +
	       hy->map.pieces[piece].offset;
}

static void read_copy(struct hybrid_io *io, u32 piece, int copy, void *page)
{
	struct hybrid *hy = io->hy;
	struct hybrid_segment *segment = hybrid_segment_of(&hy->log.segments, piece);

	hybrid_io_read(io, segment->member[copy], segment->seq, copy_start(hy, piece, copy),
		       page, hy->map.pieces[piece].sectors);
}

static u64 copy_time(struct hybrid *hy, struct hybrid_segment *segment, int copy, u64 now)
{
	if (!hybrid_member_has_segment(hy, segment->member[copy], segment->seq))
		return U64_MAX;
	return hybrid_is_adaptive(hy) ? hybrid_member_time(hy, segment->member[copy], READ, now) : 0;
}

/* Read the quicker copy into @page.  hybrid_fetch_finish() sees to errors. */
void hybrid_fetch_start(struct hybrid_io *io, u32 piece, void *page)
{
	struct hybrid *hy = io->hy;
	struct hybrid_segment *segment = hybrid_segment_of(&hy->log.segments, piece);
	u64 now, first;

	if (hy->map.pieces[piece].kind != HYBRID_ENTRY_DATA ||
	    hybrid_recent_fetch(&hy->reads.recent, piece, page, hy->map.pieces[piece].sectors))
		return;
	now = ktime_get_ns();
	first = copy_time(hy, segment, 0, now);
	/* Only by a margin, so that neighbouring pieces go to one member and merge. */
	read_copy(io, piece, copy_time(hy, segment, 1, now) < first - first / 4, page);
}

bool hybrid_piece_is_intact(const struct hybrid_piece *piece, const void *data)
{
	return hybrid_crc(data, piece->sectors * SECTOR_SIZE) == piece->crc;
}

/* Which copy was bad is not known, and rewriting a good one is harmless. */
static void repair(struct hybrid *hy, struct bio_set *pool, u32 piece, void *page)
{
	struct hybrid_segment *segment = hybrid_segment_of(&hy->log.segments, piece);
	struct hybrid_io io;
	int copy;

	if (!hybrid_is_active(hy) || !md_is_rdwr(hy->mddev))
		return;
	for (copy = 0; copy < hybrid_copies(&hy->layout); copy++) {
		hybrid_io_init(&io, hy, pool, NULL);
		hybrid_io_write(&io, segment->member[copy], REQ_FUA, copy_start(hy, piece, copy),
				page, hy->map.pieces[piece].sectors);
		hybrid_io_wait(&io);
	}
}

/* A copy is bad: find a good one for @page, and put it in the other's place. */
int hybrid_fetch_mend(struct hybrid *hy, struct bio_set *pool, u32 index, void *page)
{
	const struct hybrid_piece *piece = &hy->map.pieces[index];
	struct hybrid_io io;
	int copy;

	hybrid_count(hy, HYBRID_STAT_MIRROR_READ_ERRORS, 1);
	for (copy = 0; copy < hybrid_copies(&hy->layout); copy++) {
		hybrid_io_init(&io, hy, pool, NULL);
		read_copy(&io, index, copy, page);
		hybrid_io_wait(&io);
		if (hybrid_piece_is_intact(piece, page)) {
			pr_warn_ratelimited(HYBRID_LOG "sector %llu: one mirror copy was unreadable; used the other\n",
					    mdname(hy->mddev), (u64)piece->sector);
			repair(hy, pool, index, page);
			return 0;
		}
	}
	pr_err_ratelimited(HYBRID_LOG "%u sectors at %llu: no readable copy in the mirror\n",
			   mdname(hy->mddev), piece->sectors, (u64)piece->sector);
	return -EIO;
}

/* Once the read is over: leave the piece's data in @page, or fail. */
int hybrid_fetch_finish(struct hybrid *hy, struct bio_set *pool, u32 index, void *page)
{
	const struct hybrid_piece *piece = &hy->map.pieces[index];

	if (unlikely(piece->kind == HYBRID_ENTRY_LOST)) {
		pr_err_ratelimited(HYBRID_LOG "%u sectors at %llu are lost until they are written\n",
				   mdname(hy->mddev), piece->sectors, (u64)piece->sector);
		return -EIO;
	}
	if (likely(hybrid_piece_is_intact(piece, page)))
		return 0;
	if (!hybrid_is_active(hy) && hybrid_scan_fetch(hy, index, page) &&
	    hybrid_piece_is_intact(piece, page))
		return 0;
	return hybrid_fetch_mend(hy, pool, index, page);
}
