// SPDX-License-Identifier: GPL-2.0
/*
 * What a fingerprint says of a row: for each sector, a partial parity or nothing.
 *
 * A sector of parity that matches is the new one.  With the log's data taken out, it is the partial
 * parity that the record would otherwise have had.  Any other agrees with the row as it is on the
 * members.  Either it is the old one, and then no data has been written (O36), or an earlier replay
 * has computed it from that data.
 */
#include "internal.h"

/* Then the write is over and durable (O37), and the log's slot may hold anything. */
bool hybrid_print_is_spent(const struct hybrid_source *source, const struct hybrid_fingerprint *print, u32 columns)
{
	u32 count = hweight_long(columns), i;

	for (i = 0; i < count; i++)
		if (le64_to_cpu(print->origins[i].lsn) < le64_to_cpu(source->checkpoint->tail_lsn))
			return true;
	return false;
}

static bool has_value(const struct hybrid_origin *origin, const void *block)
{
	return hybrid_payload_sum(origin->hash, le64_to_cpu(origin->nonce), block, HYBRID_BLOCK_SECTORS) ==
	       le32_to_cpu(origin->sum);
}

static bool read_origin(struct hybrid_source *source, const struct hybrid_origin *origin, void *block)
{
	u32 copy;

	for (copy = 0; copy < hybrid_copies(source->layout); copy++)
		if (hybrid_source_has(source, origin->member[copy], le64_to_cpu(origin->seq)) &&
		    hybrid_read_sectors(source, origin->member[copy], le64_to_cpu(origin->position[copy]), block,
					HYBRID_BLOCK_SECTORS) &&
		    has_value(origin, block))
			return true;
	return false;
}

/* Out of @sum, which is P (0) or Q (1).  A CRC matches too many blocks to tell new from old. */
static bool take_out_new_data(struct hybrid_source *source, const struct hybrid_row_state *state,
			      const struct hybrid_columns *row, u32 missing, u32 parity, void *sum, void *block)
{
	const struct hybrid_origin *origin = state->print->origins;
	unsigned long written = state->print_columns, member;
	/* With no stride, each column is that one block. */
	struct hybrid_columns logged = { row->roles, block, 0, HYBRID_BLOCK_BYTES };

	for_each_set_bit(member, &written, HYBRID_MAX_MEMBERS) {
		if (!(missing & BIT(member)) && origin->hash != HYBRID_HASH_CRC32C &&
		    has_value(origin, hybrid_column(row, member)))
			hybrid_add_columns(row, parity, BIT(member), sum);
		else if (read_origin(source, origin, block))
			hybrid_add_columns(&logged, parity, BIT(member), sum);
		else
			return false;
		origin++;
	}
	return true;
}

static u8 new_sectors(const struct hybrid_row_state *state, const void *parity)
{
	u8 sectors = 0;
	int i;

	for (i = 0; i < HYBRID_BLOCK_SECTORS; i++)
		if (hybrid_sector_print(state->print, parity, i) == state->print->sectors[i])
			sectors |= BIT(i);
	return sectors & state->printed;
}

bool hybrid_print_resolve(struct hybrid_source *source, struct hybrid_row_state *state,
			  const struct hybrid_columns *row, u32 missing, u32 parity, void *buffer)
{
	int member = row->roles.parity[parity];
	unsigned long new = 0, unknown = state->printed, i;

	if (state->print) {
		if (!(missing & BIT(member)))
			new = new_sectors(state, hybrid_column(row, member));
		/* One that was forced in may have left with its parity in its cache, and the data gone on. */
		unknown = le32_to_cpu(source->checkpoint->members) & BIT(member) ? 0 : state->printed & ~new;
		memcpy(buffer, hybrid_column(row, member), HYBRID_BLOCK_BYTES);
		if (new && !take_out_new_data(source, state, row, missing, parity, buffer, buffer + HYBRID_BLOCK_BYTES))
			unknown |= new;
	}
	/* What is unknown costs as much as a partial parity that is bad. */
	for (i = 0; i < HYBRID_BLOCK_SECTORS; i++) {
		if (!((new | unknown) & BIT(i)))
			continue;
		state->partial |= BIT(i);
		state->columns[i] = state->print_columns;
		state->payloads[i] = unknown & BIT(i) ? NULL : buffer + i * SECTOR_SIZE;
	}
	return new == state->printed;
}
