// SPDX-License-Identifier: GPL-2.0
/* mdadm --create --level=hybrid: the checks, the sizes, and the mirror region. */
#include "mdadm.h"
#include "hybrid-ondisk.h"

#include <ctype.h>
#include <sys/random.h>

#ifndef BLKPBSZGET
#define BLKPBSZGET		_IO(0x12, 123)
#endif

/* Small, so that whole stripes are common: they cost the least. */
#define DEFAULT_CHUNK_KIB	64
#define DEFAULT_MIRROR_SHARE	64
#define DEFAULT_MIRROR_MOST	(1024 * HYBRID_MIB)

/* The array being created; members is 0 in every other mode. */
static struct hybrid_layout planned;

int hybrid_parse_mirror_size(struct shape *s, const char *text)
{
	static const char units[] = "KMGT";
	const char *unit = units;
	unsigned long long number;
	char *end;

	errno = 0;
	number = strtoull(text, &end, 10);
	if (*end)
		unit = end[1] ? NULL : strchr(units, toupper((unsigned char)*end));
	if (!isdigit((unsigned char)text[0]) || errno || !number || !unit ||
	    number > HYBRID_MAX_ARRAY_SECTORS >> (1 + 10 * (unit - units))) {
		pr_err("invalid --mirror-size: %s.  Give a whole number with K, M, G or T.\n",
		       text);
		return 1;
	}
	s->mirror_size = number << (1 + 10 * (unit - units));
	return 0;
}

static int check_metadata(struct supertype *st)
{
	if (!st || st->ss == &super1)
		return 0;
	pr_err("level hybrid needs version 1.x metadata, not %s\n", st->ss->name);
	return 1;
}

int hybrid_check_options(struct shape *s, struct supertype *st)
{
	if (s->level != LEVEL_HYBRID) {
		if (s->mirror_size)
			pr_err("--mirror-size is only for level hybrid\n");
		return s->mirror_size != 0;
	}
	if (s->chunk == 0 || s->chunk == UnSet)
		s->chunk = DEFAULT_CHUNK_KIB;

	if (s->raiddisks < HYBRID_MIN_MEMBERS || s->raiddisks > HYBRID_MAX_MEMBERS)
		pr_err("level hybrid needs %d to %d raid-devices, not %d\n",
		       HYBRID_MIN_MEMBERS, HYBRID_MAX_MEMBERS, s->raiddisks);
	else if (s->mirror_size && s->mirror_size < HYBRID_MIN_REGION)
		pr_err("--mirror-size is too small: it must be at least %uM\n",
		       HYBRID_MIN_REGION / HYBRID_MIB);
	else if (s->chunk & (s->chunk - 1))
		pr_err("level hybrid needs a chunk size that is a power of 2, not %dK\n", s->chunk);
	else if (s->bitmap_file && !strcmp(s->bitmap_file, "clustered"))
		pr_err("level hybrid cannot be clustered\n");
	else
		return check_metadata(st);
	return 1;
}

/* Find the smallest member and the largest sectors.  Returns 0 on failure. */
static unsigned long long survey(struct mddev_dev *devlist, int members)
{
	unsigned long long smallest = ~0ULL, bytes;
	unsigned int logical, physical;
	int missing = 0, index = 0;
	struct mddev_dev *dv;

	for (dv = devlist; dv; dv = dv->next, index++) {
		int fd, ok;

		if (!strcasecmp(dv->devname, "missing")) {
			missing += index < members;
			continue;
		}
		fd = open(dv->devname, O_RDONLY);
		ok = fd >= 0 && get_dev_size(fd, dv->devname, &bytes) &&
		     get_dev_sector_size(fd, dv->devname, &logical) &&
		     !ioctl(fd, BLKPBSZGET, &physical);
		if (!ok)
			pr_err("cannot query %s: %s\n", dv->devname, strerror(errno));
		if (fd >= 0)
			close(fd);
		if (!ok)
			return 0;
		if (logical > HYBRID_PAGE_BYTES) {
			pr_err("%s has %u-byte sectors; level hybrid takes up to %d\n",
			       dv->devname, logical, HYBRID_PAGE_BYTES);
			return 0;
		}
		smallest = min(smallest, bytes / 512);
		planned.logical_sectors = max(planned.logical_sectors, logical / 512);
		/* A record that shared a physical sector could tear its neighbour. */
		planned.block_sectors = hybrid_power_within(max(planned.block_sectors,
								physical / 512),
							    planned.logical_sectors,
							    HYBRID_PAGE_SECTORS);
	}
	if (missing > 1) {
		pr_err("level hybrid can start with one device missing, not %d\n", missing);
		return 0;
	}
	return smallest;
}

