/* SPDX-License-Identifier: GPL-2.0 */
/* Checkpoints: the only writes that free space or change the membership. */
#ifndef _MD_HYBRID_CHECKPOINT_H
#define _MD_HYBRID_CHECKPOINT_H

#include "log.h"

struct hybrid_checkpointer {
	struct mutex	mutex;		/* all below, and the log's tail */
	u64		generation;	/* the last one used */
	u64		settled;
	struct hybrid_log_marks marks;
	struct hybrid_checkpoint *pages;	/* one for each device */
	void		*summary;
	unsigned long	requests;	/* atomic bits */
	struct work_struct work;
	struct work_struct activate_work;
	struct mutex	activate_mutex;	/* flush_work() misses a racing queue_work() */
	bool		active;		/* the members may be written */
	bool		stopping;
};

int hybrid_checkpointer_init(struct hybrid *hy);
void hybrid_checkpointer_exit(struct hybrid *hy);

/* In any context. */
void hybrid_request_summary(struct hybrid *hy);
void hybrid_request_checkpoint(struct hybrid *hy);
void hybrid_request_reclaim(struct hybrid *hy);
void hybrid_members_changed(struct hybrid *hy);

/* Under the mutex. */
int hybrid_checkpoint(struct hybrid *hy);

int hybrid_activate(struct hybrid *hy);
void hybrid_checkpoint_quiesced(struct hybrid *hy);
void hybrid_checkpoint_last(struct hybrid *hy);

#endif /* _MD_HYBRID_CHECKPOINT_H */
