/* Who is at the other end of a link, as proved by its key. */
#pragma once

#include "base/bytes.h"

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

/* "read", "write", "admin" or "node". */
const char *role_name(enum role role);
bool role_parse(const char *name, enum role *role);

/* Copies the name of a key or a volume into `field`. It must be 1 to CREDENTIAL_NAME_MAX bytes of
 * UTF-8 with no control characters. EINVAL. */
int credential_set_name(char field[CREDENTIAL_NAME_MAX + 1], struct slice name, struct error *err);

/* The identity that a key presents, and from which its secret is derived. */
void credential_encode(struct buffer *out, const struct credential *credential);
int credential_decode(struct slice bytes, struct credential *credential, struct error *err);
