// SPDX-License-Identifier: GPL-2.0
/*
 * Holding rows until each of their parity members has a durable record of them (O3).
 *
 * A row with two parities, or with witnesses, waits in several journals.  The first that takes it starts
 * to hold the epoch open, so it does that only if it can reserve the row's room in the others.
 */
#include <linux/list_sort.h>
#include <linux/random.h>

#include "internal.h"
#include "trace.h"

/* What one look at a journal leads to. */
struct run {
	struct list_head free;		/* tickets that are through */
	unsigned long	next;		/* the members whose journals are to be looked at */
};

static void let_through(struct journal *journal, struct hybrid_ticket *ticket)
{
	hybrid_journal_use_reserve(journal, ticket);
	if (!row_of(ticket)->in_epoch)
		hybrid_epoch_enter(journal->journals, row_of(ticket));
}

static void enqueue(struct journal *journal, struct hybrid_ticket *ticket)
{
	/* One that has its room must not wait behind one that has none. */
	list_add_tail(&ticket->link, ticket->reserved ? &journal->assured : &journal->waiting);
	journal->urgent |= row_of(ticket)->foreground || ticket->reserved;
	set_bit(journal->member, &journal->journals->waiting);
}

static void add_ticket(struct hybrid_row *row, int member)
{
	row->tickets[row->ticket_count].index = row->ticket_count;
	row->tickets[row->ticket_count++].member = member;
}

/* O35.  An absent parity member keeps its ticket, since a device may join there meanwhile. */
static void issue_tickets(struct hybrid_journals *journals, struct hybrid_row *row)
{
	const struct hybrid_layout *layout = journals->layout;
	unsigned long usable = hybrid_usable_members(journals->devs), chosen = row->roles.parities;
	int member = row->roles.parity[1], step;

	row->ticket_count = 0;
	add_ticket(row, row->roles.parity[0]);
	if (member != row->roles.parity[0])
		add_ticket(row, member);
	if (!layout->checksums || row->is_range)
		return;
	for (step = 1; step < layout->members && hweight_long(chosen & usable) <= layout->parities; step++) {
		member = member + 1 < layout->members ? member + 1 : 0;
		if (usable & ~chosen & BIT(member))
			add_ticket(row, member);
		chosen |= BIT(member);
	}
}

bool hybrid_journal_admit(struct hybrid_journals *journals, struct hybrid_row *row)
{
	struct hybrid_ticket *ticket;
	bool needs_record = false;

	row->in_epoch = false;
	issue_tickets(journals, row);
	row->holds = row->ticket_count;
	guard(spinlock)(&journals->lock);
	for_each_ticket(ticket, row)
		needs_record |= hybrid_journal_needs_record(&journals->journal[ticket->member], row);
	for_each_ticket(ticket, row) {
		if (needs_record)
			enqueue(&journals->journal[ticket->member], ticket);
		else
			let_through(&journals->journal[ticket->member], ticket);
	}
	return !needs_record;
}

void hybrid_journal_finish(struct hybrid_journals *journals, struct hybrid_row *row)
{
	hybrid_note_written(journals->devs, row->sector, row->sectors);
	guard(spinlock)(&journals->lock);
	hybrid_journal_remember_write(journals, row);
	journals->rows[row->epoch]--;
	hybrid_epochs_advance(journals);
}

void hybrid_journals_expect_rows(struct hybrid_journals *journals, int change)
{
	atomic_add(change, &journals->expected);
}

static bool has_room_for_row(struct journal *journal, const struct hybrid_row *row)
{
	return hybrid_builder_fits(&journal->builder, HYBRID_BLOCK_SECTORS,
				   (1 + hweight32(row->deferred)) * HYBRID_BLOCK_SECTORS,
				   journal->journals->layout->journal_sectors - journal->used);
}

