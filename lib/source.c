// SPDX-License-Identifier: GPL-2.0
/* Recovery's reads, which go around bad sectors, and its reports. */
#include "internal.h"

void hybrid_report(struct hybrid_source *source, enum hybrid_finding finding, const char *format, ...)
{
	va_list arguments;
	char text[200];

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	source->findings |= BIT(finding);
	source->report(source, finding, text);
}

/*
 * The newest checkpoint's flush did not reach the member (O6, O13), which may have lost its
 * cache.  The records that would make up for that are retired, and their space may be reused.
 */
void hybrid_check_tails(struct hybrid_source *source, int member, const struct hybrid_checkpoint *own)
{
	const struct hybrid_checkpoint *newest = source->checkpoint;
	bool freed_data = le64_to_cpu(newest->tail_lsn) > le64_to_cpu(own->tail_lsn);

	/* A fingerprint goes with its data. */
	if (freed_data || le64_to_cpu(newest->journal_tail_lsn) > le64_to_cpu(own->journal_tail_lsn))
		hybrid_report(source, HYBRID_DOUBT_PARITY,
			      "member %d may lack writes whose journal records were freed after it left",
			      member);
	if (freed_data)
		hybrid_report(source, HYBRID_DOUBT_WRITES,
			      "member %d may lack data that was freed from the log after it left", member);
}

int hybrid_image_init(struct hybrid_image *image, u32 sectors)
{
	image->data = hybrid_zalloc(sectors * SECTOR_SIZE);
	image->unread = hybrid_zalloc(sectors * sizeof(*image->unread));
	image->sectors = sectors;
	return image->data && image->unread ? 0 : -ENOMEM;
}

void hybrid_image_exit(struct hybrid_image *image)
{
	hybrid_release(image->data);
	hybrid_release(image->unread);
}

bool hybrid_read_sectors(struct hybrid_source *source, int member, u64 position, void *data,
			 u32 sectors)
{
	unsigned long failed;

	return !source->read(source, BIT(member), position, sectors, data, 0, &failed);
}

/* A bad sector can take seconds to fail, so each run that does is split only twice. */
static u32 read_run(struct hybrid_source *source, struct hybrid_image *image, int member,
		    u64 position, u32 first, u32 sectors)
{
	u32 physical = source->layout->physical_sectors, unread = 0, at;
	u32 step = sectors > HYBRID_BLOCK_SECTORS ? HYBRID_BLOCK_SECTORS : physical;
	void *data = image->data + first * SECTOR_SIZE;

	if (hybrid_read_sectors(source, member, position + first, data, sectors))
		return 0;
	if (sectors <= physical) {
		memset(data, 0, sectors * SECTOR_SIZE);
		memset(image->unread + first, true, sectors);
		return sectors;
	}
	for (at = first; at < first + sectors; at += step)
		unread += read_run(source, image, member, position, at, step);
	return unread;
}

u32 hybrid_image_read(struct hybrid_source *source, struct hybrid_image *image, int member,
		      u64 position)
{
	memset(image->unread, false, image->sectors);
	return read_run(source, image, member, position, 0, image->sectors);
}

bool hybrid_image_lacks(const struct hybrid_image *image, u32 first, u32 sectors)
{
	return first < image->sectors &&
	       memchr(image->unread + first, true, min(sectors, image->sectors - first));
}

bool hybrid_image_hides_record(const struct hybrid_image *image, u32 offset)
{
	const struct hybrid_seal *seal = image->data + offset * SECTOR_SIZE;

	return offset < image->sectors &&
	       hybrid_image_lacks(image, offset, le32_to_cpu(seal->magic) == HYBRID_RECORD_MAGIC ?
						 HYBRID_BLOCK_SECTORS : 1);
}

static u32 room_for(const struct hybrid_layout *layout, enum hybrid_record_type type)
{
	return type == HYBRID_RECORD_JOURNAL ? layout->journal_sectors :
	       type == HYBRID_RECORD_LOG ? hybrid_summary_offset(layout) : layout->segment_sectors;
}

const struct hybrid_record *hybrid_record_at(const struct hybrid_layout *layout, const void *slot,
					     enum hybrid_record_type type, u32 offset)
{
	const struct hybrid_record *record = slot + offset * SECTOR_SIZE;
	u32 room = room_for(layout, type);

	if (offset >= room || le32_to_cpu(record->seal.magic) != HYBRID_RECORD_MAGIC ||
	    hybrid_record_check(record, (room - offset) * SECTOR_SIZE, layout, type, offset))
		return NULL;
	return record;
}

static bool has_payload_at(const struct hybrid_record *record, const void *slot, u32 offset)
{
	const struct hybrid_entry *entry;

	for (entry = record->entry; entry < record->entry + le16_to_cpu(record->entries); entry++)
		if (hybrid_entry_has_payload(entry) &&
		    offset - le16_to_cpu(entry->offset) < le32_to_cpu(entry->sectors))
			return hybrid_payload_is_intact(record, entry, slot);
	return false;
}

/*
 * The payloads of @last are user data, and are passed over.  Only those that are intact:
 * its head may be stale, with newer records where its payloads were.
 */
const struct hybrid_record *hybrid_record_after(const struct hybrid_layout *layout, const void *slot,
						enum hybrid_record_type type,
						const struct hybrid_record *last)
{
	u32 offset = last ? le16_to_cpu(last->offset) + layout->physical_sectors : 0;

	for (; offset < room_for(layout, type); offset += layout->physical_sectors) {
		const struct hybrid_record *record = hybrid_record_at(layout, slot, type, offset);

		if (record && !(last && has_payload_at(last, slot, offset)))
			return record;
	}
	return NULL;
}
