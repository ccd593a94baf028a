// SPDX-License-Identifier: GPL-2.0
/*
 * Random I/O checked against a model of what each sector may hold.
 *
 *	modelio run DEVICE MODEL [OPTION=NUMBER...]
 *	modelio check DEVICE MODEL [torn=1]
 *
 * The model is a file, so it outlives a reassembly.  "run" with cut=1 ends by
 * cutting the test disks' power in mid-flight; "check" then allows a sector any
 * version from its last flushed one on, and holds it to that version for good.
 * With errors=1 the first I/O error ends the run as a cut would.  With errors=2
 * there need not be one.
 *
 * The model takes no interest in a sector until it has written it, nor after a
 * discard, or a "shaky" write, whose buffer changes while it is in flight.
 * A model that was once run with blank=1 is of a device that started as zeroes.
 * Such sectors must then hold zeroes, or a version of their own.
 */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

#define SECTOR		512
#define WORDS		(SECTOR / 8)
#define MAX_SECTORS	2048
#define MAX_THREADS	64
#define POWER		"/sys/module/testdisk/parameters/power"

/* Versions are numbered across the device; 0 is "not known". */
struct sector {
	uint32_t flushed;
	uint32_t acked;
	uint32_t started;
	uint32_t forgotten;	/* older versions count no more */
	uint32_t torn_sum;	/* if not 0, version 0 must have this checksum */
};

struct model {
	uint32_t next_version;
	uint32_t first_uncertain;	/* older versions that were lost stay lost */
	uint32_t was_cut;
	uint32_t is_blank;
	uint32_t may_hide_tears;	/* which a discard can bring to light */
	struct sector sectors[];
};

struct range {
	uint64_t start;
	uint32_t sectors;
	uint32_t version;
};

enum {
	SEED, OPS, THREADS, SPAN_KIB, MAX_KIB, READS, FLUSHES, FUAS, STREAMS, DISCARDS, SHAKY, CUT,
	ERRORS, TORN, BLANK
};

static struct { const char *name; uint64_t value; } options[] = {
	[SEED] = { "seed", 1 },
	[OPS] = { "ops", 1000 },
	[THREADS] = { "threads", 8 },
	[SPAN_KIB] = { "span_kib", 0 },		/* 0 for the whole device */
	[MAX_KIB] = { "max_kib", 512 },
	[READS] = { "reads", 20 },		/* these six in percent */
	[FLUSHES] = { "flushes", 3 },
	[FUAS] = { "fuas", 3 },
	[STREAMS] = { "streams", 10 },
	[DISCARDS] = { "discards", 0 },
	[SHAKY] = { "shaky", 0 },
	[CUT] = { "cut", 0 },
	[ERRORS] = { "errors", 0 },
	[TORN] = { "torn", 0 },
	[BLANK] = { "blank", 0 },
	{ NULL, 0 }
};

#define OPTION(id)	options[id].value

static int device;
static uint64_t span, block;	/* in sectors */
static struct model *model;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;	/* the model and all below */
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static struct range busy[MAX_THREADS];
static struct range *acked;	/* writes, in the order of their acknowledgement */
static uint64_t acked_count, flushed_count, ops, stream_next;
static bool cutting;
static _Atomic bool stopping;
static uint64_t *shaky_buffer;

static uint64_t next_random(uint64_t *state)
{
	uint64_t value = *state += 0x9e3779b97f4a7c15;

	value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9;
	value = (value ^ value >> 27) * 0x94d049bb133111eb;
	return value ^ value >> 31;
}

/* Not linear in its arguments, so that a wrong XOR of sectors is no sector. */
static void stamp(uint64_t *words, uint64_t sector, uint32_t version)
{
	uint64_t state = sector << 32 ^ version, value = next_random(&state);

	words[0] = sector;
	words[1] = version;
	for (int i = 2; i < WORDS; i++)
		words[i] = value * (2 * i + 1);
}

static uint32_t version_in(const uint64_t *words, uint64_t sector)
{
	uint64_t expected[WORDS];

	stamp(expected, sector, words[1]);
	return memcmp(words, expected, SECTOR) ? 0 : words[1];
}

