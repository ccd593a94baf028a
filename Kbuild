# SPDX-License-Identifier: GPL-2.0
# Built in a staging directory: scripts/stage-module.sh links the sources
# there and puts the patched raid5.c and md's private headers in engine/.

ccflags-y := -I$(src)/include -I$(src)/drivers/md/hybrid -I$(src)/engine

# For compat.h.  Stable kernels take such changes, so a version says nothing.
# $(call probe,NAME,FILE,WORDS) defines HAVE_NAME if FILE has WORDS.
probe = $(shell grep -qsw '$(3)' $(2) && echo -DHAVE_$(1))
linux-h := $(srctree)/include/linux
probes := $(call probe,MD_RECOVERY_CP,$(src)/engine/md.h,sector_t[[:space:]]*recovery_cp) \
	$(call probe,MD_RECOVERY_ERROR,$(src)/engine/md.h,MD_RECOVERY_ERROR) \
	$(call probe,MD_SYNC_IO_DEPTH,$(src)/engine/md.h,sync_io_depth) \
	$(call probe,MD_SUBMODULE,$(src)/engine/md.h,md_submodule_head) \
	$(call probe,MD_LLBITMAP,$(src)/engine/md.h,bitmap_id) \
	$(call probe,INT_BAD_SECTORS,$(src)/engine/md.h,int bad_sectors) \
	$(call probe,BITMAP_STARTWRITE,$(src)/engine/md-bitmap.h,startwrite) \
	$(call probe,RAID5_CTX_POOL,$(src)/engine/raid5.h,ctx_pool) \
	$(call probe,BDEV_ROT,$(linux-h)/blkdev.h,bdev_rot) \
	$(call probe,WZEROES_UNMAP,$(linux-h)/blkdev.h,bdev_write_zeroes_unmap_sectors) \
	$(call probe,HRTIMER_SETUP,$(linux-h)/hrtimer.h,hrtimer_setup) \
	$(call probe,WQ_PERCPU,$(linux-h)/workqueue.h,WQ_PERCPU) \
	$(call probe,XOR_GEN,$(linux-h)/raid/xor.h,xor_gen) \
	$(call probe,RAID6_GEN_SYNDROME,$(linux-h)/raid/pq.h,raid6_gen_syndrome) \
	$(call probe,SHOULD_MERGE,$(linux-h)/blk-mq.h,BLK_MQ_F_SHOULD_MERGE) \
	$(call probe,UNSIGNED_MQ_NODE,$(linux-h)/blk-mq.h,unsigned int. unsigned int)
ccflags-y += $(probes)

# HYBRID_MODULE=n leaves the tests alone to be built.
obj-$(or $(HYBRID_MODULE),m) += md-hybrid.o
md-hybrid-y := engine/raid5.o

# $(call layer,FOLDER,FILES), from the lowest up.  Documentation/hacking.md has the picture.
layer = $(patsubst %,drivers/md/hybrid/$(1)/%.o,$(2))
md-hybrid-y += $(patsubst %,lib/%.o,ahead builder columns fingerprint geometry heal merge recompute replay resync \
	ring scan settle source sums zones)
md-hybrid-y += $(call layer,policy,burst choice cost elastic heat stream)
md-hybrid-y += $(call layer,core,core state stats)
md-hybrid-y += $(call layer,dev,create fit home io latency lies member missed owner throttle zero)
md-hybrid-y += $(call layer,sums,cache create load rows sync)
md-hybrid-y += $(call layer,zone,create fill free map state trim)
md-hybrid-y += $(call layer,map,groups map)
md-hybrid-y += $(call layer,log,append copies create dispatch hedge lane load memory offer read recent \
	reclaim scrub segment space summary trim)
md-hybrid-y += $(call layer,journal,create entries epoch range record space)
md-hybrid-y += $(call layer,raid,blank deferred direct engine fence gather heal io locate mend method \
	park read row stripes submit syndrome verify)
md-hybrid-y += $(call layer,meta,checkpoint copy label life returning template worker)
md-hybrid-y += $(call layer,range,range)
md-hybrid-y += $(call layer,recovery,devices force labels life replay source writeback)
md-hybrid-y += $(call layer,migrate,batch collect control goal life readers round size step sweep thread)
md-hybrid-y += $(call layer,request,discard read release request subreq write)
md-hybrid-y += $(call layer,md,array debugfs learn personality plan quiesce reconfigure scrub \
	settings skip sync sysfs tier)

obj-$(HYBRID_TESTS) += tests/testdisk/testdisk.o
tests/testdisk/testdisk-y := $(addprefix tests/testdisk/,disk.o model.o record.o)
ifdef CONFIG_KUNIT
obj-$(HYBRID_TESTS) += $(addprefix tests/kunit/, \
	burst_test.o cost_test.o elastic_test.o format_test.o log_test.o map_test.o offer_test.o policy_test.o \
	range_test.o)
endif
