/* The files with several names that a walk has met. Each is forgotten at its last name, so only
 * those that are part seen take memory. All zeros is an empty table. */
#pragma once

#include "client/tree/item.h"

struct links {
    struct linked *table;
};

/* If `item` is a further name of a file, the item of its first name, to which the caller gets a
 * reference. Otherwise NULL. */
struct item *links_meet(struct links *links, struct item *item);
void links_free(struct links *links);