static uint32_t checksum(const uint64_t *words)
{
	uint64_t sum = 0;

	for (int i = 0; i < WORDS; i++)
		sum = (sum ^ words[i]) * 0x100000001b3 + (sum >> 32);
	return sum >> 32 | 1;
}

static bool is_own(const uint64_t *words, uint64_t sector)
{
	static const uint64_t zeroes[WORDS];

	return !model->is_blank || (model->may_hide_tears && model->sectors[sector].forgotten) ||
	       !memcmp(words, zeroes, SECTOR) || version_in(words, sector);
}

static bool holds(const uint64_t *words, uint64_t sector, uint32_t version)
{
	uint32_t sum = model->sectors[sector].torn_sum;

	if (version)
		return version_in(words, sector) == version;
	return sum ? sum == checksum(words) : is_own(words, sector);
}

static bool succeeded(bool success, const char *what, struct range range)
{
	if (success)
		return true;
	if (!OPTION(ERRORS))
		err(1, "%s of %u sectors at %lu", what, range.sectors, range.start);
	stopping = true;
	model->was_cut = true;
	return false;
}

static bool transfer(bool write, int flags, uint64_t *buffer, struct range range)
{
	struct iovec vector = { buffer, range.sectors * SECTOR };
	ssize_t done = (write ? pwritev2 : preadv2)(device, &vector, 1, range.start * SECTOR, flags);

	return succeeded(done == (ssize_t)vector.iov_len, write ? "write" : "read", range);
}

/* Mostly small, half of them in a hot sixteenth, at any alignment the device takes. */
static struct range choose_range(uint64_t *random)
{
	uint64_t most = OPTION(MAX_KIB) * 2, kind = next_random(random) % 100;
	uint64_t limit = kind < 75 ? 16 : kind < 93 ? 128 : most;
	uint64_t area = next_random(random) % 2 ? span : span / 16;
	uint64_t align = next_random(random) % 2 ? block : 8;
	struct range range = { .start = next_random(random) % area / align * align };

	range.sectors = (next_random(random) % (limit < most ? limit : most) / align + 1) * align;
	if (next_random(random) % 100 < OPTION(STREAMS)) {
		range.start = stream_next;
		stream_next = range.start + range.sectors < span ? range.start + range.sectors : 0;
	}
	if (range.sectors > span - range.start)
		range.sectors = span - range.start;
	return range;
}

static bool overlaps_busy(struct range range)
{
	for (uint64_t i = 0; i < OPTION(THREADS); i++)
		if (range.start < busy[i].start + busy[i].sectors &&
		    busy[i].start < range.start + range.sectors)
			return true;
	return false;
}

#define for_each_sector(at, range) \
	for (uint64_t at = (range).start; at < (range).start + (range).sectors; at++)

/* Whatever completes once the cut has begun may have missed the disks. */
static void note_durable(struct range range)
{
	for_each_sector(at, range)
		if (!cutting && model->sectors[at].flushed < range.version &&
		    model->sectors[at].forgotten < range.version)
			model->sectors[at].flushed = range.version;
}

/* These four are called with the lock, and drop it for the I/O. */
static void do_flush(void)
{
	uint64_t covered = acked_count;

	pthread_mutex_unlock(&lock);
	if (!succeeded(!fdatasync(device), "flush", (struct range){ 0 }))
		covered = 0;
	pthread_mutex_lock(&lock);
	while (flushed_count < covered)
		note_durable(acked[flushed_count++]);
}

static void do_read(struct range range, uint64_t *buffer)
{
	pthread_mutex_unlock(&lock);
	/* A write that failed may have changed the sectors. */
	if (!transfer(false, 0, buffer, range) || (OPTION(ERRORS) && stopping))
		range.sectors = 0;
	for_each_sector(at, range) {
		const uint64_t *words = buffer + (at - range.start) * WORDS;

		if (!holds(words, at, model->sectors[at].acked))
			errx(1, "sector %lu has version %u, not %u", at, version_in(words, at),
			     model->sectors[at].acked);
	}
	pthread_mutex_lock(&lock);
}

