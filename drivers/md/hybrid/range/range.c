// SPDX-License-Identifier: GPL-2.0
/*
 * Range locks in interval trees, and migration's claims in sorted arrays.
 *
 * The array is dealt out to shards, a stretch at a time.  A range within one stretch needs only
 * that shard's spinlock.  A wider one is in a tree of its own, and needs them all.
 */
#include <linux/interval_tree_generic.h>

#include "range.h"

#define SHARDS		16
#define STRETCH_SECTORS	(4 * HYBRID_MIB)

struct shard {
	spinlock_t	lock;
	struct rb_root_cached tree;	/* held or waiting */
} ____cacheline_aligned_in_smp;

struct claim {
	struct hybrid_claimed **runs;
	unsigned int	count;
};

struct hybrid_ranges {
	struct hybrid_devs *devs;
	struct rb_root_cached wide;	/* read under any shard's lock */
	struct shard	shards[SHARDS];

	spinlock_t	lock;		/* all below, and who is going home; it comes before the shards' */
	struct claim	claims[HYBRID_CLAIMS];
	struct list_head waiting;	/* for a claim to end */
	unsigned int	going_home;
};

#define LOCK_FIRST(lock)	((lock)->first)
#define LOCK_LAST(lock)		((lock)->last)
INTERVAL_TREE_DEFINE(struct hybrid_range_lock, node, sector_t, subtree_last,
		     LOCK_FIRST, LOCK_LAST, static, lock_tree)

#define for_each_overlap(lock, tree, first, last) \
	for (lock = lock_tree_iter_first(tree, first, last); lock; lock = lock_tree_iter_next(lock, first, last))

#define for_each_shard(shard, ranges) \
	for (shard = (ranges)->shards; shard < (ranges)->shards + SHARDS; shard++)

struct hybrid_ranges *hybrid_ranges_create(struct hybrid_devs *devs)
{
	struct hybrid_ranges *ranges = kzalloc(sizeof(*ranges), GFP_KERNEL);
	struct shard *shard;

	if (!ranges)
		return NULL;
	ranges->devs = devs;
	for_each_shard(shard, ranges)
		spin_lock_init(&shard->lock);
	spin_lock_init(&ranges->lock);
	INIT_LIST_HEAD(&ranges->waiting);
	return ranges;
}

void hybrid_ranges_destroy(struct hybrid_ranges *ranges)
{
	struct shard *shard;

	if (!ranges)
		return;
	WARN_ON(!RB_EMPTY_ROOT(&ranges->wide.rb_root));
	for_each_shard(shard, ranges)
		WARN_ON(!RB_EMPTY_ROOT(&shard->tree.rb_root));
	kfree(ranges);
}

/* NULL for a wide range. */
static struct shard *shard_of(struct hybrid_ranges *ranges, sector_t first, sector_t last)
{
	if (first / STRETCH_SECTORS != last / STRETCH_SECTORS)
		return NULL;
	return &ranges->shards[first / STRETCH_SECTORS % SHARDS];
}

/* Locks @shard or, for NULL, everything.  Returns the tree for such a range. */
static struct rb_root_cached *enter(struct hybrid_ranges *ranges, struct shard *shard)
{
	if (likely(shard)) {
		spin_lock(&shard->lock);
		return &shard->tree;
	}
	spin_lock(&ranges->lock);
	for_each_shard(shard, ranges)
		spin_lock_nest_lock(&shard->lock, &ranges->lock);
	return &ranges->wide;
}

static void leave(struct hybrid_ranges *ranges, struct shard *shard)
{
	if (likely(shard)) {
		spin_unlock(&shard->lock);
		return;
	}
	for_each_shard(shard, ranges)
		spin_unlock(&shard->lock);
	spin_unlock(&ranges->lock);
}

/* Calls @visit for each lock that overlaps, and returns the sum.  The range's shards are locked. */
static __always_inline unsigned int visit_overlaps(struct hybrid_ranges *ranges, sector_t first, sector_t last,
						   unsigned int (*visit)(struct hybrid_range_lock *lock))
{
	u64 stretch = first / STRETCH_SECTORS, end = min(last / STRETCH_SECTORS + 1, stretch + SHARDS);
	struct hybrid_range_lock *lock;
	unsigned int sum = 0;

	for (; stretch < end; stretch++) {
		struct shard *shard = &ranges->shards[stretch % SHARDS];

		lockdep_assert_held(&shard->lock);
		for_each_overlap(lock, &shard->tree, first, last)
			sum += visit(lock);
	}
	if (unlikely(!RB_EMPTY_ROOT(&ranges->wide.rb_root)))
		for_each_overlap(lock, &ranges->wide, first, last)
			sum += visit(lock);
	return sum;
}

static unsigned int count_lock(struct hybrid_range_lock *lock)
{
	return 1;
}

