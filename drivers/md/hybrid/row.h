/* SPDX-License-Identifier: GPL-2.0 */
/* A write to the parity area as the journal sees it.  Part of stripe_head. */
#ifndef _MD_HYBRID_ROW_H
#define _MD_HYBRID_ROW_H

#include "ondisk.h"

enum hybrid_row_state {
	HYBRID_ROW_IDLE,
	HYBRID_ROW_ADMITTED,	/* given to the journal; nothing written yet */
	HYBRID_ROW_WRITING,
};

struct hybrid_row {
	struct list_head link;
	sector_t	sector;		/* on the members */
	u32		sectors;	/* one page, unless raid5 batched whole rows */
	u32		columns[HYBRID_PAGE_SECTORS];	/* members written, by sector */
	u8		parity;		/* the member */
	u8		state;
	u8		era;
	bool		whole;
};

#endif /* _MD_HYBRID_ROW_H */
