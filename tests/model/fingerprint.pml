/* SPDX-License-Identifier: GPL-2.0 */
/*
 * One row that migration writes under fingerprints, and users under partial parities: repeated
 * writes, cuts at any step of a write or of a replay, and the loss of any two members.  With Q's
 * member lost from the start, it is an array with one parity.
 *
 * A write lands when it becomes durable.  The replay is that of lib/fingerprint.c and lib/recompute.c.
 */
#include "row.h"

mtype:choice = {
	O3_both_records,	/* parity is written once either record is durable */
	O4_earlier_write,	/* a record may come before the row's last data is durable */
	O36_parity_first,	/* data may land before parity */
	O36_both_parities,	/* or after just one of them */
	O36_replay,		/* checksums give a block its new value, though a parity lacks that */
	O37_tail,		/* the log's tail passes the data before that has landed */
	data_from_log,		/* a new parity is taken to agree with the row as it is */
	reach_neither_old_nor_new,
	reach_one_new_one_old
}

#define WRITES		(2 + LARGE)
#define CUTS		(2 + LARGE)

mtype:phase = { idle, writing, off, replaying }
mtype:phase phase = idle;

/* A journal's last record for the row; it has none if no column is written. */
byte written[2];
byte payload[2];	/* the partial parity or, for a fingerprint, the new parity */
byte logged[2];		/* for a fingerprint: the log's share of that parity */
byte printed;		/* the journals whose record is one */
byte spent;		/* and of those, the ones whose data the log has given up */

byte value[COLUMNS];	/* what each column must read as */
byte loose;		/* those that may read as anything: the log has them, or a cut stopped their write */

byte columns, unrecorded, unwritten, old_p;
bool migrating;
byte writes, cuts;

hidden byte is_new, has_partial, partial[2];

#define DATA_LEFT	(unwritten & DATA)
#define PARITIES_LEFT	(unwritten >> COLUMNS)

inline start_write(set, by_migration)
{
	columns = set;
	migrating = by_migration;
	old_p = disk[MEMBER(P)];
	for (i : 0 .. COLUMNS - 1) {
		next[i] = (value[i] + HAS(set, i)) % FIELD
	}
	unrecorded = PARITIES_HERE;
	unwritten = (set | 3 << COLUMNS) & ~lost;
	loose = loose | set;
	writes++;
	phase = writing
}

#define IS_RECORDED	(!unrecorded || (!RULE(O3_both_records) && unrecorded != PARITIES_HERE))
#define PARITY_IS_DONE	(!PARITIES_LEFT || !RULE(O36_parity_first) || \
			 (!RULE(O36_both_parities) && PARITIES_LEFT != PARITIES_HERE))
/* A replay writes data first (O18). */
#define CAN_LAND_DATA(m) (HAS(unwritten, m) && (phase == replaying || (IS_RECORDED && (!migrating || PARITY_IS_DONE))))
#define CAN_LAND_PARITY(k) (HAS(unwritten, MEMBER(k)) && (phase == replaying -> !DATA_LEFT : IS_RECORDED))

inline record(k)
{
	written[k] = columns;
	payload[k] = SUM(k, (migrating -> DATA : DATA & ~columns), next);
	logged[k] = ONLY_IF(migrating, SUM(k, columns, next));
	printed = printed & ~BIT(k) | migrating << k;
	spent = spent & ~BIT(k);
	unrecorded = unrecorded & ~BIT(k)
}

inline retire(k)
{
	written[k] = 0;
	payload[k] = 0;
	logged[k] = 0;
	printed = printed & ~BIT(k);
	spent = spent & ~BIT(k)
}

inline land(m, contents)
{
	disk[m] = contents;
	unwritten = unwritten & ~BIT(m)
}

inline forget()
{
	columns = 0;
	migrating = false;
	unrecorded = 0;
	unwritten = 0;
	for (i : 0 .. COLUMNS - 1) {
		next[i] = 0
	}
}

inline end_write()
{
	for (i : 0 .. COLUMNS - 1) {
		value[i] = next[i]
	}
	loose = unwritten;
	old_p = 0;
	forget();
	phase = idle
}

inline finish()
{
	for (i : 0 .. COLUMNS - 1) {
		assert(HAS(loose, i) || next[i] == value[i]);
		assert(HAS(lost, i) || next[i] == disk[i])
	}
	for (i : P .. Q) {
		assert(!IS_HERE(i) || disk[MEMBER(i)] == SUM(i, DATA, next))
	}
	end_write()
}

#define LIVE_PRINTS	(printed & ~spent & PARITIES_HERE)

