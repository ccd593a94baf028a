// SPDX-License-Identifier: GPL-2.0
/* Assembly: which header is the array's, and which devices are current. */
#include <linux/raid/md_p.h>
#include <linux/vmalloc.h>

#include "hybrid.h"

struct candidate {
	struct md_rdev	*rdev;
	struct hybrid_label *label;
	const char	*fault;		/* of the header */
	struct hybrid_layout layout;
	const struct hybrid_checkpoint *checkpoint;	/* its newest good one */
};

struct candidates {
	int		count;
	struct candidate all[HYBRID_MAX_MEMBERS * HYBRID_MEMBER_DEVICES];
};

#define for_each_candidate(candidate, candidates)				\
	for (candidate = (candidates)->all;					\
	     candidate < (candidates)->all + (candidates)->count; candidate++)

static void make_spare(struct md_rdev *rdev)
{
	clear_bit(In_sync, &rdev->flags);
	clear_bit(Replacement, &rdev->flags);
	rdev->raid_disk = -1;
	rdev->saved_raid_disk = -1;
	rdev->recovery_offset = 0;
	set_bit(MD_SB_CHANGE_DEVS, &rdev->mddev->sb_flags);
}

/*
 * md takes a device's role from the freshest superblock, but how far it has been
 * rebuilt from its own.  If a cut kept the start of a rebuild from that one, a
 * blank device passes for in sync.
 */
static bool is_spare_by_own_superblock(struct md_rdev *rdev)
{
	struct mdp_superblock_1 *sb;

	if (!rdev->sb_loaded)
		return false;
	sb = page_address(rdev->sb_page);
	return rdev->desc_nr >= 0 && rdev->desc_nr < le32_to_cpu(sb->max_dev) &&
	       le16_to_cpu(sb->dev_roles[rdev->desc_nr]) >= MD_DISK_ROLE_MAX;
}

static int read_labels(struct hybrid *hy, struct candidates *candidates,
		       struct hybrid_label *labels)
{
	struct mddev *mddev = hy->mddev;
	struct md_rdev *rdev;
	struct hybrid_io io;
	int err = 0, page;

	hybrid_io_init(&io, hy, &hy->background_bios, NULL);
	rdev_for_each(rdev, mddev) {
		struct hybrid_label *label = &labels[candidates->count];

		if (rdev->raid_disk < 0 || rdev->raid_disk >= mddev->raid_disks ||
		    test_bit(Faulty, &rdev->flags))
			continue;
		if (is_spare_by_own_superblock(rdev)) {
			pr_warn(HYBRID_LOG "%pg had only just been added, and will be rebuilt\n",
				mdname(mddev), rdev->bdev);
			make_spare(rdev);
			continue;
		}
		if (candidates->count == ARRAY_SIZE(candidates->all)) {
			err = -EINVAL;
			break;
		}
		candidates->all[candidates->count++] = (struct candidate){ rdev, label };
		if (rdev->sectors < mddev->dev_sectors + HYBRID_MIN_REGION)
			continue;
		/* A page at a time: one that cannot be read must not hide the others. */
		for (page = 0; page < sizeof(*label) / HYBRID_PAGE_BYTES; page++)
			hybrid_io_device(&io, rdev->raid_disk, rdev, REQ_OP_READ | REQ_NOMERGE,
					 mddev->dev_sectors + page * HYBRID_PAGE_SECTORS,
					 (void *)label + page * HYBRID_PAGE_BYTES,
					 HYBRID_PAGE_SECTORS);
	}
	hybrid_io_wait(&io);
	return err;
}

static const char *decode_header(struct mddev *mddev, struct candidate *candidate)
{
	struct hybrid_layout *layout = &candidate->layout;
	const char *fault = hybrid_header_decode(&candidate->label->header, layout);

	if (fault)
		return fault;
	if (layout->ctime != mddev->ctime)
		return "from another array";
	if (layout->members != mddev->raid_disks || layout->home_sectors != mddev->dev_sectors)
		return "does not match md's superblock";
	return NULL;
}

static bool same_header(const struct candidate *a, const struct candidate *b)
{
	return !a->fault && !b->fault &&
	       !memcmp(&a->label->header, &b->label->header, sizeof(a->label->header));
}

