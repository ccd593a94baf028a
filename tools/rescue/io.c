// SPDX-License-Identifier: GPL-2.0
/* Errors, I/O to the current devices, and RAID5's geometry. */
#include <stdarg.h>

#include "rescue.h"

enum algorithm {
	LEFT_ASYMMETRIC, RIGHT_ASYMMETRIC, LEFT_SYMMETRIC, RIGHT_SYMMETRIC, PARITY_FIRST, PARITY_LAST
};

static void say(const char *format, va_list arguments)
{
	fflush(stdout);
	fputs("md-hybrid-rescue: ", stderr);
	vfprintf(stderr, format, arguments);
	fputc('\n', stderr);
}

void refuse(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	say(format, arguments);
	exit(STATUS_REFUSED);
}

void note_fault(struct array *array, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	say(format, arguments);
	va_end(arguments);
	array->faults++;
}

/* Returns the new element, zeroed. */
void *grow(void *pointer, size_t *count, size_t *room, size_t size)
{
	char **elements = pointer;

	if (*count == *room) {
		*room = *room * 3 / 2 + 16;
		*elements = reallocarray(*elements, *room, size);
		if (!*elements)
			refuse("out of memory");
	}
	return memset(*elements + (*count)++ * size, 0, size);
}

void xor_into(void *result, const void *data, size_t bytes)
{
	for (size_t i = 0; i < bytes / sizeof(__u64); i++)
		((__u64 *)result)[i] ^= ((const __u64 *)data)[i];
}

static __u64 sector_of(struct array *array, int member, __u64 position)
{
	return hybrid_device_sector(&array->layout, member, array->devices[member]->data_offset,
				    position);
}

bool read_member(struct array *array, int member, __u64 position, void *data, __u32 sectors)
{
	return array->devices[member] &&
	       !hybrid_disk_read(array->devices[member], sector_of(array, member, position), data,
				 sectors);
}

/* A member that is absent is passed over. */
void write_member(struct array *array, int member, __u64 position, const void *data, __u32 sectors)
{
	struct hybrid_disk *disk = array->devices[member];
	const char *fault = disk ? hybrid_disk_write(disk, sector_of(array, member, position), data,
						     sectors) :
				   NULL;

	if (fault)
		refuse("cannot write to %s: %s.  Run again without it, or on a copy of it.",
		       disk->path, fault);
}

void flush_members(struct array *array)
{
	int member;

	for_each_bit(member, array->present) {
		const char *fault = hybrid_disk_flush(array->devices[member]);

		if (fault)
			refuse("cannot flush %s: %s", array->devices[member]->path, fault);
	}
}

/* md no longer writes to such a block, so it may well read, with old data. */
static bool is_listed_bad(struct array *array, int member, __u64 row)
{
	__u64 sector = sector_of(array, member, row * PAGE_SECTORS);

	for (int i = 0; i < array->bad_count[member]; i++)
		if (array->bad[member][i].start < sector + PAGE_SECTORS &&
		    array->bad[member][i].end > sector)
			return true;
	return false;
}

void read_row(struct array *array, __u64 row, struct row *buffer)
{
	int member;

	buffer->missing = hybrid_all_members(&array->layout) & ~array->present;
	buffer->failed = 0;
	for_each_bit(member, hybrid_all_members(&array->layout) & array->present) {
		if (is_listed_bad(array, member, row))
			buffer->missing |= BIT(member);
		else if (!read_member(array, member, row * PAGE_SECTORS, buffer->column[member],
				      PAGE_SECTORS))
			buffer->failed |= BIT(member);
	}
	buffer->missing |= buffer->failed;
}

/* Says so, if parity cannot make up for what is missing. */
bool is_broken(struct array *array, __u64 row, const struct row *buffer)
{
	if (__builtin_popcount(buffer->missing) < 2)
		return false;
	printf("lost the blocks of members %#x in the row at member sector %llu\n", buffer->missing,
	       row * PAGE_SECTORS);
	array->broken_rows++;
	return true;
}

/* From all the others. */
void compute_column(struct array *array, struct row *buffer, int member)
{
	int other;

	memset(buffer->column[member], 0, PAGE);
	for_each_bit(other, hybrid_data_members(&array->layout, member))
		xor_into(buffer->column[member], buffer->column[other], PAGE);
}

int parity_of(const struct array *array, __u64 row)
{
	__u32 members = array->layout.members;
	__u32 turn = row / (array->freshest->chunk_sectors / PAGE_SECTORS) % members;

	switch (array->freshest->algorithm) {
	case LEFT_ASYMMETRIC:
	case LEFT_SYMMETRIC:
		return members - 1 - turn;
	case RIGHT_ASYMMETRIC:
	case RIGHT_SYMMETRIC:
		return turn;
	case PARITY_FIRST:
		return 0;
	case PARITY_LAST:
		return members - 1;
	}
	refuse("layout %u is not one of RAID5's", array->freshest->algorithm);
}

/* Sets the page's row and member from its number. */
void locate(const struct array *array, struct page *page)
{
	__u32 members = array->layout.members, algorithm = array->freshest->algorithm;
	__u32 chunk_pages = array->freshest->chunk_sectors / PAGE_SECTORS;
	__u64 chunk = page->number / chunk_pages;
	int column = chunk % (members - 1), parity;

	page->row = chunk / (members - 1) * chunk_pages + page->number % chunk_pages;
	parity = parity_of(array, page->row);
	if (algorithm == LEFT_SYMMETRIC || algorithm == RIGHT_SYMMETRIC)
		page->member = (parity + 1 + column) % members;
	else
		page->member = column + (column >= parity);
}