/* Returns true if no earlier lock overlaps.  Otherwise it takes its place only if it can be granted later. */
static bool insert(struct hybrid_ranges *ranges, struct hybrid_range_lock *lock, sector_t sector, u32 sectors,
		   void (*granted)(struct hybrid_range_lock *lock))
{
	struct shard *shard = shard_of(ranges, sector, sector + sectors - 1);
	struct rb_root_cached *tree = enter(ranges, shard);
	unsigned int blockers;

	lock->first = sector;
	lock->last = sector + sectors - 1;
	lock->going_home = 0;
	lock->granted = granted;
	blockers = visit_overlaps(ranges, lock->first, lock->last, count_lock);
	atomic_set(&lock->blockers, blockers);
	if (!blockers || granted)
		lock_tree_insert(lock, tree);
	leave(ranges, shard);
	return !blockers;
}

bool hybrid_range_lock(struct hybrid_ranges *ranges, struct hybrid_range_lock *lock, sector_t sector,
		       u32 sectors, void (*granted)(struct hybrid_range_lock *lock))
{
	return insert(ranges, lock, sector, sectors, granted);
}

bool hybrid_range_trylock(struct hybrid_ranges *ranges, struct hybrid_range_lock *lock,
			  sector_t sector, u32 sectors)
{
	return insert(ranges, lock, sector, sectors, NULL);
}

/* A wide one's blockers may leave several shards at once. */
static unsigned int unblock(struct hybrid_range_lock *later)
{
	if (atomic_dec_and_test(&later->blockers))
		later->granted(later);
	return 0;
}

/* Whatever still overlaps it came after it, and waits. */
void hybrid_range_unlock(struct hybrid_ranges *ranges, struct hybrid_range_lock *lock)
{
	struct shard *shard = shard_of(ranges, lock->first, lock->last);

	WARN_ON_ONCE(atomic_read(&lock->blockers) || lock->going_home);
	lock_tree_remove(lock, enter(ranges, shard));
	visit_overlaps(ranges, lock->first, lock->last, unblock);
	leave(ranges, shard);
}

/* Each run is taken as a block long. */
static bool overlaps(const struct claim *claim, sector_t sector, u32 sectors)
{
	unsigned int low = 0, high = claim->count;

	while (low < high) {
		unsigned int middle = (low + high) / 2;

		if (claim->runs[middle]->sector + HYBRID_BLOCK_SECTORS <= sector)
			low = middle + 1;
		else
			high = middle;
	}
	return low < claim->count && claim->runs[low]->sector < sector + sectors;
}

bool hybrid_range_is_claimed(const struct hybrid_ranges *ranges, sector_t sector, u32 sectors)
{
	int i;

	for (i = 0; i < HYBRID_CLAIMS; i++)
		if (overlaps(&ranges->claims[i], sector, sectors))
			return true;
	return false;
}

/* The write may need the stripes that a batch has, so migration is not throttled meanwhile. */
bool hybrid_range_go_home(struct hybrid_ranges *ranges, struct hybrid_range_lock *lock,
			  struct hybrid_home_wait *wait)
{
	guard(spinlock)(&ranges->lock);
	WARN_ON_ONCE(atomic_read(&lock->blockers));
	lock->going_home++;
	if (!ranges->going_home++)
		hybrid_throttle_lift(ranges->devs, true);
	if (!hybrid_range_is_claimed(ranges, wait->sector, wait->sectors))
		return true;
	list_add_tail(&wait->link, &ranges->waiting);
	return false;
}

void hybrid_range_left_home(struct hybrid_ranges *ranges, struct hybrid_range_lock *lock)
{
	guard(spinlock)(&ranges->lock);
	lock->going_home--;
	if (!--ranges->going_home)
		hybrid_throttle_lift(ranges->devs, false);
}

static unsigned int count_going_home(struct hybrid_range_lock *lock)
{
	return lock->going_home;
}

static bool is_going_home(struct hybrid_ranges *ranges, const struct hybrid_claimed *run)
{
	lockdep_assert_held(&ranges->lock);
	return visit_overlaps(ranges, run->sector, run->sector + run->sectors - 1, count_going_home);
}

unsigned int hybrid_range_claim(struct hybrid_ranges *ranges, int claim, struct hybrid_claimed **runs,
				unsigned int count)
{
	unsigned int kept = 0, i;

	enter(ranges, NULL);
	WARN_ON_ONCE(ranges->claims[claim].count);
	for (i = 0; i < count; i++)
		if (!ranges->going_home || !is_going_home(ranges, runs[i]))
			runs[kept++] = runs[i];
	ranges->claims[claim] = (struct claim){ runs, kept };
	leave(ranges, NULL);
	return kept;
}

void hybrid_range_release(struct hybrid_ranges *ranges, int claim)
{
	struct hybrid_home_wait *wait, *next;

	guard(spinlock)(&ranges->lock);
	ranges->claims[claim].count = 0;
	list_for_each_entry_safe(wait, next, &ranges->waiting, link) {
		if (hybrid_range_is_claimed(ranges, wait->sector, wait->sectors))
			continue;
		list_del(&wait->link);
		wait->resume(wait);
	}
}
