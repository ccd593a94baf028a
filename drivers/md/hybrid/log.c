// SPDX-License-Identifier: GPL-2.0
/*
 * Appending to the mirrored log.
 *
 * Each lane fills one record while the last is being written, so a batch is
 * as large as the members are slow.  Space is claimed under the log's lock and
 * filled outside it.  A record gets its LSN when it is sealed, and records
 * are acknowledged in order within a lane, because assembly can only reach a
 * record through those before it.
 *
 * Nothing here waits for space: the submitter may hold bios that the wait
 * would depend on.  Appends queue instead, and completions serve the queue.
 */
#include <linux/highmem.h>

#include "hybrid.h"
#include "trace.h"

#define RECORDS_PER_LANE	3
/* A lane with a record begun wins unless it has this many more sectors queued. */
#define BATCHING_BONUS		32
/* One on a slow member is used only when the others are far behind. */
#define SLOW_PENALTY		(2 * HYBRID_DRAFT_SECTORS)
#define PEAK_DECAY		64
#define SLOW_REFRESH_NS		(250 * NSEC_PER_USEC)
/* For each lane: an open segment this far behind would hold up the tail. */
#define LAGGING_SEGMENTS	4

struct hybrid_log_record {
	struct list_head link;
	struct llist_node sealed;
	struct hybrid_lane *lane;
	struct hybrid_segment *segment;
	u64		lsn;
	u32		offset;
	atomic_t	holds;		/* one until sealed, and one a claim */
	bool		written;
	struct hybrid_io io;
	struct work_struct work;
	struct hybrid_append *owners[HYBRID_RECORD_ENTRIES];
	struct hybrid_draft draft;
};

/* Entries of a record that are still to be filled. */
struct claim {
	struct hybrid_log_record *record;
	u32		first;
	u32		count;
	struct bio	*bio;
	struct bvec_iter iter;
};

static void put_append(struct hybrid_append *append)
{
	if (atomic_dec_and_test(&append->pending))
		append->done(append);
}

static void record_written(struct hybrid_io *io)
{
	queue_work(io->hy->wq, &container_of(io, struct hybrid_log_record, io)->work);
}

static void submit_record(struct hybrid *hy, struct hybrid_log_record *record)
{
	struct hybrid_segment *segment = record->segment;
	struct hybrid_draft *draft = &record->draft;
	struct hybrid_record stamp = { .type = HYBRID_RECORD_LOG };
	struct hybrid_record *image;
	u32 i;

	for (i = 0; i < draft->count; i++)
		draft->entries[i].arg = cpu_to_le32(record->lsn - segment->base_lsn);
	hybrid_segment_stamp(segment, &hy->layout, &stamp);
	image = hybrid_draft_finish(draft, &stamp, record->offset);
	hybrid_count(hy, HYBRID_STAT_LOG_RECORDS, 1);
	trace_hybrid_record(hy->mddev, image);

	hybrid_io_init(&record->io, hy, &hy->request_bios, record_written);
	record->io.origin = le64_to_cpu(draft->entries[0].sector);
	for (i = 0; i < HYBRID_COPIES; i++)
		hybrid_io_write(&record->io, segment->member[i], 0,
				le64_to_cpu(stamp.start[i]) + record->offset,
				image, hybrid_draft_length(draft));
	hybrid_io_put(&record->io);
}

static void put_record(struct hybrid *hy, struct hybrid_log_record *record)
{
	if (atomic_dec_and_test(&record->holds))
		submit_record(hy, record);
}

static void unlock_and_submit(struct hybrid *hy) __releases(&hy->log.lock)
{
	struct hybrid_log_record *record, *next;
	struct llist_node *sealed = __llist_del_all(&hy->log.sealed);

	spin_unlock(&hy->log.lock);
	llist_for_each_entry_safe(record, next, llist_reverse_order(sealed), sealed)
		put_record(hy, record);
}

static bool has_open_entries(const struct hybrid_lane *lane)
{
	return lane->open && lane->open->draft.count;
}

static u32 load_of(const struct hybrid_log_record *record)
{
	return record->draft.sectors + record->draft.count;
}

