// SPDX-License-Identifier: GPL-2.0
/* Headers, checkpoints and records as text, under the names that the format gives their fields. */
#include "rescue.h"

#define FIELD(structure, name) \
	printf(" " #name "=%llu", sizeof((structure)->name) == 8 ? \
	       (__u64)__le64_to_cpu((structure)->name) : (__u64)__le32_to_cpu((structure)->name))

static void print_header(const struct hybrid_layout *layout)
{
	static const char *const placements[] = { "members", "device", "pair" };

	printf("  header id=%016llx lineage=%016llx members=%u placement=%s in_front=%u home_sectors=%llu region_sectors=%llu device_sectors=%llu\n",
	       layout->id, layout->lineage, layout->members, placements[layout->placement],
	       layout->in_front, layout->home_sectors, layout->region_sectors,
	       layout->device_sectors);
	printf("    journal_start=%llu journal_sectors=%u segment_start=%llu segment_sectors=%u slots=%u max_segments=%u tail_slots=%u logical_sectors=%u block_sectors=%u\n",
	       layout->journal_start, layout->journal_sectors, layout->segment_start,
	       layout->segment_sectors, layout->slots, layout->max_segments, layout->scan_slots,
	       layout->logical_sectors, layout->physical_sectors);
}

static void print_zone_area(const struct hybrid_layout *layout)
{
	printf("    zone_start=%llu zone_pages=%u zone_key=%08x zone_sectors=%llu\n", layout->zone_start,
	       layout->zone_pages, layout->zone_key,
	       (__u64)BLOCK_SECTORS << hybrid_zone_shift_for(layout, layout->zone_pages));
}

static void print_sum_area(const struct hybrid_layout *layout)
{
	struct hybrid_sum_table table = hybrid_sum_table(layout);

	printf("    sum_start=%llu sum_sectors=%llu sum_pages=%u sum_page_rows=%u sum_extent=%u\n", table.start,
	       table.sectors, table.pages, table.page_rows, table.extent);
}

static void print_checkpoint(const struct hybrid_checkpoint *cp, const struct hybrid_layout *layout)
{
	FIELD(cp, generation);
	FIELD(cp, settled);
	FIELD(cp, member);
	printf(" members=%#x %s\n   ", __le32_to_cpu(cp->members),
	       hybrid_region_is_empty(cp) ? "vacant" : cp->flags ? "clean" : "active");
	FIELD(cp, tail_seq);
	FIELD(cp, stable_seq);
	FIELD(cp, stable_segments);
	FIELD(cp, tail_lsn);
	FIELD(cp, journal_tail_lsn);
	FIELD(cp, dirty_sectors);
	if (layout->checksums) {
		printf("\n    sum_key=%016llx", (__u64)__le64_to_cpu(cp->sum_key));
		FIELD(cp, summed_rows);
		FIELD(cp, checksum_errors);
	}
	putchar('\n');
}

void print_device(struct hybrid_disk *disk)
{
	printf("%s: level=%u role=", disk->path, disk->level);
	if (disk->role < 0)
		fputs(disk->role == HYBRID_ROLE_MIRROR ? "mirror" : "spare", stdout);
	else
		printf("%d", disk->role);
	printf(" events=%llu data_offset=%llu chunk_sectors=%u layout=%u\n", disk->events,
	       disk->data_offset, disk->chunk_sectors, disk->algorithm);
	if (disk->region.fault) {
		printf("  header: %s\n", disk->region.fault);
		return;
	}
	print_header(&disk->region.layout);
	printf("    version=%u compat=%#x ro_compat=%#x parities=%u\n",
	       __le32_to_cpu(disk->region.label->header.version),
	       disk->region.layout.compat, disk->region.layout.ro_compat, disk->region.layout.parities);
	if (disk->region.layout.zone_pages)
		print_zone_area(&disk->region.layout);
	if (disk->region.layout.checksums)
		print_sum_area(&disk->region.layout);
	for (int slot = 0; slot < HYBRID_CHECKPOINT_SLOTS; slot++) {
		const struct hybrid_checkpoint *cp = &disk->region.label->checkpoints[slot];
		const char *fault = cp->seal.magic ?
				    hybrid_checkpoint_check(cp, &disk->region.layout) : "unused";

		printf("  checkpoint %d", slot);
		if (fault)
			printf(": %s\n", fault);
		else
			print_checkpoint(cp, &disk->region.layout);
	}
}

/* One that has been checked. */
void print_record(const struct hybrid_record *record)
{
	static const char *const types[] = { NULL, "log", "summary", "journal" };
	static const char *const kinds[] = { NULL, "data", "invalidate", "partial", "whole", "intent",
					     "delta_old", "delta_new", "lost", "fingerprint" };

	printf("%s member=%d", types[record->type], record->member[0]);
	FIELD(record, seq);
	FIELD(record, lsn);
	printf(" offset=%u back=%u", __le16_to_cpu(record->offset), __le16_to_cpu(record->back));
	for (int copy = 0; copy < record->copies; copy++)
		printf(" copy=%d:%llu", record->member[copy],
		       __le64_to_cpu(record->start[copy]) + __le16_to_cpu(record->offset));
	putchar('\n');
	for (int i = 0; i < __le16_to_cpu(record->entries); i++) {
		printf("  %s", hybrid_entry_is_witness(&record->entry[i]) ? "witness" : kinds[record->entry[i].kind]);
		FIELD(&record->entry[i], sector);
		FIELD(&record->entry[i], sectors);
		FIELD(&record->entry[i], arg);
		putchar('\n');
	}
}

static void print_sum_page(struct array *array, __u64 first, __u64 end)
{
	const struct sum_page *page = sum_page_of(array, first);
	__u32 known = 0;
	__u64 position;

	for (__u32 i = 0; i < (end - first) * array->layout.members; i++)
		known += page->sums[i] != HYBRID_SUM_UNKNOWN;
	printf("sums page=%u sector=%llu sectors=%llu known=%u", page->index, first * BLOCK_SECTORS,
	       (end - first) * BLOCK_SECTORS, known);
	for (__u32 copy = 0; copy < HYBRID_SUM_COPIES; copy++) {
		int member = hybrid_sum_page_place(&array->sums.table, page->index, copy, &position);

		printf(" copy=%d:%llu", member, position);
	}
	printf("%s%s\n", page->is_unconfirmed ? " unconfirmed" : "", page->needs_repair ? " differs" : "");
}

/* The pages of the table that have a used row. */
void print_sums(struct array *array)
{
	__u64 rows = hybrid_rows(&array->layout);

	for (__u64 first = 0, end; has_sums(array) && first < rows; first = end) {
		end = min(first + array->sums.table.page_rows, rows);
		if (is_used(array, first) || end_of_run(array, first, end) < end)
			print_sum_page(array, first, end);
	}
}
