/* SPDX-License-Identifier: GPL-2.0 */
/* The choices on the write path, as functions of plain values. */
#ifndef _MD_HYBRID_POLICY_H
#define _MD_HYBRID_POLICY_H

#include "cost.h"

enum hybrid_path {
	HYBRID_PATH_MIRROR,
	HYBRID_PATH_STRIPE,	/* home, as part of a whole stripe */
	HYBRID_PATH_INPLACE,	/* home, with pre-reads and partial parity */
};

enum hybrid_write_policy {
	HYBRID_WRITE_AUTO,
	HYBRID_WRITE_MIRROR,
	HYBRID_WRITE_DELTA,
	HYBRID_WRITE_INPLACE,
};

enum hybrid_preread_policy {
	HYBRID_PREREAD_ADAPTIVE,
	HYBRID_PREREAD_COUNT,
	HYBRID_PREREAD_RMW,
	HYBRID_PREREAD_RCW,
};

/* Set through sysfs at any time; any mix of old and new values is safe. */
struct hybrid_tunables {
	unsigned int write_policy;
	unsigned int preread_policy;
	unsigned int strict_writes;
	unsigned int promote_threshold;
	unsigned int high_watermark;
	unsigned int low_watermark;
	unsigned int idle_ms;
};

struct hybrid_write_facts {
	bool whole;		/* it fills stripes, alone or with its stream */
	bool resident;		/* some of its sectors are in the mirror */
	bool room;		/* the tier can take it without waiting */
	bool draining;
	unsigned int heat;	/* recent writes to its row */
	unsigned int fill;	/* percent of the tier in use */
};

void hybrid_tunables_init(struct hybrid_tunables *tunables);
bool hybrid_under_pressure(const struct hybrid_tunables *tunables, unsigned int fill);
enum hybrid_path hybrid_choose_path(const struct hybrid_tunables *tunables,
				    const struct hybrid_write_facts *facts);
enum hybrid_way hybrid_choose_way(const struct hybrid_tunables *tunables,
				  const struct hybrid_estimate *members,
				  const struct hybrid_row_facts *row);

#endif /* _MD_HYBRID_POLICY_H */
