/* The configuration: who belongs to a cluster. It changes through the log, one member at a time. */
#pragma once

#include "base/cursor.h"

#define MEMBERS_MAX 16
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

/* All zeros is an empty configuration. */
struct cluster_config {
    uint64_t last_id; /* the highest ever used */
    size_t count;
    struct member members[MEMBERS_MAX]; /* in the order of their ids */
};

/* Adds a member with no disk. An id of 0 means the next unused one. Refuses an id or an address
 * that is taken, texts that are too long and a full configuration. */
int cluster_config_add(struct cluster_config *config, uint64_t id, const char *name,
                       const char *address, enum member_role role, struct error *err);
void cluster_config_remove(struct cluster_config *config, uint64_t id);
/* NULL if there is no such member. Like strchr, it does not keep `const`. */
struct member *cluster_config_find(const struct cluster_config *config, uint64_t id);

size_t cluster_config_voters(const struct cluster_config *config);
bool cluster_config_is_voter(const struct cluster_config *config, uint64_t id);
/* The highest value that a majority of the voters reach. `values` has one for each member. */
uint64_t cluster_config_majority_value(const struct cluster_config *config, const uint64_t *values);
/* "joining", "reader" or "voter". */
const char *member_role_name(enum member_role role);

void cluster_config_put(struct buffer *out, const struct cluster_config *config);
/* Fails the cursor on anything that cluster_config_put() could not have written. */
void cluster_config_read(struct cursor *cursor, struct cluster_config *config);
