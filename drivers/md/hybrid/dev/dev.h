/* SPDX-License-Identifier: GPL-2.0 */
/**
 * DOC: dev
 *
 * The array's devices, and the I/O to them that does not go through raid5.
 *
 * A member is a role in the array.  It has one device or, while it is being replaced, two.
 * A mirror device, which has md's journal role, counts as one more member.  A position is a
 * sector as the format counts it: through the parity area, and on into the mirror region.
 *
 * This layer lasts as long as the array.  Its locks are taken in interrupts.
 */
#ifndef _MD_HYBRID_DEV_H
#define _MD_HYBRID_DEV_H

#include <linux/completion.h>

#include "core/core.h"

#define HYBRID_MEMBER_DEVICES	2
#define HYBRID_ALL_DEVICES	(~0UL)

struct hybrid_devs;

enum hybrid_device_state {
	HYBRID_DEVICE_GONE,	/* failed, or never there */
	HYBRID_DEVICE_JOINING,	/* its mirror region holds nothing of ours */
	HYBRID_DEVICE_ACTIVE,
};

/* The first three are for reading.  The others belong to meta/, once recovery/ has set them. */
struct hybrid_device {
	struct md_rdev	*rdev;
	int		member;
	enum hybrid_device_state state;
	u64		since_seq;	/* it has no copy of older segments */
	u64		since_lsn;	/* or of older journal records */
	u8		checkpoint_slot;	/* the one to overwrite next */
	bool		bad_header;
	bool		is_returning;	/* it needs only what it missed */
	u64		kept_seq[2];	/* and still has the segments from the first up to the second */
	struct md_rdev	*counted;	/* whose the next two are; they outlast a new layout */
	atomic64_t	checksum_errors;	/* since it joined */
	atomic_t	lies;		/* since assembly: those that a rewrite cannot mend */
};

/*
 * In any context.  All but the last are called under the member's lock, except that @fail is
 * also called without one, for a device that is no member, such as a spare.
 */
struct hybrid_devs_ops {
	/* Have raid5 and md fail the device. */
	void	(*fail)(struct hybrid_core *core, struct md_rdev *rdev);
	/* Have raid5 let go of it. */
	int	(*remove)(struct hybrid_core *core, struct md_rdev *rdev);
	/* Whether writes to the member are pending that md's bitmap does not record. */
	bool	(*has_pending_writes)(struct hybrid_core *core, int member);
	/* It has lost a device. */
	void	(*changed)(struct hybrid_core *core, int member);
};

/* Both sleep.  The first returns NULL for want of memory, and the second takes that. */
struct hybrid_devs *hybrid_devs_create(struct hybrid_core *core, const struct hybrid_devs_ops *ops);
void hybrid_devs_destroy(struct hybrid_devs *devs);

/* Waits for the calls of @ops that are under a member's lock. */
void hybrid_devs_synchronize(struct hybrid_devs *devs);

/* Membership.  Under md's lock, unless it says otherwise. */

/* Negative for a spare, and for a mirror device that the layout does not use.  In any context. */
int hybrid_member_of(const struct hybrid_core *core, struct md_rdev *rdev);

/* The working mirror device, whether the layout uses it or not; or NULL. */
struct md_rdev *hybrid_mirror_rdev(struct hybrid_core *core);

/* Whether md keeps nothing of its own in @sectors from HYBRID_FRONT_SECTOR.  Needs no lock. */
bool hybrid_front_is_free(struct md_rdev *rdev, u64 sectors);

/*
 * Has the regions of a template follow a reshape.  They give way to data that moves towards the members'
 * starts, and at its end they take the room that was left for them behind the parity area.
 */
void hybrid_fit_regions(struct hybrid_core *core, struct hybrid_layout *layout);

/* Whether @rdev can be @member.  If not, it logs the reason. */
bool hybrid_device_fits(struct hybrid_core *core, struct md_rdev *rdev, int member);

/* Adds @rdev as joining.  Returns NULL if its member has two devices, which raid5 forbids. */
struct hybrid_device *hybrid_device_attach(struct hybrid_devs *devs, struct md_rdev *rdev);

