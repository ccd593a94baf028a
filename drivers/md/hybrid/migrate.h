/* SPDX-License-Identifier: GPL-2.0 */
/* Moving data home: when (migrate.c), and one batch of it (batch.c). */
#ifndef _MD_HYBRID_MIGRATE_H
#define _MD_HYBRID_MIGRATE_H

#include <linux/wait.h>

#include "member.h"

struct hybrid_batch {
	struct hybrid_move *moves;	/* in the order they were found */
	struct hybrid_move **sorted;	/* by sector */
	u32		*seen;		/* a hash set of pieces */
	unsigned int	count;
	unsigned int	claimed;	/* of @sorted; under the writes' lock */
	struct hybrid_io io;
};

struct hybrid_migrator {
	struct task_struct *thread;
	wait_queue_head_t wait;
	bool		woken;
	bool		draining;	/* by request, until the tier is empty */
	bool		lowering;	/* from the high watermark to the low */
	bool		stuck;		/* the oldest data cannot be moved */
	bool		busy;		/* this and @paused: under the writes' lock */
	unsigned int	paused;
	unsigned long	last_request;	/* in jiffies */
	struct hybrid_batch batch;
};

/* migrate.c */
int hybrid_migrator_init(struct hybrid *hy);
void hybrid_migrator_exit(struct hybrid *hy);
int hybrid_migrator_start(struct hybrid *hy);
void hybrid_migrator_stop(struct hybrid *hy);
void hybrid_migrate_wake(struct hybrid *hy);
void hybrid_migrate_pause(struct hybrid *hy);
void hybrid_migrate_resume(struct hybrid *hy);

/* batch.c */
int hybrid_batch_init(struct hybrid_batch *batch);
void hybrid_batch_exit(struct hybrid_batch *batch);
int hybrid_batch_run(struct hybrid *hy, u32 segments);
bool hybrid_batch_overlaps(const struct hybrid_batch *batch, sector_t sector, u32 sectors);

#endif /* _MD_HYBRID_MIGRATE_H */