static void do_write(struct range range, uint64_t *buffer, bool fua)
{
	range.version = ++model->next_version;
	pthread_mutex_unlock(&lock);
	for_each_sector(at, range) {
		model->sectors[at].started = range.version;
		stamp(buffer + (at - range.start) * WORDS, at, range.version);
	}
	if (!transfer(true, fua ? RWF_DSYNC : 0, buffer, range))
		range.sectors = 0;
	for_each_sector(at, range)
		model->sectors[at].acked = range.version;
	pthread_mutex_lock(&lock);
	if (!cutting)
		acked[acked_count++] = range;
	if (fua)
		note_durable(range);
}

static void do_forget(struct range range, bool discard)
{
	uint64_t bytes[] = { range.start * SECTOR, range.sectors * SECTOR };

	for_each_sector(at, range)
		model->sectors[at] = (struct sector){ .forgotten = model->next_version };
	pthread_mutex_unlock(&lock);
	if (discard)
		succeeded(!ioctl(device, BLKDISCARD, bytes), "discard", range);
	else
		transfer(true, 0, shaky_buffer, range);
	pthread_mutex_lock(&lock);
}

static void *shake(void *unused)
{
	for (uint64_t i = 0; !stopping; i++)
		__atomic_store_n(&shaky_buffer[i * WORDS % (OPTION(MAX_KIB) * 2 * WORDS)], i,
				 __ATOMIC_RELAXED);
	return unused;
}

static void *worker(void *argument)
{
	struct range *mine = argument;
	uint64_t random = OPTION(SEED) * MAX_THREADS + (mine - busy);
	uint64_t *buffer = aligned_alloc(4096, MAX_SECTORS * SECTOR);

	pthread_mutex_lock(&lock);
	while (!stopping && (ops < OPTION(OPS) || OPTION(CUT))) {
		uint64_t dice = next_random(&random) % 100;
		struct range range = choose_range(&random);

		if (++ops == OPTION(OPS))
			cutting = OPTION(CUT);
		if (dice < OPTION(FLUSHES)) {
			do_flush();
		} else {
			while (overlaps_busy(range))
				pthread_cond_wait(&changed, &lock);
			*mine = range;
			if (dice < OPTION(FLUSHES) + OPTION(READS))
				do_read(range, buffer);
			else if (dice < OPTION(FLUSHES) + OPTION(READS) + OPTION(DISCARDS))
				do_forget(range, true);
			else if (dice < OPTION(FLUSHES) + OPTION(READS) + OPTION(DISCARDS) +
					OPTION(SHAKY))
				do_forget(range, false);
			else
				do_write(range, buffer, dice >= 100 - OPTION(FUAS));
			*mine = (struct range){ 0 };
		}
		pthread_cond_broadcast(&changed);
	}
	pthread_mutex_unlock(&lock);
	free(buffer);
	return NULL;
}

static void cut_power(int power)
{
	pthread_mutex_lock(&lock);
	while (!cutting)
		pthread_cond_wait(&changed, &lock);
	pthread_mutex_unlock(&lock);
	if (write(power, "0", 1) != 1)
		err(1, POWER);
	pthread_mutex_lock(&lock);
	stopping = true;
	model->was_cut = true;
	pthread_mutex_unlock(&lock);
}

static int run(void)
{
	int power = OPTION(CUT) ? open(POWER, O_WRONLY) : -1;
	pthread_t threads[MAX_THREADS], shaker;

	if (model->was_cut)
		errx(2, "check the model after a cut");
	model->is_blank |= OPTION(BLANK);
	model->may_hide_tears |= OPTION(SHAKY);
	acked = calloc(OPTION(OPS), sizeof(*acked));
	model->first_uncertain = model->next_version + 1;
	shaky_buffer = aligned_alloc(4096, MAX_SECTORS * SECTOR);
	if (OPTION(SHAKY) && pthread_create(&shaker, NULL, shake, NULL))
		errx(2, "cannot start a thread");
	for (uint64_t i = 0; i < OPTION(THREADS); i++)
		if (pthread_create(&threads[i], NULL, worker, &busy[i]))
			errx(2, "cannot start a thread");
	if (OPTION(CUT))
		cut_power(power);
	for (uint64_t i = 0; i < OPTION(THREADS); i++)
		pthread_join(threads[i], NULL);
	pthread_mutex_lock(&lock);
	if (!model->was_cut)
		do_flush();
	if (OPTION(ERRORS) == 1 && !model->was_cut)
		errx(1, "no request failed");
	return 0;
}

