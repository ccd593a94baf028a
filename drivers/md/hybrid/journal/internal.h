/* SPDX-License-Identifier: GPL-2.0 */
/* What the files of journal/ share. */
#ifndef _MD_HYBRID_JOURNAL_INTERNAL_H
#define _MD_HYBRID_JOURNAL_INTERNAL_H

#include <md-hybrid/builder.h>

#include "journal.h"

#define HISTORY_BITS	13
#define WRITTEN_BITS	12
#define WRITTEN_WAYS	4
#define INTENTS		8
/* An epoch ends at this much intent, which bounds the resync after a crash. */
#define EPOCH_INTENT	(256 * HYBRID_MIB)
#define SPINNING_EPOCH_INTENT	(1024 * HYBRID_MIB)

struct intent {
	sector_t	start, end;
	u64		lsn;
};

/* One member's journal. */
struct journal {
	struct hybrid_journals *journals;
	int		member;
	struct list_head waiting;	/* this and the next two: of tickets */
	struct list_head assured;	/* they have their room, and go before those */
	struct list_head writing;	/* in the one record in flight */
	bool		needs_flush;	/* before that record is written */
	bool		submitted;
	bool		gated;		/* its rows will wait for the other members' */
	u32		slot;
	u32		used;		/* sectors of the slot */
	u32		offset;		/* of the record in flight */
	u32		physical_sectors;	/* of the next slot */
	u32		reserved;	/* sectors kept for rows that hold an epoch open */
	unsigned int	pending;
	u64		applied_lsn;	/* deferred parity is durable once the tail is here */
	bool		restarting;
	bool		unwanted;	/* it reserves no more, so that it can be held */
	bool		held;		/* it takes no record: its slots are being rewritten */
	bool		urgent;		/* a waiting row is not migration's */
	struct hybrid_record *stamp;
	u64		slot_end_lsn[HYBRID_JOURNAL_SLOTS];
	u64		durable_lsn;	/* older records are written */
	u32		intended;	/* sectors under intents of this epoch */
	u32		next_intent;
	struct intent	intents[INTENTS];
	struct hybrid_row range;	/* range.c's row in this journal */
	struct hybrid_io io;
	struct work_struct work;
	struct hybrid_builder builder;
};

/* Some rows that were written lately, by hash.  Times are by the flush clock. */
struct written_rows {
	u32	tags[WRITTEN_WAYS];
	u64	times[WRITTEN_WAYS];
	u64	others_at;	/* the latest of those that had to make room */
};

struct hybrid_journals {
	struct hybrid_core *core;
	struct hybrid_devs *devs;
	const struct hybrid_layout *layout;
	const struct hybrid_journals_ops *ops;
	atomic_t	expected;	/* migration's pre-reads: more rows will follow */
	struct completion range_admitted;
	u64		range_unretired;	/* sectors of ranges that a crash would resync */

	spinlock_t	lock;		/* all below, and each journal */
	struct journal	*journal;
	u64		*partial_lsns;	/* by the hash of a row: one past its last partial parity */
	u64		partials_end;	/* the latest of those */
	u32		wholes;		/* entries since then that have ended one */
	struct written_rows *written;
	unsigned long	waiting;	/* members with rows queued */
	unsigned long	stalled;	/* those whose first row lacks room in its other journal */
	struct list_head gate;		/* tickets that have their record, and wait for the others */
	unsigned int	gated_records;	/* in flight */
	u64		next_lsn;
	u64		epoch_lsn;	/* the current epoch's first */
	u64		retirable_lsn;	/* older records guard only finished writes */
	u64		tail_lsn;	/* as in the last checkpoint */
	u64		replicated_lsn;	/* older records may be on a device that is leaving */
	unsigned int	rows[2];	/* writes in flight and pending parity, by epoch */
	unsigned int	pending;
	unsigned int	deferral_bans;
	u8		epoch;
	bool		epoch_wanted;
	bool		epoch_draining;
};

static inline u32 epoch_intent(const struct hybrid_journals *journals)
{
	return journals->core->spinning ? SPINNING_EPOCH_INTENT : EPOCH_INTENT;
}

static inline struct hybrid_row *row_of(const struct hybrid_ticket *ticket)
{
	return container_of(ticket - ticket->index, struct hybrid_row, tickets[0]);
}

static inline struct journal *journal_of(struct hybrid_journals *journals, const struct hybrid_row *row,
					 int parity)
{
	return &journals->journal[row->roles.parity[parity]];
}

#define for_each_ticket(ticket, row) \
	for (ticket = (row)->tickets; ticket < (row)->tickets + (row)->ticket_count; ticket++)

/* epoch.c.  Under the journals' lock. */
void hybrid_epoch_enter(struct hybrid_journals *journals, struct hybrid_row *row);
void hybrid_epochs_advance(struct hybrid_journals *journals);
void hybrid_epochs_retire_below(struct hybrid_journals *journals, u64 lsn);

/* space.c.  All but the last under the journals' lock. */
void hybrid_journal_use_reserve(struct journal *journal, struct hybrid_ticket *ticket);
bool hybrid_journal_spares_reserve(struct journal *journal, const struct hybrid_ticket *ticket);
bool hybrid_journal_can_reserve(struct journal *journal);
void hybrid_journal_reserve(struct journal *journal, struct hybrid_ticket *ticket);
bool hybrid_journal_can_leave_slot(struct journal *journal);
bool hybrid_journals_reserve_range(struct hybrid_journals *journals);

/* entries.c.  Under the journals' lock. */
bool hybrid_journal_needs_record(struct journal *journal, const struct hybrid_row *row);
void hybrid_journal_add_row(struct journal *journal, const struct hybrid_row *row, u64 lsn);
void hybrid_journal_remember_write(struct hybrid_journals *journals, const struct hybrid_row *row);

/* record.c */
void hybrid_journal_work(struct work_struct *work);

#endif /* _MD_HYBRID_JOURNAL_INTERNAL_H */