/* From now on its mirror region is written.  To hold the device will do in place of the lock. */
void hybrid_device_activate(struct hybrid_devs *devs, struct hybrid_device *device);

/* For empty regions, where md alone says which devices are current.  No I/O is in flight. */
void hybrid_devs_reattach(struct hybrid_devs *devs);

/* md's hot_remove_disk(). */
int hybrid_device_remove(struct hybrid_devs *devs, struct md_rdev *rdev);

/* md's error_handler(), and a write's error.  In any context. */
void hybrid_device_error(struct hybrid_devs *devs, struct md_rdev *rdev);
void hybrid_device_fail(struct hybrid_devs *devs, struct md_rdev *rdev, blk_status_t status);

/*
 * Each device of @members that is at least in @state.  It cannot be removed during the body,
 * which may sleep, but must not leave the loop.  Needs no lock.
 */
#define hybrid_for_each_device(device, devs, members, state) \
	for (device = NULL; (device = hybrid_device_next(devs, device, members, state));)

struct hybrid_device *hybrid_device_next(struct hybrid_devs *devs, struct hybrid_device *device,
					 unsigned long members, enum hybrid_device_state least);

/* The state of the members.  In any context; it may have changed by the return. */

/* Those with an active device.  The second leaves out the mirror device. */
unsigned long hybrid_usable_devices(const struct hybrid_devs *devs);
unsigned long hybrid_usable_members(const struct hybrid_devs *devs);
bool hybrid_devs_are_joining(const struct hybrid_devs *devs);
bool hybrid_devs_are_rebuilding(struct hybrid_devs *devs);
bool hybrid_member_has_segment(const struct hybrid_devs *devs, int member, u64 seq);

/* Whether failing it would lose data, so that a bad sector is the lesser harm. */
bool hybrid_member_is_needed(const struct hybrid_devs *devs, int member);

/* Whether more members lack their block of the row than it has parities. */
bool hybrid_row_is_broken(struct hybrid_devs *devs, u64 row);
bool hybrid_row_has_bad_block(struct hybrid_devs *devs, u64 row);

/* What records on these members must not share, lest a torn write damage an older one. */
u32 hybrid_physical_sectors(const struct hybrid_devs *devs, unsigned long members);

/* Members that left with writes pending which md's bitmap forgets, and need a whole rebuild. */
unsigned long hybrid_unreplayed(const struct hybrid_devs *devs);
void hybrid_change_unreplayed(struct hybrid_devs *devs, unsigned long clear, unsigned long set);

/* Silent damage.  In process context. */

/* As hybrid_for_each_device(), but of a member's two only the one in sync, which takes the blame for wrong data. */
struct hybrid_device *hybrid_source_next(struct hybrid_devs *devs, struct hybrid_device *device,
					 unsigned long members);
#define hybrid_for_each_source(device, devs, members) \
	for (device = NULL; (device = hybrid_source_next(devs, device, members));)

/* The member has returned so many wrong blocks. */
void hybrid_count_wrong(struct hybrid_devs *devs, int member, u32 blocks);

/* It has returned two values for a block, or not what it was just given.  Too many of those fail it. */
void hybrid_count_lie(struct hybrid_devs *devs, int member);

/* Puts the row's blocks on md's lists of bad ones, where there is room. */
void hybrid_list_lost(struct hybrid_devs *devs, unsigned long members, u64 row);

/* Latency statistics.  In any context. */

/* Around each of raid5's requests to a member.  A struct hybrid_io does this itself. */
void hybrid_member_start_io(struct hybrid_devs *devs, int member, int rw);
void hybrid_member_end_io(struct hybrid_devs *devs, int member, int rw);
const struct hybrid_latency *hybrid_member_latency(const struct hybrid_devs *devs, int member);

/* How long one more request would take, in ns. */
u64 hybrid_member_time(const struct hybrid_devs *devs, int member, int rw, u64 now);

/* How long a flush takes on the slowest of them, in ns. */
u32 hybrid_flush_time(const struct hybrid_devs *devs);

/* Those that would keep a write waiting far longer than the others, or are being rebuilt. */
unsigned long hybrid_members_slow(struct hybrid_devs *devs, u64 now);

