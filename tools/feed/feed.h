/* SPDX-License-Identifier: GPL-2.0 */
/* md-hybrid-feed: tells each elastic array how much physical space its devices use. */
#ifndef FEED_H
#define FEED_H

#include <stdbool.h>
#include <stddef.h>

/* In bytes. */
struct use {
	unsigned long long used, size;
};

bool read_line(const char *directory, const char *file, char *line, size_t size);

/* Of the block device that has @directory in sysfs.  Returns the fault, or NULL. */
const char *probe(const char *directory, struct use *use);

#endif /* FEED_H */
