// SPDX-License-Identifier: GPL-2.0
/*
 * Building a record.  The head's size depends on the final number of entries,
 * so it is laid down last, just before the payload, and the two go out as one
 * contiguous write.
 */
#include <md-hybrid/builder.h>
#include <md-hybrid/recover.h>

#define BUFFER_BYTES(builder)	(2 * HYBRID_BLOCK_BYTES + (builder)->room * SECTOR_SIZE)

_Static_assert(sizeof(struct hybrid_record) + HYBRID_RECORD_ENTRIES * sizeof(struct hybrid_entry) <=
	       HYBRID_BLOCK_BYTES, "a head must fit one block");

int hybrid_builder_init_sized(struct hybrid_builder *builder, const struct hybrid_layout *layout,
			      u32 room)
{
	builder->room = room;
	builder->layout = layout;
	builder->buffer = hybrid_zalloc_linear(BUFFER_BYTES(builder));
	builder->head_bytes = 0;
	hybrid_builder_reset(builder);
	hybrid_builder_place(builder, 0, layout->physical_sectors);
	return builder->buffer ? 0 : -ENOMEM;
}

int hybrid_builder_init(struct hybrid_builder *builder, const struct hybrid_layout *layout)
{
	return hybrid_builder_init_sized(builder, layout, HYBRID_RECORD_SECTORS);
}

void hybrid_builder_exit(struct hybrid_builder *builder)
{
	hybrid_release_linear(builder->buffer, BUFFER_BYTES(builder));
}

void hybrid_builder_reset(struct hybrid_builder *builder)
{
	builder->count = 0;
	builder->sectors = 0;
	builder->base = 0;
}

/* A disk that joined later may have larger sectors than the header says. */
void hybrid_builder_place(struct hybrid_builder *builder, u64 nonce, u32 physical_sectors)
{
	if (builder->count)
		return;
	builder->nonce = nonce;
	builder->physical_sectors = physical_sectors;
}

static u32 length_of(const struct hybrid_builder *builder, u32 entries, u32 sectors)
{
	return round_up(hybrid_head_sectors(builder->layout, entries) + sectors,
			builder->physical_sectors);
}

u32 hybrid_builder_length(const struct hybrid_builder *builder)
{
	return length_of(builder, builder->count, builder->sectors);
}

bool hybrid_builder_fits(const struct hybrid_builder *builder, u32 entries, u32 sectors, u32 room)
{
	entries += builder->count;
	sectors += builder->sectors;
	return entries <= HYBRID_RECORD_ENTRIES && sectors <= builder->room &&
	       length_of(builder, entries, sectors) <= room;
}

struct hybrid_entry *hybrid_builder_set(struct hybrid_builder *builder, u32 index, u32 offset,
					enum hybrid_entry_kind kind, u64 sector, u32 sectors)
{
	struct hybrid_entry *entry = &builder->entries[index];

	*entry = (struct hybrid_entry){
		.sector = cpu_to_le64(sector),
		.sectors = cpu_to_le32(sectors),
		.kind = kind,
	};
	if (hybrid_entry_has_payload(entry))
		entry->offset = cpu_to_le16(offset);
	return entry;
}

void hybrid_builder_extend(struct hybrid_builder *builder, u32 count, u32 sectors)
{
	builder->count = count;
	builder->sectors = sectors;
}

struct hybrid_entry *hybrid_builder_add(struct hybrid_builder *builder, enum hybrid_entry_kind kind,
					u64 sector, u32 sectors)
{
	struct hybrid_entry *entry = hybrid_builder_set(builder, builder->count++, builder->sectors, kind, sector,
							sectors);

	if (hybrid_entry_has_payload(entry))
		builder->sectors += sectors;
	return entry;
}

struct hybrid_entry *hybrid_builder_add_all(struct hybrid_builder *builder,
					    const struct hybrid_builder *from)
{
	struct hybrid_entry *first = &builder->entries[builder->count];
	const struct hybrid_entry *entry;

	for (entry = from->entries; entry < from->entries + from->count; entry++)
		hybrid_builder_add(builder, entry->kind, le64_to_cpu(entry->sector),
				   le32_to_cpu(entry->sectors))->flags = entry->flags;
	return first;
}

