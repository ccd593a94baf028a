/* SPDX-License-Identifier: GPL-2.0 */
/* The devices' labels, as survey.c finds them for load.c. */
#ifndef _MD_HYBRID_SURVEY_H
#define _MD_HYBRID_SURVEY_H

#include "hybrid.h"

struct candidate {
	struct md_rdev	*rdev;
	struct hybrid_label *label;
	int		member;
	const char	*fault;		/* of the header */
	struct hybrid_layout layout;
	const struct hybrid_checkpoint *checkpoint;	/* its newest good one */
};

struct candidates {
	int		count;
	struct candidate all[HYBRID_MAX_MEMBERS * HYBRID_MEMBER_DEVICES];
};

#define for_each_candidate(candidate, candidates)				\
	for (candidate = (candidates)->all;					\
	     candidate < (candidates)->all + (candidates)->count; candidate++)

static inline void hybrid_make_spare(struct md_rdev *rdev)
{
	clear_bit(In_sync, &rdev->flags);
	clear_bit(Replacement, &rdev->flags);
	rdev->raid_disk = -1;
	rdev->saved_raid_disk = -1;
	rdev->recovery_offset = 0;
	set_bit(MD_SB_CHANGE_DEVS, &rdev->mddev->sb_flags);
}

/* Sets the array's layout, and its newest checkpoint. */
int hybrid_survey(struct hybrid *hy, struct candidates *candidates, struct hybrid_label *labels);

#endif /* _MD_HYBRID_SURVEY_H */
