// SPDX-License-Identifier: GPL-2.0
/*
 * /sys/block/mdX/md/hybrid/.  Nothing here waits for md's lock, so the directory
 * can be removed while that is held.  Documentation/ABI/ describes each file.
 */
#include "internal.h"

struct hybrid_attribute {
	struct attribute attr;
	ssize_t		(*show)(struct hybrid_array *array, int number, char *buf);
	int		(*store)(struct hybrid_array *array, int number, const char *buf);
	int		number;		/* of a tunable or a counter */
	bool		closes_tier;	/* so it is called without tier_sem */
};

#define SHOW(name, format, value)						\
	static ssize_t name##_show(struct hybrid_array *array, int number, char *buf)	\
	{									\
		return sysfs_emit(buf, format "\n", value);			\
	}

#define SHOW_TIER(name, value)	SHOW(name, "%llu", array->tier ? (u64)(value) : 0)

#define MAX_READING	BIT_ULL(56)

static const char *mirror_state(struct hybrid_array *array)
{
	const struct hybrid_layout *layout = &array->core.layout;
	unsigned long absent = ~hybrid_usable_devices(array->devs);

	if (!array->tier)
		return "closed";
	if (layout->placement != HYBRID_ON_MEMBERS && !hybrid_log_places(array->tier->use.log))
		return log_is_lost(array) ? "lost" : "absent";
	return hybrid_log_devices(layout) & absent ? "degraded" : "ok";
}

static const char *in_doubt(struct hybrid_array *array)
{
	unsigned long doubts = hybrid_recovery_doubts(array->recovery);
	bool parity = doubts & BIT(HYBRID_DOUBT_PARITY);

	if (doubts & BIT(HYBRID_DOUBT_WRITES))
		return parity ? "writes parity" : "writes";
	return parity ? "parity" : "none";
}

/* A tier that opens starts without readings. */
static enum hybrid_elastic_state elastic_state(struct hybrid_array *array)
{
	if (array->tier)
		return hybrid_sizer_state(array->tier->migrator);
	return READ_ONCE(array->core.tunables.elastic) ? HYBRID_ELASTIC_WAITING : HYBRID_ELASTIC_OFF;
}

static u64 lost_sectors(struct hybrid_tier *tier)
{
	struct hybrid_map_totals totals = hybrid_map_totals(tier->use.map);

	return hybrid_log_is_lost(tier->use.log) ? totals.dirty : totals.lost;
}

static u64 bytes_of_rows(struct hybrid_array *array, u64 rows)
{
	return rows * hybrid_data_disks(&array->core.layout) * HYBRID_BLOCK_BYTES;
}

static u64 used_rows(struct hybrid_array *array)
{
	return array->tier ? hybrid_zones_used_rows(array->tier->use.zones) : hybrid_rows(&array->core.layout);
}

static const char *checksums(struct hybrid_array *array)
{
	if (!array->core.layout.checksums)
		return "off";
	return array->tier && hybrid_all_is_summed(&array->tier->use) ? "on" : "learning";
}

static u64 unsummed_rows(struct hybrid_array *array)
{
	u64 end = hybrid_rows(&array->core.layout), summed = hybrid_summed_rows(array->sums);

	if (!array->core.layout.checksums || (array->tier && hybrid_all_is_summed(&array->tier->use)))
		return 0;
	return array->tier ? hybrid_zones_count_rows(array->tier->use.zones, summed, end) : end;
}

static ssize_t checksum_errors_show(struct hybrid_array *array, int number, char *buf)
{
	struct hybrid_device *device;
	int length = 0;

	hybrid_for_each_device(device, array->devs, HYBRID_ALL_DEVICES, HYBRID_DEVICE_JOINING)
		length += sysfs_emit_at(buf, length, "%d %pg %llu\n", device->member, device->rdev->bdev,
					(u64)atomic64_read(&device->checksum_errors));
	return length;
}

