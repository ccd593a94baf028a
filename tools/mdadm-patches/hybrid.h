/* SPDX-License-Identifier: GPL-2.0 */
/* What the patched mdadm calls for the hybrid level.  Included by mdadm.h. */
#ifndef MDADM_HYBRID_H
#define MDADM_HYBRID_H

#define LEVEL_HYBRID	104

struct context;
struct mddev_dev;
struct mdinfo;
struct shape;
struct supertype;

/* hybrid-create.c, in the order of a creation.  Each prints why it fails. */
int hybrid_parse_mirror_size(struct shape *s, const char *text);
int hybrid_check_options(struct shape *s, struct supertype *st);
int hybrid_plan(struct shape *s, struct context *c, struct supertype *st,
		struct mddev_dev *devlist, unsigned long long free_kib);
int hybrid_format(int fd, const char *devname, unsigned long long data_offset,
		  unsigned long long data_size, unsigned long long ctime, int role);

/* hybrid-manage.c */
int hybrid_load_module(void);
int hybrid_is_rebuilding(struct mdinfo *device);
int hybrid_refuses_grow(int mdfd, struct shape *s);
int hybrid_refuses_member(int mdfd, int fd, const char *devname, unsigned long long sectors);
void hybrid_detail(struct mdinfo *sra, int export);
void hybrid_examine(struct supertype *st, char *devname, int export);

/* super1.c */
int super1_lists_as_faulty(struct supertype *st, unsigned int number);

#endif /* MDADM_HYBRID_H */
