// SPDX-License-Identifier: GPL-2.0
/* The three forms of output.  Names, states and advice have nothing to escape. */
#include <stdio.h>
#include <string.h>

#include "stat.h"

#define MIB	1048576.0
#define GIB	(1024 * MIB)

static void cell(int width, int decimals, double value)
{
	if (value < 0)
		printf(" %*s", width, "-");
	else
		printf(" %*.*f", width, decimals, value);
}

/* A log on a mirror device is "ok" whatever has become of the members. */
static const char *overall_state(const struct sample *now)
{
	if (now->redundancy < 0)
		return "failed";
	return now->number[DEGRADED] && strcmp(now->state, "lost") ? "degraded" : now->state;
}

static void print_progress(const struct report *report)
{
	const struct sample *now = report->now;

	if (report->sync_percent < 0)
		return;
	printf("%s: the %s ", now->name, strcmp(now->sync_action, "recover") ? now->sync_action : "rebuild");
	/* The log is copied or checked last, and for that there is no estimate. */
	if (!now->sync.left_bytes) {
		puts("is finishing");
		return;
	}
	printf("is %.1f%% done, with %.1f MiB a member left", (int)(report->sync_percent * 10) / 10.0,
	       now->sync.left_bytes / MIB);
	if (report->sync_seconds >= 0)
		printf(": about %.1f min", report->sync_seconds / 60);
	putchar('\n');
}

static void print_checksums(const struct sample *now)
{
	const struct checksums *sums = &now->checksums;

	for (int i = 0; i < sums->devices; i++)
		if (sums->errors[i].count)
			printf("%s: checksum errors on %s: %llu\n", now->name, sums->errors[i].name,
			       sums->errors[i].count);
	if (!strcmp(sums->state, "learning"))
		printf("%s: checksums are being learnt, with %.1f MiB left\n", now->name, sums->left_bytes / MIB);
}

void print_table(const struct report *reports, int count)
{
	printf("%-8s %-8s %5s %9s %9s %9s %9s %5s %8s %7s %7s %9s\n", "Array", "state", "fill%",
	       "dirtyMiB", "mirror/s", "stripe/s", "inplace/s", "hit%", "migMiB/s", "drain_s", "ramMiB",
	       "usedGiB");
	for (const struct report *report = reports; report < reports + count; report++) {
		const struct sample *now = report->now;

		printf("%-8s %-8s %5llu", now->name, overall_state(now), now->number[FILL]);
		cell(9, 1, now->number[DIRTY_BYTES] / MIB);
		for (int path = MIRROR_WRITES; path <= INPLACE_WRITES; path++)
			cell(9, 1, report->rate[path]);
		cell(5, 1, report->hit_percent);
		cell(8, 2, report->rate[MIGRATED_BYTES] / MIB);
		cell(7, 1, report->drain_seconds);
		cell(7, 1, now->number[RAM_BYTES] / MIB);
		cell(9, 2, now->used_bytes / GIB);
		putchar('\n');
	}
	for (const struct report *report = reports; report < reports + count; report++) {
		for (const char *const *advice = report->advice; *advice; advice++)
			printf("%s: %s\n", report->now->name, *advice);
		print_checksums(report->now);
		print_progress(report);
	}
}

static void field(const char *name, const char *suffix, int decimals, double value)
{
	printf(",\"%s%s\":", name, suffix);
	if (value < 0)
		fputs("null", stdout);
	else
		printf("%.*f", decimals, value);
}

static void checksum_fields(const struct checksums *sums)
{
	printf(",\"checksums\":\"%s\"", sums->state);
	field("checksums_left_bytes", "", 0, sums->left_bytes);
	field("checksum_losses", "", 0, sums->losses);
	fputs(",\"checksum_errors\":{", stdout);
	for (int i = 0; i < sums->devices; i++)
		printf("%s\"%s\":%llu", i ? "," : "", sums->errors[i].name, sums->errors[i].count);
	putchar('}');
}

