// SPDX-License-Identifier: GPL-2.0
/*
 * I/O straight to the members, and cache flushes.
 *
 * A clock ticks at the start of each flush, and each member remembers when a
 * write to it last completed.  A flush skips the members that have had none
 * since the start of the last flush to finish.
 */
#include <linux/blk-cgroup.h>
#include <linux/highmem.h>
#include <linux/ioprio.h>

#include "internal.h"

#define RESERVED_BIOS	64

struct member_bio {
	struct hybrid_io *io;
	struct md_rdev	*rdev;
	struct llist_node link;
	int		member;
	int		rw;
	bool		throttled;
	bool		flushes;	/* or has FUA, which most drives do by a flush */
	bool		cached;		/* a write that needs a flush to be durable */
	struct bio	bio;
};

static void handover_work(struct work_struct *work)
{
	struct hybrid_devs *devs = container_of(work, struct hybrid_devs, handover_work);
	struct llist_node *bios = llist_reverse_order(llist_del_all(&devs->handed_over));
	struct member_bio *mb, *next;

	llist_for_each_entry_safe(mb, next, bios, link)
		submit_bio_noacct(&mb->bio);
}

int hybrid_io_setup(struct hybrid_devs *devs)
{
	int flags = BIOSET_NEED_BVECS | BIOSET_NEED_RESCUER;
	int pad = offsetof(struct member_bio, bio);
	int member;

	INIT_WORK(&devs->handover_work, handover_work);
	/* What was read at assembly may be in a cache: all start unflushed. */
	atomic64_set(&devs->flush_clock, 1);
	atomic64_set(&devs->flushed_at, 1);
	for (member = 0; member < HYBRID_MAX_MEMBERS; member++)
		atomic64_set(&devs->members[member].written_at, 1);
	return bioset_init(&devs->request_bios, RESERVED_BIOS, pad, flags) ?:
	       bioset_init(&devs->background_bios, RESERVED_BIOS, pad, flags);
}

void hybrid_io_teardown(struct hybrid_devs *devs)
{
	bioset_exit(&devs->request_bios);
	bioset_exit(&devs->background_bios);
}

static void raise_to(atomic64_t *time, s64 now)
{
	s64 old = atomic64_read(time);

	while (old < now && !atomic64_try_cmpxchg(time, &old, now))
		;
}

void hybrid_member_written(struct hybrid_devs *devs, int member)
{
	s64 now;

	do {
		now = atomic64_read(&devs->flush_clock);
		raise_to(&devs->members[member].written_at, now);
		/* A flush that starts now sees our stamp, or we see its tick. */
		smp_mb();
	} while (now != atomic64_read(&devs->flush_clock));
}

u64 hybrid_flush_clock(const struct hybrid_devs *devs)
{
	return atomic64_read(&devs->flush_clock);
}

bool hybrid_is_flushed(const struct hybrid_devs *devs, u64 time)
{
	return time < atomic64_read(&devs->flushed_at);
}

void hybrid_set_written_lsn(struct hybrid_devs *devs, u64 lsn)
{
	atomic64_set_release(&devs->written_lsn, lsn);
}

void hybrid_raise_written_lsn(struct hybrid_devs *devs, u64 lsn)
{
	raise_to(&devs->written_lsn, lsn);
}

void hybrid_set_flushed_lsn(struct hybrid_devs *devs, u64 lsn)
{
	atomic64_set(&devs->flushed_lsn, lsn);
}

u64 hybrid_flushed_lsn(const struct hybrid_devs *devs)
{
	return atomic64_read(&devs->flushed_lsn);
}

void hybrid_io_init(struct hybrid_io *io, struct hybrid_devs *devs, void (*done)(struct hybrid_io *io))
{
	*io = (struct hybrid_io){
		.devs = devs,
		.pending = ATOMIC_INIT(1),
		.origin = MaxSector,
		.done = done,
	};
}

