// SPDX-License-Identifier: GPL-2.0
/* mdadm and a hybrid array that exists: reports, and what must be refused. */
#include "mdadm.h"
#include "hybrid-ondisk.h"

static int level_is_registered(void)
{
	FILE *mdstat = fopen("/proc/mdstat", "r");
	char personalities[512];
	int found;

	if (!mdstat)
		return 0;
	found = fgets(personalities, sizeof(personalities), mdstat) &&
		strstr(personalities, "[hybrid]");
	fclose(mdstat);
	return found;
}

/* modprobe gives the cause if it fails. */
int hybrid_load_module(void)
{
	if (level_is_registered() || (!system("modprobe md-hybrid") && level_is_registered()))
		return 0;
	pr_err("level hybrid needs the md-hybrid module, which cannot be loaded\n");
	return 1;
}

/* Superblocks from just before its rebuild began have its role as empty, not as failed. */
int hybrid_is_rebuilding(struct mdinfo *device)
{
	return device->array.level == LEVEL_HYBRID && device->recovery_start != MaxSector;
}

static int is_hybrid(int mdfd)
{
	mdu_array_info_t array;

	return !md_get_array_info(mdfd, &array) && array.level == LEVEL_HYBRID;
}

/* Resizing would move the parity area over the mirror. */
int hybrid_refuses_grow(int mdfd, struct shape *s)
{
	if (is_hybrid(mdfd))
		pr_err("a hybrid array cannot be resized, reshaped or converted\n");
	else if (s->level == LEVEL_HYBRID)
		pr_err("an array cannot be converted to level hybrid\n");
	else
		return 0;
	return 1;
}

/* @sectors is what the device would have for data. */
int hybrid_refuses_member(int mdfd, int fd, const char *devname, unsigned long long sectors)
{
	unsigned int array_sector, device_sector;
	unsigned long long region;
	struct mdinfo sra;

	if (!is_hybrid(mdfd) || sysfs_init(&sra, mdfd, NULL) ||
	    sysfs_get_ll(&sra, NULL, "hybrid/region_bytes", &region))
		return 0;
	if (sectors < get_component_size(mdfd) + region / 512) {
		pr_err("%s not large enough to join array: the mirror needs %lluK of it too\n",
		       devname, region / 1024);
		return 1;
	}
	if (get_dev_sector_size(mdfd, NULL, &array_sector) &&
	    get_dev_sector_size(fd, NULL, &device_sector) && device_sector > array_sector) {
		pr_err("%s has %u-byte sectors; the array was made for %u\n",
		       devname, device_sector, array_sector);
		return 1;
	}
	return 0;
}

/* @width aligns the names with those that mdadm prints around them. */
static void print_sizes(int export, int width, unsigned long long region,
			unsigned long long capacity)
{
	if (export) {
		printf("MD_MIRROR_REGION_BYTES=%llu\n", region);
		printf("MD_MIRROR_BYTES=%llu\n", capacity);
		return;
	}
	printf("%*s : %llu KiB%s of each member\n", width, "Mirror Size", region / 1024,
	       human_size(region));
	printf("%*s : %llu KiB%s\n", width, "Mirror Holds", capacity / 1024, human_size(capacity));
}

void hybrid_detail(struct mdinfo *sra, int export)
{
	unsigned long long region, capacity, fill, dirty;

	if (!sra || sysfs_get_ll(sra, NULL, "hybrid/region_bytes", &region) ||
	    sysfs_get_ll(sra, NULL, "hybrid/mirror_bytes", &capacity) ||
	    sysfs_get_ll(sra, NULL, "hybrid/fill", &fill) ||
	    sysfs_get_ll(sra, NULL, "hybrid/dirty_bytes", &dirty))
		return;
	print_sizes(export, 18, region, capacity);
	if (export)
		printf("MD_MIRROR_FILL=%llu\nMD_MIRROR_DIRTY_BYTES=%llu\n", fill, dirty);
	else
		printf("       Mirror Fill : %llu%%, %llu KiB not yet migrated\n\n",
		       fill, dirty / 1024);
}

static const char *read_label(char *devname, struct mdinfo *info, struct hybrid_label *label,
			      struct hybrid_layout *layout)
{
	int fd = dev_open(devname, O_RDONLY);
	const char *fault;
	ssize_t got;

	if (fd < 0)
		return strerror(errno);
	got = pread(fd, label, sizeof(*label), (info->data_offset + info->component_size) * 512);
	close(fd);
	if (got != sizeof(*label))
		return "cannot be read";
	fault = hybrid_header_decode(&label->header, layout);
	if (!fault && (unsigned int)layout->ctime != (unsigned int)info->array.ctime)
		return "from another array";
	return fault;
}

void hybrid_examine(struct supertype *st, char *devname, int export)
{
	static struct hybrid_label label;
	struct hybrid_layout layout = { 0 };
	const struct hybrid_checkpoint *cp;
	const char *fault, *state;
	struct mdinfo info;
	unsigned int fill;

	if (st->ss != &super1)
		return;
	st->ss->getinfo_super(st, &info, NULL);
	if (info.array.level != LEVEL_HYBRID)
		return;
	fault = read_label(devname, &info, &label, &layout);
	if (fault) {
		if (!export)
			printf("  Mirror Header : %s\n", fault);
		return;
	}
	print_sizes(export, 15, layout.region_sectors * 512, hybrid_tier_bytes(&layout));

	cp = hybrid_label_checkpoint(&label, &layout);
	if (!cp) {
		if (!export)
			printf("    Mirror Fill : no checkpoint on this device\n");
		return;
	}
	fill = __le32_to_cpu(cp->stable_segments) * 100ULL / layout.max_segments;
	state = __le32_to_cpu(cp->flags) & HYBRID_CHECKPOINT_CLEAN ? "clean" : "active";
	if (export)
		printf("MD_MIRROR_FILL=%u\nMD_MIRROR_STATE=%s\n", fill, state);
	else
		printf("    Mirror Fill : %u%% at checkpoint %llu, %s\n", fill,
		       (unsigned long long)__le64_to_cpu(cp->generation), state);
}