/* Before a slot is opened.  If half of the ring is used, that is retired while the other half fills. */
static void retire_half(struct journal *journal)
{
	struct hybrid_journals *journals = journal->journals;

	if (journal->slot_end_lsn[(journal->slot + 3) % HYBRID_JOURNAL_SLOTS] > journals->epoch_lsn)
		hybrid_epochs_retire_below(journals, journals->next_lsn);
}

static bool open_slot(struct journal *journal)
{
	struct hybrid_journals *journals = journal->journals;
	u32 next = (journal->slot + 1) % HYBRID_JOURNAL_SLOTS;

	if (journal->held || (journal->restarting && journal->reserved))
		return false;
	/* O14 */
	if (journal->slot_end_lsn[next] > journals->tail_lsn) {
		hybrid_epochs_retire_below(journals, journal->slot_end_lsn[next]);
		return false;
	}
	journal->slot = next;
	journal->used = 0;
	hybrid_builder_place(&journal->builder, get_random_u64(), journal->physical_sectors);
	*journal->stamp = (struct hybrid_record){
		.id = cpu_to_le64(journals->layout->id),
		.seq = cpu_to_le64(journals->next_lsn),
		.type = HYBRID_RECORD_JOURNAL,
		.copies = 1,
		.member = { journal->member },
		.start = { cpu_to_le64(hybrid_journal_start(journals->layout, next)) },
	};
	return true;
}

/* Those of the row's other journals that need a record of it. */
static unsigned long find_needy(struct journal *journal, struct hybrid_row *row)
{
	struct journal *all = journal->journals->journal;
	struct hybrid_ticket *other;
	unsigned long needy = 0;

	for_each_ticket(other, row)
		if (other->member != journal->member && hybrid_journal_needs_record(&all[other->member], row))
			needy |= BIT(other->member);
	return needy;
}

/* The row now holds the epoch open, so its other tickets must not wait for room. */
static void assure_others(struct journal *journal, struct hybrid_row *row, unsigned long needy, struct run *run)
{
	struct hybrid_ticket *other;

	for_each_ticket(other, row) {
		struct journal *its = &journal->journals->journal[other->member];

		if (its == journal)
			continue;
		if (needy & BIT(its->member))
			hybrid_journal_reserve(its, other);
		list_move_tail(&other->link, needy & BIT(its->member) ? &its->assured : &run->free);
		run->next |= BIT(its->member);
	}
}

/* Into the open record, or to the free ones if it no longer needs that.  Or returns false. */
static bool take(struct journal *journal, struct hybrid_ticket *ticket, struct run *run)
{
	struct hybrid_row *row = row_of(ticket);
	bool is_first = !row->in_epoch && row->ticket_count > 1;
	unsigned long needy;
	int member;

	/* O6: this may start an epoch, in which no journal's old records cover the row. */
	if (!journal->builder.count && !has_room_for_row(journal, row) && !journal->held &&
	    hybrid_journal_needs_record(journal, row))
		retire_half(journal);
	needy = is_first ? find_needy(journal, row) : 0;
	for_each_set_bit(member, &needy, HYBRID_MAX_MEMBERS) {
		if (!hybrid_journal_can_reserve(&journal->journals->journal[member])) {
			journal->journals->stalled |= BIT(journal->member);
			return false;
		}
	}
	if (!hybrid_journal_needs_record(journal, row)) {
		list_move_tail(&ticket->link, &run->free);
	} else if (hybrid_journal_spares_reserve(journal, ticket) &&
		   (has_room_for_row(journal, row) || (!journal->builder.count && open_slot(journal)))) {
		hybrid_journal_add_row(journal, row, journal->journals->next_lsn);
		list_move_tail(&ticket->link, &journal->writing);
	} else {
		return false;
	}
	WARN_ON_ONCE(is_first && (find_needy(journal, row) & ~needy));
	let_through(journal, ticket);
	if (is_first)
		assure_others(journal, row, needy, run);
	return true;
}

