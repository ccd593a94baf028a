/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Gathers sequential writes into whole stripes.
 *
 * A write that starts a stripe is held back while more is likely to follow:
 * until its submitter unplugs or, if the stream keeps several writes in
 * flight, until those are done.  Held writes are not acknowledged, and no
 * timer is involved.  The caller serialises all calls but one.
 */
#ifndef _MD_HYBRID_STREAM_H
#define _MD_HYBRID_STREAM_H

#include <linux/list.h>
#include <linux/types.h>

#define HYBRID_STREAMS	16

struct hybrid_stream {
	sector_t	next;
	struct list_head held;
	const void	*holder;	/* the last submitter, until it unplugs */
	unsigned int	in_flight;
	unsigned int	last_used;
	bool		pipelined;
	bool		sequential;
};

/* Either whole stripes, or sectors within one stripe. */
struct hybrid_span {
	struct list_head link;
	struct hybrid_stream *stream;
	sector_t	sector;
	u32		sectors;
	bool		starts_stripe;
	bool		ends_stripe;
	bool		sequential;	/* it follows on from an earlier write */
	bool		whole;		/* set on release: it helps to fill stripes */
};

struct hybrid_streams {
	struct hybrid_stream streams[HYBRID_STREAMS];
	unsigned int	clock;
};

/* Each of these adds the spans that may now be written to @ready. */
void hybrid_streams_init(struct hybrid_streams *streams);
bool hybrid_streams_offer(struct hybrid_streams *streams, struct hybrid_span *span,
			  bool starts_write, const void *submitter,
			  struct list_head *ready);
void hybrid_streams_unplug(struct hybrid_streams *streams, const void *submitter,
			   struct list_head *ready);
void hybrid_streams_done(struct hybrid_span *span, struct list_head *ready);

/* This one needs no lock.  It takes the place of an offer, and returns true, if @span is of no stream. */
bool hybrid_streams_pass(struct hybrid_streams *streams, struct hybrid_span *span, struct list_head *ready);

#endif /* _MD_HYBRID_STREAM_H */
