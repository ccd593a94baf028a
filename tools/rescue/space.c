// SPDX-License-Identifier: GPL-2.0
/* The zone map: which rows hold data, and giving the others the zeroes that a plain array needs. */
#include "rescue.h"

#define RUN_ROWS	1024
/* After so many, what has been filled is recorded, and a later run need not do it again. */
#define SAVE_ROWS	(1U << 20)

static __u64 first_row_of(const struct array *array, __u64 zone)
{
	return min(zone << array->zones.shift, hybrid_rows(&array->layout));
}

static __u64 first_row_in_page(const struct array *array, __u32 index)
{
	return first_row_of(array, (__u64)index * HYBRID_PAGE_ZONES);
}

static bool is_set(const struct array *array, const struct hybrid_zone_page *pages, __u64 row)
{
	__u64 zone = row >> array->zones.shift;

	return !pages ||
	       __le64_to_cpu(pages[zone / HYBRID_PAGE_ZONES].used[zone % HYBRID_PAGE_ZONES / 64]) & BIT_ULL(zone % 64);
}

bool is_used(const struct array *array, __u64 row)
{
	return is_set(array, array->zones.pages, row);
}

/* Before this run filled any zone.  Only with checksums. */
bool was_used(const struct array *array, __u64 row)
{
	return is_set(array, array->zones.first_pages, row);
}

/* Likewise, and not only because the map is damaged. */
bool is_surely_used(const struct array *array, __u64 row)
{
	return was_used(array, row) &&
	       !(array->zones.pages && array->zones.states[(row >> array->zones.shift) / HYBRID_PAGE_ZONES].is_doubted);
}

/* Of the rows from @row on that are as it is, up to @limit. */
__u64 end_of_run(const struct array *array, __u64 row, __u64 limit)
{
	__u64 end = row;

	while (end < limit && is_used(array, end) == is_used(array, row))
		end = first_row_of(array, (end >> array->zones.shift) + 1);
	return min(end, limit);
}

static void keep_page(struct hybrid_zone_scan *scan, const struct hybrid_zone_verdict *verdict)
{
	struct array *array = array_of(scan->source);
	struct zones *zones = &array->zones;
	int member;

	memcpy(zones->pages[verdict->index].used, verdict->used, sizeof(zones->pages->used));
	zones->states[verdict->index] = (struct page_state){
		.slot = verdict->slot,
		.is_doubted = verdict->needs_resync,
		.awaits_resync = verdict->needs_resync,
		.is_dirty = verdict->needs_repair || scan->members != journal_members(array),
	};
	for_each_bit(member, verdict->needs_resync ? hybrid_all_members(&array->layout) : 0)
		*push(array->ranges) = (struct range){
			member, first_row_in_page(array, verdict->index) * BLOCK_SECTORS,
			first_row_in_page(array, verdict->index + 1) * BLOCK_SECTORS
		};
}

/* No page is written either, so a later run finds the same. */
static void do_without_map(struct hybrid_zone_scan *scan)
{
	struct hybrid_zone_page full;
	struct hybrid_zone_verdict verdict = { .used = full.used, .needs_resync = true };

	memset(full.used, 0xff, sizeof(full.used));
	scan->lost = scan->source->layout->zone_pages;
	for (; verdict.index < scan->lost; verdict.index++)
		keep_page(scan, &verdict);
	hybrid_report(scan->source, HYBRID_FOUND_FAULT,
		      "no member has a current zone map: all zones count as used, and what was never written may show old contents");
}

static void count_unused(struct array *array)
{
	for (__u64 row = 0, end; row < hybrid_rows(&array->layout); row = end) {
		end = end_of_run(array, row, hybrid_rows(&array->layout));
		if (is_used(array, row))
			continue;
		array->zones.unused_rows += end - row;
		if (array->print_records)
			printf("unused sector=%llu sectors=%llu\n", row * BLOCK_SECTORS,
			       (end - row) * BLOCK_SECTORS);
	}
}

