/* SPDX-License-Identifier: GPL-2.0 */
/*
 * One row with P and Q, and a journal record for each: repeated writes, cuts at any step of a
 * write or of a replay, and the loss of any two members.  A column that was not being written
 * must keep its value, and after a replay P and Q must agree on those that were.
 *
 * A write is durable when it ends, which stands for O4.  The replay is lib/recompute.c's.
 */
#include "row.h"

mtype:choice = {
	O3_both_records,	/* a write starts once either record is durable */
	record_for_the_other,	/* no record is written once one parity's member is gone */
	neighbours_first,	/* P is patched with a guess, and then decoded with Q */
	rewrite_both,		/* replay writes only P */
	reach_records_differ,
	reach_guess_beside_neighbour
}

#define WRITES		(2 + LARGE)
#define CUTS		(2 + LARGE)

mtype:phase = { idle, writing, off, replaying }
mtype:phase phase = idle;

/* A journal's last record for the row; it has none if no column is written. */
byte written[2], partial[2];

byte value[COLUMNS];	/* what each column must read as */
byte loose;		/* those that may read as anything, since a cut stopped their write */

byte columns, unrecorded, unwritten;
byte writes, cuts;

inline start_write(set)
{
	columns = set;
	for (i : 0 .. COLUMNS - 1) {
		next[i] = (value[i] + HAS(set, i)) % FIELD
	}
	unrecorded = ONLY_IF(RULE(record_for_the_other) || PARITIES_HERE == 3, PARITIES_HERE);
	unwritten = (set | 3 << COLUMNS) & ~lost;
	loose = set;
	writes++;
	phase = writing
}

#define MAY_WRITE	(!unrecorded || (!RULE(O3_both_records) && unrecorded != PARITIES_HERE))
#define CAN_LAND(m)	((phase == replaying || (phase == writing && MAY_WRITE)) && HAS(unwritten, m))

inline record(k)
{
	written[k] = columns;
	partial[k] = SUM(k, DATA & ~columns, next);
	unrecorded = unrecorded & ~BIT(k)
}

inline land(m, contents)
{
	disk[m] = contents;
	unwritten = unwritten & ~BIT(m)
}

inline forget()
{
	columns = 0;
	unrecorded = 0;
	unwritten = 0;
	for (i : 0 .. COLUMNS - 1) {
		next[i] = 0
	}
}

inline finish()
{
	for (i : 0 .. COLUMNS - 1) {
		assert(HAS(loose, i) || next[i] == value[i]);
		assert(HAS(lost, i) || next[i] == disk[i]);
		value[i] = next[i]
	}
	for (i : P .. Q) {
		assert(!IS_HERE(i) || disk[MEMBER(i)] == SUM(i, DATA, value))
	}
	loose = 0;
	forget();
	phase = idle
}

inline replay()
{
	count = 0;
	if
	:: !RULE(neighbours_first) && (written[P] & lost) ->
		offer(P, DATA, (partial[P] + SUM(P, written[P] & ~lost, disk)) % FIELD);
		offer(Q, DATA, disk[MEMBER(Q)])
	:: else
	fi;
	for (i : P .. Q) {
		offer(i, (written[i] != 0) * (DATA & ~written[i]), partial[i])
	}
	for (i : P .. Q) {
		offer(i, (written[i] == 0) * DATA, disk[MEMBER(i)])
	}
	REACH(reach_records_differ, count == 2 && written[P] && written[Q] && written[P] != written[Q]);
	REACH(reach_guess_beside_neighbour, count == 1 && SEVERAL(lost & DATA));
	for (i : P .. Q) {
		offer(i, DATA, disk[MEMBER(i)])
	}
	solve();
	assert(count == COUNT(lost & DATA) && solutions > 0);
	unwritten = (RULE(rewrite_both) -> 3 : 1) << COLUMNS & ~lost;
	phase = replaying
}

#define CAN_LOSE(m)	((phase == idle || phase == off) && !SEVERAL(lost) && !HAS(lost, m))

inline lose(m)
{
	lost = lost | BIT(m);
	disk[m] = 0
}

active proctype row()
{
	do
	:: d_step { phase == idle && writes < WRITES -> start_write(1) }
	:: d_step { phase == idle && writes < WRITES -> start_write(2) }
	:: d_step { phase == idle && writes < WRITES -> start_write(4) }
	:: d_step { phase == idle && writes < WRITES -> start_write(3) }
	:: d_step { phase == idle && writes < WRITES -> start_write(5) }
	:: d_step { phase == idle && writes < WRITES -> start_write(6) }
	:: d_step { HAS(unrecorded, P) -> record(P) }
	:: d_step { HAS(unrecorded, Q) -> record(Q) }
	:: d_step { CAN_LAND(0) -> land(0, next[0]) }
	:: d_step { CAN_LAND(1) -> land(1, next[1]) }
	:: d_step { CAN_LAND(2) -> land(2, next[2]) }
	:: d_step { CAN_LAND(MEMBER(P)) -> land(MEMBER(P), SUM(P, DATA, next)) }
	:: d_step { CAN_LAND(MEMBER(Q)) -> land(MEMBER(Q), SUM(Q, DATA, next)) }
	:: d_step { phase == writing && !unrecorded && !unwritten -> finish() }
	/* A checkpoint may retire one record and not the other. */
	:: d_step { phase == idle && written[P] -> written[P] = 0; partial[P] = 0 }
	:: d_step { phase == idle && written[Q] -> written[Q] = 0; partial[Q] = 0 }
	:: d_step { phase != off && cuts < CUTS -> cuts++; forget(); phase = off }
	:: d_step { CAN_LOSE(0) -> lose(0) }
	:: d_step { CAN_LOSE(1) -> lose(1) }
	:: d_step { CAN_LOSE(2) -> lose(2) }
	:: d_step { CAN_LOSE(MEMBER(P)) -> lose(MEMBER(P)) }
	:: d_step { CAN_LOSE(MEMBER(Q)) -> lose(MEMBER(Q)) }
	:: d_step { phase == off -> replay() }
	/* Activation retires both records before any new write (O16). */
	:: d_step {
		phase == replaying && !unwritten ->
		finish();
		written[P] = 0;
		written[Q] = 0;
		partial[P] = 0;
		partial[Q] = 0
	}
	od
}