/*
 * I/O.  A group of bios with one completion.  A device that fails a write or a flush is
 * failed in md, so writers need only ask hybrid_is_broken().
 */
struct hybrid_io {
	struct hybrid_devs *devs;
	atomic_t	pending;
	unsigned long	unread;		/* members that did not supply a read */
	unsigned long	failed;		/* those of them that were asked, and gave an error */
	bool		may_fail;	/* a write's error counts as a read's, and fails no device */
	bool		throttled;	/* its reads and writes are migration's */
	sector_t	origin;		/* on the array, for blktrace; or MaxSector */
	void		(*done)(struct hybrid_io *io);	/* in any context */
	u64		flush_time, flush_lsn;
	struct completion *waiter;
};

/*
 * The caller holds one count from the first until it has added all its bios, and then drops
 * it by one of the other two.  Only the last sleeps, and it does not call @done.
 */
void hybrid_io_init(struct hybrid_io *io, struct hybrid_devs *devs, void (*done)(struct hybrid_io *io));
void hybrid_io_put(struct hybrid_io *io);
void hybrid_io_wait(struct hybrid_io *io);

static inline void hybrid_io_get(struct hybrid_io *io)
{
	atomic_inc(&io->pending);
}

/* Whether only the first count is left, so that a wait would be over at once. */
static inline bool hybrid_io_is_idle(const struct hybrid_io *io)
{
	return atomic_read(&io->pending) == 1;
}

/* These add bios, and sleep.  @data is in the linear map or in vmalloc space. */

/* At the device's own @sector.  The caller holds @rdev, or md's lock. */
void hybrid_io_rdev(struct hybrid_io *io, int member, struct md_rdev *rdev, blk_opf_t opf,
		    sector_t sector, void *data, u32 sectors);

/* The caller holds @device. */
void hybrid_io_device(struct hybrid_io *io, struct hybrid_device *device, blk_opf_t opf,
		      sector_t position, void *data, u32 sectors);

/* From either of the member's devices.  @seq is that of the segment, or U64_MAX. */
void hybrid_io_read(struct hybrid_io *io, int member, u64 seq,
		    sector_t position, void *data, u32 sectors);

/* To each of the member's devices: the first to the mirror region, the second to the parity area. */
void hybrid_io_write(struct hybrid_io *io, int member, blk_opf_t flags,
		     sector_t position, void *data, u32 sectors);
void hybrid_io_write_home(struct hybrid_io *io, int member,
			  sector_t position, void *data, u32 sectors);

/* Reads or writes a block of each of @count rows of the parity area, from @row on. */
void hybrid_io_home(struct hybrid_io *io, int member, enum req_op op, u64 row, void *const *blocks,
		    unsigned int count);

/*
 * Read from each of @members, into columns that are @stride bytes apart, and return those that were not
 * read.  @failed gets those of them that gave an error.  Both sleep.
 */
unsigned long hybrid_read_members(struct hybrid_devs *devs, unsigned long members, sector_t position, u32 sectors,
				  void *buffer, size_t stride, unsigned long *failed);
unsigned long hybrid_read_rows(struct hybrid_devs *devs, unsigned long members, u64 row, u32 rows, void *buffer,
			       size_t stride);

/* After a write to the parity area has failed.  If it fails again, md lists the block or fails the device (O15). */
void hybrid_rewrite_home(struct hybrid_devs *devs, int member, u64 row, void *block);

/* O2: makes durable every write, ours or raid5's, that completed before the call. */
void hybrid_io_flush(struct hybrid_io *io);
void hybrid_flush_and_wait(struct hybrid_devs *devs);

/* The flush clock.  In any context. */

/* Call when a write of raid5's has completed, before anyone can learn that it has. */
void hybrid_member_written(struct hybrid_devs *devs, int member);

/* A write that had completed at the time that the first gave is durable if the second says so. */
u64 hybrid_flush_clock(const struct hybrid_devs *devs);
bool hybrid_is_flushed(const struct hybrid_devs *devs, u64 time);

