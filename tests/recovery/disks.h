/* SPDX-License-Identifier: GPL-2.0 */
/* Members in memory, for one seeded trial of the recovery library. */
#ifndef DISKS_H
#define DISKS_H

#include <md-hybrid/recover.h>

#define MEMBERS		4
#define MOST_MEMBERS	6
#define HOME_ROWS	32
#define HOME_SECTORS	(HOME_ROWS * HYBRID_BLOCK_SECTORS)
#define DISK_SECTORS	(HOME_SECTORS + HYBRID_MIN_REGION)

enum damage { DAMAGE_NONE, DAMAGE_ERRORS, DAMAGE_SILENT, DAMAGE_STALE, DAMAGE_FORGED, DAMAGES };

struct trial {
	u64		seed;
	struct hybrid_layout layout;
	struct hybrid_checkpoint checkpoint;
	struct hybrid_source source;
	enum damage	damage;
	int		victim;		/* the member that is damaged */
	int		absent;		/* or -1 */
	u32		lost;		/* that one and, with two parities, perhaps another */
	u32		tears_named, reads;
};

extern struct trial trial;

#define require(condition)	((condition) ? (void)0 : failed(__FILE__, __LINE__, #condition))

#define for_each_member(member, mask) \
	for (u32 left_ = (mask), member; left_ && (member = __ffs(left_), 1); left_ &= left_ - 1)

_Noreturn void failed(const char *file, int line, const char *condition);
u32 below(u32 limit);
/* Up to @count of @members, at random. */
u32 some_of(u32 members, u32 count);
/* For a trial that wants more than MEMBERS. */
void set_members(u32 members);
/* A different member for each copy of a segment. */
void choose_members(int *members);
void fill_at_random(void *data, size_t bytes);
void *sector_at(int member, u64 position);
/* Each sector is written or not. */
void write_torn(int member, u64 position, const void *data, u32 sectors);
/* The victim's present contents are what it will return for DAMAGE_STALE. */
void remember_lap(void);
void make_stale(u64 position, u32 sectors);
void set_unreadable(int member, u64 position, u32 sectors, bool is_unreadable);
/* A few blocks of the victim's, from @position on. */
void damage_blocks(u64 position, u32 sectors);
/* Fills in the payloads' sums and the seal.  @slot is where the record's slot starts. */
void seal_record(struct hybrid_record *record, const void *slot);

static inline int log_copies(void)
{
	return hybrid_copies(&trial.layout);
}

/* Whether the members that are lost leave nothing to make up for the victim. */
static inline bool is_exposed(void)
{
	return hweight_long(trial.lost) == trial.layout.parities;
}

static inline bool is_in_doubt(void)
{
	return trial.source.findings & HYBRID_DOUBTS;
}

/* Each returns true if the trial ended in doubt. */
bool try_log(void);
bool try_journals(void);

/* Each of these does its own damage. */
void try_election(void);
void try_read_ahead(void);
void try_decoy(void);
void try_hidden_end(void);
void try_retired_end(void);
void try_rotten_end(void);
void try_torn_repeat(void);
void try_format_1(void);

/* Likewise, with two parities. */
void try_two_lost(void);
void try_one_lost_one_damaged(void);
void try_three_faults(void);
void try_passing_errors(void);
void try_both_records_damaged(void);
void try_unreadable_end(void);
void try_stray_delta(void);
void try_wide_row(void);

/* Checksums, with either number of parities. */
void try_sum_page(void);
void try_written_rows(void);
void try_healing(void);
void try_too_much_to_heal(void);
void try_stale_sums(void);
void try_settling(void);
void try_passing_damage(void);
void try_too_much_to_settle(void);

/* Fingerprints, likewise. */
void try_fingerprints(void);
void try_lost_origins(void);
void try_reads_of_print(void);
void try_passed_parity(void);
void try_spent_without_member(void);
void try_later_write(void);
void try_forged_origins(void);

void check_layouts(void);
void check_hash(void);

#endif /* DISKS_H */
