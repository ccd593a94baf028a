// SPDX-License-Identifier: GPL-2.0
/* The log: finding its segments, and the newest entry for each sector. */
#include "rescue.h"

struct scan {
	struct array	*array;
	const struct hybrid_layout *layout;
	__u32		unseen;			/* devices whose tail could not be read */
	__u32		stable_segments;

	VECTOR(struct hybrid_record *) found;	/* a summary or a first record, from each copy */
};

static bool has_copy(const struct array *array, int member, __u64 seq)
{
	return array->devices[member] && array->since_seq[member] <= seq;
}

static bool names_place(const struct hybrid_record *record, int member, __u64 start)
{
	int copy = record->copies > 1 && record->member[1] == member;

	return record->member[copy] == member && __le64_to_cpu(record->start[copy]) == start;
}

/* A slot keeps its old contents until it is reused, so the number must fit too. */
static bool look_at(struct scan *scan, int member, __u64 position, bool in_tail)
{
	const struct hybrid_checkpoint *cp = scan->array->checkpoint;
	const struct hybrid_layout *layout = scan->layout;
	__u64 start = hybrid_slot_start(layout, position % layout->slots), seq;
	__u32 offset = in_tail ? 0 : hybrid_summary_offset(layout);
	__u32 sectors = in_tail ? PAGE_SECTORS : hybrid_summary_sectors(layout);
	struct hybrid_record *record = hybrid_alloc(sectors * 512);
	bool good = read_member(scan->array, member, start + offset, record, sectors);

	if (!good && in_tail)
		scan->unseen |= BIT(member);
	good = good &&
	       !hybrid_record_check(record, sectors * 512, layout,
				    in_tail ? HYBRID_RECORD_LOG : HYBRID_RECORD_SUMMARY, offset);
	seq = __le64_to_cpu(record->seq);
	good = good && seq >= __le64_to_cpu(cp->tail_seq) &&
	       in_tail == (seq >= __le64_to_cpu(cp->stable_seq)) &&
	       has_copy(scan->array, member, seq) && names_place(record, member, start);
	if (good)
		*push(scan->found) = record;
	else
		free(record);
	return good;
}

static void scan_ring(struct scan *scan, int member)
{
	const struct hybrid_disk_ring *ring = &scan->array->checkpoint->rings[member];
	__u64 tail = __le64_to_cpu(ring->tail), stable = __le64_to_cpu(ring->stable);
	__u64 end = stable + (scan->array->crashed ? scan->layout->tail_slots : 0);

	for (__u64 position = tail; position < end && position < tail + scan->layout->slots;
	     position++)
		look_at(scan, member, position, position >= stable);
}

static void add_piece(struct array *array, const struct hybrid_record *record,
		      const struct hybrid_entry *entry)
{
	__u64 lsn = __le64_to_cpu(record->lsn) + __le32_to_cpu(entry->arg);

	if (lsn >= __le64_to_cpu(array->checkpoint->tail_lsn))
		*push(array->pieces) = (struct piece){
			.lsn = lsn,
			.sector = __le64_to_cpu(entry->sector),
			.sectors = __le32_to_cpu(entry->sectors),
			.crc = __le32_to_cpu(entry->crc),
			.segment = array->segments.count - 1,
			.offset = __le16_to_cpu(entry->offset),
			.kind = entry->kind,
		};
}

static struct hybrid_record *record_at(struct scan *scan, char *image, __u32 offset,
				       const struct hybrid_record *first)
{
	size_t left = (hybrid_summary_offset(scan->layout) - offset) * 512;
	struct hybrid_record *record = (void *)(image + offset * 512);

	return !hybrid_record_check(record, left, scan->layout, HYBRID_RECORD_LOG, offset) &&
	       hybrid_record_follows(record, first) ? record : NULL;
}

