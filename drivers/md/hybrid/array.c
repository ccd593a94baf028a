// SPDX-License-Identifier: GPL-2.0
/* Starting and stopping an array. */
#include <linux/suspend.h>

#include "hybrid.h"

static const char *unsupported(struct mddev *mddev)
{
	struct md_rdev *rdev;

	if (mddev_is_dm(mddev) || !mddev->persistent || mddev->external ||
	    mddev->major_version != 1)
		return "needs version 1.x metadata";
	if (mddev->raid_disks < HYBRID_MIN_MEMBERS || mddev->raid_disks > HYBRID_MAX_MEMBERS)
		return "needs 3 to 32 members";
	if (!is_power_of_2(mddev->chunk_sectors) || mddev->dev_sectors & (mddev->chunk_sectors - 1))
		return "needs a power-of-two chunk, and members of whole chunks";
	if (mddev->reshape_position != MaxSector)
		return "cannot be reshaped";
	if (mddev->bitmap_info.nodes)
		return "cannot be clustered";
	if (test_bit(MD_HAS_JOURNAL, &mddev->flags) || test_bit(MD_HAS_PPL, &mddev->flags))
		return "has its own journal, and takes no other";
	rdev_for_each(rdev, mddev)
		if (test_bit(Journal, &rdev->flags))
			return "has its own journal, and takes no other";
	return NULL;
}

static struct workqueue_struct *create_workqueue_for(struct hybrid *hy, const char *job,
						     unsigned int flags)
{
	return alloc_workqueue("%s_%s", WQ_MEM_RECLAIM | flags, 0, mdname(hy->mddev), job);
}

/* What it takes to read the members. */
static int init_basics(struct hybrid *hy)
{
	struct mddev *mddev = hy->mddev;
	struct md_rdev *rdev;

	hy->layout.members = mddev->raid_disks;
	hy->stripe_sectors = (u64)mddev->chunk_sectors * (mddev->raid_disks - 1);
	rdev_for_each(rdev, mddev)
		hy->spinning |= rdev->raid_disk >= 0 && !bdev_nonrot(rdev->bdev);
	hybrid_tunables_init(&hy->tunables, hy->spinning);
	init_waitqueue_head(&hy->wait);
	INIT_LIST_HEAD(&hy->parked);
	INIT_LIST_HEAD(&hy->recovery.repairs);
	INIT_LIST_HEAD(&hy->recovery.ranges);
	xa_init(&hy->recovery.parity);

	hy->recovery.checkpoint = kmalloc(sizeof(*hy->recovery.checkpoint), GFP_KERNEL);
	hy->stats = alloc_percpu(struct hybrid_stats);
	hy->estimates = __alloc_percpu(mddev->raid_disks * sizeof(struct hybrid_estimate),
				       __alignof__(struct hybrid_estimate));
	hy->wq = create_workqueue_for(hy, "hybrid", WQ_HIGHPRI);
	hy->home_wq = create_workqueue_for(hy, "home", WQ_UNBOUND);
	hy->discard_wq = create_workqueue_for(hy, "discard", WQ_UNBOUND);
	hy->journal_wq = create_workqueue_for(hy, "journal", WQ_HIGHPRI);
	hy->checkpoint_wq = create_workqueue_for(hy, "checkpoint", WQ_UNBOUND);
	hy->pace_wq = create_workqueue_for(hy, "pace", 0);
	if (!hy->recovery.checkpoint || !hy->stats || !hy->estimates || !hy->wq || !hy->pace_wq ||
	    !hy->home_wq || !hy->discard_wq || !hy->journal_wq || !hy->checkpoint_wq)
		return -ENOMEM;
	return hybrid_io_setup(hy);
}

/* All the memory that I/O will need. */
static int init_tier(struct hybrid *hy)
{
	u32 pieces = hy->layout.max_segments * hybrid_segment_entries(&hy->layout);
	int err = hybrid_map_init(&hy->map, pieces) ?:
		  hybrid_heat_init(&hy->heat, pieces) ?:
		  hybrid_migrator_init(hy) ?:
		  hybrid_checkpointer_init(hy) ?:
		  hybrid_log_init(hy) ?:
		  hybrid_journals_init(hy) ?:
		  hybrid_writes_init(hy) ?:
		  hybrid_discards_init(hy) ?:
		  hybrid_reads_init(hy);

	if (err)
		pr_err(HYBRID_LOG "not enough memory; the mirror's map alone takes %u KiB\n",
		       mdname(hy->mddev), pieces * HYBRID_RAM_PER_PIECE / 1024);
	return err;
}

