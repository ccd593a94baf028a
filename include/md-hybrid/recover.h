/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Recovery: what the mirror regions of an array that is not running say.
 *
 * The kernel and md-hybrid-rescue both build this library, from lib/.  It leaves all
 * writing to its host, takes no lock, and may sleep.
 *
 * It never refuses damage: it returns all that can be had, and reports what is lost or in
 * doubt for its host to decide on.  Its only error is -ENOMEM, or one that the host
 * returned.  O1 to O37 are the ordering rules of Documentation/design.md.
 *
 * The host's "host.h" supplies the kernel's integer types and bit operations, and
 * hybrid_zalloc(), hybrid_release(), hybrid_sort() and hybrid_xor().
 */
#ifndef _MD_HYBRID_RECOVER_H
#define _MD_HYBRID_RECOVER_H

#include "geometry.h"

enum hybrid_finding {
	HYBRID_FOUND_TEAR,	/* what a cut leaves of writes that were not flushed */
	HYBRID_FOUND_FAULT,	/* damage that redundancy makes good */
	HYBRID_FOUND_LOSS,	/* known sectors have no value */
	HYBRID_DOUBT_WRITES,	/* unknown sectors may have older data */
	HYBRID_DOUBT_PARITY,	/* unknown blocks of an absent member may be rebuilt wrongly */
};

#define HYBRID_DOUBTS	(BIT(HYBRID_DOUBT_WRITES) | BIT(HYBRID_DOUBT_PARITY))

struct hybrid_read {
	int		member;
	u64		position;
	void		*buffer;
};

/* The devices, as the host has chosen them. */
struct hybrid_source {
	const struct hybrid_layout *layout;
	const struct hybrid_checkpoint *checkpoint;
	u32		chunk_sectors, algorithm;	/* of the parity area */
	unsigned long	present;	/* devices whose region is current */
	bool		crashed;
	u32		degraded;	/* how many members are absent, or not wholly rebuilt */
	bool		reads_twins;	/* read a second copy even if the first is good */
	u32		ahead_bytes;	/* of memory for reading ahead, or 0; not with @reads_twins */
	u64		since_seq[HYBRID_MAX_MEMBERS];	/* a device has no older segments */
	u64		since_lsn[HYBRID_MAX_MEMBERS];	/* and its older journal records are dead */

	/*
	 * Read the same sectors of each of @members, into columns that are @stride bytes
	 * apart by member.  Returns the members that did not supply them, and in @failed
	 * those of them that were asked and gave an error.
	 */
	unsigned long	(*read)(struct hybrid_source *source, unsigned long members, u64 position,
				u32 sectors, void *buffer, size_t stride, unsigned long *failed);
	/*
	 * Only with @ahead_bytes: make all of @reads at once, and wait for each to end.  Returns
	 * the members that did not supply all of theirs.
	 */
	unsigned long	(*read_many)(struct hybrid_source *source, const struct hybrid_read *reads,
				     u32 count, u32 sectors);
	void		(*report)(struct hybrid_source *source, enum hybrid_finding finding,
				  const char *text);
	/*
	 * Only if the array has checksums, under @sum_key.  The first gives those of a row by member,
	 * all unknown in an unused zone, and returns whether they are unconfirmed.  The second changes
	 * what the first gives from then on, and need not write.
	 */
	bool		(*get_sums)(struct hybrid_source *source, u64 row, u32 *sums);
	void		(*set_sums)(struct hybrid_source *source, u64 row, const u32 *sums);
	u64		sum_key;

	u32		wrong_blocks[HYBRID_MAX_MEMBERS];	/* that the checksums have shown */
	unsigned long	findings;	/* a bit for each kind that has been reported */
};

__printf(3, 4)
void hybrid_report(struct hybrid_source *source, enum hybrid_finding finding, const char *format, ...);

/* For a member that had just left, and is needed.  @own is the last checkpoint that it got. */
void hybrid_check_tails(struct hybrid_source *source, int member, const struct hybrid_checkpoint *own);

static inline bool hybrid_source_has(const struct hybrid_source *source, int member, u64 seq)
{
	return (source->present & BIT(member)) && source->since_seq[member] <= seq;
}

/* Sectors of one device.  Those that could not be read hold zeroes. */
struct hybrid_image {
	void		*data;
	bool		*unread;	/* for each sector */
	u32		sectors;
};

int hybrid_image_init(struct hybrid_image *image, u32 sectors);
void hybrid_image_exit(struct hybrid_image *image);
/* Returns how many sectors could not be read.  An error costs only its own physical sector. */
u32 hybrid_image_read(struct hybrid_source *source, struct hybrid_image *image, int member,
		      u64 position);
bool hybrid_image_lacks(const struct hybrid_image *image, u32 first, u32 sectors);

/* The best of a segment's copies, and the sectors in which each differs from that. */
struct hybrid_repair {
	u32		sectors;
	void		*image;
	u8		stale[];	/* for each sector, a bit for each copy; in whole physical ones */
};

void hybrid_repair_free(struct hybrid_repair *repair);

