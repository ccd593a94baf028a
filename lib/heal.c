// SPDX-License-Identifier: GPL-2.0
/*
 * Healing a row by its checksums.  A value that passes a block's sum is right, however it was
 * come by.  So each way to rebuild the block is tried, and no input has to be trusted.
 */
#include "internal.h"

static u32 parity_count(const struct hybrid_healing *healing)
{
	return hweight_long(healing->columns.roles.parities);
}

static u32 all_members(const struct hybrid_healing *healing)
{
	return healing->columns.roles.data | healing->columns.roles.parities;
}

static u32 sum_of(const struct hybrid_healing *healing, int member)
{
	return hybrid_block_sum(healing->key, hybrid_column(&healing->columns, member));
}

u32 hybrid_known_sums(const struct hybrid_healing *healing)
{
	unsigned long members = all_members(healing), member;
	u32 known = 0;

	for_each_set_bit(member, &members, HYBRID_MAX_MEMBERS)
		if (healing->sums[member] != HYBRID_SUM_UNKNOWN)
			known |= BIT(member);
	return known;
}

u32 hybrid_failing_blocks(const struct hybrid_healing *healing, u32 members)
{
	unsigned long known = members & hybrid_known_sums(healing), member;
	u32 failing = 0;

	for_each_set_bit(member, &known, HYBRID_MAX_MEMBERS)
		if (sum_of(healing, member) != healing->sums[member])
			failing |= BIT(member);
	return failing;
}

void hybrid_stash_blocks(const struct hybrid_healing *healing, unsigned long members)
{
	unsigned long member;
	void *to = healing->scratch;

	for_each_set_bit(member, &members, HYBRID_MAX_MEMBERS) {
		memcpy(to, hybrid_column(&healing->columns, member), HYBRID_BLOCK_BYTES);
		to += HYBRID_BLOCK_BYTES;
	}
}

void hybrid_restore_blocks(const struct hybrid_healing *healing, unsigned long members, u32 kept)
{
	unsigned long member;
	void *from = healing->scratch;

	for_each_set_bit(member, &members, HYBRID_MAX_MEMBERS) {
		if (!(kept & BIT(member)))
			memcpy(hybrid_column(&healing->columns, member), from, HYBRID_BLOCK_BYTES);
		from += HYBRID_BLOCK_BYTES;
	}
}

/* Keeps what the blocks beyond @erased give for @member, if that passes. */
static bool try_without(const struct hybrid_healing *healing, int member, u32 erased)
{
	u32 data = erased & healing->columns.roles.data, failing;

	hybrid_stash_blocks(healing, data);
	hybrid_rebuild_data(&healing->columns, erased);
	failing = hybrid_failing_blocks(healing, BIT(member));
	hybrid_restore_blocks(healing, data, BIT(member) & ~failing);
	return !failing;
}

/* With a parity to spare, any one of @suspects may be wrong too. */
static bool find_block(const struct hybrid_healing *healing, int member, u32 absent, unsigned long suspects)
{
	u32 erased = absent | BIT(member);
	unsigned long other;

	if (hweight_long(erased) > parity_count(healing))
		return false;
	if (try_without(healing, member, erased))
		return true;
	if (hweight_long(erased) == parity_count(healing))
		return false;
	for_each_set_bit(other, &suspects, HYBRID_MAX_MEMBERS)
		if (!(erased & BIT(other)) && try_without(healing, member, erased | BIT(other)))
			return true;
	return false;
}

bool hybrid_row_is_consistent(const struct hybrid_healing *healing, u32 absent)
{
	const struct hybrid_columns *columns = &healing->columns;
	u32 parity;

	if (hweight_long(absent) >= parity_count(healing))
		return false;
	hybrid_rebuild_data(columns, absent);
	for (parity = 0; parity < parity_count(healing); parity++) {
		if (absent & BIT(columns->roles.parity[parity]))
			continue;
		hybrid_compute_parity(columns, parity, healing->scratch);
		if (memcmp(healing->scratch, hybrid_column(columns, columns->roles.parity[parity]),
			   HYBRID_BLOCK_BYTES))
			return false;
	}
	return true;
}

