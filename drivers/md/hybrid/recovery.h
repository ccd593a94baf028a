/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Assembly: the headers and checkpoints (survey.c, load.c), the log (scan.c) and
 * the journals (replay.c).  It only reads; what it would write waits here until
 * the array is activated (scan.c, restore.c).
 */
#ifndef _MD_HYBRID_RECOVERY_H
#define _MD_HYBRID_RECOVERY_H

#include <linux/xarray.h>

#include "ondisk.h"

/*
 * Records that a crash hid may carry any number that could follow the
 * checkpoint.  Counters skip this far at assembly, so none is used twice.
 */
#define HYBRID_COUNTER_SKIP	BIT_ULL(32)

struct hybrid;

/* Where a journal starts, and where its next record would have gone. */
struct hybrid_journal_end {
	u64		tail_lsn;
	u32		slot, used;
	u64		seq, nonce;	/* of that slot */
	u64		lsn;		/* of the last record */
	unsigned long	live_slots;
};

struct hybrid_recovery {
	struct hybrid_checkpoint *checkpoint;	/* the newest that assembly found */
	bool		crashed;
	unsigned long	unreplayed;	/* members that left with a journal still needed */
	struct list_head repairs;	/* segments whose copies differ */
	struct xarray	parity;		/* corrected pages, by row */
	struct list_head ranges;	/* of whole rows, to resync */
	void		*rows;		/* a buffer to do it in */
	struct hybrid_journal_end ends[HYBRID_MAX_MEMBERS];
};

int hybrid_load(struct hybrid *hy);

int hybrid_scan(struct hybrid *hy);
void hybrid_scan_repair(struct hybrid *hy);
bool hybrid_scan_fetch(struct hybrid *hy, u32 piece, void *page);
void hybrid_scan_forget(struct hybrid *hy);

int hybrid_replay_load(struct hybrid *hy);
void hybrid_replay_patch(struct hybrid *hy, sector_t sector, void *parity);
void hybrid_replay_mend(struct hybrid *hy);
void hybrid_replay_write(struct hybrid *hy);
void hybrid_replay_forget(struct hybrid *hy);

#endif /* _MD_HYBRID_RECOVERY_H */
