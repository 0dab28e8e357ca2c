/* Who is at the other end of a link, as proved by its key. */
#pragma once

#include <stdint.h>

#define CREDENTIAL_NAME_MAX 64

/* Each role may do all that the ones before it may. */
enum role {
    ROLE_READ = 1,
    ROLE_WRITE = 2,
    ROLE_ADMIN = 3,
    ROLE_NODE = 4, /* holds the cluster key */
};

struct credential {
    uint64_t id; /* random; what a revocation names */
    enum role role;
    char name[CREDENTIAL_NAME_MAX + 1];
    char volume[CREDENTIAL_NAME_MAX + 1]; /* empty for all volumes */
};