void hybrid_builder_copy_payloads(struct hybrid_builder *builder, struct hybrid_entry *first,
				  const struct hybrid_builder *from)
{
	u32 i;

	for (i = 0; i < from->count; i++) {
		if (!hybrid_entry_has_payload(&first[i]))
			continue;
		memcpy(hybrid_builder_payload(builder, &first[i]),
		       hybrid_builder_payload(from, &from->entries[i]),
		       le32_to_cpu(first[i].sectors) * SECTOR_SIZE);
		hybrid_builder_checksum(builder, &first[i]);
	}
}

void *hybrid_builder_payload(const struct hybrid_builder *builder, const struct hybrid_entry *entry)
{
	return builder->buffer + HYBRID_BLOCK_BYTES +
	       (le16_to_cpu(entry->offset) - builder->base) * SECTOR_SIZE;
}

void hybrid_builder_checksum(const struct hybrid_builder *builder, struct hybrid_entry *entry)
{
	entry->sum = cpu_to_le32(hybrid_payload_sum(HYBRID_HASH_XXH64, builder->nonce,
						    hybrid_builder_payload(builder, entry),
						    le32_to_cpu(entry->sectors)));
}

/* The payload starts on a physical sector, unless sharing the head's last one saves one. */
static u32 head_length(const struct hybrid_builder *builder)
{
	u32 head = hybrid_head_sectors(builder->layout, builder->count);
	u32 aligned = round_up(head, builder->physical_sectors);

	return aligned + builder->sectors <= hybrid_builder_length(builder) ? aligned : head;
}

struct hybrid_record *hybrid_builder_finish(struct hybrid_builder *builder,
					    const struct hybrid_record *stamp, u32 offset)
{
	u32 head = head_length(builder);
	u32 padding = hybrid_builder_length(builder) - head - builder->sectors;
	void *payload = builder->buffer + HYBRID_BLOCK_BYTES;
	struct hybrid_record *record = payload - head * SECTOR_SIZE;
	size_t bytes = hybrid_record_bytes(builder->count);
	u32 i;

	if (builder->head_bytes)
		memset(builder->head, 0, builder->head_bytes);
	builder->head = record;
	builder->head_bytes = bytes;
	builder->base = offset + head;
	*record = *stamp;
	record->nonce = cpu_to_le64(builder->nonce);
	record->hash = HYBRID_HASH_XXH64;
	record->offset = cpu_to_le16(offset);
	record->sectors = cpu_to_le32(hybrid_builder_length(builder));
	record->entries = cpu_to_le16(builder->count);
	for (i = 0; i < builder->count; i++) {
		if (hybrid_entry_has_payload(&builder->entries[i]))
			builder->entries[i].offset =
				cpu_to_le16(le16_to_cpu(builder->entries[i].offset) + builder->base);
		record->entry[i] = builder->entries[i];
	}
	memset(payload + builder->sectors * SECTOR_SIZE, 0, padding * SECTOR_SIZE);
	hybrid_seal(&record->seal, HYBRID_RECORD_MAGIC, bytes);
	return record;
}

struct hybrid_record *hybrid_builder_finish_at(struct hybrid_builder *builder, int member,
					       struct hybrid_journal_end *end, u64 *position)
{
	u64 start = hybrid_journal_start(builder->layout, end->slot);
	struct hybrid_record stamp = {
		.id = cpu_to_le64(builder->layout->id),
		.seq = cpu_to_le64(end->seq),
		.lsn = cpu_to_le64(end->lsn + 1),
		.back = hybrid_distance(end->last_lsn, end->lsn + 1),
		.type = HYBRID_RECORD_JOURNAL,
		.copies = 1,
		.member = { member },
		.start = { cpu_to_le64(start) },
	};
	struct hybrid_record *record = hybrid_builder_finish(builder, &stamp, end->used);

	*position = start + end->used;
	end->used += hybrid_builder_length(builder);
	end->last_lsn = ++end->lsn;
	return record;
}

bool hybrid_journal_end_next_slot(struct hybrid_journal_end *end, u64 nonce)
{
	u32 next = (end->slot + 1) % HYBRID_JOURNAL_SLOTS;

	if (end->live_slots & BIT(next))
		return false;
	end->live_slots |= BIT(next);
	end->slot = next;
	end->used = 0;
	end->seq = end->lsn + 1;
	end->nonce = nonce;
	return true;
}
