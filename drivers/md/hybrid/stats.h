/* SPDX-License-Identifier: GPL-2.0 */
/* Per-CPU counters, shown in debugfs under these names. */
#ifndef _MD_HYBRID_STATS_H
#define _MD_HYBRID_STATS_H

/* The first six are in the order of enum hybrid_path. */
#define HYBRID_STATS(X)						\
	X(MIRROR_WRITES,	mirror_writes)			\
	X(MIRROR_BYTES,		mirror_write_bytes)		\
	X(STRIPE_WRITES,	stripe_writes)			\
	X(STRIPE_BYTES,		stripe_write_bytes)		\
	X(INPLACE_WRITES,	inplace_writes)			\
	X(INPLACE_BYTES,	inplace_write_bytes)		\
	X(LATE_REDIRECTS,	late_redirects)			\
	X(INVALIDATIONS,	invalidations)			\
	X(READ_HITS,		read_hits)			\
	X(READ_MISSES,		read_misses)			\
	X(MIGRATED_BYTES,	migrated_bytes)			\
	X(MIGRATION_BATCHES,	migration_batches)		\
	X(SEGMENTS_FREED,	segments_freed)			\
	X(LOG_RECORDS,		log_records)			\
	X(JOURNAL_RECORDS,	journal_records)		\
	X(CHECKPOINTS,		checkpoints)			\
	X(WHOLE_ROWS,		whole_rows)			\
	X(PARTIAL_ROWS,		partial_rows)			\
	X(STRIPE_READ_BYTES,	stripe_cache_read_bytes)	\
	X(MIRROR_READ_BYTES,	direct_read_bytes)		\
	X(MIRROR_READ_ERRORS,	mirror_read_errors)		\
	X(MEMBER_FLUSHES,	member_flushes)			\
	X(MEMBER_WRITE_BYTES,	member_write_bytes)		\
	X(USER_WRITE_BYTES,	user_write_bytes)

#define HYBRID_STAT_ID(id, name)	HYBRID_STAT_##id,

enum hybrid_stat {
	HYBRID_STATS(HYBRID_STAT_ID)
	HYBRID_STAT_COUNT
};

struct hybrid_stats {
	u64	count[HYBRID_STAT_COUNT];
};

#endif /* _MD_HYBRID_STATS_H */
