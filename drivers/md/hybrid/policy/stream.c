// SPDX-License-Identifier: GPL-2.0
/* Gathers sequential writes into whole stripes. */
#include <linux/limits.h>

#include "stream.h"

#define for_each_stream(stream, table) \
	for (stream = (table)->streams; stream < (table)->streams + HYBRID_STREAMS; stream++)

void hybrid_streams_init(struct hybrid_streams *streams)
{
	struct hybrid_stream *stream;

	streams->clock = 0;
	for_each_stream(stream, streams) {
		*stream = (struct hybrid_stream){ .next = U64_MAX };
		INIT_LIST_HEAD(&stream->held);
	}
}

static bool is_busy(const struct hybrid_stream *stream)
{
	return stream->in_flight || !list_empty(&stream->held);
}

static struct hybrid_stream *find_stream(struct hybrid_streams *streams, sector_t sector)
{
	struct hybrid_stream *stream;

	for_each_stream(stream, streams)
		if (READ_ONCE(stream->next) == sector)
			return stream;
	return NULL;
}

static struct hybrid_stream *recycle_stream(struct hybrid_streams *streams)
{
	struct hybrid_stream *stream, *oldest = NULL;

	for_each_stream(stream, streams)
		if (!is_busy(stream) &&
		    (!oldest || (int)(stream->last_used - oldest->last_used) < 0))
			oldest = stream;
	return oldest;
}

static void release_held(struct hybrid_stream *stream, bool whole, struct list_head *ready)
{
	struct hybrid_span *span;

	list_for_each_entry(span, &stream->held, link) {
		span->whole = whole;
		stream->in_flight++;
	}
	list_splice_tail_init(&stream->held, ready);
}

static void release_alone(struct hybrid_span *span, struct list_head *ready)
{
	span->stream = NULL;
	span->sequential = false;
	span->whole = span->starts_stripe && span->ends_stripe;
	list_add_tail(&span->link, ready);
}

/* A race with the write before it can only keep it from being gathered. */
bool hybrid_streams_pass(struct hybrid_streams *streams, struct hybrid_span *span, struct list_head *ready)
{
	if (span->starts_stripe || find_stream(streams, span->sector))
		return false;
	release_alone(span, ready);
	return true;
}

/* Returns true if @span is held: the submitter then owes an unplug. */
bool hybrid_streams_offer(struct hybrid_streams *streams, struct hybrid_span *span,
			  bool starts_write, const void *submitter,
			  struct list_head *ready)
{
	struct hybrid_stream *stream = find_stream(streams, span->sector);
	bool gathering;

	span->sequential = stream && (starts_write || stream->sequential);
	if (!stream && span->starts_stripe) {
		stream = recycle_stream(streams);
		starts_write = true;
	}
	if (!stream) {
		release_alone(span, ready);
		return false;
	}

	span->stream = stream;
	if (starts_write)
		stream->pipelined = is_busy(stream);
	WRITE_ONCE(stream->next, span->sector + span->sectors);
	stream->last_used = ++streams->clock;
	stream->holder = submitter;
	stream->sequential = span->sequential;

	gathering = span->starts_stripe || !list_empty(&stream->held);
	list_add_tail(&span->link, &stream->held);
	if (gathering && !span->ends_stripe)
		return true;
	release_held(stream, gathering, ready);
	return false;
}

void hybrid_streams_unplug(struct hybrid_streams *streams, const void *submitter,
			   struct list_head *ready)
{
	struct hybrid_stream *stream;

	for_each_stream(stream, streams) {
		if (stream->holder != submitter)
			continue;
		stream->holder = NULL;
		if (!stream->pipelined || !stream->in_flight)
			release_held(stream, false, ready);
	}
}

void hybrid_streams_done(struct hybrid_span *span, struct list_head *ready)
{
	if (span->stream && !--span->stream->in_flight && !span->stream->holder)
		release_held(span->stream, false, ready);
}