SHOW(checksums, "%s", checksums(array))
SHOW(checksums_left_bytes, "%llu", bytes_of_rows(array, unsummed_rows(array)))
SHOW(accept_checksum_loss, "%d", READ_ONCE(array->core.accepts_loss))
SHOW(used_bytes, "%llu", bytes_of_rows(array, used_rows(array)))
SHOW(mirror_state, "%s", mirror_state(array))
SHOW(in_doubt, "%s", in_doubt(array))
SHOW(placement, "%s", hybrid_placements[array->core.layout.placement])
SHOW(elastic_state, "%s", hybrid_elastic_states[elastic_state(array)])
SHOW(region_bytes, "%llu", array->core.layout.region_sectors * SECTOR_SIZE)
SHOW(region_in_front, "%u", array->core.layout.in_front)
SHOW(save_settings, "%d", !!hybrid_meta_settings(array->meta).saved)
SHOW(uptime_ms, "%lld", ktime_ms_delta(ktime_get(), array->started_at))
SHOW(counter, "%llu", hybrid_total(&array->core, number))
SHOW_TIER(mirror_bytes, hybrid_log_capacity_bytes(array->tier->use.log))
SHOW_TIER(dirty_bytes, dirty_bytes(array->tier))
SHOW_TIER(lost_bytes, lost_sectors(array->tier) * SECTOR_SIZE)
SHOW_TIER(stranded_bytes, hybrid_map_totals(array->tier->use.map).stranded * SECTOR_SIZE)
SHOW_TIER(ram_bytes, hybrid_tier_ram(array->tier))
SHOW_TIER(zone_bytes, bytes_of_rows(array, hybrid_zone_rows(array->tier->use.zones)))
SHOW_TIER(sync_left_bytes, hybrid_sync_sectors_left(array->tier) * SECTOR_SIZE)
SHOW_TIER(fill, hybrid_log_pressure(array->tier->use.log).fill)
SHOW_TIER(drain, hybrid_migrator_is_draining(array->tier->migrator))

static int parse_switch(struct hybrid_array *array, const char *name, const char *buf, unsigned int *on)
{
	return hybrid_parse_value(&array->core, &(struct hybrid_tunable){ .name = name, .max = 1 }, buf, on);
}

static int prepare_to_write(struct hybrid_array *array)
{
	if (!array->tier)
		return -EBUSY;
	hybrid_end_auto_read_only(array->core.mddev);
	return md_is_rdwr(array->core.mddev) ? 0 : -EROFS;
}

static int drain_store(struct hybrid_array *array, int number, const char *buf)
{
	unsigned int drain;
	int err = parse_switch(array, "drain", buf, &drain);

	if (err || !array->tier)
		return err;
	err = drain ? prepare_to_write(array) : 0;
	if (!err)
		hybrid_migrator_drain(array->tier->migrator, drain);
	return err;
}

static int save_settings_store(struct hybrid_array *array, int number, const char *buf)
{
	unsigned int save;

	return parse_switch(array, "save_settings", buf, &save) ?: prepare_to_write(array) ?:
	       hybrid_settings_save(array, save);
}

static int accept_checksum_loss_store(struct hybrid_array *array, int number, const char *buf)
{
	unsigned int accepts;
	int err = parse_switch(array, "accept_checksum_loss", buf, &accepts);

	if (!err)
		WRITE_ONCE(array->core.accepts_loss, accepts);
	return err;
}

static ssize_t physical_use_show(struct hybrid_array *array, int number, char *buf)
{
	int member, length = 0;

	for (member = 0; array->tier && member < hybrid_devices(&array->core.layout); member++) {
		struct hybrid_reading reading = hybrid_sizer_reading(array->tier->migrator, member);

		if (reading.size)
			length += sysfs_emit_at(buf, length, "%d %llu %llu\n", member, reading.used,
						reading.size);
	}
	return length;
}

static int physical_use_store(struct hybrid_array *array, int number, const char *buf)
{
	u32 devices = hybrid_devices(&array->core.layout);
	char words[3][24], rest;
	unsigned int member;
	u64 used, size;

	if (sscanf(buf, "%23s %23s %23s %c", words[0], words[1], words[2], &rest) != 3 ||
	    kstrtouint(words[0], 10, &member) || kstrtou64(words[1], 10, &used) ||
	    kstrtou64(words[2], 10, &size) || member >= devices || !size || size > MAX_READING ||
	    used > size) {
		hybrid_warn_ratelimited(&array->core, "physical_use must be a role below %u, the bytes used, and the bytes in all",
					devices);
		return -EINVAL;
	}
	if (array->tier)
		hybrid_sizer_set_reading(array->tier->migrator, member, used, size);
	return 0;
}

static int returning_store(struct hybrid_array *array, int number, const char *buf)
{
	unsigned int major, minor, returns;
	char rest;

	if (sscanf(buf, "%u:%u %u %c", &major, &minor, &returns, &rest) != 3 || returns > 1 ||
	    MAJOR(MKDEV(major, minor)) != major || MINOR(MKDEV(major, minor)) != minor) {
		hybrid_warn(&array->core, "returning must be MAJOR:MINOR, and 0 or 1");
		return -EINVAL;
	}
	hybrid_meta_expect(array->meta, MKDEV(major, minor), returns);
	return 0;
}

static int reconfigure_store(struct hybrid_array *array, int number, const char *buf)
{
	return hybrid_reconfigure(array, buf);
}

