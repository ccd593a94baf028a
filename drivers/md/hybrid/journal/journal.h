/* SPDX-License-Identifier: GPL-2.0 */
/**
 * DOC: journal
 *
 * The parity journals, which close the write hole.  Each member has one, for the rows whose
 * parity it holds.  A row is admitted, is held until each of its parities has a durable record
 * (O3), is written by its owner, and is then finished.
 *
 * With checksums, the row must still be named after the loss of its parity members (O35).  So it
 * also waits for *witnesses*: other members, whose records only say that it is being written.
 *
 * Records are retired an epoch at a time.  When the old epoch's last row is finished and its
 * deferred parity applied, a checkpoint may move the tail past them (O6, O7).
 *
 * The object lasts as long as the array, since raid5's threads call it at any time.  It is open,
 * and takes rows, for as long as the tier.
 */
#ifndef _MD_HYBRID_JOURNAL_H
#define _MD_HYBRID_JOURNAL_H

#include <md-hybrid/geometry.h>

#include "dev/dev.h"

/* The most columns that one write can defer the parity of. */
#define HYBRID_DEFERRED_COLUMNS	4

/* With its one partial parity, a row then has no more entries than any other may. */
#define HYBRID_JOURNALLED_SUMS	(HYBRID_BLOCK_SECTORS - 1)
/* If every parity member is absent, a row has one more witness than it has parities. */
#define HYBRID_MAX_TICKETS	(2 * HYBRID_MAX_PARITIES + 1)

struct hybrid_journals;
struct hybrid_row;

/* What the journal needs of a row's owner.  Called with no lock, between admission and release. */
struct hybrid_row_ops {
	/* Put in @payload what @entry says that it holds.  @parity is 0 in P's journal, and 1 in Q's. */
	void	(*fill)(struct hybrid_row *row, int parity, const struct hybrid_entry *entry, void *payload);
	/* The row may be written, once md has recorded any failure (O15). */
	void	(*release)(struct hybrid_row *row);
};

/* A row's place in the journal of one of its parities, or of a witness. */
struct hybrid_ticket {
	struct list_head link;
	u32		reserved;	/* sectors of that journal */
	u8		index;		/* among the row's, of which the parities' come first */
	u8		member;
};

/* A write to the parity area. */
struct hybrid_row {
	const struct hybrid_row_ops *ops;
	sector_t	sector;		/* on the members */
	u32		sectors;	/* one block, unless it is whole */
	u32		columns[HYBRID_BLOCK_SECTORS];	/* members written, by sector */
	u32		deferred;	/* members written without the parity */
	u32		logged;		/* all that were, since parity was last written */
	u32		newly_logged;	/* those that this write adds to them */
	u32		sums[HYBRID_JOURNALLED_SUMS];	/* this and the next: if it is partial, but of whole blocks */
	bool		has_sums;	/* those of the written members, in order, are to be journalled */
	bool		has_fingerprint;	/* in place of a partial parity; its owner keeps O36 */
	struct hybrid_roles roles;
	bool		whole;
	bool		foreground;	/* a user waits for it */
	bool		in_batch;	/* it is best released together with its neighbours */
	/* The journal's own.  They start as zeroes. */
	bool		pending;	/* parity is deferred */
	bool		is_range;
	bool		in_epoch;
	u8		epoch, pending_epoch;
	u8		ticket_count;
	u8		holds;		/* its tickets that are not yet through */
	struct hybrid_ticket tickets[HYBRID_MAX_TICKETS];
};

/* Called under the journals' lock. */
struct hybrid_journals_ops {
	/* A checkpoint would now move the tail. */
	void	(*needs_checkpoint)(struct hybrid_core *core);
	/* All parity that is pending has fallen due. */
	void	(*apply_deferred)(struct hybrid_core *core);
};

/* These sleep.  The first returns NULL for want of memory, and the second takes that. */
struct hybrid_journals *hybrid_journals_create(struct hybrid_core *core, struct hybrid_devs *devs,
					       const struct hybrid_journals_ops *ops);
void hybrid_journals_destroy(struct hybrid_journals *journals);

