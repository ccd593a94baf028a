// SPDX-License-Identifier: GPL-2.0
/*
 * Assembly: what the parity of a journalled row must be.
 *
 * With all columns at hand, parity is their XOR.  With one missing that was not
 * being written, it is the partial parity XOR whatever the written columns now
 * hold.  If the missing one was being written, parity stays: either it is
 * right, or that write was never flushed.
 *
 * Where parity was deferred, it is the one on disk with the logged columns'
 * old values taken out and their present ones put in.  A missing column's
 * present value is the last one logged.
 */
#include "replay.h"

static void solve_debt(struct fix *fix, int sector, unsigned long missing, void *buffer)
{
	unsigned long assumed = fix->logged & missing;
	void *parity = fix->page + sector * SECTOR_SIZE;
	int member;

	xor_columns(parity, buffer, BIT(fix->parity) | (fix->logged & ~missing), sector, 1);
	for_each_set_bit(member, &assumed, HYBRID_MAX_MEMBERS) {
		void *value = fix->values[member] + sector * SECTOR_SIZE;

		hybrid_xor(parity, value, SECTOR_SIZE);
	}
}

static void solve_parity(struct hybrid *hy, struct fix *fix, unsigned long missing, void *buffer)
{
	unsigned long data = hybrid_data_members(&hy->layout, fix->parity);
	void *old = column(buffer, fix->parity);
	int i;

	for (i = 0; i < HYBRID_PAGE_SECTORS; i++) {
		void *parity = fix->page + i * SECTOR_SIZE;

		if (!(missing & data)) {
			memset(parity, 0, SECTOR_SIZE);
			xor_columns(parity, buffer, data, i, 1);
		} else if (fix->indebted & BIT(i)) {
			solve_debt(fix, i, missing, buffer);
		} else if ((fix->partial & BIT(i)) && !(fix->columns[i] & missing)) {
			xor_columns(parity, buffer, fix->columns[i], i, 1);
		} else {
			memcpy(parity, old + i * SECTOR_SIZE, SECTOR_SIZE);
		}
	}
}

/* The block may read again later, and must then agree with parity. */
static int solve_block(struct hybrid *hy, struct fix *fix, int member, void *buffer)
{
	fix->block = (void *)__get_free_page(GFP_KERNEL);
	if (!fix->block)
		return -ENOMEM;
	memcpy(fix->block, fix->page, HYBRID_PAGE_BYTES);
	xor_columns(fix->block, buffer,
		    hybrid_data_members(&hy->layout, fix->parity) & ~BIT(member), 0,
		    HYBRID_PAGE_SECTORS);
	return 0;
}

/* The members that solve_parity() must read, or else takes on trust. */
static unsigned long columns_needed(const struct fix *fix, unsigned long missing)
{
	unsigned long columns = 0;
	int i;

	for (i = 0; i < HYBRID_PAGE_SECTORS; i++) {
		if (fix->indebted & BIT(i))
			columns |= BIT(fix->parity) | fix->logged;
		else if (!(fix->partial & BIT(i)))
			columns |= BIT(fix->parity);
		else if (fix->columns[i] & missing)
			columns |= BIT(fix->parity) | fix->columns[i];
	}
	return columns;
}

/* Returns 1 if activation must act on @fix, 0 if the row can stay as it is, or an error. */
int hybrid_solve_row(struct hybrid *hy, struct fix *fix, sector_t sector)
{
	void *buffer = hy->recovery.rows;
	unsigned long failed, missing = read_rows(hy, sector, HYBRID_PAGE_SECTORS, buffer, &failed);

	if (failed)
		missing = read_rows(hy, sector, HYBRID_PAGE_SECTORS, buffer, &failed);
	if (missing & ~failed & BIT(fix->parity))
		return 0;
	if (hweight_long(missing) > 1 && (failed & columns_needed(fix, missing))) {
		pr_warn_ratelimited(HYBRID_LOG "cannot check the parity of the row at member sector %llu\n",
				    mdname(hy->mddev), sector);
		fix->unsolved = true;
		fix->indebted = 0;
		return 1;
	}
	solve_parity(hy, fix, missing, buffer);
	if (failed & BIT(fix->parity)) {
		fix->unread = fix->parity;
		return 1;
	}
	if (!failed || hweight_long(missing) > 1)
		return !!memcmp(fix->page, column(buffer, fix->parity), HYBRID_PAGE_BYTES);
	fix->unread = __ffs(failed);
	return solve_block(hy, fix, fix->unread, buffer) ?: 1;
}