static void seal(struct hybrid_log *log, struct hybrid_lane *lane)
{
	struct hybrid_log_record *record = lane->open;

	if (!has_open_entries(lane))
		return;
	lane->open = NULL;
	record->segment = lane->segment;
	record->lsn = log->next_lsn++;
	record->offset = lane->offset;
	lane->offset += hybrid_draft_length(&record->draft);
	lane->segment->end_lsn = log->next_lsn;
	lane->segment->writing++;
	list_add_tail(&record->link, &lane->writing);
	__llist_add(&record->sealed, &log->sealed);
}

static void close_lane(struct hybrid *hy, struct hybrid_lane *lane)
{
	seal(&hy->log, lane);
	lane->segment->open = false;
	if (hybrid_segment_is_complete(lane->segment))
		hybrid_request_summary(hy);
	lane->segment = NULL;
}

static void close_before(struct hybrid *hy, u64 number)
{
	struct hybrid_lane *lane;

	hybrid_for_each_lane(lane, &hy->log)
		if (lane->segment && lane->number < number)
			close_lane(hy, lane);
}

/* After any change in the space that is used or usable. */
static void account(struct hybrid *hy)
{
	struct hybrid_log *log = &hy->log;
	struct hybrid_segments *segments = &log->segments;

	close_before(hy, segments->head -
			 min_t(u64, segments->head, LAGGING_SEGMENTS * log->lane_count));
	/* A checkpoint passes only complete segments. */
	if (hybrid_segments_tail_is_long(segments)) {
		close_before(hy, max(segments->stable + 1,
				     segments->head - min_t(u64, segments->head,
							    2 * log->lane_count)));
		hybrid_request_summary(hy);
	}
	hybrid_log_measure(hy);
}

static int open_segment(struct hybrid *hy, struct hybrid_lane *lane, enum hybrid_need need)
{
	struct hybrid_log *log = &hy->log;
	struct hybrid_segment *segment;
	struct hybrid_lane *other;
	unsigned long busy = 0;

	if (!hybrid_log_has_segment_for(hy, need)) {
		hybrid_log_measure(hy);
		return -ENOSPC;
	}
	hybrid_for_each_lane(other, log)
		if (other->segment)
			busy |= hybrid_segment_members(other->segment);
	segment = hybrid_segments_open(&log->segments, READ_ONCE(hy->usable), busy,
				       READ_ONCE(log->slow));
	if (IS_ERR(segment)) {
		account(hy);
		return PTR_ERR(segment);
	}
	segment->base_lsn = log->next_lsn;
	segment->end_lsn = log->next_lsn;
	lane->segment = segment;
	lane->number = log->segments.head - 1;
	lane->offset = 0;
	lane->entries = 0;
	account(hy);
	return 0;
}

/* Add as much of @append to the lane's open record as fits. */
static void claim_entries(struct hybrid *hy, struct hybrid_lane *lane,
			  struct hybrid_append *append, struct claim *claim)
{
	struct hybrid_log_record *record = lane->open;
	struct hybrid_draft *draft = &record->draft;
	u32 room = hybrid_summary_offset(&hy->layout) - lane->offset;
	u32 left = bvec_iter_sectors(append->iter), taken = 0;
	u32 most = append->kind == HYBRID_ENTRY_INVALIDATE ? HYBRID_MAX_INVALIDATE :
							     HYBRID_PAGE_SECTORS;

	*claim = (struct claim){ record, draft->count, 0, append->bio, append->iter };
	while (taken < left && lane->entries < hybrid_segment_entries(&hy->layout)) {
		u32 sectors = min(left - taken, most);
		u32 payload = append->bio ? sectors : 0;

		if (!hybrid_draft_fits(draft, 1, payload, room))
			break;
		record->owners[draft->count] = append;
		hybrid_draft_add(draft, append->kind, append->iter.bi_sector + taken, sectors);
		lane->entries++;
		lane->load += payload + 1;
		claim->count++;
		taken += sectors;
	}
	if (!taken)
		return;

	hy->log.allowance -= append->bio ? taken : 0;
	claim->iter.bi_size = taken * SECTOR_SIZE;
	atomic_inc(&record->holds);
	/* The last claim takes over the count that the queue held. */
	atomic_add(claim->count - (taken == left), &append->pending);
	if (taken == left) {
		list_del(&append->link);
	} else if (append->bio) {
		bio_advance_iter(append->bio, &append->iter, taken * SECTOR_SIZE);
	} else {
		append->iter.bi_sector += taken;
		append->iter.bi_size -= taken * SECTOR_SIZE;
	}
}

