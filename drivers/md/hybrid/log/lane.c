// SPDX-License-Identifier: GPL-2.0
/*
 * A lane's records, from being sent to being acknowledged.
 *
 * A record gets its LSN when it is sent.  Records are acknowledged in order
 * within a lane, so that none is flushed behind one that a cut may tear (O1).
 */
#include "internal.h"
#include "trace.h"

#define RECORDS_PER_LANE	3

static void record_written(struct hybrid_io *io)
{
	struct log_record *record = container_of(io, struct log_record, io);

	hybrid_queue(record->lane->log->core, HYBRID_WQ_COMPLETE, &record->work);
}

static void submit_record(struct hybrid_log *log, struct log_record *record)
{
	struct hybrid_segment *segment = record->segment;
	struct hybrid_builder *builder = &record->builder;
	struct hybrid_record stamp = { .type = HYBRID_RECORD_LOG };
	struct hybrid_record *image;
	u32 i;

	for (i = 0; i < builder->count; i++)
		builder->entries[i].arg = cpu_to_le32(record->lsn - segment->base_lsn);
	hybrid_segment_stamp(segment, log->layout, &stamp);
	stamp.back = hybrid_distance(hybrid_flushed_lsn(log->devs), record->lsn + 1);
	image = hybrid_builder_finish(builder, &stamp, record->offset);
	/* Pairs with first_caught(). */
	smp_store_release(&record->finished, true);
	hybrid_count(log->core, HYBRID_STAT_LOG_RECORDS, 1);
	trace_hybrid_record(log->core->mddev, image);

	hybrid_io_init(&record->io, log->devs, record_written);
	record->io.origin = le64_to_cpu(builder->entries[0].sector);
	for (i = 0; i < stamp.copies; i++)
		hybrid_io_write(&record->io, segment->member[i], 0,
				le64_to_cpu(stamp.start[i]) + record->offset,
				image, le32_to_cpu(image->sectors));
	hybrid_io_put(&record->io);
}

void hybrid_record_put(struct hybrid_log *log, struct log_record *record, u32 holds)
{
	if (atomic_sub_and_test(holds, &record->holds))
		submit_record(log, record);
}

static void submit_all(struct hybrid_log *log, struct llist_node *outgoing)
{
	struct log_record *record, *next;

	if (outgoing)
		llist_for_each_entry_safe(record, next, llist_reverse_order(outgoing), outgoing)
			hybrid_record_put(log, record, HYBRID_UNSENT_HOLDS);
}

void hybrid_lane_unlock(struct log_lane *lane) __releases(&lane->lock)
{
	struct llist_node *outgoing = __llist_del_all(&lane->outgoing);

	spin_unlock(&lane->lock);
	submit_all(lane->log, outgoing);
}

void hybrid_log_lock(struct hybrid_log *log) __acquires(&log->lock)
{
	struct log_lane *lane;

	spin_lock(&log->lock);
	for_each_lane(lane, log)
		spin_lock_nest_lock(&lane->lock, &log->lock);
}

void hybrid_log_unlock(struct hybrid_log *log) __releases(&log->lock)
{
	struct llist_node *outgoing[ARRAY_SIZE(log->lanes)];
	struct log_lane *lane;
	int count = 0, i;

	for_each_lane(lane, log) {
		outgoing[count++] = __llist_del_all(&lane->outgoing);
		spin_unlock(&lane->lock);
	}
	spin_unlock(&log->lock);
	for (i = 0; i < count; i++)
		submit_all(log, outgoing[i]);
}

/* Before the open record is changed.  Returns false if there is none, and all of them are in flight. */
bool hybrid_lane_begin(struct log_lane *lane)
{
	lockdep_assert_held(&lane->lock);
	hybrid_offer_withdraw(lane);
	if (!lane->open && !list_empty(&lane->spare)) {
		WRITE_ONCE(lane->open, list_first_entry(&lane->spare, struct log_record, link));
		list_del(&lane->open->link);
	}
	return lane->open;
}

