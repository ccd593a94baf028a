// SPDX-License-Identifier: GPL-2.0
/*
 * What the parities of a journalled row must be.
 *
 * The missing data columns are found first, sector by sector, and then each parity is computed
 * from all the data.  Each parity gives equations of its own, since after a cut the other's
 * record may be missing or older.  What a record describes is durable (O4), so these are exact:
 *
 *  - a partial parity, for the columns that were not being written, which a fingerprint may give;
 *  - the parity on disk, if its journal has nothing for the sector;
 *  - where parity was deferred, the one on disk with the logged columns' old values taken
 *    out and their present ones put in.  A missing column's is the last one logged.
 *
 * Otherwise the parity on disk is a guess: either it is right, or the write was never flushed.
 * So it may settle a column that was being written, but never a neighbour.
 */
#include "internal.h"

struct row {
	struct hybrid_source *source;
	struct hybrid_row_state *const *states;	/* by parity */
	struct hybrid_columns columns;
	u32		parities;
	unsigned long	missing, failed;
	unsigned long	lost;		/* the missing data */
	unsigned long	suspects;	/* parity members whose journals may lack a record for it */
	bool		used_suspect;
	u32		frozen;		/* data that must not get its new value, since a parity may lack that (O36) */
	unsigned long	healed;		/* data that is to be rewritten, with the value that passes its checksum */
};

/* For a parity whose journal has nothing for the row. */
static const struct hybrid_row_state no_record;

static void *column(void *buffer, int member)
{
	return buffer + member * HYBRID_BLOCK_BYTES;
}

static const struct hybrid_row_state *state_of(const struct row *row, u32 parity)
{
	return row->states[parity] ?: &no_record;
}

static unsigned long member_bit(const struct row *row, u32 parity)
{
	return BIT(row->columns.roles.parity[parity]);
}

static struct hybrid_columns one_sector(const struct row *row, int sector)
{
	struct hybrid_columns columns = row->columns;

	columns.buffer += sector * SECTOR_SIZE;
	columns.bytes = SECTOR_SIZE;
	return columns;
}

static void *on_disk(const struct row *row, u32 parity, int sector)
{
	return column(row->columns.buffer, row->columns.roles.parity[parity]) + sector * SECTOR_SIZE;
}

/* Each member's block, the true parities, room to heal in, and the partial parities with one to spare. */
u32 hybrid_recompute_blocks(const struct hybrid_layout *layout)
{
	return layout->members + layout->parities + HYBRID_HEALING_BLOCKS + layout->parities + 1;
}

static void *result_of(const struct row *row, u32 parity, int sector)
{
	return column(row->columns.buffer, row->source->layout->members + parity) + sector * SECTOR_SIZE;
}

/* The columns that may have changed without the parity on disk. */
static u32 written_columns(const struct row *row, u32 parity, int sector)
{
	const struct hybrid_row_state *state = state_of(row, parity);

	if (state->partial & BIT(sector))
		return state->columns[sector];
	return state->ended & BIT(sector) ? row->columns.roles.data : 0;
}

/* Into P's result.  Returns false if something that it takes is not to be had. */
static bool apply_deferred(const struct row *row, int sector)
{
	const struct hybrid_row_state *state = state_of(row, 0);
	struct hybrid_columns columns = one_sector(row, sector);
	unsigned long assumed = state->logged & row->missing, member;
	void *result = result_of(row, 0, sector);

	if (!state->payloads[sector] || (row->missing & member_bit(row, 0)))
		return false;
	memcpy(result, state->payloads[sector], SECTOR_SIZE);
	hybrid_add_columns(&columns, 0, member_bit(row, 0) | (state->logged & ~row->missing), result);
	for_each_set_bit(member, &assumed, HYBRID_MAX_MEMBERS) {
		if (!state->values[member])
			return false;
		hybrid_xor(result, state->values[member] + sector * SECTOR_SIZE, SECTOR_SIZE);
	}
	return true;
}