/* An entry counts if either copy has it whole. */
static void load_tail(struct scan *scan, struct segment *segment, const struct hybrid_record *first)
{
	__u32 sectors = hybrid_summary_offset(scan->layout), offset = 0;
	char *images[HYBRID_COPIES];
	struct array *array = scan->array;
	struct hybrid_record *record;
	int copies = 0;

	for (int copy = 0; copy < HYBRID_COPIES; copy++)
		images[copy] = hybrid_alloc(sectors * 512);
	for (int copy = 0; copy < first->copies; copy++)
		copies += has_copy(array, segment->member[copy], segment->seq) &&
			  read_member(array, segment->member[copy], segment->start[copy],
				      images[copies], sectors);
	if (!copies)
		refuse("mirror segment %llu: neither copy can be read", segment->seq);
	while ((record = record_at(scan, images[0], offset, first) ?:
				 record_at(scan, images[1], offset, first))) {
		int entries = __le16_to_cpu(record->entries);

		memmove(images[0] + offset * 512, record, hybrid_record_bytes(entries));
		if (array->print_records)
			print_record(segment->member[0], record);
		for (const struct hybrid_entry *entry = record->entry;
		     entry < record->entry + entries; entry++) {
			size_t at = __le16_to_cpu(entry->offset) * 512;

			if (!hybrid_payload_is_intact(entry, images[0])) {
				if (copies < 2 || !hybrid_payload_is_intact(entry, images[1]))
					continue;
				memcpy(images[0] + at, images[1] + at,
				       __le32_to_cpu(entry->sectors) * 512);
			}
			add_piece(array, record, entry);
		}
		offset += __le32_to_cpu(record->sectors);
	}
	segment->image = images[0];
	segment->image_sectors = offset;
	free(images[1]);
}

static void load_segment(struct scan *scan, const struct hybrid_record *record, int copies_found)
{
	struct array *array = scan->array;
	struct segment *segment = push(array->segments);

	segment->seq = __le64_to_cpu(record->seq);
	for (int copy = 0; copy < record->copies; copy++) {
		segment->member[copy] = record->member[copy];
		segment->start[copy] = __le64_to_cpu(record->start[copy]);
		copies_found -= has_copy(array, record->member[copy], segment->seq);
	}
	if (record->type == HYBRID_RECORD_LOG) {
		load_tail(scan, segment, record);
		return;
	}
	if (copies_found < 0)
		note_fault(array, "mirror segment %llu: one copy of its summary is bad",
			   segment->seq);
	if (array->print_records)
		print_record(record->member[0], record);
	for (int i = 0; i < __le16_to_cpu(record->entries); i++)
		add_piece(array, record, &record->entry[i]);
	scan->stable_segments++;
}

static int compare(__u64 left, __u64 right)
{
	return (left > right) - (left < right);
}

static int by_seq(const void *a, const void *b)
{
	return compare(__le64_to_cpu((*(struct hybrid_record *const *)a)->seq),
		       __le64_to_cpu((*(struct hybrid_record *const *)b)->seq));
}

/* To go on without some of the log would bring old data back in its place. */
static void check_complete(struct scan *scan)
{
	struct array *array = scan->array;
	const struct hybrid_checkpoint *cp = array->checkpoint;
	__u32 writers = __le32_to_cpu(cp->members | cp->tail_members) &
			hybrid_log_devices(scan->layout);
	__u32 unseen = writers & (scan->unseen | ~array->present);
	int member;

	if (scan->stable_segments != __le32_to_cpu(cp->stable_segments))
		refuse("found %u of the mirror's %u segments: both copies of the others are missing or damaged",
		       scan->stable_segments, __le32_to_cpu(cp->stable_segments));
	for_each_bit(member, writers)
		if ((scan->unseen & writers) &&
		    !has_copy(array, member, __le64_to_cpu(cp->stable_seq)))
			unseen |= BIT(member);
	if (array->crashed && __builtin_popcount(unseen) >= (int)hybrid_copies(scan->layout))
		refuse("the end of the log cannot be read on members %#x", unseen);
}

void read_log(struct array *array)
{
	struct scan scan = { .array = array, .layout = &array->layout };
	__u32 devices = array->present & hybrid_log_devices(&array->layout);
	size_t first, end;
	int member;

	if (!hybrid_log_is_needed(array->checkpoint, &array->layout))
		return;
	array->log_is_missing = !devices;
	if (!devices)
		return;
	for_each_bit(member, devices)
		scan_ring(&scan, member);
	if (scan.found.count)
		qsort(scan.found.at, scan.found.count, sizeof(*scan.found.at), by_seq);
	for (first = 0; first < scan.found.count; first = end) {
		for (end = first + 1;
		     end < scan.found.count && !by_seq(&scan.found.at[first], &scan.found.at[end]);)
			free(scan.found.at[end++]);
		load_segment(&scan, scan.found.at[first], end - first);
		free(scan.found.at[first]);
	}
	free(scan.found.at);
	check_complete(&scan);
}