/* Whoever sees the log's LSN go past this one also sees that the lane has it unwritten. */
static u64 take_lsn(struct log_lane *lane)
{
	atomic64_t *next = &lane->log->next_lsn;
	u64 lsn;

	if (atomic64_read(&lane->unwritten_lsn) != U64_MAX)
		return atomic64_fetch_inc(next);
	atomic64_set(&lane->unwritten_lsn, atomic64_read(next));
	lsn = atomic64_fetch_inc(next);
	atomic64_set(&lane->unwritten_lsn, lsn);
	return lsn;
}

void hybrid_lane_send(struct log_lane *lane)
{
	struct log_record *record = lane->open;
	struct hybrid_log *log = lane->log;

	lockdep_assert_held(&lane->lock);
	if (!lane_has_entries(lane))
		return;
	hybrid_offer_withdraw(lane);
	WRITE_ONCE(lane->open, NULL);
	record->segment = lane->segment;
	record->lsn = take_lsn(lane);
	record->offset = lane->offset;
	record->sent_at = ktime_get_ns();
	WRITE_ONCE(lane->offset, lane->offset + hybrid_builder_length(&record->builder));
	lane->segment->end_lsn = record->lsn + 1;
	lane->segment->writing++;
	list_add_tail(&record->link, &lane->writing);
	__llist_add(&record->outgoing, &lane->outgoing);
	hybrid_hedge_watch(log, record, record->sent_at);
}

void hybrid_lane_close(struct log_lane *lane)
{
	lockdep_assert_held(&lane->log->lock);
	hybrid_lane_send(lane);
	lane->segment->open = false;
	if (hybrid_segment_is_complete(lane->segment))
		lane->log->ops->needs_summary(lane->log->context);
	WRITE_ONCE(lane->segment, NULL);
}

/* An abandoned record's entries are only for the summary. */
static void enter_in_map(struct hybrid_log *log, struct log_record *record)
{
	struct hybrid_segment *segment = record->segment;
	struct hybrid_builder *builder = &record->builder;
	u32 group = group_of(log, segment);

	hybrid_memory_keep_copies(log, record);
	hybrid_map_store(log->map, group, segment->entries, builder->entries, builder->count);
	if (!record->abandoned)
		hybrid_map_apply(log->map, group, segment->entries, builder->count);
	WRITE_ONCE(segment->written_at, jiffies);
	/* Pairs with stored_entries(). */
	smp_store_release(&segment->entries, segment->entries + builder->count);
}

static void acknowledge(struct hybrid_log *log, struct log_record *record)
{
	blk_status_t status = hybrid_log_write_status(log);
	u32 i;

	if (!status)
		enter_in_map(log, record);
	for (i = 0; i < record->builder.count; i++) {
		if (status)
			record->owners[i]->status = status;
		append_put(record->owners[i]);
	}
}

static void recycle(struct hybrid_log *log, struct log_record *record)
{
	struct log_lane *lane = record->lane;

	lockdep_assert_held(&lane->lock);
	atomic_sub(record_load(record), &lane->load);
	record->segment->writing--;
	if (hybrid_segment_is_complete(record->segment))
		log->ops->needs_summary(log->context);
	hybrid_builder_reset(&record->builder);
	atomic_set(&record->holds, HYBRID_UNSENT_HOLDS);
	record->finished = false;
	WRITE_ONCE(record->written, false);
	if (record->abandoned)
		atomic_dec(&log->abandoned);
	record->abandoned = false;
	list_move(&record->link, &lane->spare);
}