/*
 * In order of trust.  A journal's word comes before its silence, since a last record that has
 * rotted passes for one that was torn.
 */
enum evidence { JOURNALLED, UNTOUCHED, GUESSED, EVIDENCES };

/* The lost columns that the equations so far give, while they are too few. */
static u32 known_columns(const struct hybrid_system *system)
{
	u32 named = system->count ? system->equations[0].members & system->lost : 0;

	return hweight_long(named) == 1 ? named : 0;
}

/* Returns true if the parity has such an equation, and it told something new. */
static bool offer(const struct row *row, struct hybrid_system *system, u32 parity, int sector,
		  enum evidence evidence)
{
	const struct hybrid_row_state *state = state_of(row, parity);
	u32 written = written_columns(row, parity, sector);
	struct hybrid_equation equation = { .parity = parity, .members = row->columns.roles.data };

	if (state->deferred & BIT(sector)) {
		if (evidence == JOURNALLED && apply_deferred(row, sector))
			equation.sum = result_of(row, parity, sector);
	} else if (evidence == JOURNALLED) {
		equation.members &= ~written;
		if (state->partial & BIT(sector))
			equation.sum = state->payloads[sector];
	} else if (!(row->missing & member_bit(row, parity))) {
		bool is_untouched = !((state->partial | state->ended) & BIT(sector));
		bool spares_neighbours = !(system->lost & ~written & ~known_columns(system));

		if (evidence == UNTOUCHED ? is_untouched : spares_neighbours)
			equation.sum = on_disk(row, parity, sector);
	}
	return equation.sum && hybrid_system_add(system, &equation);
}

/* Returns true if any equation was taken from the parities on @members. */
static bool gather(const struct row *row, struct hybrid_system *system, int sector, unsigned long members)
{
	enum evidence evidence;
	bool taken = false;
	u32 parity;

	for (evidence = JOURNALLED; evidence < EVIDENCES; evidence++)
		for (parity = 0; parity < row->parities; parity++)
			if (members & member_bit(row, parity))
				taken |= offer(row, system, parity, sector, evidence);
	return taken;
}

/* What rests on a suspect must not go unreported.  A block that gave an error is named. */
static bool may_use_suspects(const struct row *row)
{
	return row->parities == 1 || !(row->lost & ~row->failed) ||
	       (row->source->findings & BIT(HYBRID_DOUBT_PARITY));
}

/* Fills in the lost columns and the results.  Returns false if too much is missing. */
static bool solve_sector(struct row *row, int sector)
{
	struct hybrid_columns columns = one_sector(row, sector);
	struct hybrid_system system = { .columns = &columns, .lost = row->lost };
	u32 parity;

	if (hweight_long(row->lost) > row->parities)
		return false;
	if (row->lost)
		gather(row, &system, sector, ~row->suspects);
	if (!hybrid_system_is_complete(&system) && may_use_suspects(row))
		row->used_suspect |= gather(row, &system, sector, row->suspects);
	if (!hybrid_system_is_complete(&system))
		return false;
	hybrid_system_solve(&system);
	for (parity = 0; parity < row->parities; parity++)
		hybrid_compute_parity(&columns, parity, result_of(row, parity, sector));
	return true;
}

/* Without the lost columns, which may read again later.  Returns false if it cannot be known. */
static bool carry_parity(const struct row *row, u32 parity, int sector)
{
	const struct hybrid_row_state *state = state_of(row, parity);
	struct hybrid_columns columns = one_sector(row, sector);
	u32 written = state->partial & BIT(sector) ? state->columns[sector] : 0;
	void *result = result_of(row, parity, sector);

	if ((row->suspects & member_bit(row, parity)) && !may_use_suspects(row))
		return false;
	if (state->deferred & BIT(sector))
		return !(row->failed & state->logged) && apply_deferred(row, sector);
	if ((state->partial & BIT(sector)) && !(written & row->missing)) {
		if (!state->payloads[sector])
			return false;
		memcpy(result, state->payloads[sector], SECTOR_SIZE);
		hybrid_add_columns(&columns, parity, written, result);
		return true;
	}
	memcpy(result, on_disk(row, parity, sector), SECTOR_SIZE);
	return !(row->failed & (member_bit(row, parity) | written));
}