static void report_plan(void)
{
	unsigned long long pieces = (__u64)planned.max_segments * hybrid_segment_entries(&planned);

	pr_err("the mirror takes %lluK of each member, holds %lluK, and its map takes %lluK of RAM\n",
	       planned.region_sectors / 2, hybrid_tier_bytes(&planned) / 1024,
	       pieces * HYBRID_RAM_PER_PIECE / 1024);
	if (pieces == HYBRID_MAX_PIECES)
		cont_err("That is the most a mirror can hold: a smaller one would do as well.\n");
}

/* Divide the smallest member's @free_kib.  Nothing has been written yet. */
int hybrid_plan(struct shape *s, struct context *c, struct supertype *st,
		struct mddev_dev *devlist, unsigned long long free_kib)
{
	unsigned long long smallest, mirror, room = free_kib * 2;
	const char *fault;

	if (check_metadata(st))
		return 1;
	smallest = survey(devlist, s->raiddisks);
	if (!smallest)
		return 1;
	if (smallest / 2 < HYBRID_MIN_REGION) {
		pr_err("level hybrid needs members of at least %uM\n",
		       2 * HYBRID_MIN_REGION / HYBRID_MIB);
		return 1;
	}
	if (s->mirror_size > smallest / 2) {
		pr_err("--mirror-size is too large: it can be at most %lluK, half of the smallest member\n",
		       smallest / 4);
		return 1;
	}
	mirror = s->mirror_size & ~(HYBRID_PAGE_SECTORS - 1ULL);
	if (!mirror)
		mirror = hybrid_clamp((s->size ? s->size * 2 : smallest) / DEFAULT_MIRROR_SHARE /
				      HYBRID_MIB * HYBRID_MIB, HYBRID_MIN_REGION, DEFAULT_MIRROR_MOST);
	if (mirror + (s->size ?: (unsigned int)s->chunk) * 2 > room) {
		pr_err("the smallest member has %lluK: too little for a mirror of %lluK and %lluK of data\n",
		       free_kib, mirror / 2, s->size ?: (unsigned int)s->chunk);
		return 1;
	}
	if (!s->size)
		s->size = (room - mirror) / 2 & ~(s->chunk - 1ULL);
	s->mirror_size = mirror;

	planned.members = s->raiddisks;
	planned.home_sectors = s->size * 2;
	planned.region_sectors = mirror;
	hybrid_layout_plan(&planned);
	fault = hybrid_layout_check(&planned);
	if (fault) {
		pr_err("cannot lay out the mirror: %s\n", fault);
		return 1;
	}
	if (getrandom(&planned.id, sizeof(planned.id), 0) != sizeof(planned.id)) {
		pr_err("cannot get random bytes: %s\n", strerror(errno));
		return 1;
	}
	if (hybrid_load_module())
		return 1;
	if (c->verbose >= 0)
		report_plan();
	return 0;
}

/*
 * Label one device, before its superblock is written.  Old records need no
 * erasing: they carry another id.  A device added later is the kernel's job.
 */
int hybrid_format(int fd, const char *devname, unsigned long long data_offset,
		  unsigned long long data_size, unsigned long long ctime, int role)
{
	static struct hybrid_label label;

	if (!planned.members)
		return 0;
	if (data_size < planned.home_sectors + planned.region_sectors) {
		pr_err("%s has no room for the mirror\n", devname);
		return 1;
	}
	planned.ctime = ctime;
	memset(&label, 0, sizeof(label));
	hybrid_header_encode(&label.header, &planned);
	if (role >= 0 && role < (int)planned.members)
		hybrid_checkpoint_first(&label.checkpoints[0], &planned, role);

	errno = EIO;
	if (pwrite(fd, &label, sizeof(label), (data_offset + planned.home_sectors) * 512) !=
	    sizeof(label) || fsync(fd)) {
		pr_err("cannot write the mirror's header to %s: %s\n", devname, strerror(errno));
		return 1;
	}
	return 0;
}