/* The entries of one record never overlap. */
static int by_lsn(const void *a, const void *b)
{
	return compare(((const struct piece *)a)->lsn, ((const struct piece *)b)->lsn);
}

static int by_number(const void *a, const void *b)
{
	return compare(((const struct page *)a)->number, ((const struct page *)b)->number);
}

static int by_row(const void *a, const void *b)
{
	return compare(((const struct page *)a)->row, ((const struct page *)b)->row);
}

/* One for each that a piece of data touches, by number. */
static void list_pages(struct array *array)
{
	size_t kept = 0;

	for (struct piece *piece = array->pieces.at; piece < array->pieces.at + array->pieces.count;
	     piece++)
		for (__u64 number = piece->sector / PAGE_SECTORS;
		     piece->kind != HYBRID_ENTRY_INVALIDATE &&
		     number * PAGE_SECTORS < piece->sector + piece->sectors;
		     number++)
			push(array->pages)->number = number;
	if (array->pages.count)
		qsort(array->pages.at, array->pages.count, sizeof(struct page), by_number);
	for (size_t i = 0; i < array->pages.count; i++)
		if (!kept || array->pages.at[i].number != array->pages.at[kept - 1].number)
			array->pages.at[kept++] = array->pages.at[i];
	array->pages.count = kept;
}

static void apply(struct array *array, size_t index)
{
	const struct piece *piece = &array->pieces.at[index];
	size_t low = 0, high = array->pages.count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (array->pages.at[middle].number < piece->sector / PAGE_SECTORS)
			low = middle + 1;
		else
			high = middle;
	}
	for (; low < array->pages.count; low++) {
		struct page *page = &array->pages.at[low];

		if (page->number * PAGE_SECTORS >= piece->sector + piece->sectors)
			break;
		for (int i = 0; i < PAGE_SECTORS; i++)
			if (page->number * PAGE_SECTORS + i - piece->sector < piece->sectors)
				page->piece[i] = piece->kind == HYBRID_ENTRY_INVALIDATE ? 0 :
											  index + 1;
	}
}

void map_log(struct array *array)
{
	static const __u32 none[PAGE_SECTORS];
	size_t kept = 0;

	if (!array->pieces.count)
		return;
	qsort(array->pieces.at, array->pieces.count, sizeof(struct piece), by_lsn);
	list_pages(array);
	for (size_t i = 0; i < array->pieces.count; i++)
		apply(array, i);
	for (size_t i = 0; i < array->pages.count; i++) {
		locate(array, &array->pages.at[i]);
		if (memcmp(array->pages.at[i].piece, none, sizeof(none)))
			array->pages.at[kept++] = array->pages.at[i];
	}
	array->pages.count = kept;
	if (kept)
		qsort(array->pages.at, kept, sizeof(struct page), by_row);
}

/* Returns false if no copy is good.  With @check_all, a bad one is reported. */
bool fetch_piece(struct array *array, const struct piece *piece, void *data, bool check_all)
{
	static _Alignas(PAGE) char buffer[PAGE];
	const struct segment *segment = &array->segments.at[piece->segment];
	bool found = false;

	if (piece->kind != HYBRID_ENTRY_DATA)
		return false;
	if (segment->image)
		return memcpy(data, (char *)segment->image + piece->offset * 512,
			      piece->sectors * 512);
	for (__u32 copy = 0; copy < hybrid_copies(&array->layout) && (check_all || !found); copy++) {
		int member = segment->member[copy];

		if (!has_copy(array, member, segment->seq))
			continue;
		if (read_member(array, member, segment->start[copy] + piece->offset, buffer,
				piece->sectors) &&
		    hybrid_crc(buffer, piece->sectors * 512) == piece->crc)
			found = memcpy(data, buffer, piece->sectors * 512);
		else if (check_all)
			note_fault(array, "%s has a bad copy of %u sectors at %llu",
				   array->devices[member]->path, piece->sectors, piece->sector);
	}
	return found;
}

/* What is about to go home must not vanish from the log with one more member. */
void repair_tail(struct array *array)
{
	for (size_t i = 0; i < array->segments.count; i++) {
		const struct segment *segment = &array->segments.at[i];

		for (__u32 copy = 0; segment->image && copy < hybrid_copies(&array->layout); copy++)
			write_member(array, segment->member[copy], segment->start[copy],
				     segment->image, segment->image_sectors);
	}
}