/* The header that most devices have.  The others' is rewritten later. */
static int choose_header(struct hybrid *hy, struct candidates *candidates)
{
	struct candidate *candidate, *other, *best = NULL;
	struct mddev *mddev = hy->mddev;
	int most = 0;

	for_each_candidate(candidate, candidates) {
		if (hybrid_header_is_newer(&candidate->label->header)) {
			pr_err(HYBRID_LOG "%pg has a newer format (version %u, features %#x); upgrade md-hybrid\n",
			       mdname(mddev), candidate->rdev->bdev,
			       le32_to_cpu(candidate->label->header.version),
			       le32_to_cpu(candidate->label->header.incompat));
			return -EINVAL;
		}
		candidate->fault = decode_header(mddev, candidate);
	}
	for_each_candidate(candidate, candidates) {
		int votes = 0;

		for_each_candidate(other, candidates)
			votes += same_header(candidate, other);
		if (votes > most) {
			most = votes;
			best = candidate;
		}
	}
	for_each_candidate(candidate, candidates) {
		if (!candidate->fault && !same_header(candidate, best))
			candidate->fault = "differs from the others";
		if (candidate->fault)
			pr_warn(HYBRID_LOG "mirror header on %pg: %s\n", mdname(mddev),
				candidate->rdev->bdev, candidate->fault);
	}
	if (!best) {
		pr_err(HYBRID_LOG "no member has a valid mirror header\n", mdname(mddev));
		return -EINVAL;
	}
	hy->layout = best->layout;
	return 0;
}

static int choose_checkpoint(struct hybrid *hy, struct candidates *candidates)
{
	const struct hybrid_checkpoint *own, *newest = NULL;
	struct candidate *candidate;
	u64 generation = 0;

	for_each_candidate(candidate, candidates) {
		own = hybrid_label_checkpoint(candidate->label, &hy->layout);
		if (own)
			generation = max(generation, le64_to_cpu(own->generation));
		if (hybrid_checkpoint_is_newer(own, newest))
			newest = own;
		candidate->checkpoint = own;
	}
	if (!newest) {
		pr_err(HYBRID_LOG "no member has a valid checkpoint\n", mdname(hy->mddev));
		return -EINVAL;
	}
	*hy->recovery.checkpoint = *newest;
	hy->recovery.crashed = !(le32_to_cpu(newest->flags) & HYBRID_CHECKPOINT_CLEAN);
	/* Beyond any that an absent device can have seen settled. */
	hy->checkpointer.generation = generation + 1;
	hy->checkpointer.settled = le64_to_cpu(newest->settled);
	return 0;
}

/* Whether no checkpoint is known to have been completed without the device. */
static bool is_recent(struct hybrid *hy, const struct candidate *candidate)
{
	const struct hybrid_checkpoint *own = candidate->checkpoint;

	return own && !test_bit(Replacement, &candidate->rdev->flags) &&
	       le32_to_cpu(own->member) == candidate->rdev->raid_disk &&
	       le64_to_cpu(own->generation) >= le64_to_cpu(hy->recovery.checkpoint->settled);
}

/* md's event counts allow a device to be one behind, and --force any amount. */
static bool is_current(struct hybrid *hy, const struct candidate *candidate)
{
	const struct hybrid_checkpoint *newest = hy->recovery.checkpoint;

	if (!is_recent(hy, candidate))
		return false;
	/* It joined so lately that rows it had rebuilt may have no record on it. */
	if (!test_bit(In_sync, &candidate->rdev->flags) &&
	    le64_to_cpu(candidate->checkpoint->since_lsn) > le64_to_cpu(newest->journal_tail_lsn))
		return false;
	return le32_to_cpu(newest->members) & BIT(candidate->rdev->raid_disk);
}

/*
 * Members that vanish together are noticed in turn, and a checkpoint may come
 * between.  The first still has its debts and its copies of the log.
 */
static bool has_just_left(struct hybrid *hy, const struct candidate *candidate)
{
	return test_bit(In_sync, &candidate->rdev->flags) && is_recent(hy, candidate) &&
	       le64_to_cpu(candidate->checkpoint->generation) <
	       le64_to_cpu(hy->recovery.checkpoint->generation);
}

