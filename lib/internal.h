/* SPDX-License-Identifier: GPL-2.0 */
/* What the files of the recovery library share. */
#ifndef _MD_HYBRID_LIB_INTERNAL_H
#define _MD_HYBRID_LIB_INTERNAL_H

#include <md-hybrid/sums.h>

/* source.c.  The first returns false on an error. */
bool hybrid_read_sectors(struct hybrid_source *source, int member, u64 position, void *data,
			 u32 sectors);
/* Whether the head of a record could be at @offset, in sectors that were not read. */
bool hybrid_image_hides_record(const struct hybrid_image *image, u32 offset);
/* The valid record at @offset of a whole slot, or NULL. */
const struct hybrid_record *hybrid_record_at(const struct hybrid_layout *layout, const void *slot,
					     enum hybrid_record_type type, u32 offset);
/* The next one after @last, or the first if that is NULL, of whichever use of the slot. */
const struct hybrid_record *hybrid_record_after(const struct hybrid_layout *layout, const void *slot,
						enum hybrid_record_type type,
						const struct hybrid_record *last);

/* ring.c.  Where the slot at a position of a ring starts, and where its summary does. */
u64 hybrid_ring_start(const struct hybrid_layout *layout, u64 position);
u64 hybrid_summary_start(const struct hybrid_layout *layout, u64 position);
u64 hybrid_position_of(const struct hybrid_source *source, const struct hybrid_record *record, int copy);
/* Whether a valid record is of a live segment, stable or not, that has a copy at @position. */
bool hybrid_record_belongs(const struct hybrid_source *source, const struct hybrid_record *record,
			   int member, u64 position, bool unstable);
/* Likewise for the sectors that should be a stable segment's summary, which it validates. */
bool hybrid_summary_belongs(const struct hybrid_source *source, const struct hybrid_record *summary,
			    int member, u64 position);

/* ahead.c.  The first returns NULL if it cannot help, or for want of memory; the second takes that. */
struct hybrid_ahead *hybrid_ahead_create(struct hybrid_source *source);
void hybrid_ahead_destroy(struct hybrid_ahead *ahead);
/*
 * The summary that belongs at a stable position of a present device, or NULL.  It lasts until
 * the next call.  Each device's positions must be asked for in order.
 */
const struct hybrid_record *hybrid_ahead_summary(struct hybrid_ahead *ahead, int member, u64 position);

/* merge.c: one segment, from all that its copies have. */
struct hybrid_merger {
	struct hybrid_scan *scan;
	struct hybrid_image copies[HYBRID_MAX_COPIES];
	struct hybrid_image best;
	u64		flushed_lsn;	/* older records are known to have been durable */
};

struct hybrid_merged {
	struct hybrid_merged *next;
	struct hybrid_record *summary;
	struct hybrid_repair *repair;
	u8		*payloads;	/* for each entry, if it is unstable: one of these */
#define HYBRID_PAYLOAD_GOOD	0
#define HYBRID_PAYLOAD_BAD	1	/* torn, unless it is known to have been flushed */
#define HYBRID_PAYLOAD_UNSEEN	2	/* an absent copy may have it */
};

int hybrid_merger_init(struct hybrid_merger *merger, struct hybrid_scan *scan);
void hybrid_merger_exit(struct hybrid_merger *merger);
/* @known is any record of the segment.  Returns NULL for want of memory. */
struct hybrid_merged *hybrid_merge_segment(struct hybrid_merger *merger,
					   const struct hybrid_record *known, bool unstable);
/* Drops the torn entries, once every unstable record has been seen. */
void hybrid_merge_judge(struct hybrid_merger *merger, struct hybrid_merged *merged);
void hybrid_merged_free(struct hybrid_merged *merged);

/* columns.c: @sum is P (0) or Q (1) of the data on @members. */
struct hybrid_equation {
	u32		parity, members;
	const void	*sum;
};

/* Independent equations for the data columns in @lost, which are no more than there are parities. */
struct hybrid_system {
	const struct hybrid_columns *columns;
	u32		lost, count;
	struct hybrid_equation equations[HYBRID_MAX_PARITIES];
};

