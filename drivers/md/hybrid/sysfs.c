// SPDX-License-Identifier: GPL-2.0
/*
 * /sys/block/mdX/md/hybrid/.  Nothing here takes md's lock, so the directory
 * can be removed while that is held.
 */
#include "hybrid.h"

#define POLICY_NAMES	4

struct hybrid_attribute {
	struct attribute attr;
	ssize_t		(*show)(struct hybrid *hy, const struct hybrid_attribute *attr, char *buf);
	int		(*store)(struct hybrid *hy, const struct hybrid_attribute *attr,
				 const char *buf);
	/* For a field of struct hybrid_tunables: */
	size_t		offset;
	unsigned int	min, max;
	const char *const *names;	/* POLICY_NAMES of them */
};

/* Keeps the watermarks in order. */
static DEFINE_MUTEX(tunables_mutex);

static unsigned int *field_of(struct hybrid_tunables *tunables, const struct hybrid_attribute *attr)
{
	return (void *)tunables + attr->offset;
}

static ssize_t tunable_show(struct hybrid *hy, const struct hybrid_attribute *attr, char *buf)
{
	unsigned int value = READ_ONCE(*field_of(&hy->tunables, attr));

	return attr->names ? sysfs_emit(buf, "%s\n", attr->names[value]) :
			     sysfs_emit(buf, "%u\n", value);
}

static int parse(struct hybrid *hy, const struct hybrid_attribute *attr, const char *buf,
		 unsigned int *value)
{
	if (attr->names) {
		int index = __sysfs_match_string(attr->names, attr->max + 1, buf);

		*value = index;
		if (index >= 0)
			return 0;
		pr_warn(HYBRID_LOG "%s must be %s, %s, %s or %s\n", mdname(hy->mddev),
			attr->attr.name, attr->names[0], attr->names[1], attr->names[2],
			attr->names[3]);
	} else {
		if (!kstrtouint(buf, 10, value) && *value >= attr->min && *value <= attr->max)
			return 0;
		pr_warn(HYBRID_LOG "%s must be a number from %u to %u\n", mdname(hy->mddev),
			attr->attr.name, attr->min, attr->max);
	}
	return -EINVAL;
}

static int tunable_store(struct hybrid *hy, const struct hybrid_attribute *attr, const char *buf)
{
	struct hybrid_tunables wanted;
	int err;

	guard(mutex)(&tunables_mutex);
	wanted = hy->tunables;
	err = parse(hy, attr, buf, field_of(&wanted, attr));
	if (err)
		return err;
	if (wanted.low_watermark >= wanted.high_watermark) {
		pr_warn(HYBRID_LOG "low_watermark (%u) must be below high_watermark (%u)\n",
			mdname(hy->mddev), wanted.low_watermark, wanted.high_watermark);
		return -EINVAL;
	}
	WRITE_ONCE(*field_of(&hy->tunables, attr), *field_of(&wanted, attr));
	queue_work(hy->wq, &hy->log.work);
	hybrid_migrate_wake(hy);
	return 0;
}

static ssize_t mirror_bytes_show(struct hybrid *hy, const struct hybrid_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%llu\n", hybrid_tier_bytes(&hy->layout));
}

static ssize_t region_bytes_show(struct hybrid *hy, const struct hybrid_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%llu\n", hy->layout.region_sectors * SECTOR_SIZE);
}

static ssize_t dirty_bytes_show(struct hybrid *hy, const struct hybrid_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%llu\n", hybrid_dirty_bytes(hy));
}

static ssize_t lost_bytes_show(struct hybrid *hy, const struct hybrid_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%llu\n", hybrid_map_lost_sectors(&hy->map) * SECTOR_SIZE);
}

static ssize_t fill_show(struct hybrid *hy, const struct hybrid_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%u\n", READ_ONCE(hy->log.fill));
}

static ssize_t drain_show(struct hybrid *hy, const struct hybrid_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%u\n", READ_ONCE(hy->migrator.draining));
}

/* Wakes whoever polls "drain". */
void hybrid_end_drain(struct hybrid *hy)
{
	if (!READ_ONCE(hy->migrator.draining))
		return;
	WRITE_ONCE(hy->migrator.draining, false);
	sysfs_notify(&hy->kobj, NULL, "drain");
}

static int drain_store(struct hybrid *hy, const struct hybrid_attribute *attr, const char *buf)
{
	struct mddev *mddev = hy->mddev;
	unsigned int drain;
	int err = parse(hy, attr, buf, &drain);

	if (err)
		return err;
	if (!drain) {
		hybrid_end_drain(hy);
		return 0;
	}
	/* It is a write, so it ends auto-read-only as one would. */
	if (cmpxchg(&mddev->ro, MD_AUTO_READ, MD_RDWR) == MD_AUTO_READ) {
		set_bit(MD_RECOVERY_NEEDED, &mddev->recovery);
		md_wakeup_thread(mddev->thread);
		sysfs_notify_dirent_safe(mddev->sysfs_state);
	}
	if (!md_is_rdwr(mddev))
		return -EROFS;
	WRITE_ONCE(hy->migrator.draining, true);
	hybrid_migrate_wake(hy);
	return 0;
}

