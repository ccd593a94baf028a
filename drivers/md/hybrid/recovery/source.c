// SPDX-License-Identifier: GPL-2.0
/* The recovery library's way to the members, and what its findings allow. */
#include "internal.h"

/* A disk that is failing all over must not push the first findings out of the kernel's log. */
#define MAX_REPORTS	100
/* About a hundred of the largest summaries for each of five members. */
#define AHEAD_BYTES	SZ_16M

static unsigned long read_members(struct hybrid_source *source, unsigned long members, u64 position,
				  u32 sectors, void *buffer, size_t stride, unsigned long *failed)
{
	return hybrid_read_members(recovery_of(source)->devs, members, position, sectors, buffer, stride, failed);
}

static unsigned long read_many(struct hybrid_source *source, const struct hybrid_read *reads,
			       u32 count, u32 sectors)
{
	struct hybrid_io io;

	hybrid_io_init(&io, recovery_of(source)->devs, NULL);
	for (; count; count--, reads++)
		hybrid_io_read(&io, reads->member, U64_MAX, reads->position, reads->buffer, sectors);
	hybrid_io_wait(&io);
	return io.unread;
}

static void report(struct hybrid_source *source, enum hybrid_finding finding, const char *text)
{
	struct hybrid_recovery *recovery = recovery_of(source);

	if (++recovery->reports > (BIT(finding) & HYBRID_DOUBTS ? 2 : 1) * MAX_REPORTS)
		return;
	if (finding == HYBRID_FOUND_TEAR)
		hybrid_info(recovery->core, "%s", text);
	else if (finding == HYBRID_FOUND_FAULT)
		hybrid_warn(recovery->core, "%s", text);
	else
		hybrid_err(recovery->core, "%s", text);
}

/* Those of an unused zone are left from its last use. */
static bool get_sums(struct hybrid_source *source, u64 row, u32 *values)
{
	struct hybrid_recovery *recovery = recovery_of(source);
	struct hybrid_sum_page *page;
	bool is_unconfirmed;

	if (!hybrid_zones_are_used(recovery->zones, row, 1)) {
		memset32(values, HYBRID_SUM_UNKNOWN, source->layout->members);
		return false;
	}
	page = hybrid_sums_get_now(recovery->sums, row);
	is_unconfirmed = hybrid_sums_of_row(recovery->sums, page, row, values);
	hybrid_sums_put(recovery->sums, page);
	return is_unconfirmed;
}

/* Even if they are the same: the cut may have left the page's copies apart. */
static void set_sums(struct hybrid_source *source, u64 row, const u32 *values)
{
	struct hybrid_sums *sums = recovery_of(source)->sums;
	struct hybrid_sum_page *page = hybrid_sums_get_now(sums, row);

	hybrid_sums_set(sums, page, row, hybrid_all_members(source->layout), values, HYBRID_SUM_BACKGROUND);
	hybrid_sums_renew(sums, page);
	hybrid_sums_put(sums, page);
}

void hybrid_source_init(struct hybrid_recovery *recovery)
{
	recovery->source = (struct hybrid_source){
		.layout = &recovery->core->layout,
		.checkpoint = recovery->checkpoint,
		.ahead_bytes = AHEAD_BYTES,
		.read = read_members,
		.read_many = read_many,
		.report = report,
	};
}

/* Once the devices have been chosen, and raid5 has counted them. */
void hybrid_source_prepare(struct hybrid_recovery *recovery)
{
	struct hybrid_source *source = &recovery->source;
	struct mddev *mddev = recovery->core->mddev;
	struct hybrid_device *device;

	source->chunk_sectors = mddev->chunk_sectors;
	source->algorithm = mddev->layout;
	source->present = hybrid_usable_devices(recovery->devs);
	source->degraded = mddev->degraded;
	hybrid_for_each_device(device, recovery->devs, HYBRID_ALL_DEVICES, HYBRID_DEVICE_ACTIVE) {
		source->since_seq[device->member] = device->since_seq;
		source->since_lsn[device->member] = max(source->since_lsn[device->member],
							device->since_lsn);
	}
}

/* If the table is open. */
void hybrid_source_use_sums(struct hybrid_recovery *recovery)
{
	struct hybrid_source *source = &recovery->source;

	source->sum_key = hybrid_sums_key(recovery->sums);
	source->get_sums = source->sum_key ? get_sums : NULL;
	source->set_sums = set_sums;
}

/* Returns -EUCLEAN if the array could return wrong data, and nobody has said that it may. */
int hybrid_source_conclude(struct hybrid_recovery *recovery)
{
	unsigned long doubts = recovery->source.findings & HYBRID_DOUBTS;
	struct hybrid_core *core = recovery->core;

	recovery->source.findings = 0;
	if (doubts & BIT(HYBRID_DOUBT_WRITES))
		hybrid_err(core, "in doubt: sectors that were in the mirror may have older data, and which is not known");
	if (doubts & BIT(HYBRID_DOUBT_PARITY))
		hybrid_err(core, "in doubt: blocks that are rebuilt from parity may be wrong, in rows written just before the crash");
	if (!recovery->forced &&
	    (doubts & ~(core->mddev->ok_start_degraded ? BIT(HYBRID_DOUBT_PARITY) : 0))) {
		hybrid_err(core, "will not start without mdadm --force");
		return -EUCLEAN;
	}
	WRITE_ONCE(recovery->doubts, recovery->doubts | doubts);
	recovery->forced = false;
	return 0;
}