/* Returns false, and leaves it out, if it tells nothing new. */
bool hybrid_system_add(struct hybrid_system *system, const struct hybrid_equation *equation);
bool hybrid_system_is_complete(const struct hybrid_system *system);
/* Fills in the lost columns of one that is complete. */
void hybrid_system_solve(const struct hybrid_system *system);
/* Like hybrid_rebuild_columns(), but it leaves the parities as they are. */
void hybrid_rebuild_data(const struct hybrid_columns *columns, u32 missing);

/* heal.c.  The members that have a sum. */
u32 hybrid_known_sums(const struct hybrid_healing *healing);
/* Whether a parity is left over once @absent are rebuilt, and all agree.  It fills in their data. */
bool hybrid_row_is_consistent(const struct hybrid_healing *healing, u32 absent);
/* Those of @members that have a sum, and do not pass it. */
u32 hybrid_failing_blocks(const struct hybrid_healing *healing, u32 members);
/* Rebuilds the data that is @failing or missing, as far as that then passes, and returns which. */
u32 hybrid_find_blocks(const struct hybrid_healing *healing, u32 failing);
/* Around an attempt on at most HYBRID_HEALING_BLOCKS.  The second undoes it for all but @kept. */
void hybrid_stash_blocks(const struct hybrid_healing *healing, unsigned long members);
void hybrid_restore_blocks(const struct hybrid_healing *healing, unsigned long members, u32 kept);

/* settle.c.  The second follows the last call of the first. */
int hybrid_written_add(struct hybrid_written *written, const struct hybrid_entry *entry);
void hybrid_written_sort(struct hybrid_written *written);

/* resync.c: whether no journal vouches for a row's parity. */
bool hybrid_may_be_stale(const struct hybrid_resync *resync, const struct hybrid_roles *roles);

/* recompute.c: a row, as one journal describes it.  The masks are of its sectors. */
struct hybrid_row_state {
	u64		row;
	u8		partial;	/* have a partial parity */
	u8		deferred;	/* have deferred parity */
	u8		ended;		/* have been named by a later entry, with or without a payload */
	u8		printed;	/* have a fingerprint, which is yet to be held against the parity */
	const struct hybrid_fingerprint *print;	/* NULL if it is bad */
	u32		print_columns;
	bool		print_is_spent;
	/* The partial parity or the old values, in a slot's image; NULL if the payload is bad. */
	void		*payloads[HYBRID_BLOCK_SECTORS];
	u32		columns[HYBRID_BLOCK_SECTORS];	/* written under a partial parity */
	u32		logged;		/* the columns whose old values are journalled */
	u32		renewed;	/* those with a new value since parity was written */
	u32		summed;		/* the columns whose last write has its checksum here */
	u32		sums[HYBRID_MAX_MEMBERS];
	void		*values[];	/* which, by column; NULL if it is bad */
};

/*
 * Fills in @stale, which has only its row so far.  It gets no parities if the host need not act.
 * @states are P's and Q's, or NULL, and are used up.  @buffer has as many blocks as the second says.
 */
int hybrid_recompute_row(struct hybrid_replay *replay, struct hybrid_row_state *const *states,
			 struct hybrid_stale_row *stale, void *buffer);
u32 hybrid_recompute_blocks(const struct hybrid_layout *layout);
/* For a block that gave an error, in a row whose journal may have lost a record for it. */
void hybrid_report_rebuilt(struct hybrid_source *source, int member, u64 row);
/*
 * Whether the row on disk proves that the write for @entry began, by the sums in @record
 * alone.  @state is the row's before that record, or NULL.  @buffer has a block for each member.
 */
bool hybrid_entry_was_written(struct hybrid_source *source, const struct hybrid_record *record,
			      const struct hybrid_entry *entry, const struct hybrid_row_state *state,
			      void *buffer);

/* fingerprint.c.  Whether its write is known to be over, so that it says nothing. */
bool hybrid_print_is_spent(const struct hybrid_source *source, const struct hybrid_fingerprint *print, u32 columns);
/*
 * For one that is not spent.  Gives the state of P (0) or Q (1) its partial parity, in the first of
 * @buffer's two blocks.  @row is as it was read.  Returns whether all of that parity is known to be new.
 */
bool hybrid_print_resolve(struct hybrid_source *source, struct hybrid_row_state *state,
			  const struct hybrid_columns *row, u32 missing, u32 parity, void *buffer);

#endif /* _MD_HYBRID_LIB_INTERNAL_H */