static struct hybrid_lane *choose_lane(struct hybrid_log *log, unsigned long excluded)
{
	struct hybrid_lane *lane, *best = NULL;
	u32 best_cost = U32_MAX;

	hybrid_for_each_lane(lane, log) {
		u32 cost = lane->load + (has_open_entries(lane) ? 0 : BATCHING_BONUS);

		if (lane->segment && (hybrid_segment_members(lane->segment) & READ_ONCE(log->slow)))
			cost += SLOW_PENALTY;
		if (cost < best_cost && !(excluded & BIT(lane - log->lanes)) &&
		    (lane->open || !list_empty(&lane->spare))) {
			best_cost = cost;
			best = lane;
		}
	}
	return best;
}

/* Fails with -ENOSPC if the tier is full, else -EAGAIN until I/O completes. */
static int claim_space(struct hybrid *hy, struct hybrid_append *append, struct claim *claim)
{
	struct hybrid_log *log = &hy->log;
	unsigned long excluded = 0;
	struct hybrid_lane *lane;
	int err = -EAGAIN;

	if (log->allowance <= 0 && append->bio && append->need != HYBRID_OPTIONAL) {
		if (log->room)
			hybrid_log_measure(hy);
		if (log->allowance <= 0)
			return -ENOSPC;
	}
	if (append->need != HYBRID_RESCUE && hybrid_log_is_on_last_segment(hy))
		return -ENOSPC;
	while ((lane = choose_lane(log, excluded))) {
		if (!lane->segment) {
			int fault = open_segment(hy, lane, append->need);

			if (fault) {
				err = fault;
				excluded |= BIT(lane - log->lanes);
			}
			continue;
		}
		if (hybrid_segment_members(lane->segment) & ~READ_ONCE(hy->usable)) {
			close_lane(hy, lane);
			continue;
		}
		if (!lane->open) {
			lane->open = list_first_entry(&lane->spare, struct hybrid_log_record, link);
			list_del(&lane->open->link);
		}
		claim_entries(hy, lane, append, claim);
		if (claim->count)
			return 0;
		if (has_open_entries(lane))
			seal(log, lane);
		else
			close_lane(hy, lane);
	}
	return err;
}

/* The caller may change its pages in flight, so the CRC is of our copy. */
static void fill(struct claim *claim)
{
	struct hybrid_draft *draft = &claim->record->draft;
	struct hybrid_entry *entry = &draft->entries[claim->first];
	void *payload = hybrid_draft_payload(draft, entry);
	struct bvec_iter iter;
	struct bio_vec bvec;
	u32 i;

	if (!claim->bio)
		return;
	__bio_for_each_segment(bvec, claim->bio, iter, claim->iter) {
		memcpy_from_bvec(payload, &bvec);
		payload += bvec.bv_len;
	}
	for (i = 0; i < claim->count; i++)
		hybrid_draft_checksum(draft, entry + i);
}

static bool may_wait(struct hybrid *hy, const struct hybrid_append *append)
{
	return append->need == HYBRID_NEEDED ||
	       (append->need == HYBRID_PREFERRED && hybrid_migration_is_unhindered(hy));
}

/* Serve the queue for as long as there is space.  Drops the lock. */
static void serve_and_unlock(struct hybrid *hy) __releases(&hy->log.lock)
{
	struct hybrid_log *log = &hy->log;

	while (!list_empty(&log->waiting)) {
		struct hybrid_append *append =
			list_first_entry(&log->waiting, struct hybrid_append, link);
		struct claim claim;
		int err = hybrid_is_broken(hy) ? -EIO : claim_space(hy, append, &claim);
		bool more;

		if (err == -EAGAIN)
			break;
		if (err == -ENOSPC && may_wait(hy, append)) {
			list_move_tail(&append->link, &log->starved);
			hybrid_migrate_wake(hy);
			continue;
		}
		if (err) {
			list_del(&append->link);
			append->status = err == -ENOSPC ? BLK_STS_AGAIN : BLK_STS_IOERR;
		}
		more = !list_empty(&log->waiting);
		unlock_and_submit(hy);

		if (err) {
			put_append(append);
		} else {
			fill(&claim);
			put_record(hy, claim.record);
		}
		if (!more)
			return;
		spin_lock(&log->lock);
	}
	unlock_and_submit(hy);
}

