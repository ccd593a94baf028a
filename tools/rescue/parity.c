// SPDX-License-Identifier: GPL-2.0
/* After a crash: the true parity of the rows in the journals, by on-disk-format.md's rules. */
#include "rescue.h"

static struct row buffer;

static void xor_columns(char *result, __u32 columns, int sector)
{
	int member;

	for_each_bit(member, columns)
		xor_into(result, buffer.column[member] + sector * 512, 512);
}

static void solve_sector(struct array *array, struct fix *fix, int sector)
{
	__u32 data = hybrid_data_members(&array->layout, fix->parity), missing = buffer.missing;
	char *parity = fix->page + sector * 512;
	int member;

	if (!(missing & data)) {
		memset(parity, 0, 512);
		xor_columns(parity, data, sector);
	} else if (fix->indebted & BIT(sector)) {
		xor_columns(parity, BIT(fix->parity) | (fix->logged & ~missing), sector);
		for_each_bit(member, fix->logged & missing)
			xor_into(parity, fix->values[member] + sector * 512, 512);
	} else if ((fix->partial & BIT(sector)) && !(fix->columns[sector] & missing)) {
		xor_columns(parity, fix->columns[sector], sector);
	} else {
		memcpy(parity, buffer.column[fix->parity] + sector * 512, 512);
	}
}

/* Returns how many rows have stale parity. */
size_t solve_rows(struct array *array)
{
	size_t stale = 0;

	for (size_t i = 0; i < array->fixes.count; i++) {
		struct fix *fix = array->fixes.at[i];

		read_row(array, fix->row, &buffer);
		fix->unsolved = is_broken(array, fix->row, &buffer);
		if (fix->unsolved)
			continue;
		for (int sector = 0; sector < PAGE_SECTORS; sector++)
			solve_sector(array, fix, sector);
		stale += (buffer.missing & BIT(fix->parity)) ||
			 memcmp(fix->page, buffer.column[fix->parity], PAGE);
		if (!(buffer.failed & ~BIT(fix->parity)))
			continue;
		/* It may read again later, and must then agree with parity. */
		fix->unread = __builtin_ctz(buffer.failed);
		memcpy(buffer.column[fix->parity], fix->page, PAGE);
		compute_column(array, &buffer, fix->unread);
		fix->block = memcpy(hybrid_alloc(PAGE), buffer.column[fix->unread], PAGE);
	}
	return stale;
}

/* A debt rests on the parity on disk, so a second run would apply it twice. */
static void pay_debts(struct array *array, int member)
{
	struct draft *draft = new_draft(array, member);

	for (size_t i = 0; i < array->fixes.count; i++) {
		struct fix *fix = array->fixes.at[i];

		if (fix->parity != member || !fix->indebted || fix->unsolved)
			continue;
		if (!draft_has_room(draft, 1) && !draft_next_slot(draft))
			refuse("the journal of member %d has no room to pay its debts", member);
		draft_add(draft, fix->row * PAGE_SECTORS, PAGE_SECTORS, 0, fix->page);
	}
	draft_write(draft);
	free(draft);
}

/* With a member absent, its column is whatever parity says. */
static void resync_row(struct array *array, __u64 row, int parity)
{
	static char old[PAGE];
	int member;

	read_row(array, row, &buffer);
	if (buffer.missing != buffer.failed || __builtin_popcount(buffer.failed) > 1)
		return;
	member = buffer.failed ? __builtin_ctz(buffer.failed) : parity;
	memcpy(old, buffer.column[member], PAGE);
	compute_column(array, &buffer, member);
	if (buffer.failed || memcmp(old, buffer.column[member], PAGE))
		write_member(array, member, row * PAGE_SECTORS, buffer.column[member], PAGE_SECTORS);
}

static int by_start(const void *a, const void *b)
{
	const struct range *left = a, *right = b;

	return left->parity != right->parity ? left->parity - right->parity :
	       (left->start > right->start) - (left->start < right->start);
}

static void resync_ranges(struct array *array)
{
	__u64 done = 0;

	if (!array->ranges.count || (hybrid_all_members(&array->layout) & ~array->present))
		return;
	qsort(array->ranges.at, array->ranges.count, sizeof(struct range), by_start);
	for (struct range *range = array->ranges.at; range < array->ranges.at + array->ranges.count;
	     range++) {
		if (range > array->ranges.at && range->parity != range[-1].parity)
			done = 0;
		for (done = hybrid_clamp(done, range->start, ~0ULL); done < range->end; done++)
			if (parity_of(array, done) == range->parity)
				resync_row(array, done, range->parity);
	}
}

void restore_parity(struct array *array)
{
	int member;

	for (size_t i = 0; i < array->fixes.count; i++) {
		struct fix *fix = array->fixes.at[i];

		if (fix->block)
			write_member(array, fix->unread, fix->row * PAGE_SECTORS, fix->block,
				     PAGE_SECTORS);
	}
	flush_members(array);
	for_each_bit(member, array->present & hybrid_all_members(&array->layout))
		pay_debts(array, member);
	for (size_t i = 0; i < array->fixes.count; i++) {
		struct fix *fix = array->fixes.at[i];

		if (!fix->unsolved)
			write_member(array, fix->parity, fix->row * PAGE_SECTORS, fix->page,
				     PAGE_SECTORS);
	}
	resync_ranges(array);
}