/* Those that can be written: an absent member's cannot, nor one that md lists as bad. */
static unsigned long writable_parities(const struct row *row)
{
	return row->columns.roles.parities & (row->failed | ~row->missing);
}

/* Then P and Q may each hold another value of it, and would together corrupt a neighbour. */
static bool lacks_written_column(const struct row *row)
{
	u32 parity;
	int sector;

	for (parity = 0; parity < row->parities; parity++)
		for (sector = 0; sector < HYBRID_BLOCK_SECTORS; sector++)
			if (written_columns(row, parity, sector) & row->lost)
				return true;
	return false;
}

/* For the @sectors that could not be solved. */
static bool carry_parities(const struct row *row, unsigned long sectors)
{
	unsigned long sector;
	u32 parity;

	if (row->parities > 1 && lacks_written_column(row))
		return false;
	for_each_set_bit(sector, &sectors, HYBRID_BLOCK_SECTORS)
		for (parity = 0; parity < row->parities; parity++)
			if ((writable_parities(row) & member_bit(row, parity)) &&
			    !carry_parity(row, parity, sector))
				return false;
	return true;
}

/*
 * Has the journals rebuild the lost data and @erased, without the parity blocks in @doubted.  Keeps
 * what then passes its sum, and returns which that is.
 */
static u32 try_journals(struct row *row, const struct hybrid_healing *healing, u32 erased, u32 doubted)
{
	u32 passing = (row->lost | erased) & hybrid_known_sums(healing);
	struct row trial = *row;
	int sector;

	trial.lost |= erased;
	trial.missing |= doubted;
	if (hweight_long(trial.lost) > row->parities)
		return 0;
	hybrid_stash_blocks(healing, erased);
	for (sector = 0; passing && sector < HYBRID_BLOCK_SECTORS; sector++)
		if (!solve_sector(&trial, sector))
			passing = 0;
	passing &= ~hybrid_failing_blocks(healing, passing);
	hybrid_restore_blocks(healing, erased, passing);
	row->lost &= ~(unsigned long)passing;
	return passing;
}

/* Any two of @suspects may be wrong.  So may a parity, which is all that there is for a sector with no entry. */
static u32 heal_from_journals(struct row *row, const struct hybrid_healing *healing, unsigned long suspects)
{
	unsigned long parities = row->columns.roles.parities & ~row->missing, member, other;
	u32 found = try_journals(row, healing, 0, 0);

	for_each_set_bit(other, &parities, HYBRID_MAX_MEMBERS)
		found |= try_journals(row, healing, 0, BIT(other));
	for_each_set_bit(member, &suspects, HYBRID_MAX_MEMBERS) {
		unsigned long others = parities | (suspects & (BIT(member) - 1));

		if (!(found & BIT(member)))
			found |= try_journals(row, healing, BIT(member), 0);
		for_each_set_bit(other, &others, HYBRID_MAX_MEMBERS)
			if (row->parities > 1 && !(found & (BIT(member) | BIT(other))))
				found |= try_journals(row, healing, BIT(member) | (BIT(other) & suspects),
						      BIT(other) & parities);
	}
	return found;
}

static bool has_entry(const struct row *row, u32 parity)
{
	return state_of(row, parity)->partial || state_of(row, parity)->printed;
}

/*
 * Silent damage must not get into the parity.  A block may also fail its sum because it was written
 * since that was, so it is replaced only by a value that passes.  Returns the settled data that has none.
 */
