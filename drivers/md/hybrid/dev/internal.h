/* SPDX-License-Identifier: GPL-2.0 */
/* What the files of dev/ share. */
#ifndef _MD_HYBRID_DEV_INTERNAL_H
#define _MD_HYBRID_DEV_INTERNAL_H

#include "dev.h"

/* Migration's requests for one member. */
struct member_throttle {
	struct hybrid_devs *devs;
	int		member;
	spinlock_t	lock;		/* the lists */
	struct bio_list	held[2];	/* by READ and WRITE, so that batches overlap */
	atomic_t	sent[2];
	struct work_struct work;
};

struct hybrid_member {
	spinlock_t	lock;		/* the devices */
	struct hybrid_device devices[HYBRID_MEMBER_DEVICES];
	u32		physical_sectors;	/* the largest physical sector that it has had */
	atomic64_t	written_at;	/* by the flush clock */
	struct hybrid_latency latency;
	struct member_throttle throttle;
} ____cacheline_aligned_in_smp;

/* This assembly of the array. */
struct hybrid_owner {
	u64		id;
	u64		generation;	/* the highest that it found */
	u64		reached;	/* likewise, of all counters */
	bool		labelled;
	atomic64_t	seen_at;	/* in boot time: when it last knew that it had no rival */
	unsigned long	reading;	/* members whose read has not ended */
	struct mutex	mutex;		/* the rest */
	bool		usurped;
	struct hybrid_checkpoint *found;	/* each member's slots */
	struct hybrid_io reads[HYBRID_MAX_MEMBERS];
};

#define MISSED_BITS	(8 * HYBRID_MISSED_BITS)

struct hybrid_missed {
	u64		generation;	/* at which the array was last whole, or 0 if that is not known */
	u64		lsn;		/* the journals' next at that time */
	u32		shift;		/* from a sector to its bit */
	bool		is_settled;	/* it was whole at the last checkpoint */
	unsigned long	turning;	/* bit 0 is held from a turn to the end of its flush */
	bool		young;		/* the half that takes new bits */
	unsigned long	written[2][BITS_TO_LONGS(MISSED_BITS)];
};

struct hybrid_devs {
	struct hybrid_core *core;
	const struct hybrid_devs_ops *ops;
	unsigned long	usable;		/* each bit under its member's lock */
	unsigned long	unreplayed;
	bool		zeroing;	/* a member that fails now has missed something */
	void		*probe;		/* a block, to read back what was discarded */

	struct bio_set	request_bios, background_bios;
	struct llist_head handed_over;	/* bios that their caller must not submit */
	struct work_struct handover_work;
	atomic64_t	flush_clock, flushed_at;
	atomic64_t	written_lsn, flushed_lsn;

	bool		throttling;
	unsigned int	urgency, boost;
	unsigned long	boost_until;
	atomic_t	lifts;

	struct hybrid_owner owner;
	struct hybrid_missed missed;
	struct hybrid_member members[HYBRID_MAX_MEMBERS];
};

/* Both places of a member, whether they have a device or not. */
#define for_each_place(device, devs, index)					\
	for (device = (devs)->members[index].devices;				\
	     device < (devs)->members[index].devices + HYBRID_MEMBER_DEVICES; device++)

/* member.c.  If it returns true, the device stays in the array until hybrid_device_put(). */
bool hybrid_device_get(struct hybrid_devs *devs, struct hybrid_device *device,
		       enum hybrid_device_state least);
bool hybrid_device_has_home(const struct hybrid_device *device, sector_t position, u32 sectors);

static inline void hybrid_device_put(struct hybrid_devs *devs, struct hybrid_device *device)
{
	rdev_dec_pending(device->rdev, devs->core->mddev);
}

int hybrid_io_setup(struct hybrid_devs *devs);
void hybrid_io_teardown(struct hybrid_devs *devs);
void hybrid_throttle_setup(struct hybrid_devs *devs);
int hybrid_owner_setup(struct hybrid_owner *owner);

#endif /* _MD_HYBRID_DEV_INTERNAL_H */
