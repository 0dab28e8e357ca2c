/* The roster: who belongs to a cluster. It changes through the log, one member at a time. */
#pragma once

#include "base/cursor.h"

#define ROSTER_MAX 16
#define MEMBER_NAME_MAX 64
#define MEMBER_ADDRESS_MAX 270

enum member_role {
    MEMBER_VACANT = 1,  /* for a moment, between a node that lost its disk and its return */
    MEMBER_JOINING = 2, /* not heard from yet; it becomes a reader when it is */
    MEMBER_READER = 3,  /* holds a copy, and does not vote */
    MEMBER_VOTER = 4,
};

/* Who a node is. */
struct party {
    uint64_t id;
    uint64_t disk;
};

struct member {
    uint64_t id;
    /* Drawn at random when the node's data directory is made. It tells a node that remembers its
     * promises from one that has lost them. 0 until the member is a reader. */
    uint64_t disk;
    enum member_role role;
    char name[MEMBER_NAME_MAX + 1];
    char address[MEMBER_ADDRESS_MAX + 1];
};

/* All zeros is an empty roster. */
struct roster {
    uint64_t last_id; /* the highest ever used */
    size_t count;
    struct member members[ROSTER_MAX]; /* in the order of their ids */
};

/* Adds a member with no disk. An id of 0 means the next unused one. Refuses an id or an address
 * that is taken, texts that are too long and a full roster. */
int roster_add(struct roster *roster, uint64_t id, const char *name, const char *address,
               enum member_role role, struct error *err);
void roster_remove(struct roster *roster, uint64_t id);
/* NULL if there is no such member. Like strchr, it does not keep `const`. */
struct member *roster_find(const struct roster *roster, uint64_t id);

size_t roster_voters(const struct roster *roster);
bool roster_is_voter(const struct roster *roster, uint64_t id);
/* The highest value that a majority of the voters reach. `values` has one for each member. */
uint64_t roster_majority_value(const struct roster *roster, const uint64_t *values);
/* "joining", "reader" or "voter". */
const char *member_role_name(enum member_role role);

void roster_put(struct buffer *out, const struct roster *roster);
/* Fails the cursor on anything that roster_put() could not have written. */
void roster_read(struct cursor *cursor, struct roster *roster);