/* The log's records below @lsn are written, or durable.  The last says which are durable. */
void hybrid_set_written_lsn(struct hybrid_devs *devs, u64 lsn);
void hybrid_raise_written_lsn(struct hybrid_devs *devs, u64 lsn);
void hybrid_set_flushed_lsn(struct hybrid_devs *devs, u64 lsn);
u64 hybrid_flushed_lsn(const struct hybrid_devs *devs);

/* The throttle, which keeps migration's requests from piling up on a member.  In any context. */

/*
 * Takes @bio in place of submit_bio_noacct(); unless it comes @in_order, it is put beside its
 * neighbour.  The second must follow its completion.
 */
void hybrid_throttle_submit(struct hybrid_devs *devs, int member, struct bio *bio, bool in_order);
void hybrid_throttle_complete(struct hybrid_devs *devs, int member, int rw);

/* Whether migration's next requests are to go through it. */
void hybrid_throttle_enable(struct hybrid_devs *devs, bool enable);
bool hybrid_throttle_is_enabled(const struct hybrid_devs *devs);

/* Its window widens with the urgency, from 0 to 100.  The second sets a floor, until a jiffy. */
void hybrid_throttle_set_urgency(struct hybrid_devs *devs, unsigned int urgency);
void hybrid_throttle_boost(struct hybrid_devs *devs, unsigned int urgency, unsigned long until);

/* The window is at its widest while somebody waits for migration.  These calls nest. */
void hybrid_throttle_lift(struct hybrid_devs *devs, bool lift);

/* The owner: which kernel last ran the array. */

/* This assembly's random number, for its checkpoints. */
u64 hybrid_owner_id(const struct hybrid_devs *devs);

/* No checkpoint up to @generation is a rival's, nor one that is far ahead of @reached. */
void hybrid_owner_start(struct hybrid_devs *devs, u64 generation, u64 reached);

/* Whether the labels are yet where the layout says.  Until then there is nothing to look at. */
void hybrid_owner_set_labelled(struct hybrid_devs *devs, bool labelled);

/* O24: before anything is written.  If it fails, the array is broken.  Sleeps. */
int hybrid_confirm_owner(struct hybrid_devs *devs);

/* Waits for the members that were late to answer that.  Sleeps. */
void hybrid_owner_settle(struct hybrid_devs *devs);

/* What an absent member may have missed: all that was written since the array was last whole. */

/* With the tier closed.  It goes on from @cp, if that knows. */
void hybrid_missed_load(struct hybrid_devs *devs, const struct hybrid_checkpoint *cp);

/* Once a write to these sectors of the members has completed.  In any context. */
void hybrid_note_written(struct hybrid_devs *devs, sector_t sector, u64 sectors);

/* Something is written that is not noted, so no member that is away may return. */
void hybrid_missed_lose_track(struct hybrid_devs *devs);

/* Before a flush.  If it returns true, the second is due once md knows of any failure in that (O15). */
bool hybrid_missed_begin_turn(struct hybrid_devs *devs);
void hybrid_missed_end_turn(struct hybrid_devs *devs);

/* For a checkpoint: before it is written if it is clean, and after it is written. */
void hybrid_missed_encode(struct hybrid_devs *devs, struct hybrid_checkpoint *cp);
void hybrid_missed_settle(struct hybrid_devs *devs, const struct hybrid_checkpoint *cp);

/* Whether all is noted that a device with @own as its last checkpoint has missed. */
bool hybrid_missed_covers(struct hybrid_devs *devs, const struct hybrid_checkpoint *own);

/* Where the run of sectors ends that are like @sector, and whether those were written. */
sector_t hybrid_missed_run(struct hybrid_devs *devs, sector_t sector, bool *missed);

/* Sends a discard to each member that takes them, and returns the bytes that they took.  Sleeps. */
u64 hybrid_discard_home(struct hybrid_devs *devs, sector_t position, u64 sectors);

/* Zeroing the parity area by unmapping it.  One range at a time; the second sleeps. */

/* Returns false if it cannot be done now.  Otherwise the last must follow. */
bool hybrid_zero_begin(struct hybrid_devs *devs, sector_t position, u32 sectors);
void hybrid_zero_members(struct hybrid_devs *devs, sector_t position, u32 sectors);
void hybrid_zero_end(struct hybrid_devs *devs);

#endif /* _MD_HYBRID_DEV_H */