/* A line for each array. */
void print_json(const struct report *reports, int count)
{
	for (const struct report *report = reports; report < reports + count; report++) {
		const struct sample *now = report->now;

		printf("{\"array\":\"%s\",\"state\":\"%s\",\"placement\":\"%s\",\"elastic_state\":\"%s\"",
		       now->name, now->state, now->placement, now->elastic);
		printf(",\"level\":\"%s\",\"sync_action\":\"%s\",\"in_doubt\":\"%s\",\"redundancy\":%d",
		       now->level, now->sync_action, now->in_doubt, now->redundancy);
		field("interval_seconds", "", 3, report->seconds);
		for (int i = 0; i < FIRST_COUNTER; i++)
			printf(",\"%s\":%llu", number_names[i], now->number[i]);
		for (int i = FIRST_COUNTER; i < NUMBERS; i++)
			field(number_names[i], "_per_second", 3, report->rate[i]);
		field("hit_percent", "", 3, report->hit_percent);
		field("drain_seconds", "", 3, report->drain_seconds);
		field("used_bytes", "", 0, now->used_bytes);
		field("sync_left_bytes", "", 0, now->sync.left_bytes);
		field("sync_percent", "", 3, report->sync_percent);
		field("sync_seconds", "", 3, report->sync_seconds);
		checksum_fields(&now->checksums);
		if (report->advice[0])
			printf(",\"advice\":\"%s\"}\n", report->advice[0]);
		else
			puts(",\"advice\":null}");
	}
}

static const struct metric {
	const char	*name, *help, *label;
	enum number	number;
	double		unit;
} metrics[] = {
	{ "mirror_bytes", "What the tier can hold.", "", MIRROR_BYTES, 1 },
	{ "dirty_bytes", "Data and parity that have yet to reach the parity area.", "", DIRTY_BYTES, 1 },
	{ "lost_bytes", "Data with no readable copy.", "", LOST_BYTES, 1 },
	{ "stranded_bytes", "Data that bad blocks keep in the tier.", "", STRANDED_BYTES, 1 },
	{ "degraded", "Members that are missing, or not yet rebuilt.", "", DEGRADED, 1 },
	{ "ram_bytes", "The memory that grows with the tier.", "", RAM_BYTES, 1 },
	{ "fill_ratio", "The share of the tier in use.", "", FILL, 0.01 },
	{ "writes_total", "Parts of writes, by path.", ",path=\"mirror\"", MIRROR_WRITES, 1 },
	{ "writes_total", NULL, ",path=\"stripe\"", STRIPE_WRITES, 1 },
	{ "writes_total", NULL, ",path=\"inplace\"", INPLACE_WRITES, 1 },
	{ "written_bytes_total", "Their bytes.", ",path=\"mirror\"", MIRROR_WRITE_BYTES, 1 },
	{ "written_bytes_total", NULL, ",path=\"stripe\"", STRIPE_WRITE_BYTES, 1 },
	{ "written_bytes_total", NULL, ",path=\"inplace\"", INPLACE_WRITE_BYTES, 1 },
	{ "full_writes_total", "Small writes that found the tier all but full.", "", FULL_WRITES, 1 },
	{ "reads_total", "Reads, by whether they needed the tier.", ",result=\"hit\"", READ_HITS, 1 },
	{ "reads_total", NULL, ",result=\"miss\"", READ_MISSES, 1 },
	{ "migrated_bytes_total", "Data moved to the parity area.", "", MIGRATED_BYTES, 1 },
	{ "migration_seconds_total", "Time spent on that.", "", MIGRATION_NS, 1e-9 },
};

static void heading(const char *name, const char *help, bool is_counter)
{
	printf("# HELP md_hybrid_%s %s\n# TYPE md_hybrid_%s %s\n", name, help, name,
	       is_counter ? "counter" : "gauge");
}

/* What is not known is left out. */
static void gauge(const char *name, const struct report *report, int decimals, double value)
{
	if (value >= 0)
		printf("md_hybrid_%s{device=\"%s\"} %.*f\n", name, report->now->name, decimals, value);
}

