// SPDX-License-Identifier: GPL-2.0
/*
 * udisks watches an array's "degraded" and "sync_action" only if md/level starts with
 * "raid", but reads them again at each uevent.  So this watches them in its place.
 */
#include <err.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "stat.h"

/* md raises no event when it finds that there is nothing to sync. */
#define LONGEST_WAIT_MS	10000

static bool send_uevent(const char *array)
{
	char path[PATH_MAX];
	FILE *stream;

	snprintf(path, sizeof(path), "%s/sys/block/%.*s/uevent", root_directory(), WORD, array);
	stream = fopen(path, "w");
	if (stream)
		fputs("change\n", stream);
	if (stream && !fclose(stream))
		return true;
	warn("cannot write %s", path);
	return false;
}

/* md says "recover" while it looks for a spare too, so a rebuild may begin with no new word. */
static bool has_changed(const struct sample *before, const struct sample *now)
{
	return !before || before->number[DEGRADED] != now->number[DEGRADED] ||
	       strcmp(before->sync_action, now->sync_action) ||
	       before->has_sync_begun != now->has_sync_begun;
}

void notify_for_ever(void)
{
	static struct sample before[MAX_ARRAYS], now[MAX_ARRAYS];
	struct pollfd mdstat = { .events = POLLPRI };
	char path[PATH_MAX];
	int earlier = 0;

	snprintf(path, sizeof(path), "%s/proc/mdstat", root_directory());
	for (;;) {
		int count, told = 0;

		/* Opened before the readings, it reports any event that they might miss. */
		mdstat.fd = open(path, O_RDONLY | O_CLOEXEC);
		if (mdstat.fd < 0)
			err(1, "cannot open %s", path);
		count = sample_all(now);
		for (int i = 0; i < count; i++)
			if (!has_changed(find_sample(before, earlier, now[i].name), &now[i]) ||
			    send_uevent(now[i].name))
				now[told++] = now[i];
		memcpy(before, now, told * sizeof(*now));
		earlier = told;
		poll(&mdstat, 1, LONGEST_WAIT_MS);
		close(mdstat.fd);
	}
}
