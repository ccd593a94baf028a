/* SPDX-License-Identifier: GPL-2.0 */
/* A small array in image files, and md-hybrid-rescue run on them with faults. */
#ifndef IMAGES_H
#define IMAGES_H

#include <md-hybrid/builder.h>
#include <md-hybrid/sums.h>
#include <linux/raid/md_p.h>

/* The last member has all the parity, and a chunk is one block unless it is asked for. */
#define MEMBERS		4
#define PARITY		(MEMBERS - 1)
#define MIRROR		MEMBERS
#define ROWS		256
#define MOST_ROWS	(20ULL * HYBRID_PAGE_ZONES)
#define BLOCKS		(ROWS * PARITY)
#define DATA_OFFSET	2048

#define ALL		(BIT(MEMBERS) - 1)
#define WITHOUT(member)	(ALL & ~BIT(member))

#define DRAIN		"drain --write"
#define ACCEPT		"drain --write --accept-loss"
#define REFUSED		2

#define require(condition)	((condition) ? (void)0 : failed(__FILE__, __LINE__, #condition))

_Noreturn void failed(const char *file, int line, const char *condition);

/* Of a run.  A fault is of one block, at a position of the format's. */
struct faults {
	struct fault {
		int	device;
		u64	position;
		bool	reads, writes;
		bool	is_late;	/* it begins with the first write */
		int	good_reads;	/* or after so many */
		const void *instead;	/* a read succeeds, and gives this block */
	} at[8];
	int		cut_at;		/* the run ends at this write, from 1 */
	u32		unflushed;	/* devices that must be flushed before any parity area is written */
};

#define WAS_CUT		99

extern struct hybrid_layout layout;
extern struct hybrid_checkpoint checkpoint;
extern struct faults faults;

void new_array(enum hybrid_placement placement);
void new_chunked_array(enum hybrid_placement placement, u32 blocks);
/* Of two data members, P and Q.  A log on the members is on the first three. */
void new_double_array(enum hybrid_placement placement);
/* Only its first ROWS have contents.  Its headers name a zone map, which is yet to be written. */
void new_large_array(u64 rows, u32 pages);
/* Its table has two pages, and the sum of every block. */
void new_summed_array(u32 parities);
void *sector_at(int device, u64 position);
struct mdp_superblock_1 *superblock(int device);
void seal_superblock(int device);
/* For a fault.  It is before the data, and so wraps round. */
u64 bad_list_position(void);
void list_as_bad(int member, u64 row);
bool is_listed_bad(int member, u64 row);
/* Of @member, half rebuilt.  It takes the place of a mirror device among the images. */
void add_replacement(int member);
/* The next one, to @devices, which it lists. */
void write_checkpoint(u32 devices);
/* As a change of layout leaves them. */
void empty_regions(void);

/* Gives the headers of @devices a map in which each row is a zone, and used. */
void add_zone_map(u32 devices);
/* They become zeroes, and the members junk.  Both slots say so. */
void discard_rows(u32 first, u32 count);
/* Gives a block of an unused row a value, in place.  Only slot 0 of @members says that it is used. */
void write_first(u32 number, u32 members);
/* As if that had never been. */
void forget_block(u32 number);
struct hybrid_zone_page *zone_page(int member, int slot);

/* Both copies of the table get the sums of what the members hold, under a new generation. */
void write_sums(void);
struct hybrid_sum_sector *sum_page(u32 index, u32 copy);
/* Gives a block a new value, and its row the parity for it.  Nothing else knows. */
void rewrite_block(u32 number);
/* A write in place has all its records, and has reached the block and neither parity nor the table. */
void cut_write(u32 number);

/* Logs new values for the first @count blocks.  Returns where the first payload is on member 0. */
u64 log_blocks(u32 count);
/*
 * Logs writes and invalidations of any alignment to the first @sectors, by random().  Two lanes
 * take turns: the even segments are on members 0 and 1, and the odd ones on the others.
 */
void log_at_random(u32 sectors, u32 stable_segments, u32 unstable_segments);
/* Writes a block in place, and leaves its parity deferred. */
void defer_block(u32 number);
/* With two parities: a logged block has reached its place, and both records, but neither parity. */
void cut_migration(u32 number);

/* Runs it on @devices, and returns its status. */
int rescue(const char *arguments, u32 devices);
bool has_said(const char *text);
int times_said(const char *text);
/* Of all the parity areas. */
u64 home_digest(void);
/* Whether @members are a raid5 with every block's last value, but for @lost of them. */
bool is_raid5(u32 members, u32 lost);
/* Whether raid5 would give either its last value or an error. */
bool is_right_or_fails(u32 number, u32 members);
/* Whether @members are a raid6, and each has exactly what the blocks' last values make it. */
bool is_raid6(u32 members);

/* The cases of verify.c, and what rescue.c gives them. */
extern unsigned int seed, scale;

void sums_are_shown(void);
void wrong_blocks_are_healed(void);
void healing_is_cut(void);
void cut_writes_raise_no_alarm(void);
void wrong_blocks_are_lost(void);
void log_replaces_lost_blocks(void);
void pre_reads_are_verified(void);
void table_is_damaged(void);
void unused_zones_have_no_sums(void);
void hidden_record_raises_no_alarm(void);
void damaged_journal_blesses_nothing(void);

/* The tool's main(), and the C library's own functions, as tests/recovery/run links them. */
int rescue_main(int argc, char **argv);
int __real_fsync(int fd);
ssize_t __real_pread(int fd, void *data, size_t bytes, off_t at);
ssize_t __real_pwrite(int fd, const void *data, size_t bytes, off_t at);

#endif /* IMAGES_H */
