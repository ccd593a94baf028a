// SPDX-License-Identifier: GPL-2.0
/* /sys/kernel/debug/md-hybrid/mdX/stats: one name and one number a line. */
#include <linux/debugfs.h>

#include "hybrid.h"

static const char *const stat_names[HYBRID_STAT_COUNT] = {
	[HYBRID_STAT_MIRROR_WRITES] = "mirror_writes",
	[HYBRID_STAT_MIRROR_BYTES] = "mirror_write_bytes",
	[HYBRID_STAT_STRIPE_WRITES] = "stripe_writes",
	[HYBRID_STAT_STRIPE_BYTES] = "stripe_write_bytes",
	[HYBRID_STAT_INPLACE_WRITES] = "inplace_writes",
	[HYBRID_STAT_INPLACE_BYTES] = "inplace_write_bytes",
	[HYBRID_STAT_LATE_REDIRECTS] = "late_redirects",
	[HYBRID_STAT_INVALIDATIONS] = "invalidations",
	[HYBRID_STAT_READ_HITS] = "read_hits",
	[HYBRID_STAT_READ_MISSES] = "read_misses",
	[HYBRID_STAT_MIGRATED_BYTES] = "migrated_bytes",
	[HYBRID_STAT_MIGRATION_BATCHES] = "migration_batches",
	[HYBRID_STAT_SEGMENTS_FREED] = "segments_freed",
	[HYBRID_STAT_LOG_RECORDS] = "log_records",
	[HYBRID_STAT_JOURNAL_RECORDS] = "journal_records",
	[HYBRID_STAT_CHECKPOINTS] = "checkpoints",
	[HYBRID_STAT_WHOLE_ROWS] = "whole_rows",
	[HYBRID_STAT_PARTIAL_ROWS] = "partial_rows",
	[HYBRID_STAT_STRIPE_READ_BYTES] = "stripe_cache_read_bytes",
	[HYBRID_STAT_MIRROR_READ_BYTES] = "direct_read_bytes",
	[HYBRID_STAT_MIRROR_READ_ERRORS] = "mirror_read_errors",
	[HYBRID_STAT_MEMBER_FLUSHES] = "member_flushes",
	[HYBRID_STAT_MEMBER_WRITE_BYTES] = "member_write_bytes",
	[HYBRID_STAT_USER_WRITE_BYTES] = "user_write_bytes",
};

static struct dentry *root;

static u64 total(struct hybrid *hy, enum hybrid_stat stat)
{
	u64 sum = 0;
	int cpu;

	for_each_possible_cpu(cpu)
		sum += per_cpu_ptr(hy->stats, cpu)->count[stat];
	return sum;
}

static void show_amplification(struct seq_file *seq, struct hybrid *hy)
{
	u64 user = total(hy, HYBRID_STAT_USER_WRITE_BYTES);
	u64 hundredths = user ? mul_u64_u64_div_u64(total(hy, HYBRID_STAT_MEMBER_WRITE_BYTES),
						    100, user) : 0;
	u32 fraction = do_div(hundredths, 100);

	seq_printf(seq, "member_bytes_per_user_byte %llu.%02u\n", hundredths, fraction);
}

static int stats_show(struct seq_file *seq, void *unused)
{
	struct hybrid *hy = seq->private;
	u64 used;
	int stat;

	scoped_guard(spinlock, &hy->log.lock)
		used = hy->log.segments.head - hy->log.segments.freed;
	seq_printf(seq, "mirror_bytes %llu\n", hybrid_tier_bytes(&hy->layout));
	seq_printf(seq, "live_bytes %llu\n", hybrid_map_live_sectors(&hy->map) * SECTOR_SIZE);
	seq_printf(seq, "dirty_bytes %llu\n", hybrid_map_dirty_sectors(&hy->map) * SECTOR_SIZE);
	seq_printf(seq, "fill_percent %u\n", READ_ONCE(hy->log.fill));
	seq_printf(seq, "segments %u\n", hy->layout.max_segments);
	seq_printf(seq, "segments_used %llu\n", used);
	for (stat = 0; stat < HYBRID_STAT_COUNT; stat++)
		seq_printf(seq, "%s %llu\n", stat_names[stat], total(hy, stat));
	show_amplification(seq, hy);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(stats);

void hybrid_debugfs_add(struct hybrid *hy)
{
	hy->debugfs = debugfs_create_dir(mdname(hy->mddev), root);
	debugfs_create_file("stats", 0444, hy->debugfs, hy, &stats_fops);
}

void hybrid_debugfs_remove(struct hybrid *hy)
{
	debugfs_remove(hy->debugfs);
}

void hybrid_debugfs_init(void)
{
	root = debugfs_create_dir("md-hybrid", NULL);
}

void hybrid_debugfs_exit(void)
{
	debugfs_remove(root);
}
