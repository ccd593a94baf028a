/* SPDX-License-Identifier: GPL-2.0 */
/* What differs among the kernels.  Kbuild probes for each difference. */
#ifndef _MD_HYBRID_COMPAT_H
#define _MD_HYBRID_COMPAT_H

#include "md.h"

#ifdef HAVE_MD_RECOVERY_CP
#define md_resync_offset(mddev)		((mddev)->recovery_cp)
#else
#define md_resync_offset(mddev)		((mddev)->resync_offset)
#endif

/*
 * 6.12 fails to list blocks that are listed already, as it does when the list is
 * full, which would cost the member.
 */
static inline bool hybrid_set_badblocks(struct md_rdev *rdev, sector_t sector, int sectors,
					int is_new)
{
	sector_t first;
	int listed;

	return rdev_set_badblocks(rdev, sector, sectors, is_new) ||
	       (is_badblock(rdev, sector, sectors, &first, &listed) && first <= sector &&
		first + listed >= sector + sectors);
}

#endif /* _MD_HYBRID_COMPAT_H */