static u32 heal(struct row *row, u64 number, u32 unsettled)
{
	struct hybrid_healing healing = {
		.columns = row->columns,
		.scratch = result_of(row, row->parities, 0),
		.key = row->source->sum_key,
		.missing = row->missing,
		.unsettled = unsettled,
	};
	unsigned long frozen = row->frozen, member;
	u32 failing, suspects, found;

	row->source->get_sums(row->source, number, healing.sums);
	/* They may be wrong, and so are still left out in turn.  But their new values pass no longer. */
	for_each_set_bit(member, &frozen, HYBRID_MAX_MEMBERS)
		healing.sums[member] = ~healing.sums[member];
	failing = hybrid_failing_blocks(&healing, row->columns.roles.data & ~row->missing);
	suspects = failing | (unsettled & row->columns.roles.data & ~row->missing);
	found = hybrid_find_blocks(&healing, failing);
	row->lost &= ~(unsigned long)found;
	if (((failing & ~found) || row->lost) && (has_entry(row, 0) || has_entry(row, row->parities - 1)) &&
	    !hybrid_row_is_consistent(&healing, row->missing & ~found))
		found |= heal_from_journals(row, &healing, suspects & ~found);
	row->healed = found & (failing | row->failed);
	hybrid_report_wrong(row->source, found & failing & ~unsettled, number);
	return (failing | row->lost) & hybrid_known_sums(&healing) & ~found & ~unsettled;
}

/* Whether a result is what that parity's journal, or else its block, says. */
static bool is_borne_out(const struct row *row, u32 parity, int sector)
{
	const struct hybrid_row_state *state = state_of(row, parity);
	struct hybrid_columns columns = one_sector(row, sector);
	void *rest = result_of(row, row->parities, 0);

	if (!(state->partial & BIT(sector)))
		return (row->missing & member_bit(row, parity)) ||
		       !memcmp(result_of(row, parity, sector), on_disk(row, parity, sector), SECTOR_SIZE);
	memcpy(rest, result_of(row, parity, sector), SECTOR_SIZE);
	hybrid_add_columns(&columns, parity, state->columns[sector], rest);
	return state->payloads[sector] && !memcmp(rest, state->payloads[sector], SECTOR_SIZE);
}

static bool all_is_borne_out(const struct row *row)
{
	u32 parity;
	int sector;

	for (parity = 0; parity < row->parities; parity++)
		for (sector = 0; sector < HYBRID_BLOCK_SECTORS; sector++)
			if (!is_borne_out(row, parity, sector))
				return false;
	return true;
}

/* An error may pass, so it is asked twice. */
static unsigned long read_row(struct hybrid_source *source, u64 row, void *buffer,
			      unsigned long *failed)
{
	unsigned long missing;
	int tries = 2;

	do {
		missing = source->read(source, hybrid_all_members(source->layout),
				       row * HYBRID_BLOCK_SECTORS, HYBRID_BLOCK_SECTORS, buffer,
				       HYBRID_BLOCK_BYTES, failed);
	} while (*failed && --tries);
	return missing;
}

void hybrid_stale_row_free(struct hybrid_stale_row *stale)
{
	int member;

	for (member = 0; stale && member < HYBRID_MAX_MEMBERS; member++)
		hybrid_release(stale->blocks[member]);
	hybrid_release(stale);
}

void hybrid_report_rebuilt(struct hybrid_source *source, int member, u64 row)
{
	hybrid_report(source, HYBRID_FOUND_FAULT,
		      "rebuilt the block of member %d at its sector %llu from parity that may be stale",
		      member, row * HYBRID_BLOCK_SECTORS);
}

