#include "net/greeting.h"

#include "base/cursor.h"

enum verdict greeting_judge(struct slice frame, const struct credential *peer,
                            enum channel *channel)
{
    struct cursor cursor = cursor_of(frame);
    uint8_t version = cursor_u8(&cursor);
    uint8_t wanted = cursor_u8(&cursor);
    if (version != GREETING_VERSION || wanted < CHANNEL_CLIENT || wanted > CHANNEL_PEER) {
        return VERDICT_UNKNOWN;
    }
    if (wanted != CHANNEL_CLIENT && peer->role != ROLE_NODE) {
        return VERDICT_NOT_A_NODE;
    }
    *channel = wanted;
    return VERDICT_ACCEPTED;
}

int greeting_read_reply(struct slice frame, const char *name, struct error *err)
{
    struct cursor cursor = cursor_of(frame);
    uint8_t version = cursor_u8(&cursor);
    uint8_t verdict = cursor_u8(&cursor);
    if (version != GREETING_VERSION) {
        return error_set(err, ERROR_FORMAT,
                         "the node speaks link format %u and this release %u: upgrade the older",
                         version, GREETING_VERSION);
    }
    return greeting_explain(cursor.failed ? VERDICT_UNKNOWN : verdict, name, err);
}

int greeting_explain(enum verdict verdict, const char *name, struct error *err)
{
    switch (verdict) {
    case VERDICT_ACCEPTED:
        return 0;
    case VERDICT_NOT_A_NODE:
        return error_set(err, ERROR_WRONG_KEY,
                         "the key '%s' is a client's: only the cluster key can act as a node",
                         name);
    case VERDICT_REVOKED:
        return error_set(err, ERROR_WRONG_KEY,
                         "the key '%s' has been revoked: ask an administrator for a new one", name);
    case VERDICT_FULL:
        return error_set(err, EUSERS,
                         "the node has all the connections that it allows: raise max_connections");
    default:
        return error_set(err, ERROR_FORMAT,
                         "the two ends share no link format or channel: upgrade the older");
    }
}
