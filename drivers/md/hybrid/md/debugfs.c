// SPDX-License-Identifier: GPL-2.0
/*
 * /sys/kernel/debug/md-hybrid/mdX/: the counters, the members' estimates, the sectors
 * that cannot go home, and switches for benchmarks.
 *
 * A read from the start of a file takes a snapshot, and the others see that.  A shell
 * seeks back after each line, and a seq_file would then be made anew with other lengths.
 */
#include <linux/debugfs.h>
#include <linux/seq_buf.h>

#include "internal.h"

struct snapshot {
	struct hybrid_tier *tier;
	void		(*show)(struct seq_buf *seq, struct hybrid_tier *tier);
	struct mutex	mutex;		/* the text */
	struct seq_buf	text;
};

static struct dentry *root;

static int take_snapshot(struct snapshot *snapshot)
{
	size_t bytes;

	for (bytes = PAGE_SIZE;; bytes *= 4) {
		char *buffer = kvmalloc(bytes, HYBRID_GFP);

		if (!buffer)
			return -ENOMEM;
		kvfree(snapshot->text.buffer);
		seq_buf_init(&snapshot->text, buffer, bytes);
		snapshot->show(&snapshot->text, snapshot->tier);
		if (!seq_buf_has_overflowed(&snapshot->text))
			return 0;
	}
}

static ssize_t snapshot_read(struct file *file, char __user *to, size_t count, loff_t *position)
{
	struct snapshot *snapshot = file->private_data;

	guard(mutex)(&snapshot->mutex);
	if ((!*position || !snapshot->text.buffer) && take_snapshot(snapshot))
		return -ENOMEM;
	return simple_read_from_buffer(to, count, position, snapshot->text.buffer,
				       seq_buf_used(&snapshot->text));
}

static int snapshot_open(struct file *file, struct hybrid_tier *tier,
			 void (*show)(struct seq_buf *seq, struct hybrid_tier *tier))
{
	struct snapshot *snapshot = kzalloc(sizeof(*snapshot), GFP_KERNEL);

	if (!snapshot)
		return -ENOMEM;
	snapshot->tier = tier;
	snapshot->show = show;
	mutex_init(&snapshot->mutex);
	file->private_data = snapshot;
	return 0;
}

static int snapshot_release(struct inode *inode, struct file *file)
{
	struct snapshot *snapshot = file->private_data;

	kvfree(snapshot->text.buffer);
	kfree(snapshot);
	return 0;
}

#define DEFINE_SNAPSHOT(name)							\
	static int name##_open(struct inode *inode, struct file *file)		\
	{									\
		return snapshot_open(file, inode->i_private, name##_show);	\
	}									\
	static const struct file_operations name##_fops = {			\
		.owner = THIS_MODULE,						\
		.open = name##_open,						\
		.read = snapshot_read,						\
		.llseek = default_llseek,					\
		.release = snapshot_release,					\
	}

static void show_amplification(struct seq_buf *seq, struct hybrid_core *core)
{
	u64 user = hybrid_total(core, HYBRID_STAT_USER_WRITE_BYTES);
	u64 written = hybrid_total(core, HYBRID_STAT_MEMBER_WRITE_BYTES);
	u64 hundredths = user ? mul_u64_u64_div_u64(written, 100, user) : 0;
	u32 fraction = do_div(hundredths, 100);

	seq_buf_printf(seq, "member_bytes_per_user_byte %llu.%02u\n", hundredths, fraction);
}

static void stats_show(struct seq_buf *seq, struct hybrid_tier *tier)
{
	const struct hybrid_layers *use = &tier->use;
	struct hybrid_log_usage usage = hybrid_log_usage(use->log);
	int stat;

	seq_buf_printf(seq, "mirror_bytes %llu\n", hybrid_log_capacity_bytes(use->log));
	seq_buf_printf(seq, "live_bytes %llu\n", hybrid_map_totals(use->map).live * SECTOR_SIZE);
	seq_buf_printf(seq, "dirty_bytes %llu\n", dirty_bytes(tier));
	seq_buf_printf(seq, "debts %u\n", hybrid_journals_pending(use->journals));
	seq_buf_printf(seq, "fill_percent %u\n", hybrid_log_pressure(use->log).fill);
	seq_buf_printf(seq, "segments %u\n", use->core->layout.max_segments);
	seq_buf_printf(seq, "segments_used %llu\n", usage.head - usage.freed);
	for (stat = 0; stat < HYBRID_STAT_COUNT; stat++)
		seq_buf_printf(seq, "%s %llu\n", hybrid_stat_names[stat], hybrid_total(use->core, stat));
	show_amplification(seq, use->core);
}
DEFINE_SNAPSHOT(stats);

