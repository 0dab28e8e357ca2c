/* Syncs between two test volumes, with the production pairing and merger but no engine. */
#pragma once

#include "fs/merge/pairing.h"
#include "node/sync/merger.h"
#include "tests/support/test_volume.h"

/* A disk's link to a server. All zeros but for the two volumes has no common past. */
struct test_link {
    struct test_volume *disk;
    struct test_volume *server;
    struct head local;
    struct head remote;
};

void test_link_clear(struct test_link *link);

/* Commits both sides, downloads the server's head, and fills the patch with the disk's changes. */
void test_sync_prepare(struct test_link *link, const struct patch *patch);
/* Gives the server what the patch needs. */
void test_sync_upload(struct test_link *link, const struct patch *patch);
/* Merges the patch into the server, and returns the code. `conflicts` may be NULL. */
int test_sync_merge(struct test_link *link, const struct patch *patch, enum merge_policy policy,
                    uint64_t *conflicts);
/* Makes the disk match the server. */
void test_sync_adopt(struct test_link *link);

/* All of those, and checks that the two trees are sound and equal. Returns the conflicts. */
uint64_t test_sync(struct test_link *link, enum merge_policy policy);