/* Of the tickets that wait.  Returns true if there is a record to write. */
static bool build_record(struct journal *journal, struct run *run)
{
	struct hybrid_journals *journals = journal->journals;
	struct hybrid_ticket *ticket, *next;
	u64 lsn = journals->next_lsn;

	lockdep_assert_held(&journals->lock);
	if (!list_empty(&journal->writing))
		return false;
	/* The rows of a batch share a record.  raid5 calls again after each read. */
	if (!journal->urgent && atomic_read(&journals->expected))
		return false;
	hybrid_builder_reset(&journal->builder);
	list_splice_init(&journal->assured, &journal->waiting);
	list_for_each_entry_safe(ticket, next, &journal->waiting, link)
		if (!take(journal, ticket, run))
			break;
	journal->gated = !journal->urgent && !list_empty(&journal->writing) &&
			 (journals->core->spinning ||
			  row_of(list_first_entry(&journal->writing, struct hybrid_ticket, link))->in_batch);
	journals->gated_records += journal->gated;
	journal->urgent &= !list_empty(&journal->waiting);
	assign_bit(journal->member, &journals->waiting, !list_empty(&journal->waiting));
	if (list_empty(&journal->writing))
		return false;

	journal->stamp->lsn = cpu_to_le64(lsn);
	journal->stamp->back = hybrid_distance(journal->durable_lsn - 1, lsn);
	journal->offset = journal->used;
	journal->used += hybrid_builder_length(&journal->builder);
	journal->slot_end_lsn[journal->slot] = ++journals->next_lsn;
	if (journal->intended >= epoch_intent(journals)) {
		journal->intended = 0;
		hybrid_epochs_retire_below(journals, journals->next_lsn);
	}
	/* A stream would go on paying a record for each row that earlier writes have left a partial parity for. */
	if (journals->wholes > journals->layout->members)
		hybrid_epochs_retire_below(journals, journals->partials_end);
	return true;
}

static void io_done(struct hybrid_io *io)
{
	struct journal *journal = container_of(io, struct journal, io);

	hybrid_queue(journal->journals->core, HYBRID_WQ_JOURNAL, &journal->work);
}

/* The entries were added in the order of the rows. */
static void fill_payloads(struct journal *journal)
{
	struct hybrid_ticket *ticket = list_first_entry(&journal->writing, struct hybrid_ticket, link);
	struct hybrid_builder *builder = &journal->builder;
	struct hybrid_entry *entry;

	for (entry = builder->entries; entry < builder->entries + builder->count; entry++) {
		if (!hybrid_entry_has_payload(entry))
			continue;
		while (row_of(ticket)->sector != round_down(le64_to_cpu(entry->sector), HYBRID_BLOCK_SECTORS))
			ticket = list_next_entry(ticket, link);
		row_of(ticket)->ops->fill(row_of(ticket), ticket->index, entry,
					  hybrid_builder_payload(builder, entry));
		hybrid_builder_checksum(builder, entry);
	}
}

/*
 * Take the record's next step; hybrid_journal_work() follows each.  O15: a member that
 * failed a flush may have lost what the partial parity assumes, so the record must not
 * become durable before the failure does.  O38: nor at all, if that broke the array.
 */
static void write_record(struct journal *journal)
{
	struct hybrid_core *core = journal->journals->core;
	struct hybrid_record *record;

	/* One who is submitting a bio would sit on it, and may go on to wait for raid5. */
	if (current->bio_list) {
		hybrid_queue(core, HYBRID_WQ_JOURNAL, &journal->work);
		return;
	}
	hybrid_io_init(&journal->io, journal->journals->devs, io_done);
	if (journal->needs_flush) {
		journal->needs_flush = false;
		hybrid_io_flush(&journal->io);
	} else if (hybrid_is_broken(core)) {
		journal->submitted = true;
	} else if (!hybrid_superblock_is_pending(core)) {
		fill_payloads(journal);
		record = hybrid_builder_finish(&journal->builder, journal->stamp, journal->offset);
		hybrid_count(core, HYBRID_STAT_JOURNAL_RECORDS, 1);
		trace_hybrid_record(core->mddev, record);
		journal->submitted = true;
		hybrid_io_write(&journal->io, journal->member, REQ_FUA,
				le64_to_cpu(record->start[0]) + journal->offset, record,
				le32_to_cpu(record->sectors));
	}
	hybrid_io_put(&journal->io);
}