static void print_health(const struct report *reports, int count)
{
	heading("redundancy", "Further members that it can lose; negative if it has failed.", false);
	for (int i = 0; i < count; i++)
		printf("md_hybrid_redundancy{device=\"%s\"} %d\n", reports[i].now->name,
		       reports[i].now->redundancy);
	heading("rebuilding", "1 while a missing member is rebuilt.", false);
	for (int i = 0; i < count; i++)
		gauge("rebuilding", &reports[i], 0, reports[i].now->is_rebuilding);
	heading("in_doubt", "1 if it was forced to start with data in doubt.", false);
	for (int i = 0; i < count; i++)
		gauge("in_doubt", &reports[i], 0, !!strcmp(reports[i].now->in_doubt, "none"));
}

static void print_used_space(const struct report *reports, int count)
{
	heading("used_bytes", "The part of the array that is in used zones.", false);
	for (int i = 0; i < count; i++)
		gauge("used_bytes", &reports[i], 0, reports[i].now->used_bytes);
	heading("sync_left_bytes", "What a rebuild or check has still to do on each member.", false);
	for (int i = 0; i < count; i++)
		gauge("sync_left_bytes", &reports[i], 0, reports[i].now->sync.left_bytes);
	heading("sync_ratio", "The share of the used space that it is through with.", false);
	for (int i = 0; i < count; i++)
		gauge("sync_ratio", &reports[i], 5, reports[i].sync_percent / 100);
	heading("sync_seconds", "An estimate of the time that it still needs.", false);
	for (int i = 0; i < count; i++)
		gauge("sync_seconds", &reports[i], 3, reports[i].sync_seconds);
}

static void print_checksum_metrics(const struct report *reports, int count)
{
	heading("checksums", "1 if the parity area has checksums.", false);
	for (int i = 0; i < count; i++)
		gauge("checksums", &reports[i], 0, !!strcmp(reports[i].now->checksums.state, "off"));
	heading("checksums_left_bytes", "Data that is yet to be given checksums.", false);
	for (int i = 0; i < count; i++)
		gauge("checksums_left_bytes", &reports[i], 0, reports[i].now->checksums.left_bytes);
	heading("checksum_losses_total", "Blocks for which no value passed their checksum.", true);
	for (int i = 0; i < count; i++)
		gauge("checksum_losses_total", &reports[i], 0, reports[i].now->checksums.losses);
	heading("checksum_errors_total", "Wrong blocks that a member has returned.", true);
	for (int i = 0; i < count; i++) {
		const struct checksums *sums = &reports[i].now->checksums;

		for (const struct device_errors *one = sums->errors; one < sums->errors + sums->devices; one++)
			printf("md_hybrid_checksum_errors_total{device=\"%s\",member=\"%s\",role=\"%d\"} %llu\n",
			       reports[i].now->name, one->name, one->role, one->count);
	}
}

void print_prometheus(const struct report *reports, int count)
{
	const struct report *report;

	for (const struct metric *metric = metrics;
	     metric < metrics + sizeof(metrics) / sizeof(*metrics); metric++) {
		if (metric->help)
			heading(metric->name, metric->help, metric->number >= FIRST_COUNTER);
		for (report = reports; report < reports + count; report++)
			printf("md_hybrid_%s{device=\"%s\"%s} %.15g\n", metric->name,
			       report->now->name, metric->label,
			       report->now->number[metric->number] * metric->unit);
	}
	print_health(reports, count);
	print_used_space(reports, count);
	print_checksum_metrics(reports, count);
	heading("drain_seconds", "An estimate of the time to empty the tier.", false);
	for (report = reports; report < reports + count; report++)
		gauge("drain_seconds", report, 3, report->drain_seconds);
	heading("info", "The tier's state, in its labels.", false);
	for (report = reports; report < reports + count; report++)
		printf("md_hybrid_info{device=\"%s\",state=\"%s\",placement=\"%s\",elastic_state=\"%s\"} 1\n",
		       report->now->name, report->now->state, report->now->placement,
		       report->now->elastic);
}
