/* The types that a store shares with its back ends. */
#pragma once

#include "base/bytes.h"
#include "base/cursor.h"
#include "base/error.h"

enum store_mode {
    STORE_READ_ONLY,
    STORE_READ_WRITE,
    STORE_CREATE,     /* read and write, making the store if it is missing */
    STORE_CREATE_NEW, /* the same, but EEXIST if anything is there */
    STORE_REPLICA,    /* as STORE_CREATE, but a damaged index opens, for store_needs_copy() */
};

enum scan_order {
    SCAN_ASCENDING,
    SCAN_DESCENDING,
};

/* Returns false to end the scan. */
typedef bool store_record_fn(void *arg, struct slice key, struct slice value);

struct store_space {
    uint64_t total;
    uint64_t available;
};
