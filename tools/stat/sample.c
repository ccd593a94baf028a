// SPDX-License-Identifier: GPL-2.0
/* Reading the arrays' files. */
#include <ctype.h>
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "stat.h"

#define SECTOR	512.0

const char *const number_names[NUMBERS] = {
	[MIRROR_BYTES] = "mirror_bytes",
	[DIRTY_BYTES] = "dirty_bytes",
	[LOST_BYTES] = "lost_bytes",
	[RAM_BYTES] = "ram_bytes",
	[FILL] = "fill",
	[HIGH_WATERMARK] = "high_watermark",
	[STRANDED_BYTES] = "stranded_bytes",
	[DEGRADED] = "degraded",
	[MIRROR_WRITES] = "mirror_writes",
	[STRIPE_WRITES] = "stripe_writes",
	[INPLACE_WRITES] = "inplace_writes",
	[MIRROR_WRITE_BYTES] = "mirror_write_bytes",
	[STRIPE_WRITE_BYTES] = "stripe_write_bytes",
	[INPLACE_WRITE_BYTES] = "inplace_write_bytes",
	[READ_HITS] = "read_hits",
	[READ_MISSES] = "read_misses",
	[MIGRATED_BYTES] = "migrated_bytes",
	[MIGRATION_NS] = "migration_ns",
	[FULL_WRITES] = "full_writes",
};

/* Empty, unless a test has made up a machine. */
const char *root_directory(void)
{
	return getenv("MD_HYBRID_ROOT") ?: "";
}

/* @directory is under the array's md/. */
static FILE *open_file(const char *array, const char *directory, const char *file)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/sys/block/%s/md/%s%s", root_directory(), array, directory,
		 file);
	return fopen(path, "r");
}

/* The file's first line. */
static bool read_line(const char *array, const char *directory, const char *file, char line[WORD])
{
	FILE *stream = open_file(array, directory, file);
	bool good;

	if (!stream)
		return false;
	good = fscanf(stream, "%31[^\n]", line) == 1;
	fclose(stream);
	return good;
}

static const char *directory_of(enum number number)
{
	return number == DEGRADED ? "" : number < FIRST_COUNTER ? "hybrid/" : "hybrid/stats/";
}

/* Negative if the file is missing, or has a word such as "none". */
static double read_optional(const char *array, const char *directory, const char *file)
{
	char line[WORD];

	return read_line(array, directory, file, line) && isdigit(*line) ? strtod(line, NULL) : -1;
}

static int parities(const struct sample *sample)
{
	return strcmp(sample->level, "hybrid6") ? 1 : 2;
}

/* md's @completed is a position.  That is the progress only if nothing is passed over. */
static struct progress read_progress(const struct sample *sample, const char *completed)
{
	double left = read_optional(sample->name, "hybrid/", "sync_left_bytes");
	double data_disks = read_optional(sample->name, "", "raid_disks") - parities(sample);
	double speed = read_optional(sample->name, "", "sync_speed");
	struct progress sync = { .bytes = -1, .left_bytes = -1 };
	unsigned long long position, end;

	if (sscanf(completed, "%llu / %llu", &position, &end) != 2 || position > end)
		return sync;
	sync.speed = speed > 0 ? speed * 1024 : 0;
	if (left < 0 || !strcmp(sample->state, "closed")) {
		sync.bytes = end * SECTOR;
		sync.left_bytes = (end - position) * SECTOR;
	} else if (data_disks > 0 && (left || position)) {
		/* The module also has 0 until it has begun. */
		sync.bytes = sample->used_bytes / data_disks;
		sync.left_bytes = left;
	}
	return sync;
}

static void read_checksums(const char *name, struct checksums *sums)
{
	FILE *stream = open_file(name, "hybrid/", "checksum_errors");
	struct device_errors *next = sums->errors;

	if (!read_line(name, "hybrid/", "checksums", sums->state))
		snprintf(sums->state, WORD, "off");
	sums->left_bytes = read_optional(name, "hybrid/", "checksums_left_bytes");
	sums->losses = read_optional(name, "hybrid/stats/", "checksum_losses");
	while (stream && next < sums->errors + MAX_DEVICES &&
	       fscanf(stream, "%d %31s %llu", &next->role, next->name, &next->count) == 3)
		next++;
	sums->devices = next - sums->errors;
	if (stream)
		fclose(stream);
}

static bool read_health(const char *name, struct sample *sample)
{
	char completed[WORD], speed[WORD];

	if (!read_line(name, "", "level", sample->level) ||
	    !read_line(name, "", "sync_action", sample->sync_action) ||
	    !read_line(name, "", "sync_completed", completed) ||
	    !read_line(name, "", "sync_speed", speed) ||
	    !read_line(name, "hybrid/", "mirror_state", sample->state))
		return false;
	sample->redundancy = parities(sample) - (int)sample->number[DEGRADED];
	/* md also says "recover", with a position, while it looks for a spare that is not there. */
	sample->has_sync_begun = strcmp(speed, "none");
	sample->is_rebuilding = sample->number[DEGRADED] && !strcmp(sample->sync_action, "recover") &&
				sample->has_sync_begun;
	sample->sync = read_progress(sample, completed);
	if (!read_line(name, "hybrid/", "in_doubt", sample->in_doubt))
		snprintf(sample->in_doubt, WORD, "none");
	return true;
}

/*
 * Returns false if it is not a running hybrid array.  Until the reboot after an upgrade
 * the module may be one that lacks stranded_bytes, in_doubt, and the files of zones and checksums.
 */
bool take_sample(const char *name, struct sample *sample)
{
	char line[WORD];

	snprintf(sample->name, sizeof(sample->name), "%s", name);
	if (!read_line(name, "hybrid/", "uptime_ms", line))
		return false;
	sample->seconds = strtoull(line, NULL, 10) / 1e3;
	for (int i = 0; i < NUMBERS; i++) {
		bool is_there = read_line(name, directory_of(i), number_names[i], line);

		if (!is_there && i != STRANDED_BYTES)
			return false;
		sample->number[i] = is_there ? strtoull(line, NULL, 10) : 0;
	}
	sample->used_bytes = read_optional(name, "hybrid/", "used_bytes");
	read_checksums(name, &sample->checksums);
	return read_health(name, sample) &&
	       read_line(name, "hybrid/", "placement", sample->placement) &&
	       read_line(name, "hybrid/", "elastic_state", sample->elastic);
}

/* Returns how many hybrid arrays are running. */
int sample_all(struct sample samples[MAX_ARRAYS])
{
	char pattern[PATH_MAX], name[WORD];
	int count = 0;
	glob_t found;

	snprintf(pattern, sizeof(pattern), "%s/sys/block/md*/md/hybrid", root_directory());
	if (glob(pattern, 0, NULL, &found))
		return 0;
	for (size_t i = 0; i < found.gl_pathc && count < MAX_ARRAYS; i++)
		if (sscanf(found.gl_pathv[i] + strlen(root_directory()), "/sys/block/%31[^/]", name) == 1)
			count += take_sample(name, &samples[count]);
	globfree(&found);
	return count;
}

const struct sample *find_sample(const struct sample *samples, int count, const char *name)
{
	while (count--)
		if (!strcmp(samples[count].name, name))
			return &samples[count];
	return NULL;
}