/* Gives @stale the blocks of the data in @rebuilt, and of each parity that must be written. */
static int keep_blocks(const struct row *row, struct hybrid_stale_row *stale, unsigned long rebuilt)
{
	unsigned long members, member;
	u32 parity;

	rebuilt |= row->healed;
	for (parity = 0; parity < row->parities; parity++) {
		if (!(writable_parities(row) & member_bit(row, parity)))
			continue;
		if (rebuilt || (row->failed & member_bit(row, parity)) ||
		    memcmp(result_of(row, parity, 0), on_disk(row, parity, 0), HYBRID_BLOCK_BYTES))
			stale->parities |= member_bit(row, parity);
		memcpy(on_disk(row, parity, 0), result_of(row, parity, 0), HYBRID_BLOCK_BYTES);
	}
	members = stale->parities | rebuilt;
	stale->unread = (members & row->failed) | row->healed;
	stale->has_deferred = state_of(row, 0)->deferred;
	for_each_set_bit(member, &members, HYBRID_MAX_MEMBERS) {
		stale->blocks[member] = hybrid_zalloc(HYBRID_BLOCK_BYTES);
		if (!stale->blocks[member])
			return -ENOMEM;
		memcpy(stale->blocks[member], hybrid_column(&row->columns, member), HYBRID_BLOCK_BYTES);
		if (row->used_suspect && (rebuilt & ~row->healed & BIT(member)))
			hybrid_report_rebuilt(row->source, member, stale->row);
	}
	return 0;
}

/* Whether the row has nothing but fingerprints of writes that are over.  Most have. */
static bool is_spent(const struct row *row)
{
	u32 parity;

	for (parity = 0; parity < row->parities; parity++) {
		const struct hybrid_row_state *state = row->states[parity];

		if (state && (state->printed != BIT(HYBRID_BLOCK_SECTORS) - 1 || !state->print_is_spent))
			return false;
	}
	return true;
}

/* With one parity, what is rebuilt from it cannot come to disagree with it. */
static void resolve_prints(struct row *row)
{
	u32 parity, written = 0, new = 0;

	for (parity = 0; parity < row->parities; parity++) {
		struct hybrid_row_state *state = row->states[parity];

		if (!state || !state->printed || state->print_is_spent)
			continue;
		/* A later entry shows that the write is durable (O4), and its sectors are not in the log. */
		if (state->printed == BIT(HYBRID_BLOCK_SECTORS) - 1)
			written |= state->print_columns;
		new += hybrid_print_resolve(row->source, state, &row->columns, row->missing, parity,
					    result_of(row, row->parities + HYBRID_HEALING_BLOCKS + parity, 0));
	}
	row->frozen = row->parities > 1 && new < row->parities ? written : 0;
}

int hybrid_recompute_row(struct hybrid_replay *replay, struct hybrid_row_state *const *states,
			 struct hybrid_stale_row *stale, void *buffer)
{
	struct hybrid_source *source = replay->source;
	struct row row = {
		.source = source,
		.states = states,
		.columns = hybrid_blocks_of(source, stale->row, buffer),
		.parities = source->layout->parities,
		.suspects = replay->damaged | ~source->present,
	};
	unsigned long unsolved = 0;
	u32 unhealed = 0;
	int sector;

	if (!source->get_sums && is_spent(&row))
		return 0;
	row.missing = read_row(source, stale->row, buffer, &row.failed);
	row.lost = row.missing & row.columns.roles.data;
	if (!writable_parities(&row))
		return 0;
	/* If all the data is there and is believed, the parities follow from it. */
	if (row.lost || source->get_sums)
		resolve_prints(&row);
	if (source->get_sums)
		unhealed = heal(&row, stale->row, hybrid_unsettled(&replay->written, &row.columns.roles, stale->row));
	for (sector = 0; sector < HYBRID_BLOCK_SECTORS; sector++)
		if (!solve_sector(&row, sector))
			unsolved |= BIT(sector);
	/* A row that was made to agree with a wrong block would pass for one whose sums are stale. */
	if (unhealed && (unsolved || !all_is_borne_out(&row)))
		unsolved = BIT(HYBRID_BLOCK_SECTORS) - 1;
	if (unsolved && !carry_parities(&row, unsolved)) {
		hybrid_report(source, HYBRID_FOUND_LOSS,
			      "cannot check the parity of the row at member sector %llu",
			      stale->row * HYBRID_BLOCK_SECTORS);
		stale->unknown = true;
		stale->parities = writable_parities(&row);
		return 0;
	}
	/* A block may read again later, and must then agree with the parity that gave it (O18). */
	if (unsolved || !(row.columns.roles.parities & ~row.missing))
		return keep_blocks(&row, stale, 0);
	return keep_blocks(&row, stale, row.lost & row.failed);
}