/* Also takes an array that was only partly set up. */
static void destroy(struct hybrid *hy)
{
	if (hy->discard_wq)
		destroy_workqueue(hy->discard_wq);
	if (hy->journal_wq)
		destroy_workqueue(hy->journal_wq);
	if (hy->checkpoint_wq)
		destroy_workqueue(hy->checkpoint_wq);
	if (hy->home_wq)
		destroy_workqueue(hy->home_wq);
	if (hy->wq)
		destroy_workqueue(hy->wq);
	if (hy->pace_wq)
		destroy_workqueue(hy->pace_wq);
	if (hy->mddev->private)
		hybrid_engine_free(hy);
	hybrid_scan_forget(hy);
	hybrid_replay_forget(hy);
	hybrid_reads_exit(hy);
	hybrid_discards_exit(hy);
	hybrid_writes_exit(hy);
	hybrid_journals_exit(hy);
	hybrid_log_exit(hy);
	hybrid_checkpointer_exit(hy);
	hybrid_migrator_exit(hy);
	hybrid_heat_exit(&hy->heat);
	hybrid_map_exit(&hy->map);
	hybrid_io_teardown(hy);
	free_percpu(hy->estimates);
	free_percpu(hy->stats);
	kfree(hy->recovery.checkpoint);
	kvfree(hy);
}

static int set_limits(struct hybrid *hy)
{
	struct request_queue *queue = hy->mddev->gendisk->queue;
	struct queue_limits limits = queue_limits_start_update(queue);

	/* The same with any members present: the log holds writes of this size. */
	limits.logical_block_size = hy->layout.logical_sectors * SECTOR_SIZE;
	limits.features &= ~BLK_FEAT_NOWAIT;
	limits.max_hw_discard_sectors = hybrid_max_discard(hy);
	limits.discard_granularity = HYBRID_PAGE_BYTES;
	limits.discard_alignment = 0;
	limits.max_secure_erase_sectors = 0;
	return queue_limits_commit_update(queue, &limits);
}

static int assemble(struct hybrid *hy)
{
	int err = hybrid_scan(hy) ?: hybrid_replay_load(hy) ?: set_limits(hy);

	if (err)
		return err;
	hybrid_note_parity_state(hy);
	hybrid_log_kick(hy);
	pr_info(HYBRID_LOG "mirror of %llu KiB, %u%% full, holds %llu KiB\n", mdname(hy->mddev),
		hybrid_tier_bytes(&hy->layout) / 1024, hy->log.fill,
		hybrid_map_live_sectors(&hy->map) / 2);
	return 0;
}

/* A debt in a hibernation image would be paid at the shutdown, and again on waking. */
static int power_event(struct notifier_block *notifier, unsigned long event, void *unused)
{
	struct hybrid *hy = container_of(notifier, struct hybrid, power_notifier);

	if (event == PM_HIBERNATION_PREPARE) {
		WRITE_ONCE(hy->hibernating, true);
		hybrid_journals_call_debts(hy);
		wait_event(hy->wait, !READ_ONCE(hy->journals.debts));
	} else if (event == PM_POST_HIBERNATION) {
		WRITE_ONCE(hy->hibernating, false);
	}
	return NOTIFY_DONE;
}

int hybrid_run(struct mddev *mddev)
{
	const char *fault = unsupported(mddev);
	struct hybrid *hy;
	int err;

	if (fault) {
		pr_err(HYBRID_LOG "a hybrid array %s\n", mdname(mddev), fault);
		return -EINVAL;
	}
	hy = kvzalloc(sizeof(*hy), GFP_KERNEL);
	if (!hy)
		return -ENOMEM;
	hy->mddev = mddev;

	err = init_basics(hy) ?: hybrid_load(hy) ?: init_tier(hy) ?: hybrid_engine_run(hy);
	if (err)
		goto out_destroy;
	err = assemble(hy) ?: hybrid_migrator_start(hy) ?: hybrid_sysfs_add(hy);
	if (err)
		goto out_stop;
	hybrid_debugfs_add(hy);
	hy->power_notifier.notifier_call = power_event;
	register_pm_notifier(&hy->power_notifier);
	return 0;

out_stop:
	hybrid_migrator_stop(hy);
	md_unregister_thread(mddev, &mddev->thread);
out_destroy:
	destroy(hy);
	return err;
}

/* The tier is left as it is: a checkpoint is all that a clean stop takes. */
void hybrid_free(struct mddev *mddev, void *private)
{
	struct hybrid *hy = hybrid_of(mddev);

	unregister_pm_notifier(&hy->power_notifier);
	hybrid_migrator_stop(hy);
	/* md deleted it before it waited for the last batch, which set it again. */
	del_timer_sync(&mddev->safemode_timer);
	hybrid_debugfs_remove(hy);
	hybrid_sysfs_remove(hy);
	hybrid_writes_wait_for_plugs(hy);
	hybrid_log_stop(hy);
	hybrid_checkpoint_last(hy);
	/* It may yet ask for a checkpoint, so it must be idle before that queue goes. */
	drain_workqueue(hy->wq);
	destroy(hy);
}
