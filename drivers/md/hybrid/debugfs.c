// SPDX-License-Identifier: GPL-2.0
/* /sys/kernel/debug/md-hybrid/mdX/: the counters, and the members' estimates. */
#include <linux/debugfs.h>

#include "hybrid.h"

static struct dentry *root;

static void show_amplification(struct seq_file *seq, struct hybrid *hy)
{
	u64 user = hybrid_total(hy, HYBRID_STAT_USER_WRITE_BYTES);
	u64 written = hybrid_total(hy, HYBRID_STAT_MEMBER_WRITE_BYTES);
	u64 hundredths = user ? mul_u64_u64_div_u64(written, 100, user) : 0;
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
	seq_printf(seq, "mirror_bytes %llu\n", hybrid_mirror_bytes(hy));
	seq_printf(seq, "live_bytes %llu\n", hybrid_map_live_sectors(&hy->map) * SECTOR_SIZE);
	seq_printf(seq, "dirty_bytes %llu\n", hybrid_dirty_bytes(hy));
	seq_printf(seq, "debts %u\n", READ_ONCE(hy->journals.debts));
	seq_printf(seq, "fill_percent %u\n", READ_ONCE(hy->log.fill));
	seq_printf(seq, "segments %u\n", hy->layout.max_segments);
	seq_printf(seq, "segments_used %llu\n", used);
	for (stat = 0; stat < HYBRID_STAT_COUNT; stat++)
		seq_printf(seq, "%s %llu\n", hybrid_stat_names[stat], hybrid_total(hy, stat));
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
	for (member = 0; member < hybrid_devices(&hy->layout); member++) {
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
	hy->debugfs = NULL;
}

void hybrid_debugfs_init(void)
{
	root = debugfs_create_dir("md-hybrid", NULL);
}

void hybrid_debugfs_exit(void)
{
	debugfs_remove(root);
}
