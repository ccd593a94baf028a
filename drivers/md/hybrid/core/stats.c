// SPDX-License-Identifier: GPL-2.0
/* The counters' names and sums. */
#include "core.h"

const char *const hybrid_stat_names[HYBRID_STAT_COUNT] = {
	[HYBRID_STAT_MIRROR_WRITES] = "mirror_writes",
	[HYBRID_STAT_MIRROR_BYTES] = "mirror_write_bytes",
	[HYBRID_STAT_STRIPE_WRITES] = "stripe_writes",
	[HYBRID_STAT_STRIPE_BYTES] = "stripe_write_bytes",
	[HYBRID_STAT_INPLACE_WRITES] = "inplace_writes",
	[HYBRID_STAT_INPLACE_BYTES] = "inplace_write_bytes",
	[HYBRID_STAT_FULL_WRITES] = "full_writes",
	[HYBRID_STAT_LATE_REDIRECTS] = "late_redirects",
	[HYBRID_STAT_INVALIDATIONS] = "invalidations",
	[HYBRID_STAT_DISCARDED_BYTES] = "discarded_bytes",
	[HYBRID_STAT_ZEROED_BYTES] = "zeroed_bytes",
	[HYBRID_STAT_TRIMMED_BYTES] = "trimmed_bytes",
	[HYBRID_STAT_READ_HITS] = "read_hits",
	[HYBRID_STAT_READ_MISSES] = "read_misses",
	[HYBRID_STAT_MIGRATED_BYTES] = "migrated_bytes",
	[HYBRID_STAT_RELOGGED_BYTES] = "relogged_bytes",
	[HYBRID_STAT_MIGRATION_BATCHES] = "migration_batches",
	[HYBRID_STAT_MIGRATION_NS] = "migration_ns",
	[HYBRID_STAT_SEGMENTS_FREED] = "segments_freed",
	[HYBRID_STAT_SEGMENTS_COPIED] = "segments_copied",
	[HYBRID_STAT_LOG_RECORDS] = "log_records",
	[HYBRID_STAT_HEDGED_RECORDS] = "hedged_records",
	[HYBRID_STAT_JOURNAL_RECORDS] = "journal_records",
	[HYBRID_STAT_CHECKPOINTS] = "checkpoints",
	[HYBRID_STAT_WHOLE_ROWS] = "whole_rows",
	[HYBRID_STAT_PARTIAL_ROWS] = "partial_rows",
	[HYBRID_STAT_RMW_ROWS] = "rmw_rows",
	[HYBRID_STAT_RCW_ROWS] = "rcw_rows",
	[HYBRID_STAT_DEFERRED_ROWS] = "delta_rows",
	[HYBRID_STAT_DEFERRED_APPLIED] = "debts_paid",
	[HYBRID_STAT_DIRECT_ROWS] = "direct_rows",
	[HYBRID_STAT_FOREGROUND_PREREADS] = "foreground_prereads",
	[HYBRID_STAT_BACKGROUND_PREREADS] = "background_prereads",
	[HYBRID_STAT_STRIPE_READ_BYTES] = "stripe_cache_read_bytes",
	[HYBRID_STAT_DIRECT_READ_BYTES] = "direct_read_bytes",
	[HYBRID_STAT_MIRROR_READ_ERRORS] = "mirror_read_errors",
	[HYBRID_STAT_MEMBER_FLUSHES] = "member_flushes",
	[HYBRID_STAT_MEMBER_WRITE_BYTES] = "member_write_bytes",
	[HYBRID_STAT_USER_WRITE_BYTES] = "user_write_bytes",
	[HYBRID_STAT_MEMBER_DISCARD_BYTES] = "member_discard_bytes",
	[HYBRID_STAT_FILLED_BYTES] = "filled_bytes",
	[HYBRID_STAT_CHECKSUM_ERRORS] = "checksum_errors",
	[HYBRID_STAT_CHECKSUM_REWRITES] = "checksum_rewrites",
	[HYBRID_STAT_CHECKSUM_LOSSES] = "checksum_losses",
	[HYBRID_STAT_SUM_PAGES_READ] = "checksum_pages_read",
	[HYBRID_STAT_SUM_PAGES_WRITTEN] = "checksum_pages_written",
	[HYBRID_STAT_SUM_PAGES_REPAIRED] = "checksum_pages_repaired",
	[HYBRID_STAT_FINGERPRINTED_ROWS] = "fingerprinted_rows",
};

u64 hybrid_total(const struct hybrid_core *core, enum hybrid_stat stat)
{
	u64 sum = 0;
	int cpu;

	for_each_possible_cpu(cpu)
		sum += per_cpu_ptr(core->stats, cpu)->count[stat];
	return sum;
}