/* A member that failed the flush may be believed again, until md has recorded that. */
static bool flush_covers_log(struct hybrid_devs *devs)
{
	struct hybrid_core *core = devs->core;

	return !hybrid_superblock_is_pending(core) && !hybrid_is_broken(core) &&
	       (READ_ONCE(devs->usable) & hybrid_log_devices(&core->layout));
}

void hybrid_io_put(struct hybrid_io *io)
{
	if (!atomic_dec_and_test(&io->pending))
		return;
	if (io->flush_time)
		raise_to(&io->devs->flushed_at, io->flush_time);
	if (io->flush_lsn && flush_covers_log(io->devs))
		raise_to(&io->devs->flushed_lsn, io->flush_lsn);
	if (io->waiter)
		complete(io->waiter);
	else
		io->done(io);
}

void hybrid_io_wait(struct hybrid_io *io)
{
	DECLARE_COMPLETION_ONSTACK(done);

	io->waiter = &done;
	hybrid_io_put(io);
	wait_for_completion_io(&done);
}

static void member_endio(struct bio *bio)
{
	struct member_bio *mb = container_of(bio, struct member_bio, bio);
	struct hybrid_io *io = mb->io;
	struct hybrid_devs *devs = io->devs;

	if (mb->flushes)
		hybrid_latency_end_flush(&devs->members[mb->member].latency, ktime_get_ns());
	else
		hybrid_member_end_io(devs, mb->member, mb->rw);
	if (mb->throttled)
		hybrid_throttle_complete(devs, mb->member, mb->rw);
	if (bio->bi_status && mb->rw == WRITE && !io->may_fail) {
		hybrid_device_fail(devs, mb->rdev, bio->bi_status);
	} else if (bio->bi_status) {
		set_bit(mb->member, &io->unread);
		set_bit(mb->member, &io->failed);
	} else if (mb->cached) {
		hybrid_member_written(devs, mb->member);
	}
	rdev_dec_pending(mb->rdev, devs->core->mddev);
	bio_put(bio);
	hybrid_io_put(io);
}

/*
 * Others wait for these bios, so the caller's cgroup must not throttle them.  And one who
 * is submitting a bio sits on them while it waits for raid5, so it has its own reserve.
 */
static struct bio *alloc_member_bio(struct hybrid_io *io, int member, struct md_rdev *rdev,
				    blk_opf_t opf, unsigned int pages)
{
	struct hybrid_devs *devs = io->devs;
	struct bio_set *pool = current->bio_list ? &devs->request_bios : &devs->background_bios;
	struct bio *bio = bio_alloc_bioset(NULL, pages, opf, GFP_NOIO, pool);
	struct member_bio *mb = container_of(bio, struct member_bio, bio);

	bio->bi_bdev = rdev->bdev;
	bio_associate_blkg_from_css(bio, blkcg_root_css);
	mb->io = io;
	mb->rdev = rdev;
	mb->member = member;
	mb->rw = op_is_write(opf);
	mb->throttled = io->throttled && pages;
	/* The block layer may strip the flags, so note now what they mean. */
	mb->flushes = op_is_flush(opf);
	mb->cached = op_is_write(opf) && !mb->flushes;
	bio->bi_end_io = member_endio;
	atomic_inc(&rdev->nr_pending);
	hybrid_io_get(io);
	return bio;
}

/* BFQ takes the class from the task, whatever the bio says. */
static bool caller_is_idle_class(void)
{
	return IOPRIO_PRIO_CLASS(get_current_ioprio()) == IOPRIO_CLASS_IDLE ||
	       current->policy == SCHED_IDLE;
}