static int compare_rows(void *unused, const struct list_head *a, const struct list_head *b)
{
	return row_of(list_entry(a, struct hybrid_ticket, link))->sector >
	       row_of(list_entry(b, struct hybrid_ticket, link))->sector;
}

/* A batch is written in one sweep, and by all the members, only if they get all of it at once. */
static void open_gate(struct hybrid_journals *journals, struct list_head *free)
{
	lockdep_assert_held(&journals->lock);
	if (list_empty(&journals->gate) || journals->gated_records || atomic_read(&journals->expected))
		return;
	list_sort(NULL, &journals->gate, compare_rows);
	list_splice_tail_init(&journals->gate, free);
}

/* Adds the gate's tickets if it is their time, and leaves only each row's last. */
static void find_released(struct hybrid_journals *journals, struct list_head *free)
{
	struct hybrid_ticket *ticket, *next;

	open_gate(journals, free);
	list_for_each_entry_safe(ticket, next, free, link)
		if (--row_of(ticket)->holds)
			list_del(&ticket->link);
}

static void release_rows(struct list_head *free)
{
	struct hybrid_ticket *ticket, *next;

	list_for_each_entry_safe(ticket, next, free, link)
		row_of(ticket)->ops->release(row_of(ticket));
	INIT_LIST_HEAD(free);
}

/* Start the next record if there is one, and let the free rows go. */
static void run_and_unlock(struct journal *journal, struct run *run)
	__releases(&journal->journals->lock)
{
	bool built = build_record(journal, run);

	find_released(journal->journals, &run->free);
	spin_unlock(&journal->journals->lock);
	if (built)
		write_record(journal);
	release_rows(&run->free);
}

static void run_next(struct hybrid_journals *journals, struct run *run)
{
	while (run->next) {
		int member = __ffs(run->next);

		run->next &= ~BIT(member);
		spin_lock(&journals->lock);
		run_and_unlock(&journals->journal[member], run);
	}
}

void hybrid_journal_work(struct work_struct *work)
{
	struct journal *journal = container_of(work, struct journal, work);
	struct hybrid_journals *journals = journal->journals;
	struct run run = { .free = LIST_HEAD_INIT(run.free) };

	if (!journal->submitted) {
		hybrid_wait_for_superblock(journals->core);
		write_record(journal);
		return;
	}
	journal->submitted = false;
	spin_lock(&journals->lock);
	journal->durable_lsn = le64_to_cpu(journal->stamp->lsn) + 1;
	list_splice_init(&journal->writing, journal->gated ? &journals->gate : &run.free);
	journals->gated_records -= journal->gated;
	/* A record takes less than was reserved for its rows. */
	swap(run.next, journals->stalled);
	run_and_unlock(journal, &run);
	run_next(journals, &run);
}

void hybrid_journals_run(struct hybrid_journals *journals)
{
	struct run run = { .free = LIST_HEAD_INIT(run.free), .next = READ_ONCE(journals->waiting) };

	lockdep_assert_preemption_enabled();
	run_next(journals, &run);
	if (journals->core->spinning || !list_empty_careful(&journals->gate)) {
		scoped_guard(spinlock, &journals->lock)
			find_released(journals, &run.free);
		release_rows(&run.free);
	}
}

void hybrid_journals_settle(struct hybrid_journals *journals, u64 tail_lsn)
{
	scoped_guard(spinlock, &journals->lock)
		WRITE_ONCE(journals->tail_lsn, tail_lsn);
	hybrid_journals_run(journals);
}

void hybrid_journal_let_go(struct hybrid_journals *journals, int member)
{
	scoped_guard(spinlock, &journals->lock) {
		journals->journal[member].unwanted = false;
		journals->journal[member].held = false;
	}
	hybrid_journals_run(journals);
}