enum verdict { GOOD, IS_TORN, LOST };

static enum verdict judge(const uint64_t *words, uint64_t at)
{
	struct sector *sector = &model->sectors[at];
	uint32_t version = version_in(words, at);
	bool unflushed = sector->started != sector->flushed;
	enum verdict verdict = GOOD;

	if (unflushed && version >= model->first_uncertain && version > sector->flushed &&
	    version <= sector->started) {
		sector->flushed = version;
	} else if (!holds(words, at, sector->flushed)) {
		verdict = unflushed ? IS_TORN : LOST;
		if (verdict == LOST || !OPTION(TORN))
			warnx("sector %lu has version %u, not %u to %u", at, version,
			      sector->flushed, sector->started);
		sector->flushed = 0;
	}
	if (!sector->flushed && (unflushed || verdict == LOST))
		sector->torn_sum = checksum(words);
	sector->acked = sector->flushed;
	sector->started = sector->flushed;
	return verdict;
}

static int check(void)
{
	uint64_t *buffer = aligned_alloc(4096, MAX_SECTORS * SECTOR), counts[LOST + 1] = { 0 };
	struct range range;

	if (!model->next_version)
		errx(2, "the model is empty");
	model->may_hide_tears |= OPTION(TORN);
	for (range.start = 0; range.start < span && counts[LOST] < 20; range.start += MAX_SECTORS) {
		range.sectors = span - range.start < MAX_SECTORS ? span - range.start : MAX_SECTORS;
		transfer(false, 0, buffer, range);
		for_each_sector(at, range)
			counts[judge(buffer + (at - range.start) * WORDS, at)]++;
	}
	model->was_cut = false;
	printf("%lu sectors good, %lu torn, %lu lost\n", counts[GOOD], counts[IS_TORN],
	       counts[LOST]);
	return counts[LOST] || (counts[IS_TORN] && !OPTION(TORN));
}

static void parse_option(const char *text)
{
	const char *value = strchr(text, '=');

	for (int i = 0; value && options[i].name; i++) {
		if (!strncmp(text, options[i].name, value - text) && !options[i].name[value - text]) {
			options[i].value = strtoull(value + 1, NULL, 10);
			return;
		}
	}
	errx(2, "unknown option %s", text);
}

/* A model keeps the span that it was made with. */
static void open_model(const char *path)
{
	int file = open(path, O_RDWR | O_CREAT, 0600);
	off_t size = lseek(file, 0, SEEK_END);

	if (size > 0)
		span = (size - sizeof(*model)) / sizeof(struct sector);
	size = sizeof(*model) + span * sizeof(struct sector);
	if (file < 0 || ftruncate(file, size))
		err(2, "%s", path);
	model = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
	if (model == MAP_FAILED)
		err(2, "%s", path);
}

int main(int argc, char **argv)
{
	bool running = argc > 1 && !strcmp(argv[1], "run");
	int block_bytes;

	if (argc < 4 || (!running && strcmp(argv[1], "check")))
		errx(2, "usage: modelio run|check DEVICE MODEL [OPTION=NUMBER...]");
	for (int i = 4; i < argc; i++)
		parse_option(argv[i]);
	if (OPTION(THREADS) > MAX_THREADS || OPTION(MAX_KIB) * 2 > MAX_SECTORS)
		errx(2, "too many threads, or too large a request");

	device = open(argv[2], (running ? O_RDWR : O_RDONLY) | O_DIRECT);
	if (device < 0 || ioctl(device, BLKGETSIZE64, &span) ||
	    ioctl(device, BLKSSZGET, &block_bytes))
		err(2, "%s", argv[2]);
	block = block_bytes / SECTOR;
	span = OPTION(SPAN_KIB) ? OPTION(SPAN_KIB) * 2 : span / SECTOR;
	open_model(argv[3]);
	return running ? run() : check();
}