static void members_show(struct seq_buf *seq, struct hybrid_tier *tier)
{
	struct hybrid_estimate now;
	int member;

	seq_buf_printf(seq, "member reads writes read_latency_ns write_latency_ns read_service_ns write_service_ns stall_left_ns stall_ns stalls\n");
	for (member = 0; member < hybrid_devices(&tier->use.core->layout); member++) {
		const struct hybrid_latency *stats = hybrid_member_latency(tier->use.devs, member);

		hybrid_latency_estimate(stats, ktime_get_ns(), &now);
		seq_buf_printf(seq, "%d %u %u %u %u %u %u %u %u %u\n", member,
			       now.queued[READ], now.queued[WRITE], now.latency[READ],
			       now.latency[WRITE], now.service[READ], now.service[WRITE], now.stall,
			       READ_ONCE(stats->stall), READ_ONCE(stats->stalls));
	}
}
DEFINE_SNAPSHOT(members);

/* One line for each sector. */
static void show_sectors(struct seq_buf *seq, const struct hybrid_map_entry *entry)
{
	unsigned long mask = entry->dirty;
	int bit;

	for_each_set_bit(bit, &mask, HYBRID_BLOCK_SECTORS)
		seq_buf_printf(seq, "%llu\n", (u64)entry->sector + bit);
}

static void show_if_lost(void *seq, const struct hybrid_map_entry *entry)
{
	if (entry->kind == HYBRID_ENTRY_LOST)
		show_sectors(seq, entry);
}

static void lost_show(struct seq_buf *seq, struct hybrid_tier *tier)
{
	hybrid_map_walk_homeless(tier->use.map, show_if_lost, seq);
}
DEFINE_SNAPSHOT(lost);

static void show_if_stranded(void *seq, const struct hybrid_map_entry *entry)
{
	if (entry->stranded)
		show_sectors(seq, entry);
}

static void stranded_show(struct seq_buf *seq, struct hybrid_tier *tier)
{
	hybrid_map_walk_homeless(tier->use.map, show_if_stranded, seq);
}
DEFINE_SNAPSHOT(stranded);

void hybrid_debugfs_add(struct hybrid_tier *tier)
{
	struct hybrid_mechanisms *mechanisms = &tier->use.core->mechanisms;
	struct dentry *dir = debugfs_create_dir(mdname(tier->use.core->mddev), root);

	tier->debugfs = dir;
	debugfs_create_file("stats", 0444, dir, tier, &stats_fops);
	debugfs_create_file("members", 0444, dir, tier, &members_fops);
	debugfs_create_file("lost", 0444, dir, tier, &lost_fops);
	debugfs_create_file("stranded", 0444, dir, tier, &stranded_fops);

	dir = debugfs_create_dir("mechanisms", dir);
	debugfs_create_bool("recent_copies", 0644, dir, &mechanisms->recent_copies);
	debugfs_create_bool("reader_migration", 0644, dir, &mechanisms->reader_migration);
	debugfs_create_bool("relogging", 0644, dir, &mechanisms->relogging);
	debugfs_create_bool("sweep", 0644, dir, &mechanisms->sweep);
	debugfs_create_bool("direct_writes", 0644, dir, &mechanisms->direct_writes);
	debugfs_create_bool("fingerprints", 0644, dir, &mechanisms->fingerprints);
	debugfs_create_bool("zone_map", 0644, dir, &mechanisms->zone_map);
}

void hybrid_debugfs_remove(struct hybrid_tier *tier)
{
	debugfs_remove(tier->debugfs);
}

void hybrid_debugfs_init(void)
{
	root = debugfs_create_dir("md-hybrid", NULL);
}

void hybrid_debugfs_exit(void)
{
	debugfs_remove(root);
}