static const char *const write_policies[POLICY_NAMES] = {
	[HYBRID_WRITE_AUTO] = "auto",
	[HYBRID_WRITE_MIRROR] = "mirror",
	[HYBRID_WRITE_DELTA] = "delta",
	[HYBRID_WRITE_INPLACE] = "inplace",
};

static const char *const preread_policies[POLICY_NAMES] = {
	[HYBRID_PREREAD_ADAPTIVE] = "adaptive",
	[HYBRID_PREREAD_COUNT] = "count",
	[HYBRID_PREREAD_RMW] = "rmw",
	[HYBRID_PREREAD_RCW] = "rcw",
};

#define TUNABLE(_name, ...)							\
	static struct hybrid_attribute _name##_attr = {				\
		.attr = { .name = #_name, .mode = 0644 },			\
		.show = tunable_show,						\
		.store = tunable_store,						\
		.offset = offsetof(struct hybrid_tunables, _name),		\
		__VA_ARGS__							\
	}

TUNABLE(write_policy, .names = write_policies, .max = ARRAY_SIZE(write_policies) - 1);
TUNABLE(preread_policy, .names = preread_policies, .max = ARRAY_SIZE(preread_policies) - 1);
TUNABLE(strict_writes, .max = 1);
TUNABLE(promote_threshold, .min = 1, .max = U8_MAX);
TUNABLE(high_watermark, .min = 1, .max = 100);
TUNABLE(low_watermark, .max = 99);
TUNABLE(idle_ms, .max = 24 * 3600 * MSEC_PER_SEC);
TUNABLE(migrate_batch, .min = HYBRID_MIN_BATCH, .max = HYBRID_MAX_BATCH);
TUNABLE(migrate_speed_limit, .max = INT_MAX);
TUNABLE(zero_discards, .max = 1);

static struct hybrid_attribute mirror_bytes_attr = __ATTR_RO(mirror_bytes);
static struct hybrid_attribute region_bytes_attr = __ATTR_RO(region_bytes);
static struct hybrid_attribute dirty_bytes_attr = __ATTR_RO(dirty_bytes);
static struct hybrid_attribute lost_bytes_attr = __ATTR_RO(lost_bytes);
static struct hybrid_attribute fill_attr = __ATTR_RO(fill);
static struct hybrid_attribute drain_attr = {
	.attr = { .name = "drain", .mode = 0644 },
	.show = drain_show,
	.store = drain_store,
	.max = 1,
};

static struct attribute *hybrid_attrs[] = {
	&write_policy_attr.attr,
	&preread_policy_attr.attr,
	&strict_writes_attr.attr,
	&promote_threshold_attr.attr,
	&high_watermark_attr.attr,
	&low_watermark_attr.attr,
	&idle_ms_attr.attr,
	&migrate_batch_attr.attr,
	&migrate_speed_limit_attr.attr,
	&zero_discards_attr.attr,
	&mirror_bytes_attr.attr,
	&region_bytes_attr.attr,
	&dirty_bytes_attr.attr,
	&lost_bytes_attr.attr,
	&fill_attr.attr,
	&drain_attr.attr,
	NULL
};
ATTRIBUTE_GROUPS(hybrid);

static ssize_t attr_show(struct kobject *kobj, struct attribute *plain, char *buf)
{
	struct hybrid_attribute *attr = container_of(plain, struct hybrid_attribute, attr);

	return attr->show(container_of(kobj, struct hybrid, kobj), attr, buf);
}

static ssize_t attr_store(struct kobject *kobj, struct attribute *plain, const char *buf,
			  size_t length)
{
	struct hybrid_attribute *attr = container_of(plain, struct hybrid_attribute, attr);

	if (!attr->store)
		return -EIO;
	if (!capable(CAP_SYS_ADMIN))
		return -EACCES;
	return attr->store(container_of(kobj, struct hybrid, kobj), attr, buf) ?: length;
}

static void release(struct kobject *kobj)
{
	complete(&container_of(kobj, struct hybrid, kobj)->kobj_released);
}

static const struct sysfs_ops hybrid_sysfs_ops = {
	.show = attr_show,
	.store = attr_store,
};

static const struct kobj_type hybrid_ktype = {
	.release = release,
	.sysfs_ops = &hybrid_sysfs_ops,
	.default_groups = hybrid_groups,
};

void hybrid_sysfs_remove(struct hybrid *hy)
{
	kobject_put(&hy->kobj);
	wait_for_completion(&hy->kobj_released);
}

int hybrid_sysfs_add(struct hybrid *hy)
{
	int err;

	init_completion(&hy->kobj_released);
	err = kobject_init_and_add(&hy->kobj, &hybrid_ktype, &hy->mddev->kobj, "hybrid");
	if (err)
		hybrid_sysfs_remove(hy);
	return err;
}
