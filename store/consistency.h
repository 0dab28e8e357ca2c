/* Tells a disk that is whole from one in which a commit was cut short. */
#pragma once

#include <stdbool.h>

/* Whether the disk's structure, objects, digests and usage counts all agree, with no regard to its
 * journal. It reads the whole disk, and changes nothing. The caller holds the disk's lock. */
bool consistency_of_disk(const char *path);