static bool has_sum_of(const struct hybrid_record *record, const struct hybrid_entry *entry,
		       const void *block)
{
	return hybrid_payload_sum(record->hash, le64_to_cpu(record->nonce), block,
				  HYBRID_BLOCK_SECTORS) == le32_to_cpu(entry->sum);
}

/*
 * A block's first write under deferred parity: it holds its new value, and not by chance,
 * since the old values were durable (O4) and are gone.  @old has those of the earlier blocks.
 */
static bool has_new_value(const struct hybrid_record *record, const struct hybrid_entry *old_entry,
			  unsigned long written, void *old, const struct hybrid_columns *blocks)
{
	const struct hybrid_entry *entry;

	hybrid_add_columns(blocks, 0, written, old);
	if (has_sum_of(record, old_entry, old))
		return false;
	for (entry = record->entry; entry < old_entry; entry++)
		if (entry->kind == HYBRID_ENTRY_DELTA_NEW && entry->sector == old_entry->sector &&
		    (le32_to_cpu(entry->arg) & written) &&
		    has_sum_of(record, entry, hybrid_column(blocks, __ffs(le32_to_cpu(entry->arg)))))
			return true;
	return false;
}

/*
 * The write that applies deferred parity: parity holds its new value, and not by chance,
 * since the logged blocks differ from their old values.  A CRC matches too many blocks.
 */
static bool has_new_parity(const struct hybrid_record *record, const struct hybrid_entry *entry,
			   const struct hybrid_row_state *state, const struct hybrid_columns *blocks)
{
	void *scratch = hybrid_column(blocks, blocks->roles.parity[0]);

	hybrid_add_columns(blocks, 0, le32_to_cpu(entry->arg), scratch);
	if (record->hash == HYBRID_HASH_CRC32C || !has_sum_of(record, entry, scratch))
		return false;
	memset(scratch, 0, HYBRID_BLOCK_BYTES);
	hybrid_add_columns(blocks, 0, state->logged, scratch);
	return memcmp(scratch, state->payloads[0], HYBRID_BLOCK_BYTES);
}

/* Other writes prove nothing: what they would leave may have been there before. */
bool hybrid_entry_was_written(struct hybrid_source *source, const struct hybrid_record *record,
			      const struct hybrid_entry *entry, const struct hybrid_row_state *state,
			      void *buffer)
{
	u64 row = le64_to_cpu(entry->sector) / HYBRID_BLOCK_SECTORS;
	unsigned long logged = state && state->deferred ? state->logged : 0;
	unsigned long columns = le32_to_cpu(entry->arg), failed;
	struct hybrid_columns blocks = hybrid_blocks_of(source, row, buffer);
	int parity = blocks.roles.parity[0];
	void *old = column(buffer, parity);

	if (le32_to_cpu(entry->sectors) != HYBRID_BLOCK_SECTORS || (columns & BIT(parity)) ||
	    (logged && (!state->payloads[0] || state->deferred != BIT(HYBRID_BLOCK_SECTORS) - 1)))
		return false;
	if (entry->kind == HYBRID_ENTRY_PARTIAL)
		return logged &&
		       !(read_row(source, row, buffer, &failed) & (BIT(parity) | logged | columns)) &&
		       has_new_parity(record, entry, state, &blocks);
	if (entry->kind != HYBRID_ENTRY_DELTA_OLD || (logged & ~columns) ||
	    (read_row(source, row, buffer, &failed) & columns & ~logged))
		return false;
	if (logged)
		memcpy(old, state->payloads[0], HYBRID_BLOCK_BYTES);
	else
		memset(old, 0, HYBRID_BLOCK_BYTES);
	return has_new_value(record, entry, columns & ~logged, old, &blocks);
}