void read_zones(struct array *array)
{
	/* A member that was forced in may have a page that a cut kept from the others, who went on. */
	struct hybrid_zone_scan scan = {
		.source = &array->source,
		.members = (journal_members(array) & ~array->forced) ?: journal_members(array),
		.page = keep_page,
	};
	const struct hybrid_layout *layout = &array->layout;
	struct zones *zones = &array->zones;

	if (!has_zone_map(array))
		return;
	zones->shift = hybrid_zone_shift_for(layout, layout->zone_pages);
	zones->pages = hybrid_alloc(layout->zone_pages * sizeof(*zones->pages));
	zones->states = hybrid_alloc(layout->zone_pages * sizeof(*zones->states));
	if (!scan.members)
		do_without_map(&scan);
	else if (hybrid_scan_zones(&scan))
		refuse("out of memory");
	if (has_sums(array))
		zones->first_pages = memcpy(hybrid_alloc(layout->zone_pages * sizeof(*zones->pages)), zones->pages,
					    layout->zone_pages * sizeof(*zones->pages));
	/* Beyond any that a cut left on an absent member. */
	zones->version = scan.version + HYBRID_COUNTER_SKIP;
	zones->resynced_pages = scan.lost + scan.doubtful;
	count_unused(array);
}

static bool is_due(const struct page_state *state)
{
	return state->is_dirty && !state->awaits_resync;
}

static void write_slots(struct array *array, int member, bool is_newest)
{
	struct zones *zones = &array->zones;

	for (__u32 index = 0; index < array->layout.zone_pages; index++) {
		struct page_state *state = &zones->states[index];

		if (is_due(state))
			state->is_written |= write_member(array, member,
				hybrid_zone_page_start(&array->layout, index, state->slot ^ !is_newest),
				&zones->pages[index], BLOCK_SECTORS);
	}
	flush_members(array);
}

/*
 * A member at a time and a slot at a time, since any copy may be the only good one (O21).  A page
 * that calls for a resync is left as it is until that is done, so that a later run does it too.
 */
void write_zones(struct array *array)
{
	struct zones *zones = &array->zones;
	bool has_work = false;
	int member;

	for (__u32 index = 0; zones->pages && index < array->layout.zone_pages; index++) {
		if (!is_due(&zones->states[index]))
			continue;
		hybrid_zone_page_seal(&zones->pages[index], &array->layout, index, ++zones->version);
		has_work = true;
	}
	if (!has_work)
		return;
	/* O29 */
	flush_members(array);
	for_each_bit(member, journal_members(array)) {
		write_slots(array, member, false);
		write_slots(array, member, true);
	}
	for (struct page_state *state = zones->states; state < zones->states + array->layout.zone_pages; state++) {
		if (is_due(state) && !state->is_written)
			refuse("no member takes a write to the zone map: run again on copies of them");
		state->is_dirty &= state->awaits_resync;
		state->is_written = false;
	}
}

/* Zeroes are their own parity.  Returns how many rows were unused. */
static __u64 fill_page(struct array *array, __u32 index, const void *zeroes)
{
	__u64 limit = first_row_in_page(array, index + 1), filled = 0;
	struct zones *zones = &array->zones;
	int member;

	for (__u64 row = first_row_in_page(array, index), end; row < limit; row = end) {
		end = end_of_run(array, row, min(limit, row + RUN_ROWS));
		if (is_used(array, row))
			continue;
		for_each_bit(member, array->members)
			write_blocks(array, member, row, end - row, zeroes);
		filled += end - row;
		zones->filled_rows += end - row;
		show_progress("zeroing unused space", zones->filled_rows, zones->unused_rows);
	}
	memset(zones->pages[index].used, 0xff, sizeof(zones->pages->used));
	zones->states[index].is_dirty |= !!filled;
	return filled;
}

/*
 * Parity must have been resynced, the journals retired (O31), and absent members recorded.  Until
 * a page says that its zones are used they read as zeroes anyway, so a cut changes nothing.
 */
void fill_zones(struct array *array)
{
	void *zeroes = hybrid_alloc(array->zones.unused_rows ? RUN_ROWS * BLOCK_BYTES : BLOCK_BYTES);
	__u32 pages = array->zones.pages ? array->layout.zone_pages : 0;
	__u64 unsaved = 0;

	for (__u32 index = 0; index < pages; index++)
		array->zones.states[index].awaits_resync = false;
	write_zones(array);
	for (__u32 index = 0; index < pages; index++) {
		unsaved += fill_page(array, index, zeroes);
		if (unsaved >= SAVE_ROWS) {
			write_zones(array);
			unsaved = 0;
		}
	}
	write_zones(array);
	free(zeroes);
}