inline look_at_prints()
{
	is_new = 0;
	for (i : P .. Q) {
		is_new = is_new | (HAS(LIVE_PRINTS, i) && disk[MEMBER(i)] == payload[i] && RULE(data_from_log)) << i;
		partial[i] = (payload[i] + FIELD - logged[i]) % FIELD
	}
	has_partial = is_new | (((written[P] != 0) | (written[Q] != 0) << Q) & ~printed)
}

inline replay()
{
	look_at_prints();
	REACH(reach_neither_old_nor_new, HAS(LIVE_PRINTS, P) && !is_new && loose && disk[MEMBER(P)] != old_p);
	REACH(reach_one_new_one_old, LIVE_PRINTS == 3 && is_new == 1 && SEVERAL(lost & DATA));
	count = 0;
	for (i : P .. Q) {
		offer(i, (has_partial >> i & 1) * (DATA & ~written[i]), partial[i])
	}
	for (i : P .. Q) {
		offer(i, (~has_partial >> i & 1) * DATA, disk[MEMBER(i)])
	}
	for (i : P .. Q) {
		offer(i, DATA, disk[MEMBER(i)])
	}
	solve();
	assert(count == COUNT(lost & DATA) && solutions > 0);
	unwritten = 3 << COLUMNS & ~lost;
	phase = replaying
}

/* Column 0 is rebuilt from P and written back, for its checksum. */
#define CAN_REBUILD	(phase == off && !(lost & DATA) && HAS(LIVE_PRINTS, P) && HAS(written[P], 0) && \
			 disk[MEMBER(P)] == payload[P])
#define Q_IS_NEW	(HAS(LIVE_PRINTS, Q) && disk[MEMBER(Q)] == payload[Q])

inline rebuild()
{
	replay();
	next[0] = (disk[MEMBER(P)] + 2 * FIELD - disk[1] - disk[2]) % FIELD;
	unwritten = unwritten | 1
}

#define CAN_START	(phase == idle && writes < WRITES)
#define CAN_LOSE(m)	((phase == idle || phase == off) && !SEVERAL(lost) && !HAS(lost, m))

inline lose(m)
{
	lost = lost | BIT(m);
	disk[m] = 0
}

active proctype row()
{
	do
	:: d_step { CAN_START -> start_write(1, true) }
	:: d_step { CAN_START -> start_write(4, true) }
	:: d_step { CAN_START -> start_write(3, true) }
	:: d_step { CAN_START -> start_write(6, true) }
	:: d_step { CAN_START -> start_write(1, false) }
	:: d_step { CAN_START -> start_write(6, false) }
	:: d_step { HAS(unrecorded, P) -> record(P) }
	:: d_step { HAS(unrecorded, Q) -> record(Q) }
	:: d_step { CAN_LAND_DATA(0) -> land(0, next[0]) }
	:: d_step { CAN_LAND_DATA(1) -> land(1, next[1]) }
	:: d_step { CAN_LAND_DATA(2) -> land(2, next[2]) }
	:: d_step { CAN_LAND_PARITY(P) -> land(MEMBER(P), SUM(P, DATA, next)) }
	:: d_step { CAN_LAND_PARITY(Q) -> land(MEMBER(Q), SUM(Q, DATA, next)) }
	:: d_step { phase == writing && !unrecorded && !unwritten && loose == columns -> finish() }
	/* The data is left in a cache, and will be dropped. */
	:: d_step {
		phase == writing && migrating && !unrecorded && !PARITIES_LEFT && !RULE(O4_earlier_write) &&
		writes < WRITES ->
		end_write();
		start_write(4, true)
	}
	:: d_step { printed & ~spent && (phase == idle || (phase == writing && !RULE(O37_tail))) -> spent = printed }
	:: d_step { phase == idle && written[P] -> retire(P) }
	:: d_step { phase == idle && written[Q] -> retire(Q) }
	:: d_step { phase != off && cuts < CUTS -> cuts++; forget(); phase = off }
	:: d_step { CAN_LOSE(0) -> lose(0) }
	:: d_step { CAN_LOSE(1) -> lose(1) }
	:: d_step { CAN_LOSE(2) -> lose(2) }
	:: d_step { CAN_LOSE(MEMBER(P)) -> lose(MEMBER(P)) }
	:: d_step { CAN_LOSE(MEMBER(Q)) -> lose(MEMBER(Q)) }
	:: d_step { phase == off -> replay() }
	:: d_step { CAN_REBUILD && (!IS_HERE(Q) || Q_IS_NEW || !RULE(O36_replay)) -> rebuild() }
	/* Activation retires both records before any new write (O16). */
	:: d_step { phase == replaying && !unwritten -> finish(); retire(P); retire(Q) }
	od
}