static void submit_member_bio(struct bio *bio)
{
	struct member_bio *mb = container_of(bio, struct member_bio, bio);
	struct hybrid_devs *devs = mb->io->devs;

	if (mb->throttled) {
		hybrid_throttle_submit(devs, mb->member, bio, true);
		return;
	}
	if (mb->flushes)
		hybrid_latency_start_flush(&devs->members[mb->member].latency, ktime_get_ns());
	else
		hybrid_member_start_io(devs, mb->member, mb->rw);
	if (unlikely(caller_is_idle_class())) {
		llist_add(&mb->link, &devs->handed_over);
		hybrid_queue(devs->core, HYBRID_WQ_SUBMIT, &devs->handover_work);
	} else {
		submit_bio_noacct(bio);
	}
}

void hybrid_io_rdev(struct hybrid_io *io, int member, struct md_rdev *rdev, blk_opf_t opf,
		    sector_t sector, void *data, u32 sectors)
{
	struct hybrid_core *core = io->devs->core;
	size_t left = sectors * SECTOR_SIZE;
	bool linear = !is_vmalloc_addr(data);

	hybrid_count(core, op_is_write(opf) ? HYBRID_STAT_MEMBER_WRITE_BYTES :
					      HYBRID_STAT_DIRECT_READ_BYTES, left);
	while (left) {
		unsigned int pages = linear ? 1 : bio_max_segs(PFN_UP(offset_in_page(data) + left));
		struct bio *bio = alloc_member_bio(io, member, rdev, opf, pages);

		bio->bi_iter.bi_sector = sector;
		while (pages--) {
			size_t bytes = linear ? left :
				       min_t(size_t, left, PAGE_SIZE - offset_in_page(data));

			__bio_add_page(bio, linear ? virt_to_page(data) : vmalloc_to_page(data), bytes,
				       offset_in_page(data));
			data += bytes;
			left -= bytes;
		}
		sector += bio_sectors(bio);
		if (io->origin != MaxSector)
			mddev_trace_remap(core->mddev, bio, io->origin);
		submit_member_bio(bio);
	}
}

void hybrid_io_device(struct hybrid_io *io, struct hybrid_device *device, blk_opf_t opf,
		      sector_t position, void *data, u32 sectors)
{
	sector_t sector = hybrid_device_sector(&io->devs->core->layout, device->member,
					       device->rdev->data_offset, position);

	hybrid_io_rdev(io, device->member, device->rdev, opf, sector, data, sectors);
}

static void write_devices(struct hybrid_io *io, int member, enum hybrid_device_state least,
			  blk_opf_t flags, sector_t position, void *data, u32 sectors)
{
	struct hybrid_device *device;

	for_each_place(device, io->devs, member) {
		if (!hybrid_device_get(io->devs, device, least))
			continue;
		if (sectors)
			hybrid_io_device(io, device, REQ_OP_WRITE | HYBRID_AWAITED | flags, position,
					 data, sectors);
		else
			submit_member_bio(alloc_member_bio(io, member, device->rdev,
							   REQ_OP_WRITE | flags, 0));
		hybrid_device_put(io->devs, device);
	}
}

void hybrid_io_write(struct hybrid_io *io, int member, blk_opf_t flags,
		     sector_t position, void *data, u32 sectors)
{
	write_devices(io, member, HYBRID_DEVICE_ACTIVE, flags, position, data, sectors);
}

void hybrid_io_write_home(struct hybrid_io *io, int member,
			  sector_t position, void *data, u32 sectors)
{
	write_devices(io, member, HYBRID_DEVICE_JOINING, 0, position, data, sectors);
}

void hybrid_io_flush(struct hybrid_io *io)
{
	struct hybrid_devs *devs = io->devs;
	s64 flushed_at;
	int member;

	io->flush_lsn = atomic64_read_acquire(&devs->written_lsn);
	io->flush_time = atomic64_inc_return(&devs->flush_clock);
	flushed_at = atomic64_read(&devs->flushed_at);
	for (member = 0; member < hybrid_devices(&devs->core->layout); member++) {
		if (atomic64_read(&devs->members[member].written_at) < flushed_at)
			continue;
		hybrid_count(devs->core, HYBRID_STAT_MEMBER_FLUSHES, 1);
		write_devices(io, member, HYBRID_DEVICE_JOINING, REQ_PREFLUSH, 0, NULL, 0);
	}
}