u32 hybrid_find_blocks(const struct hybrid_healing *healing, u32 failing)
{
	const struct hybrid_roles *roles = &healing->columns.roles;
	u32 known = hybrid_known_sums(healing), found = 0, before;
	/* An unsettled block may pass by a sum that is older than the parity. */
	u32 suspects = failing | (roles->data & (~known | healing->unsettled)) | BIT(roles->parity[0]);
	unsigned long wanted, member;

	/* Then every way gives the same values.  So it is with each row of a stream that a crash left unsummed. */
	if (failing && hybrid_row_is_consistent(healing, healing->missing)) {
		wanted = healing->missing & roles->data & known;
		return wanted & ~hybrid_failing_blocks(healing, wanted);
	}
	do {
		before = found;
		wanted = (failing | healing->missing) & roles->data & known & ~found;
		for_each_set_bit(member, &wanted, HYBRID_MAX_MEMBERS)
			if (find_block(healing, member, healing->missing & ~found, suspects & ~found))
				found |= BIT(member);
	} while (found != before);
	return found;
}

/*
 * A row that agrees with itself and not with its sums has either lost a write on every member
 * that it went to, or has stale sums.  The explanation with fewer faults is taken.
 */
static bool sums_are_wrong(const struct hybrid_healing *healing, u32 failing, u32 absent)
{
	return (healing->is_unconfirmed || hweight_long(failing | absent) <= parity_count(healing)) &&
	       hybrid_row_is_consistent(healing, absent);
}

static void resum(struct hybrid_healing *healing, unsigned long members)
{
	unsigned long member;

	for_each_set_bit(member, &members, HYBRID_MAX_MEMBERS) {
		u32 sum = sum_of(healing, member);

		if (sum != healing->sums[member])
			healing->resummed |= BIT(member);
		healing->sums[member] = sum;
	}
}

/* The data is right, so these are whatever it gives. */
static void renew_parities(struct hybrid_healing *healing, u32 members)
{
	const struct hybrid_columns *columns = &healing->columns;
	u32 parity;

	for (parity = 0; parity < parity_count(healing); parity++) {
		int member = columns->roles.parity[parity];

		if (!(members & BIT(member)))
			continue;
		hybrid_compute_parity(columns, parity, healing->scratch);
		if (!(healing->missing & BIT(member)) &&
		    memcmp(healing->scratch, hybrid_column(columns, member), HYBRID_BLOCK_BYTES))
			healing->wrong |= BIT(member);
		memcpy(hybrid_column(columns, member), healing->scratch, HYBRID_BLOCK_BYTES);
	}
	resum(healing, members & (hybrid_known_sums(healing) | healing->unsettled));
}

void hybrid_heal_row(struct hybrid_healing *healing)
{
	const struct hybrid_roles *roles = &healing->columns.roles;
	u32 failing = hybrid_failing_blocks(healing, all_members(healing) & ~healing->missing);
	u32 found = hybrid_find_blocks(healing, failing);
	u32 absent = healing->missing & ~found, taken = healing->unsettled, erased;

	healing->wrong = found & failing;
	healing->resummed = 0;
	failing &= ~found;
	healing->lost = (failing | absent) & roles->data & hybrid_known_sums(healing) & ~taken;
	if (healing->lost && sums_are_wrong(healing, failing, absent)) {
		taken |= failing | absent;
		healing->lost = 0;
	}
	/* A missing block comes out wrong, and only an unsettled one can be the cause.  That may be damage. */
	if (healing->lost && !(healing->lost & failing) && hweight_long(absent) <= parity_count(healing))
		healing->lost |= failing & roles->data;
	/* What is left has no sum to pass, and is as good as the blocks that it is rebuilt from. */
	erased = absent | (failing & ~taken);
	if (hweight_long(erased) > parity_count(healing) || healing->lost)
		healing->lost |= absent & roles->data;
	else
		hybrid_rebuild_data(&healing->columns, erased);
	resum(healing, taken & roles->data & ~healing->lost & ~found);
	/* A parity that was computed over a wrong block must not come to vouch for it. */
	if (healing->lost)
		healing->lost |= failing & roles->parities;
	else
		renew_parities(healing, roles->parities & (failing | absent | taken));
}
