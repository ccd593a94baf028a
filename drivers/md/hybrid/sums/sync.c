// SPDX-License-Identifier: GPL-2.0
/*
 * Writing pages, in place and to both copies at once.  A cut leaves each sector old or new, and
 * the journals then name every block for which those differ (O35).
 */
#include <linux/list_sort.h>

#include "internal.h"

static int compare_pages(void *unused, const struct list_head *a, const struct list_head *b)
{
	return list_entry(a, struct hybrid_sum_page, link)->index > list_entry(b, struct hybrid_sum_page, link)->index;
}

static struct hybrid_sum_sector *buffer_at(struct hybrid_sums *sums, u32 at)
{
	return sums->buffer + at * HYBRID_BLOCK_SECTORS;
}

/* Pins the first of @taken, and has them loaded.  Returns how many. */
static u32 begin_batch(struct hybrid_sums *sums, struct list_head *taken)
{
	struct hybrid_sum_page *page, *next;
	u32 count = 0;

	guard(spinlock)(&sums->lock);
	list_for_each_entry_safe(page, next, taken, link) {
		list_del_init(&page->link);
		page->pins++;
		hybrid_sum_page_load(sums, page);
		sums->batch[count++] = page;
		if (count == SYNC_PAGES)
			break;
	}
	return count;
}

static void copy_for_writing(struct hybrid_sums *sums, u32 at)
{
	struct hybrid_sum_page *page = sums->batch[at];

	hybrid_sums_wait_for_load(sums, page);
	scoped_guard(spinlock, &sums->lock) {
		hybrid_sum_page_fill(buffer_at(sums, at), page->sums);
		page->is_dirty = false;
		page->is_taken = false;
		sums->dirty_pages--;
	}
	hybrid_sum_page_seal(buffer_at(sums, at), sums->key, page->index, ++page->generation);
}

/* A member that returns gets the pages of the rows that it is taken to have missed. */
static void note_written(struct hybrid_sums *sums, struct hybrid_sum_page *page, bool has_both_copies)
{
	u64 row = (u64)page->index * sums->table.page_rows;
	u64 rows = min_t(u64, sums->table.page_rows, hybrid_rows(&sums->layout) - row);

	hybrid_note_written(sums->devs, row * HYBRID_BLOCK_SECTORS, rows * HYBRID_BLOCK_SECTORS);
	if (has_both_copies && !READ_ONCE(sums->core->mddev->degraded))
		WRITE_ONCE(page->is_unconfirmed, false);
}

/* Neighbours within an extent share a request. */
static void write_pages(struct hybrid_sums *sums, u32 count)
{
	struct hybrid_sum_page **pages = sums->batch;
	u32 first, end, copy;
	struct hybrid_io io;
	u64 position;

	hybrid_io_init(&io, sums->devs, NULL);
	/* A bad sector then costs its sums, and not the array. */
	io.may_fail = hybrid_lacks_redundancy(sums->core);
	for (first = 0; first < count; first = end) {
		for (end = first + 1; end < count && pages[end]->index == pages[end - 1]->index + 1 &&
				      pages[end]->index % sums->table.extent;)
			end++;
		for (copy = 0; copy < HYBRID_SUM_COPIES; copy++) {
			int member = hybrid_sum_page_place(&sums->table, pages[first]->index, copy, &position);

			hybrid_io_write(&io, member, REQ_META, position, buffer_at(sums, first),
					(end - first) * HYBRID_BLOCK_SECTORS);
		}
	}
	hybrid_io_wait(&io);
	if (io.failed)
		hybrid_warn_ratelimited(sums->core, "cannot write checksums to members %#lx", io.failed);
	for (first = 0; first < count; first++)
		note_written(sums, pages[first], !io.failed);
	hybrid_count(sums->core, HYBRID_STAT_SUM_PAGES_WRITTEN, count);
}

/* They stay pinned until they are written, or another load could read what that replaces. */
static void sync_batch(struct hybrid_sums *sums, struct list_head *taken)
{
	u32 count = begin_batch(sums, taken), at;

	for (at = 0; at < count; at++)
		copy_for_writing(sums, at);
	if (can_write(sums) && !hybrid_confirm_owner(sums->devs))
		write_pages(sums, count);
	guard(spinlock)(&sums->lock);
	for (at = 0; at < count; at++)
		hybrid_sum_page_unpin(sums, sums->batch[at]);
}

static void sync(struct hybrid_sums *sums, int origin)
{
	struct hybrid_sum_page *page;
	unsigned long sets;
	LIST_HEAD(taken);

	guard(mutex)(&sums->sync_mutex);
	scoped_guard(spinlock, &sums->lock) {
		sets = sums->foreground_sets;
		for (; origin < ORIGINS; origin++)
			list_splice_init(&sums->dirty[origin], &taken);
		list_for_each_entry(page, &taken, link)
			page->is_taken = true;
	}
	list_sort(NULL, &taken, compare_pages);
	while (!list_empty(&taken))
		sync_batch(sums, &taken);
	/* Pairs with hybrid_sums_are_written(). */
	smp_store_release(&sums->foreground_written, sets);
}

bool hybrid_sums_are_written(const struct hybrid_sums *sums)
{
	/* Pairs with sync(). */
	return smp_load_acquire(&sums->foreground_written) == READ_ONCE(sums->foreground_sets);
}

void hybrid_sums_sync(struct hybrid_sums *sums, enum hybrid_sum_origin origin)
{
	if (hybrid_sums_are_open(sums) && (origin != HYBRID_SUM_FOREGROUND || !hybrid_sums_are_written(sums)))
		sync(sums, origin);
}

/* It never waits for a pin to go, whose holder may wait for other work on this queue. */
void hybrid_sum_room_work(struct work_struct *work)
{
	struct hybrid_sums *sums = container_of(work, struct hybrid_sums, room_work);

	if (hybrid_sums_feed_starved(sums))
		sync(sums, HYBRID_SUM_JOURNALLED);
}
