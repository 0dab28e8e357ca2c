/* The first frame in each direction of a TLS link: a version, then one byte. The dialler's byte
 * names a channel, and the other end's is its verdict. */
#pragma once

#include "net/link.h"

#define GREETING_VERSION 1
/* Leaves later versions room to say more. */
#define GREETING_MAX 256

enum verdict {
    VERDICT_ACCEPTED = 0,
    VERDICT_UNKNOWN = 1, /* version or channel */
    VERDICT_NOT_A_NODE = 2,
    VERDICT_REVOKED = 3,
    VERDICT_FULL = 4,
};

/* Judges a dialler's greeting, and sets `channel` if it is accepted. */
enum verdict greeting_judge(struct slice frame, const struct credential *peer,
                            enum channel *channel);
/* Returns 0 if the reply accepts the link that was dialled with the key `name`. */
int greeting_read_reply(struct slice frame, const char *name, struct error *err);
/* Returns 0 for VERDICT_ACCEPTED. */
int greeting_explain(enum verdict verdict, const char *name, struct error *err);
