#include "tests/sim/planted.h"

#include <string.h>

#include "base/memory.h"
#include "node/engine/sessions/session_records.h"
#include "tests/sim/sim.h"
#include "tests/sim/wrap.h"

enum bug {
    BUG_NONE,
    BUG_EARLY_ACK,  /* clients hear that a commit is durable when it has only begun */
    BUG_NO_SYNC,    /* the log acknowledges what it has not synced */
    BUG_NO_DEDUP,   /* a new leader forgets which changes it already has */
    BUG_NO_LEASE,   /* a leader answers for as long as it believes that it leads */
    BUG_NO_RECLAIM, /* clients do not claim their locks again */
};

static const struct {
    const char *name;
    const char *features;
} bugs[] = {
    [BUG_NONE] = {"none", ""},
    [BUG_EARLY_ACK] = {"early-ack", "crashes"},
    [BUG_NO_SYNC] = {"no-sync", "crashes"},
    [BUG_NO_DEDUP] = {"no-dedup", "crashes"},
    [BUG_NO_LEASE] = {"no-lease", "pauses"},
    [BUG_NO_RECLAIM] = {"no-reclaim", "crashes"},
};

static enum bug planted;

bool plant(const char *bug, struct scenario *scenario)
{
    for (size_t i = 0; i < COUNT_OF(bugs); i++) {
        if (strcmp(bug, bugs[i].name) == 0) {
            planted = (enum bug)i;
            return scenario_parse(bugs[i].features, scenario);
        }
    }
    return false;
}

void planted_remove(void)
{
    planted = BUG_NONE;
}

/* The fake world's own, and the file that was opened last. */
static struct file_io_ops careful;
static const struct file_io_handle *newest;

static int note_open(struct file_io *disk, const char *name, struct file_io_handle **file,
                     struct error *err)
{
    int code = careful.open(disk, name, file, err);
    newest = code == 0 ? *file : newest;
    return code;
}

/* A file's first sync is real, so that what goes missing is entries, not a whole file. */
static int skip_sync(struct file_io_handle *file, struct error *err)
{
    bool first = file == newest;
    newest = first ? NULL : newest;
    return first ? careful.sync(file, err) : 0;
}

WRAP(struct file_io *, fake_disk, struct fake_process *process)
{
    static struct file_io_ops careless;
    struct file_io *disk = __real_fake_disk(process);
    if (planted == BUG_NO_SYNC && disk->ops != &careless) {
        careful = *disk->ops;
        careless = careful;
        careless.open = note_open;
        careless.sync = skip_sync;
        disk->ops = &careless;
    }
    return disk;
}

WRAP(void, session_records_freeze, struct session_table *table, struct packer *packer)
{
    __real_session_records_freeze(table, packer);
    SESSION_TABLE_FOREACH(table, session) {
        if (planted == BUG_EARLY_ACK && session->connection != NULL) {
            session->progress.committed = session->frozen;
            connection_notify(session->connection, slice_of(NULL, 0));
        }
    }
}

WRAP(int, reply_cache_decode, struct slice bytes, struct reply_cache *replies, struct error *err)
{
    int code = __real_reply_cache_decode(bytes, replies, err);
    if (planted == BUG_NO_DEDUP) {
        reply_cache_forget(replies, UINT64_MAX);
        replies->applied = 0;
    }
    return code;
}

WRAP(bool, consensus_leased, const struct consensus *consensus)
{
    return planted == BUG_NO_LEASE || __real_consensus_leased(consensus);
}

WRAP(void, locks_encode, struct buffer *out, const struct locks *locks)
{
    if (planted != BUG_NO_RECLAIM) {
        __real_locks_encode(out, locks);
    }
}
