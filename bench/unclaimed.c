// SPDX-License-Identifier: GPL-2.0
/*
 * unclaimed DEVICE: fail if the kernel has given it, or a partition of it, to
 * anyone.  Only an exclusive open, which a shell cannot make, shows the likes
 * of ZFS, btrfs's further devices and mounts in other namespaces.
 */
#include <fcntl.h>
#include <stdio.h>

int main(int argc, char **argv)
{
	if (argc != 2) {
		fputs("usage: unclaimed DEVICE\n", stderr);
		return 2;
	}
	if (open(argv[1], O_RDONLY | O_EXCL) < 0) {
		perror("an exclusive open failed");
		return 1;
	}
	return 0;
}