static struct hybrid_attribute other_attrs[] = {
	__ATTR_RO(mirror_state),
	__ATTR_RO(in_doubt),
	__ATTR_RO(placement),
	__ATTR_RO(elastic_state),
	__ATTR_RO(region_bytes),
	__ATTR_RO(region_in_front),
	__ATTR_RO(mirror_bytes),
	__ATTR_RO(dirty_bytes),
	__ATTR_RO(lost_bytes),
	__ATTR_RO(stranded_bytes),
	__ATTR_RO(ram_bytes),
	__ATTR_RO(used_bytes),
	__ATTR_RO(zone_bytes),
	__ATTR_RO(sync_left_bytes),
	__ATTR_RO(checksums),
	__ATTR_RO(checksums_left_bytes),
	__ATTR_RO(checksum_errors),
	__ATTR_RO(fill),
	__ATTR_RO(uptime_ms),
	__ATTR_RW(drain),
	__ATTR_RW(accept_checksum_loss),
	__ATTR_RW(save_settings),
	__ATTR_RW(physical_use),
	__ATTR_WO(returning),
	{ .attr = { .name = "reconfigure", .mode = 0200 }, .store = reconfigure_store,
	  .closes_tier = true },
};

static struct hybrid_attribute tunable_attrs[HYBRID_TUNABLES], counter_attrs[HYBRID_STAT_COUNT];
static struct attribute *top_files[ARRAY_SIZE(other_attrs) + HYBRID_TUNABLES + 1];
static struct attribute *counter_files[HYBRID_STAT_COUNT + 1];
static const struct attribute_group top_group = { .attrs = top_files };
static const struct attribute_group counter_group = { .name = "stats", .attrs = counter_files };
static const struct attribute_group *hybrid_groups[] = { &top_group, &counter_group, NULL };

void hybrid_sysfs_init(void)
{
	int i;

	for (i = 0; i < HYBRID_TUNABLES; i++) {
		tunable_attrs[i] = (struct hybrid_attribute){
			.attr = { .name = hybrid_tunable_table[i].name, .mode = 0644 },
			.show = hybrid_tunable_show,
			.store = hybrid_tunable_store,
			.number = i,
		};
		top_files[i] = &tunable_attrs[i].attr;
	}
	for (i = 0; i < ARRAY_SIZE(other_attrs); i++)
		top_files[HYBRID_TUNABLES + i] = &other_attrs[i].attr;
	for (i = 0; i < HYBRID_STAT_COUNT; i++) {
		counter_attrs[i] = (struct hybrid_attribute){
			.attr = { .name = hybrid_stat_names[i], .mode = 0444 },
			.show = counter_show,
			.number = i,
		};
		counter_files[i] = &counter_attrs[i].attr;
	}
}

static ssize_t attr_show(struct kobject *kobj, struct attribute *plain, char *buf)
{
	struct hybrid_attribute *attr = container_of(plain, struct hybrid_attribute, attr);
	struct hybrid_array *array = container_of(kobj, struct hybrid_array, core.kobj);

	if (!attr->show)
		return -EIO;
	guard(rwsem_read)(&array->tier_sem);
	return attr->show(array, attr->number, buf);
}

static ssize_t attr_store(struct kobject *kobj, struct attribute *plain, const char *buf,
			  size_t length)
{
	struct hybrid_attribute *attr = container_of(plain, struct hybrid_attribute, attr);
	struct hybrid_array *array = container_of(kobj, struct hybrid_array, core.kobj);

	if (!attr->store)
		return -EIO;
	if (!capable(CAP_SYS_ADMIN))
		return -EACCES;
	if (attr->closes_tier)
		return attr->store(array, attr->number, buf) ?: length;
	guard(rwsem_read)(&array->tier_sem);
	return attr->store(array, attr->number, buf) ?: length;
}

static void release(struct kobject *kobj)
{
	complete(&container_of(kobj, struct hybrid_array, core.kobj)->kobj_released);
}

static const struct sysfs_ops hybrid_sysfs_ops = {
	.show = attr_show,
	.store = attr_store,
};

static const struct kobj_type hybrid_ktype = {
	.release = release,
	.sysfs_ops = &hybrid_sysfs_ops,
};

/* Waits for those who are using the files.  The migration thread may still notify. */
void hybrid_sysfs_unlink(struct hybrid_array *array)
{
	sysfs_remove_groups(&array->core.kobj, hybrid_groups);
}

void hybrid_sysfs_remove(struct hybrid_array *array)
{
	kobject_put(&array->core.kobj);
	wait_for_completion(&array->kobj_released);
}

int hybrid_sysfs_add(struct hybrid_array *array)
{
	int err;

	init_completion(&array->kobj_released);
	err = kobject_init_and_add(&array->core.kobj, &hybrid_ktype, &array->core.mddev->kobj, "hybrid") ?:
	      sysfs_create_groups(&array->core.kobj, hybrid_groups);
	if (err)
		hybrid_sysfs_remove(array);
	return err;
}
