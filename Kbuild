# SPDX-License-Identifier: GPL-2.0
# Built in a staging directory: scripts/stage-module.sh links the sources
# there and puts the patched raid5.c and md's private headers in engine/.

ccflags-y := -I$(src)/include -I$(src)/drivers/md/hybrid -I$(src)/engine

# These need no device, and are what KUnit tests.
hybrid-core := draft.o map.o policy.o segment.o stream.o

obj-m += md-hybrid.o
md-hybrid-y := engine/raid5.o $(addprefix drivers/md/hybrid/, $(hybrid-core) \
	array.o batch.o checkpoint.o debugfs.o engine.o fetch.o io.o journal.o \
	load.o log.o member.o migrate.o part.o personality.o read.o reclaim.o \
	replay.o scan.o sysfs.o write.o)
