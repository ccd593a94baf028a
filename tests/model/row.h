/* SPDX-License-Identifier: GPL-2.0 */
/*
 * One row with P and Q, and the equations that a replay solves for it.  The field is the
 * integers modulo 5, in which Q weighs the three columns 1, 2 and 3.
 */
#include "common.h"

#define FIELD		5
#define COLUMNS		3
#define DATA		7
#define P		0
#define Q		1
#define MEMBERS		5
#define MEMBER(k)	(COLUMNS + k)

#define WEIGHT(k, i)	(1 + (k) * (i))
#define TERM(k, set, v, i)	(((set) >> i & 1) * WEIGHT(k, i) * v[i])
#define SUM(k, set, v)	((TERM(k, set, v, 0) + TERM(k, set, v, 1) + TERM(k, set, v, 2)) % FIELD)
#define COUNT(set)	(((set) & 1) + ((set) >> 1 & 1) + ((set) >> 2 & 1) + ((set) >> 3 & 1) + ((set) >> 4))
#define IS_HERE(k)	(!HAS(lost, MEMBER(k)))
#define PARITIES_HERE	(~lost >> COLUMNS & 3)

byte disk[MEMBERS], lost;
byte next[COLUMNS];	/* what the write or the replay is to leave */

/* The equations that a replay has chosen. */
hidden byte count, parity_of[2], set_of[2], sum_of[2];
hidden byte i, trial, solutions, guess[COLUMNS];

/* Leaves in next[] a solution of the equations so far, and counts them all. */
inline solve()
{
	solutions = 0;
	for (trial : 0 .. FIELD * FIELD - 1) {
		guess[0] = (HAS(lost, 0) -> trial % FIELD : disk[0]);
		guess[1] = (HAS(lost, 1) -> (HAS(lost, 0) -> trial / FIELD : trial % FIELD) : disk[1]);
		guess[2] = (HAS(lost, 2) -> ((lost & 3) -> trial / FIELD : trial % FIELD) : disk[2]);
		if
		:: (count < 1 || SUM(parity_of[0], set_of[0], guess) == sum_of[0]) &&
		   (count < 2 || SUM(parity_of[1], set_of[1], guess) == sum_of[1]) ->
			solutions++;
			next[0] = guess[0];
			next[1] = guess[1];
			next[2] = guess[2]
		:: else
		fi
	}
}

/* Takes an equation if it is independent of the one before.  Any two weights of P and Q are. */
inline offer(k, set, sum)
{
	if
	:: IS_HERE(k) && count < COUNT(lost & DATA) && ((set) & lost) &&
	   (count == 0 || ((set) & lost) != (set_of[0] & lost) ||
	    (SEVERAL((set) & lost) && k != parity_of[0])) ->
		parity_of[count] = k;
		set_of[count] = set;
		sum_of[count] = sum;
		count++
	:: else
	fi
}
