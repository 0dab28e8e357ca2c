/* Marks say how much a node holds, so that the survivors of a lost majority can be compared. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct log_mark {
    uint64_t term;    /* of the log's last entry */
    uint64_t index;   /* of that entry */
    uint64_t applied; /* by the store: less after a crash, and more after a copy from a peer */
};

/* Whether `a` is the better one to recover from. If neither is ahead, either will do. */
bool log_mark_is_ahead(struct log_mark a, struct log_mark b);
