/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A record being put together, for the log or a journal.  The caller serialises all
 * calls, but may fill different entries' payloads at once.  Only setting it up sleeps.
 */
#ifndef _MD_HYBRID_BUILDER_H
#define _MD_HYBRID_BUILDER_H

#include "host.h"

/* The most payload in one record, unless it is given more room. */
#define HYBRID_RECORD_SECTORS	512

struct hybrid_builder {
	const struct hybrid_layout *layout;
	void	*buffer;	/* a block that the head will end in, payload, and one for padding */
	void	*head;		/* the last one; the rest of its block is zeroes */
	u32	head_bytes;
	u32	room;		/* for payload, in sectors */
	u64	nonce;		/* this and the next: of the slot that it is for */
	u32	physical_sectors;
	u32	count;
	u32	sectors;	/* of payload */
	u32	base;		/* the offset of the first; 0 until it is finished */
	struct hybrid_entry entries[HYBRID_RECORD_ENTRIES];
};

int hybrid_builder_init(struct hybrid_builder *builder, const struct hybrid_layout *layout);
int hybrid_builder_init_sized(struct hybrid_builder *builder, const struct hybrid_layout *layout,
			      u32 room);
void hybrid_builder_exit(struct hybrid_builder *builder);
void hybrid_builder_reset(struct hybrid_builder *builder);

/* Says which slot it is for.  Once it has an entry, this changes nothing. */
void hybrid_builder_place(struct hybrid_builder *builder, u64 nonce, u32 physical_sectors);

/* In sectors on the disk. */
u32 hybrid_builder_length(const struct hybrid_builder *builder);

/* Whether it can grow by so much and still be no longer than @room. */
bool hybrid_builder_fits(const struct hybrid_builder *builder, u32 entries, u32 sectors, u32 room);

/* The entry must fit.  If it has a payload, the caller fills that and then has it summed. */
struct hybrid_entry *hybrid_builder_add(struct hybrid_builder *builder, enum hybrid_entry_kind kind,
					u64 sector, u32 sectors);
void *hybrid_builder_payload(const struct hybrid_builder *builder, const struct hybrid_entry *entry);
void hybrid_builder_checksum(const struct hybrid_builder *builder, struct hybrid_entry *entry);

/*
 * Adding in two steps, for callers who share out the places themselves.  The first needs no serialising.
 * @offset is the payload's, in sectors.  The second gives the new totals.
 */
struct hybrid_entry *hybrid_builder_set(struct hybrid_builder *builder, u32 index, u32 offset,
					enum hybrid_entry_kind kind, u64 sector, u32 sectors);
void hybrid_builder_extend(struct hybrid_builder *builder, u32 count, u32 sectors);

/* Adds all the entries of @from, and returns the first.  The second call fills them. */
struct hybrid_entry *hybrid_builder_add_all(struct hybrid_builder *builder,
					    const struct hybrid_builder *from);
void hybrid_builder_copy_payloads(struct hybrid_builder *builder, struct hybrid_entry *first,
				  const struct hybrid_builder *from);

/* Returns the record to write at sector @offset of its slot, with the rest from @stamp. */
struct hybrid_record *hybrid_builder_finish(struct hybrid_builder *builder,
					    const struct hybrid_record *stamp, u32 offset);

/*
 * For recovery, which goes on where a journal ends: finishes the record for that place on
 * @member, and moves @end past it.  It must be durable at *@position before the next is written.
 */
struct hybrid_journal_end;
struct hybrid_record *hybrid_builder_finish_at(struct hybrid_builder *builder, int member,
					       struct hybrid_journal_end *end, u64 *position);

/* Moves @end to the start of the next slot.  Returns false if that has live records. */
bool hybrid_journal_end_next_slot(struct hybrid_journal_end *end, u64 nonce);

#endif /* _MD_HYBRID_BUILDER_H */
