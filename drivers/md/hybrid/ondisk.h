/* SPDX-License-Identifier: GPL-2.0 */
/* The shared format headers, with what they need from the kernel. */
#ifndef _MD_HYBRID_ONDISK_H
#define _MD_HYBRID_ONDISK_H

#include <linux/crc32c.h>
#include <linux/stddef.h>
#include <linux/string.h>
#include <linux/types.h>
#include <asm/byteorder.h>

static inline u32 hybrid_crc(const void *data, size_t bytes)
{
	return ~crc32c(~0, data, bytes);
}

#include <md-hybrid/check.h>

#endif /* _MD_HYBRID_ONDISK_H */
