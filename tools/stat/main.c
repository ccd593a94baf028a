// SPDX-License-Identifier: GPL-2.0
/* The command line, and the loop. */
#define _GNU_SOURCE
#include <ctype.h>
#include <err.h>
#include <getopt.h>
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "stat.h"

#define MAX_ARRAYS	256
#define MAX_INTERVAL	86400

static const char usage[] =
	"usage: md-hybrid-stat [--json | --prometheus] [ARRAY...] [INTERVAL [COUNT]]\n"
	"\n"
	"Shows the tier of each hybrid array since it was started, and then for each\n"
	"INTERVAL of seconds.\n";

struct options {
	void		(*print)(const struct report *reports, int count);
	char		*names[MAX_ARRAYS];
	int		named;
	double		interval;
	long		count;		/* negative for no end */
};

/* md0, /dev/md0 and /dev/md/home all name the same. */
static char *kernel_name(char *name)
{
	char *path = strchr(name, '/') ? realpath(name, NULL) : NULL;

	return path ? basename(path) : name;
}

static void parse_timing(struct options *options, int argc, char **argv)
{
	char *end;

	options->count = argc ? -1 : 1;
	if (argc > 2)
		errx(2, "too many arguments: arrays come before INTERVAL and COUNT");
	if (argc) {
		options->interval = strtod(argv[0], &end);
		if (*end || !(options->interval >= 0.01 && options->interval <= MAX_INTERVAL))
			errx(2, "INTERVAL must be from 0.01 to %d seconds, not %s", MAX_INTERVAL,
			     argv[0]);
	}
	if (argc == 2) {
		options->count = strtol(argv[1], &end, 10);
		if (*end || options->count < 1)
			errx(2, "COUNT must be a number above 0, not %s", argv[1]);
	}
}

static void parse_options(struct options *options, int argc, char **argv)
{
	static const struct option known[] = {
		{ "json", no_argument, NULL, 'j' },
		{ "prometheus", no_argument, NULL, 'p' },
		{ "help", no_argument, NULL, 'h' },
		{ 0 }
	};
	int letter;

	while ((letter = getopt_long(argc, argv, "jph", known, NULL)) != -1) {
		if ((letter != 'j' && letter != 'p') || options->print) {
			fputs(usage, letter == 'h' ? stdout : stderr);
			exit(letter == 'h' ? 0 : 2);
		}
		options->print = letter == 'j' ? print_json : print_prometheus;
	}
	if (!options->print)
		options->print = print_table;
	while (optind < argc && !isdigit(argv[optind][0]) && options->named < MAX_ARRAYS)
		options->names[options->named++] = kernel_name(argv[optind++]);
	parse_timing(options, argc - optind, argv + optind);
}

static int take_samples(const struct options *options, struct sample *samples)
{
	char name[WORD];
	int count = 0;
	glob_t found;

	for (; count < options->named; count++)
		if (!take_sample(options->names[count], &samples[count]))
			errx(1, "%s is not a running hybrid array", options->names[count]);
	if (options->named || glob("/sys/block/md*/md/hybrid", 0, NULL, &found))
		return count;
	for (size_t i = 0; i < found.gl_pathc && count < MAX_ARRAYS; i++)
		if (sscanf(found.gl_pathv[i], "/sys/block/%31[^/]", name) == 1)
			count += take_sample(name, &samples[count]);
	globfree(&found);
	return count;
}

static const struct sample *find(const struct sample *samples, int count, const char *name)
{
	while (count--)
		if (!strcmp(samples[count].name, name))
			return &samples[count];
	return NULL;
}

int main(int argc, char **argv)
{
	static struct sample before[MAX_ARRAYS], now[MAX_ARRAYS];
	static struct report reports[MAX_ARRAYS];
	static struct options options;
	int count, earlier = 0;

	parse_options(&options, argc, argv);
	for (;;) {
		time_t seconds = options.interval;

		count = take_samples(&options, now);
		if (!count && options.print == print_table)
			errx(1, "no hybrid array is running");
		for (int i = 0; i < count; i++)
			make_report(find(before, earlier, now[i].name), &now[i], &reports[i]);
		options.print(reports, count);
		if (fflush(stdout))
			err(1, "cannot write");
		if (options.count > 0 && !--options.count)
			return 0;
		memcpy(before, now, sizeof(now));
		earlier = count;
		nanosleep(&(struct timespec){ seconds, (options.interval - seconds) * 1e9 }, NULL);
	}
}
