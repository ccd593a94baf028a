/* SPDX-License-Identifier: GPL-2.0 */
/* The shared format headers, with what they need from mdadm. */
#ifndef MDADM_HYBRID_ONDISK_H
#define MDADM_HYBRID_ONDISK_H

#include <linux/types.h>
#include <stddef.h>

__u32 crc32c_le(__u32 crc, unsigned char const *p, size_t len);

static inline __u32 hybrid_crc(const void *data, size_t bytes)
{
	return ~crc32c_le(~0U, data, bytes);
}

#include "md-hybrid/check.h"

_Static_assert(LEVEL_HYBRID == HYBRID_LEVEL, "mdadm and the format disagree");

#endif /* MDADM_HYBRID_ONDISK_H */
