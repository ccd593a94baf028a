/* SPDX-License-Identifier: GPL-2.0 */
/* md-hybrid-stat: what an array's log is doing, from sysfs. */
#ifndef STAT_H
#define STAT_H

#include <stdbool.h>

#define WORD		32
#define MAX_ARRAYS	256
#define MAX_ADVICE	9
/* Each member may have a replacement beside it. */
#define MAX_DEVICES	64

/* The files that are read: under md/hybrid/, but for md's own "degraded".  Gauges come first. */
enum number {
	MIRROR_BYTES, DIRTY_BYTES, LOST_BYTES, RAM_BYTES, FILL, HIGH_WATERMARK, STRANDED_BYTES,
	DEGRADED,
	FIRST_COUNTER,
	MIRROR_WRITES = FIRST_COUNTER, STRIPE_WRITES, INPLACE_WRITES,
	MIRROR_WRITE_BYTES, STRIPE_WRITE_BYTES, INPLACE_WRITE_BYTES,
	READ_HITS, READ_MISSES, MIGRATED_BYTES, MIGRATION_NS, FULL_WRITES,
	NUMBERS
};

/* Of a rebuild, resync, check, repair or reshape, on one member. */
struct progress {
	double		bytes, left_bytes;	/* negative if none runs, or it is not known */
	double		speed;			/* in bytes a second, or 0 */
};

/* The wrong blocks that one device has returned. */
struct device_errors {
	int		role;
	char		name[WORD];
	unsigned long long count;
};

struct checksums {
	char		state[WORD];	/* off, learning or on */
	double		left_bytes, losses;	/* negative if the module does not say */
	int		devices;
	struct device_errors errors[MAX_DEVICES];
};

struct sample {
	char		name[WORD];
	char		level[WORD], sync_action[WORD];
	char		state[WORD], placement[WORD], elastic[WORD], in_doubt[WORD];
	int		redundancy;	/* the further members that it can lose; negative if failed */
	bool		has_sync_begun, is_rebuilding;
	struct progress	sync;
	struct checksums checksums;
	double		used_bytes;	/* negative if the module does not say */
	double		seconds;	/* since the array was started */
	unsigned long long number[NUMBERS];
};

/* Over an interval.  What cannot be known is negative. */
struct report {
	const struct sample *now;
	double		seconds;
	double		rate[NUMBERS];	/* of the counters, a second */
	double		hit_percent, drain_seconds, sync_percent, sync_seconds;
	const char	*advice[MAX_ADVICE + 1];	/* the most urgent first, up to a NULL */
};

extern const char *const number_names[NUMBERS];

/* sample.c */
const char *root_directory(void);
bool take_sample(const char *name, struct sample *sample);
int sample_all(struct sample samples[MAX_ARRAYS]);
const struct sample *find_sample(const struct sample *samples, int count, const char *name);

/* report.c */
void make_report(const struct sample *before, const struct sample *now, struct report *report);

/* notify.c */
void notify_for_ever(void);

/* format.c */
void print_table(const struct report *reports, int count);
void print_json(const struct report *reports, int count);
void print_prometheus(const struct report *reports, int count);

#endif /* STAT_H */