void hybrid_flush_and_wait(struct hybrid_devs *devs)
{
	struct hybrid_io io;

	hybrid_io_init(&io, devs, NULL);
	hybrid_io_flush(&io);
	hybrid_io_wait(&io);
}

/* The mirror region has what was logged since it joined; the parity area, what is in sync. */
static bool can_supply(struct hybrid_devs *devs, struct hybrid_device *device, u64 seq,
		       sector_t position, u32 sectors)
{
	if (position < devs->core->layout.home_sectors)
		return hybrid_device_has_home(device, position, sectors);
	return READ_ONCE(device->state) == HYBRID_DEVICE_ACTIVE && READ_ONCE(device->since_seq) <= seq;
}

static void transfer_blocks(struct hybrid_io *io, struct hybrid_device *device, enum req_op op,
			    sector_t position, void *const *blocks, unsigned int count)
{
	struct bio *bio = alloc_member_bio(io, device->member, device->rdev,
					   op == REQ_OP_WRITE ? op | HYBRID_AWAITED : op, count);

	hybrid_count(io->devs->core, op == REQ_OP_WRITE ? HYBRID_STAT_MEMBER_WRITE_BYTES :
							  HYBRID_STAT_STRIPE_READ_BYTES,
		     count * HYBRID_BLOCK_BYTES);
	bio->bi_iter.bi_sector = device->rdev->data_offset + position;
	for (; count; count--, blocks++)
		__bio_add_page(bio, virt_to_page(*blocks), HYBRID_BLOCK_BYTES, offset_in_page(*blocks));
	submit_member_bio(bio);
}

void hybrid_io_home(struct hybrid_io *io, int member, enum req_op op, u64 row, void *const *blocks,
		    unsigned int count)
{
	sector_t position = row * HYBRID_BLOCK_SECTORS;
	bool is_unread = op == REQ_OP_READ;
	struct hybrid_device *device;

	for_each_place(device, io->devs, member) {
		if (!hybrid_device_get(io->devs, device, HYBRID_DEVICE_JOINING))
			continue;
		if (op == REQ_OP_WRITE ||
		    (is_unread && hybrid_device_has_home(device, position, count * HYBRID_BLOCK_SECTORS))) {
			transfer_blocks(io, device, op, position, blocks, count);
			is_unread = false;
		}
		hybrid_device_put(io->devs, device);
	}
	if (is_unread)
		set_bit(member, &io->unread);
}

void hybrid_io_read(struct hybrid_io *io, int member, u64 seq,
		    sector_t position, void *data, u32 sectors)
{
	struct hybrid_device *device;
	bool has_it;

	for_each_place(device, io->devs, member) {
		if (!hybrid_device_get(io->devs, device, HYBRID_DEVICE_JOINING))
			continue;
		has_it = can_supply(io->devs, device, seq, position, sectors);
		if (has_it)
			hybrid_io_device(io, device, REQ_OP_READ, position, data, sectors);
		hybrid_device_put(io->devs, device);
		if (has_it)
			return;
	}
	set_bit(member, &io->unread);
}

unsigned long hybrid_read_members(struct hybrid_devs *devs, unsigned long members, sector_t position, u32 sectors,
				  void *buffer, size_t stride, unsigned long *failed)
{
	struct hybrid_io io;
	int member;

	hybrid_io_init(&io, devs, NULL);
	for_each_set_bit(member, &members, HYBRID_MAX_MEMBERS)
		hybrid_io_read(&io, member, U64_MAX, position, buffer + member * stride, sectors);
	hybrid_io_wait(&io);
	*failed = io.failed;
	return io.unread;
}