/* One pass over the log. */
struct hybrid_scan {
	struct hybrid_source *source;
	/*
	 * Called for each segment in order, with all of its entries that count in @summary.
	 * The segments fit the rings and the map, and each one's entries are in LSN order.
	 * A payload may yet be bad, and is then lost.  The host frees @repair, which may be NULL.
	 * @bad_summaries has a bit for each copy of a stable segment that needs its summary again.
	 */
	int		(*segment)(struct hybrid_scan *scan, const struct hybrid_record *summary,
				   u8 bad_summaries, struct hybrid_repair *repair);
	/* The segments so far will be given again, with more between them. */
	void		(*restart)(struct hybrid_scan *scan);
	/* Optional: each summary or record that was read. */
	void		(*record)(struct hybrid_scan *scan, const struct hybrid_record *record);

	u32		stable_segments;	/* the first so many; the others are unstable */
	u32		unstable_records, torn_entries;
};

/* The log must have a device present. */
int hybrid_scan_log(struct hybrid_scan *scan);

/* A row whose parity a crash may have left stale. */
struct hybrid_stale_row {
	u64		row;
	u32		parities;	/* the parity members that have a block to write */
	u32		unread;		/* the members whose blocks gave an error, or were wrong; data first (O18) */
	bool		has_deferred;	/* then its one parity is journalled before it is written (O20) */
	bool		unknown;	/* too much is missing to know @parities, and there are no blocks */
	void		*blocks[HYBRID_MAX_MEMBERS];	/* what each of those members must hold */
};

void hybrid_stale_row_free(struct hybrid_stale_row *stale);

/* Where a journal's next record goes. */
struct hybrid_journal_end {
	u32		slot, used;
	u64		seq, nonce;	/* of that slot */
	u64		lsn;		/* the highest that it has, or may hide */
	u64		last_lsn;	/* of its last record that was not torn */
	unsigned long	live_slots;
};

/* Rows that may have been written since their checksums were. */
struct hybrid_written {
	struct hybrid_written_rows {
		u64	first, end;
		u32	members;	/* all of them, if it is more than one row */
	}		*rows;		/* in order and apart; the host releases them */
	u32		count, room;
};

/* One pass over the journals, after a crash. */
struct hybrid_replay {
	struct hybrid_source *source;
	/* For each row that must be written, once.  The host frees @stale. */
	int		(*stale)(struct hybrid_replay *replay, struct hybrid_stale_row *stale);
	/* The rows between these sectors that have a parity on @member need a resync. */
	int		(*range)(struct hybrid_replay *replay, int member, u64 start, u64 end);
	/* Optional: each live record. */
	void		(*record)(struct hybrid_replay *replay, const struct hybrid_record *record);

	struct hybrid_journal_end *ends;	/* to fill in, one for each member */
	unsigned long	damaged;	/* members whose every row may be stale */
	u32		rows, stale_rows;
	struct hybrid_written written;	/* only with checksums */
};

int hybrid_replay_journals(struct hybrid_replay *replay);

/* One pass over the ranges that a replay named, once its stale rows have been written. */
struct hybrid_resync {
	struct hybrid_source *source;
	unsigned long	members;	/* whose parity areas are read, in whole or in part */
	unsigned long	damaged;	/* as the replay found */
	u32		sectors;	/* in each step: a power of two, and at least a block */
	void		*buffer;	/* so many for each member, and as many for a result */
	/* Returns when it is written.  With @unread, it is one block that gave a read error. */
	void		(*write)(struct hybrid_resync *resync, int member, u64 sector, void *data,
				 u32 sectors, bool unread);
	/* Optional: whether all of these are in unused zones, and can be passed over. */
	bool		(*is_unused)(struct hybrid_resync *resync, u64 sector, u32 sectors);

	u64		start, end, ends[HYBRID_MAX_MEMBERS];	/* of what is left to do; 0 at first */
};

/* Ranges must come in order of @start. */
void hybrid_resync_add(struct hybrid_resync *resync, int member, u64 start, u64 end);
void hybrid_resync_finish(struct hybrid_resync *resync);

/* geometry.h's functions, for the source's parity area.  The second gives P's member. */
struct hybrid_roles hybrid_roles_of(const struct hybrid_source *source, u64 row);
int hybrid_parity_of(const struct hybrid_source *source, u64 row);
/* Returns the member that has a block of the array, and sets @row. */
int hybrid_locate(const struct hybrid_source *source, u64 block, u64 *row);

/* The same @bytes of every member, in whole sectors and within one chunk. */
struct hybrid_columns {
	struct hybrid_roles roles;
	void		*buffer;
	size_t		stride, bytes;
};

static inline void *hybrid_column(const struct hybrid_columns *columns, int member)
{
	return columns->buffer + member * columns->stride;
}

/* For a @buffer that has one row, a block for each member. */
static inline struct hybrid_columns hybrid_blocks_of(const struct hybrid_source *source, u64 row,
						     void *buffer)
{
	return (struct hybrid_columns){
		.roles = hybrid_roles_of(source, row),
		.buffer = buffer,
		.stride = HYBRID_BLOCK_BYTES,
		.bytes = HYBRID_BLOCK_BYTES,
	};
}

/* Adds to @result the share that the data on @members has in P (0) or Q (1). */
void hybrid_add_columns(const struct hybrid_columns *columns, u32 parity, unsigned long members,
			void *result);
void hybrid_compute_parity(const struct hybrid_columns *columns, u32 parity, void *result);
/* From the others, and from P where that will do.  No more may be missing than there are parities. */
void hybrid_rebuild_columns(const struct hybrid_columns *columns, u32 missing);

#endif /* _MD_HYBRID_RECOVER_H */
