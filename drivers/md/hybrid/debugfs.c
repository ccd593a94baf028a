// SPDX-License-Identifier: GPL-2.0
/* /sys/kernel/debug/md-hybrid/mdX/: the counters, and the members' estimates. */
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
	[HYBRID_STAT_DISCARDED_BYTES] = "discarded_bytes",
	[HYBRID_STAT_ZEROED_BYTES] = "zeroed_bytes",
	[HYBRID_STAT_READ_HITS] = "read_hits",
	[HYBRID_STAT_READ_MISSES] = "read_misses",
	[HYBRID_STAT_MIGRATED_BYTES] = "migrated_bytes",
	[HYBRID_STAT_RELOGGED_BYTES] = "relogged_bytes",
	[HYBRID_STAT_MIGRATION_BATCHES] = "migration_batches",
	[HYBRID_STAT_SEGMENTS_FREED] = "segments_freed",
	[HYBRID_STAT_LOG_RECORDS] = "log_records",
	[HYBRID_STAT_HEDGED_RECORDS] = "hedged_records",
	[HYBRID_STAT_JOURNAL_RECORDS] = "journal_records",
	[HYBRID_STAT_CHECKPOINTS] = "checkpoints",
	[HYBRID_STAT_WHOLE_ROWS] = "whole_rows",
	[HYBRID_STAT_PARTIAL_ROWS] = "partial_rows",
	[HYBRID_STAT_RMW_ROWS] = "rmw_rows",
	[HYBRID_STAT_RCW_ROWS] = "rcw_rows",
	[HYBRID_STAT_DELTA_ROWS] = "delta_rows",
	[HYBRID_STAT_DEBTS_PAID] = "debts_paid",
	[HYBRID_STAT_FOREGROUND_PREREADS] = "foreground_prereads",
	[HYBRID_STAT_BACKGROUND_PREREADS] = "background_prereads",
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
	seq_printf(seq, "dirty_bytes %llu\n", hybrid_dirty_bytes(hy));
	seq_printf(seq, "debts %u\n", READ_ONCE(hy->journals.debts));
	seq_printf(seq, "fill_percent %u\n", READ_ONCE(hy->log.fill));
	seq_printf(seq, "segments %u\n", hy->layout.max_segments);
	seq_printf(seq, "segments_used %llu\n", used);
	for (stat = 0; stat < HYBRID_STAT_COUNT; stat++)
		seq_printf(seq, "%s %llu\n", stat_names[stat], total(hy, stat));
	show_amplification(seq, hy);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(stats);

static int members_show(struct seq_file *seq, void *unused)
{
	struct hybrid *hy = seq->private;
	struct hybrid_estimate now;
	int member;

	seq_puts(seq, "member reads writes read_latency_ns write_latency_ns read_service_ns write_service_ns stall_left_ns stall_ns stalls\n");
	for (member = 0; member < hy->layout.members; member++) {
		const struct hybrid_gauge *gauge = &hy->members[member].gauge;

		hybrid_gauge_read(gauge, ktime_get_ns(), &now);
		seq_printf(seq, "%d %u %u %u %u %u %u %u %u %u\n", member,
			   now.queued[READ], now.queued[WRITE], now.latency[READ],
			   now.latency[WRITE], now.service[READ], now.service[WRITE], now.stall,
			   READ_ONCE(gauge->stall), READ_ONCE(gauge->stalls));
	}
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(members);

/* One line for each sector, in no order. */
static int lost_show(struct seq_file *seq, void *unused)
{
	struct hybrid_map *map = &((struct hybrid *)seq->private)->map;
	u32 i;

	for (i = 0; i < map->capacity && !seq_has_overflowed(seq); i++) {
		/* A piece that changes meanwhile may be listed wrongly, once. */
		struct hybrid_piece piece = data_race(map->pieces[i]);
		unsigned long mask = piece.kind == HYBRID_ENTRY_LOST ? piece.dirty : 0;
		int bit;

		for_each_set_bit(bit, &mask, HYBRID_PAGE_SECTORS)
			seq_printf(seq, "%llu\n", (u64)piece.sector + bit);
		cond_resched();
	}
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(lost);

void hybrid_debugfs_add(struct hybrid *hy)
{
	hy->debugfs = debugfs_create_dir(mdname(hy->mddev), root);
	debugfs_create_file("stats", 0444, hy->debugfs, hy, &stats_fops);
	debugfs_create_file("members", 0444, hy->debugfs, hy, &members_fops);
	debugfs_create_file("lost", 0444, hy->debugfs, hy, &lost_fops);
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