static void find_slow_members(struct hybrid *hy)
{
	u64 now = ktime_get_ns();

	if (now - READ_ONCE(hy->log.slow_at) < SLOW_REFRESH_NS)
		return;
	WRITE_ONCE(hy->log.slow_at, now);
	WRITE_ONCE(hy->log.slow, hybrid_is_adaptive(hy) ? hybrid_members_slow(hy, now) : 0);
}

void hybrid_log_append(struct hybrid *hy, struct hybrid_append *append)
{
	find_slow_members(hy);
	append->status = BLK_STS_OK;
	atomic_set(&append->pending, 1);
	spin_lock(&hy->log.lock);
	list_add_tail(&append->link, &hy->log.waiting);
	serve_and_unlock(hy);
}

/*
 * Writers that wait for their last write keep the load steady.  Once a lane's
 * next record has half of its share, no more will come before the one in flight
 * ends, and the members would only be left idle between the two.
 */
static bool is_ready(const struct hybrid_log *log, const struct hybrid_lane *lane)
{
	if (list_empty(&lane->writing))
		return true;
	return list_is_singular(&lane->writing) && has_open_entries(lane) &&
	       load_of(lane->open) >= max(log->peak_load / (2 * log->lane_count), BATCHING_BONUS);
}

/* Start the lanes that are ready.  A busy one starts again by itself. */
void hybrid_log_dispatch(struct hybrid *hy)
{
	struct hybrid_lane *lane;

	spin_lock(&hy->log.lock);
	hybrid_for_each_lane(lane, &hy->log)
		if (is_ready(&hy->log, lane))
			seal(&hy->log, lane);
	unlock_and_submit(hy);
}

static void enter_in_map(struct hybrid *hy, struct hybrid_log_record *record)
{
	struct hybrid_segment *segment = record->segment;
	u32 piece = hybrid_first_piece(&hy->log.segments, segment) + segment->entries;
	u32 i;

	write_seqlock(&hy->map.lock);
	for (i = 0; i < record->draft.count; i++) {
		hybrid_piece_decode(&hy->map.pieces[piece + i], &record->draft.entries[i]);
		hybrid_map_apply(&hy->map, piece + i);
	}
	write_sequnlock(&hy->map.lock);
	WRITE_ONCE(segment->written_at, jiffies);
	/* Pairs with those who walk a segment's pieces without a lock. */
	smp_store_release(&segment->entries, segment->entries + record->draft.count);
}

static void note_load(struct hybrid_log *log)
{
	struct hybrid_lane *lane;
	u32 load = 0;

	hybrid_for_each_lane(lane, log)
		load += lane->load;
	log->peak_load = max(load, log->peak_load - DIV_ROUND_UP(log->peak_load, PEAK_DECAY));
}

static void commit(struct hybrid *hy, struct hybrid_log_record *record)
{
	struct hybrid_lane *lane = record->lane;
	bool stored;
	u32 i;

	hybrid_wait_for_superblock(hy);
	stored = !hybrid_is_broken(hy);
	if (stored)
		enter_in_map(hy, record);
	for (i = 0; i < record->draft.count; i++) {
		if (!stored)
			record->owners[i]->status = BLK_STS_IOERR;
		put_append(record->owners[i]);
	}

	spin_lock(&hy->log.lock);
	note_load(&hy->log);
	lane->load -= load_of(record);
	record->segment->writing--;
	if (hybrid_segment_is_complete(record->segment))
		hybrid_request_summary(hy);
	hybrid_draft_reset(&record->draft);
	atomic_set(&record->holds, 1);
	record->written = false;
	list_move(&record->link, &lane->spare);
	if (list_empty(&lane->writing))
		seal(&hy->log, lane);
	unlock_and_submit(hy);
}

static void serve_queue(struct hybrid *hy)
{
	spin_lock(&hy->log.lock);
	serve_and_unlock(hy);
	hybrid_log_dispatch(hy);
}

static void record_work(struct work_struct *work)
{
	struct hybrid_log_record *record = container_of(work, struct hybrid_log_record, work);
	struct hybrid_lane *lane = record->lane;
	struct hybrid *hy = lane->hy;
	bool queued;

	mutex_lock(&lane->commit_mutex);
	record->written = true;
	for (;;) {
		spin_lock(&hy->log.lock);
		queued = !list_empty(&hy->log.waiting);
		record = list_first_entry_or_null(&lane->writing, struct hybrid_log_record, link);
		if (!record || !record->written)
			break;
		/* Give the members their next record before seeing to this one. */
		if (list_is_singular(&lane->writing))
			seal(&hy->log, lane);
		unlock_and_submit(hy);
		commit(hy, record);
	}
	spin_unlock(&hy->log.lock);
	mutex_unlock(&lane->commit_mutex);
	if (queued)
		serve_queue(hy);
}