/* Before any record is acknowledged, so that a flush which follows that vouches for it. */
static void publish_written_lsn(struct log_lane *lane)
{
	struct hybrid_log *log = lane->log;
	struct log_record *record;
	u64 lsn = U64_MAX;

	lockdep_assert_held(&lane->lock);
	list_for_each_entry_reverse(record, &lane->writing, link)
		if (!record->written)
			lsn = record->lsn;
	/* Of two lanes that do this at once, one sees what both have written. */
	atomic64_xchg(&lane->unwritten_lsn, lsn);
	/* Pairs with take_lsn(). */
	lsn = atomic64_read_acquire(&log->next_lsn);
	for_each_lane(lane, log)
		lsn = min_t(u64, lsn, atomic64_read(&lane->unwritten_lsn));
	hybrid_raise_written_lsn(log->devs, lsn);
}

/* Of the lane's oldest record, if that has been written.  Returns true if the next one has been too. */
static bool commit(struct log_lane *lane, bool *queued)
{
	struct hybrid_log *log = lane->log;
	struct log_record *record;
	bool more;

	lockdep_assert_held(&lane->commit_mutex);
	spin_lock(&lane->lock);
	record = lane_oldest(lane);
	if (!record->written) {
		spin_unlock(&lane->lock);
		return false;
	}
	publish_written_lsn(lane);
	/* Give the members their next record before seeing to this one. */
	if (list_is_singular(&lane->writing))
		hybrid_dispatch_next(lane);
	hybrid_lane_unlock(lane);

	/* Nobody waits for one that is abandoned, so md's thread may be gone. */
	if (record->abandoned)
		enter_in_map(log, record);
	else
		acknowledge(log, record);
	hybrid_dispatch_committed(log, record);

	spin_lock(&lane->lock);
	recycle(log, record);
	record = lane_oldest(lane);
	more = record && record->written;
	*queued = !list_empty(&log->waiting);
	spin_unlock(&lane->lock);
	hybrid_log_dispatch(log);
	return more;
}

static void record_work(struct work_struct *work)
{
	struct log_record *record = container_of(work, struct log_record, work);
	struct log_lane *lane = record->lane;
	bool queued = false;

	scoped_guard(mutex, &lane->commit_mutex) {
		WRITE_ONCE(record->written, true);
		while (commit(lane, &queued))
			;
	}
	if (queued)
		hybrid_log_serve(lane->log);
}

/* Every record below this is in the map. */
u64 hybrid_log_committed_lsn(struct hybrid_log *log)
{
	u64 lsn = atomic64_read(&log->next_lsn);
	struct log_lane *lane;

	lockdep_assert_held(&log->lock);
	for_each_lane(lane, log)
		if (!list_empty(&lane->writing))
			lsn = min(lsn, lane_oldest(lane)->lsn);
	return lsn;
}

int hybrid_lane_init(struct hybrid_log *log, struct log_lane *lane)
{
	int i;

	lane->log = log;
	INIT_LIST_HEAD(&lane->writing);
	INIT_LIST_HEAD(&lane->spare);
	mutex_init(&lane->commit_mutex);
	spin_lock_init(&lane->lock);
	atomic64_set(&lane->unwritten_lsn, U64_MAX);
	for (i = 0; i < RECORDS_PER_LANE; i++) {
		struct log_record *record = kvzalloc(sizeof(*record), GFP_KERNEL);

		if (!record)
			return -ENOMEM;
		list_add(&record->link, &lane->spare);
		record->lane = lane;
		atomic_set(&record->holds, HYBRID_UNSENT_HOLDS);
		INIT_WORK(&record->work, record_work);
		if (hybrid_builder_init(&record->builder, log->layout))
			return -ENOMEM;
	}
	return 0;
}

void hybrid_lane_exit(struct log_lane *lane)
{
	struct log_record *record, *next;

	WARN_ON(!list_empty(&lane->writing));
	if (lane->open)
		list_add(&lane->open->link, &lane->spare);
	list_for_each_entry_safe(record, next, &lane->spare, link) {
		hybrid_builder_exit(&record->builder);
		kvfree(record);
	}
}
