# SPDX-License-Identifier: GPL-2.0
# Built in a staging directory: scripts/stage-module.sh links the sources
# there and puts the patched raid5.c and md's private headers in engine/.

ccflags-y := -I$(src)/include -I$(src)/drivers/md/hybrid -I$(src)/engine

# For compat.h.  Stable kernels take such changes, so a version says nothing.
ccflags-y += $(shell grep -qs '[[:space:]]recovery_cp;' $(src)/engine/md.h && echo -DHAVE_MD_RECOVERY_CP)

obj-m += md-hybrid.o
md-hybrid-y := engine/raid5.o $(addprefix drivers/md/hybrid/, \
	array.o batch.o burst.o checkpoint.o cost.o debugfs.o delta.o dirty.o discard.o dispatch.o \
	draft.o elastic.o engine.o era.o fence.o fetch.o heat.o hedge.o io.o journal.o label.o \
	lane.o load.o log.o map.o member.o migrate.o pace.o part.o personality.o policy.o read.o \
	readers.o recent.o reclaim.o replay.o restore.o round.o scan.o scrub.o segment.o \
	settings.o shape.o size.o solve.o space.o stats.o stream.o survey.o sysfs.o tier.o trim.o \
	write.o zero.o)

obj-$(HYBRID_TESTS) += tests/testdisk/testdisk.o
tests/testdisk/testdisk-y := tests/testdisk/disk.o tests/testdisk/model.o
ifdef CONFIG_KUNIT
obj-$(HYBRID_TESTS) += $(addprefix tests/kunit/, \
	burst_test.o cost_test.o elastic_test.o format_test.o log_test.o map_test.o policy_test.o)
endif
