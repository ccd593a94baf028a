/* SPDX-License-Identifier: GPL-2.0 */
/* What differs among the kernels.  Kbuild probes for each difference. */
#ifndef _MD_HYBRID_COMPAT_H
#define _MD_HYBRID_COMPAT_H

#ifdef HAVE_MD_RECOVERY_CP
#define md_resync_offset(mddev)		((mddev)->recovery_cp)
#else
#define md_resync_offset(mddev)		((mddev)->resync_offset)
#endif

#endif /* _MD_HYBRID_COMPAT_H */