/* With the tier closed.  They go on from @cp.  The second also follows a failure.  These sleep. */
int hybrid_journals_open(struct hybrid_journals *journals, const struct hybrid_checkpoint *cp);
void hybrid_journals_close(struct hybrid_journals *journals);

/* Rows. */

/* Returns true if @row may be written at once.  If not, it is released some time after a run. */
bool hybrid_journal_admit(struct hybrid_journals *journals, struct hybrid_row *row);

/* Writes the records of the rows that wait.  Sleeps for bios.  They need not be open. */
void hybrid_journals_run(struct hybrid_journals *journals);

/* All of the row's writes have completed. */
void hybrid_journal_finish(struct hybrid_journals *journals, struct hybrid_row *row);

/* Counts migration's pre-reads, after which more rows will come to share a record.  Any context. */
void hybrid_journals_expect_rows(struct hybrid_journals *journals, int change);

/*
 * Around a write of whole rows that goes round the stripe cache, one range at a time.  It must be
 * durable before the second.  Both sleep.
 */
void hybrid_journals_enter_range(struct hybrid_journals *journals, sector_t sector, u32 sectors);
void hybrid_journals_leave_range(struct hybrid_journals *journals);

/* Deferred parity.  Only with one parity. */

/*
 * Makes room for a write of @columns that defers its parity, and for applying that.  If it returns
 * true, parity is pending until the second is called.
 */
bool hybrid_journal_defer(struct hybrid_journals *journals, struct hybrid_row *row, unsigned int columns);
void hybrid_journal_applied(struct hybrid_journals *journals, struct hybrid_row *row);

/* To forbid it also makes what is pending fall due.  The calls nest.  They need not be open. */
void hybrid_journals_forbid_deferral(struct hybrid_journals *journals, bool forbid);
bool hybrid_journals_may_defer(const struct hybrid_journals *journals);

/* Makes all that is pending fall due.  They need not be open. */
void hybrid_journals_apply_deferred(struct hybrid_journals *journals);

/* In any context.  The rows with parity pending; and whether that of @row has fallen due. */
unsigned int hybrid_journals_pending(const struct hybrid_journals *journals);
bool hybrid_journal_is_due(const struct hybrid_journals *journals, const struct hybrid_row *row);

/* Whether the member has parity that is not applied, or not durably.  In any context. */
bool hybrid_journal_has_pending(const struct hybrid_journals *journals, int member);

/* Retiring records. */

/* Has all records so far retired, once their rows are finished.  Returns the tail that shows it. */
u64 hybrid_journals_retire(struct hybrid_journals *journals);
bool hybrid_journals_have_retired(struct hybrid_journals *journals, u64 lsn);
bool hybrid_journals_are_empty(struct hybrid_journals *journals);

/* Whether records that count may be only on a device that is leaving. */
bool hybrid_journals_are_under_replicated(struct hybrid_journals *journals);

/*
 * For checkpoints, which the caller serialises.  The first gives a tail that holds once the
 * members have been flushed.  The second frees what is before it, and sleeps.
 */
void hybrid_journals_plan(struct hybrid_journals *journals, u64 *tail_lsn, u64 *next_lsn);
void hybrid_journals_settle(struct hybrid_journals *journals, u64 tail_lsn);

/*
 * A device is to join @member.  The first returns false until no parity is pending there, and a
 * checkpoint then follows.  After true the second must be called, once the device takes writes.
 * It returns the first LSN that the device will hold.
 */
bool hybrid_journal_prepare_restart(struct hybrid_journals *journals, int member);
u64 hybrid_journal_restart(struct hybrid_journals *journals, int member);

/*
 * Keeps the member's journal from taking records, so that its slots can be rewritten once all
 * before @lsn has retired.  Returns false while parity is still pending there.  Either way the
 * second must follow, which sleeps.
 */
bool hybrid_journal_hold(struct hybrid_journals *journals, int member, u64 *lsn);
void hybrid_journal_let_go(struct hybrid_journals *journals, int member);

#endif /* _MD_HYBRID_JOURNAL_H */