/* Returns false if the device is to become a spare. */
static bool keep_stale(struct hybrid *hy, struct md_rdev *rdev, int current_in_sync)
{
	struct mddev *mddev = hy->mddev;

	if (!test_bit(In_sync, &rdev->flags)) {
		/* Its journal is not to be had, so neither is what it had rebuilt. */
		if (hy->recovery.crashed ||
		    (le32_to_cpu(hy->recovery.checkpoint->unreplayed) & BIT(rdev->raid_disk))) {
			rdev->recovery_offset = 0;
			rdev->saved_raid_disk = -1;
			/* Before a checkpoint makes it current again. */
			set_bit(MD_SB_CHANGE_DEVS, &mddev->sb_flags);
		}
		return true;
	}
	if (current_in_sync < mddev->raid_disks - 1) {
		pr_warn(HYBRID_LOG "%pg is out of date, but the array cannot start without it\n",
			mdname(mddev), rdev->bdev);
		return true;
	}
	pr_warn(HYBRID_LOG "%pg is out of date and will be rebuilt\n", mdname(mddev), rdev->bdev);
	make_spare(rdev);
	return false;
}

/* md drops the flag some time after the original has gone; a cut can come between. */
static void promote_if_alone(struct candidates *candidates, struct md_rdev *rdev)
{
	struct candidate *other;

	for_each_candidate(other, candidates)
		if (other->rdev != rdev && other->rdev->raid_disk == rdev->raid_disk)
			return;
	clear_bit(Replacement, &rdev->flags);
}

/* Likewise between the update that records a rebuild's end and the one that acts on it. */
static void promote_if_rebuilt(struct hybrid *hy, const struct candidate *candidate)
{
	struct md_rdev *rdev = candidate->rdev;

	if (!test_bit(In_sync, &rdev->flags) && rdev->recovery_offset == MaxSector &&
	    is_current(hy, candidate)) {
		set_bit(In_sync, &rdev->flags);
		set_bit(MD_SB_CHANGE_DEVS, &hy->mddev->sb_flags);
	}
}

static int attach_devices(struct hybrid *hy, struct candidates *candidates)
{
	struct candidate *candidate;
	int current_in_sync = 0;

	for_each_candidate(candidate, candidates) {
		if (!hybrid_device_fits(hy, candidate->rdev))
			return -EINVAL;
		promote_if_alone(candidates, candidate->rdev);
		promote_if_rebuilt(hy, candidate);
		current_in_sync += is_current(hy, candidate) &&
				   test_bit(In_sync, &candidate->rdev->flags);
	}
	for_each_candidate(candidate, candidates) {
		const struct hybrid_checkpoint *own = candidate->checkpoint;
		struct md_rdev *rdev = candidate->rdev;
		bool is_up_to_date = is_current(hy, candidate);
		struct hybrid_device *device;

		if (!is_up_to_date && !keep_stale(hy, rdev, current_in_sync))
			continue;
		device = hybrid_device_attach(hy, rdev);
		if (!device)
			return -EINVAL;
		if (!is_up_to_date && !has_just_left(hy, candidate))
			continue;
		hy->recovery.ends[rdev->raid_disk].tail_lsn =
			le64_to_cpu((is_up_to_date ? hy->recovery.checkpoint : own)->journal_tail_lsn);
		device->since_seq = le64_to_cpu(own->since_seq);
		device->since_lsn = le64_to_cpu(own->since_lsn);
		device->checkpoint_slot = own == candidate->label->checkpoints;
		device->bad_header = candidate->fault;
		hybrid_device_activate(hy, rdev->raid_disk, device);
	}
	return 0;
}

int hybrid_load(struct hybrid *hy)
{
	struct candidates *candidates = kvzalloc(sizeof(*candidates), GFP_KERNEL);
	struct hybrid_label *labels = vcalloc(ARRAY_SIZE(candidates->all), sizeof(*labels));
	int err = -ENOMEM;

	if (candidates && labels)
		err = read_labels(hy, candidates, labels) ?:
		      choose_header(hy, candidates) ?:
		      choose_checkpoint(hy, candidates) ?:
		      attach_devices(hy, candidates);
	vfree(labels);
	kvfree(candidates);
	return err;
}