/* Space may have been freed, or the members changed. */
void hybrid_log_kick(struct hybrid *hy)
{
	spin_lock(&hy->log.lock);
	hybrid_segments_reap(&hy->log.segments);
	account(hy);
	list_splice_init(&hy->log.starved, &hy->log.waiting);
	unlock_and_submit(hy);
	serve_queue(hy);
}

static void kick_work(struct work_struct *work)
{
	hybrid_log_kick(container_of(work, struct hybrid, log.work));
}

void hybrid_log_close_before(struct hybrid *hy, u64 number)
{
	spin_lock(&hy->log.lock);
	/* More lost sectors may need it before the tail can move. */
	if (hybrid_log_is_on_last_segment(hy) && !hy->checkpointer.stopping)
		number = min(number, hy->log.segments.head - 1);
	close_before(hy, number);
	unlock_and_submit(hy);
}

/* Migration cannot free anything: an error is better than a hang. */
void hybrid_log_fail_starved(struct hybrid *hy)
{
	struct hybrid_append *append, *next;
	LIST_HEAD(starved);

	scoped_guard(spinlock, &hy->log.lock)
		list_splice_init(&hy->log.starved, &starved);
	list_for_each_entry_safe(append, next, &starved, link) {
		append->status = append->need == HYBRID_NEEDED ? BLK_STS_IOERR : BLK_STS_AGAIN;
		put_append(append);
	}
}

/* Every record below this is in the map.  Under the log's lock. */
u64 hybrid_log_committed_lsn(struct hybrid *hy)
{
	u64 lsn = hy->log.next_lsn;
	struct hybrid_lane *lane;

	hybrid_for_each_lane(lane, &hy->log)
		if (!list_empty(&lane->writing))
			lsn = min(lsn, list_first_entry(&lane->writing,
							struct hybrid_log_record, link)->lsn);
	return lsn;
}

static int init_lane(struct hybrid *hy, struct hybrid_lane *lane)
{
	int i;

	lane->hy = hy;
	INIT_LIST_HEAD(&lane->writing);
	INIT_LIST_HEAD(&lane->spare);
	mutex_init(&lane->commit_mutex);
	for (i = 0; i < RECORDS_PER_LANE; i++) {
		struct hybrid_log_record *record = kvzalloc(sizeof(*record), GFP_KERNEL);

		if (!record)
			return -ENOMEM;
		list_add(&record->link, &lane->spare);
		record->lane = lane;
		atomic_set(&record->holds, 1);
		INIT_WORK(&record->work, record_work);
		if (hybrid_draft_init(&record->draft, &hy->layout))
			return -ENOMEM;
	}
	return 0;
}

int hybrid_log_init(struct hybrid *hy)
{
	const struct hybrid_layout *layout = &hy->layout;
	struct hybrid_log *log = &hy->log;
	/* Each lane has members to itself, and open segments leave most free. */
	int lanes = min3(layout->members / HYBRID_COPIES, layout->max_segments / 8,
			 HYBRID_MAX_LANES + 0U);
	int err = hybrid_segments_init(&log->segments, layout);

	mutex_init(&log->tail_mutex);
	spin_lock_init(&log->lock);
	INIT_LIST_HEAD(&log->waiting);
	INIT_LIST_HEAD(&log->starved);
	INIT_WORK(&log->work, kick_work);
	while (!err && log->lane_count < lanes)
		err = init_lane(hy, &log->lanes[log->lane_count++]);
	return err;
}

void hybrid_log_exit(struct hybrid *hy)
{
	struct hybrid_log_record *record, *next;
	struct hybrid_lane *lane;

	hybrid_for_each_lane(lane, &hy->log) {
		WARN_ON(!list_empty(&lane->writing));
		if (lane->open)
			list_add(&lane->open->link, &lane->spare);
		list_for_each_entry_safe(record, next, &lane->spare, link) {
			hybrid_draft_exit(&record->draft);
			kvfree(record);
		}
	}
	hybrid_segments_exit(&hy->log.segments);
}
