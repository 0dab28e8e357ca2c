#include "tests/sim/planted.h"

#include <string.h>

#include "base/memory.h"
#include "node/engine/sessions/session_records.h"
#include "node/engine/state/space.h"
#include "node/replica/catchup.h"
#include "store/internal.h"
#include "tests/sim/sim.h"
#include "tests/sim/wrap.h"

enum bug {
    BUG_NONE,
    BUG_EARLY_ACK,  /* clients hear that a commit is durable when it has only begun */
    BUG_NO_SYNC,    /* the log acknowledges what it has not synced */
    BUG_NO_DEDUP,   /* a new leader forgets which changes it already has */
    BUG_NO_LEASE,   /* a leader answers for as long as it believes that it leads */
    BUG_NO_RECLAIM, /* clients do not claim their locks again */
    BUG_NO_RESERVE, /* on full disks only new data is refused */
    BUG_PROUD_COPY, /* a copy settles for no index below one that its node has asked for or had */
    BUG_STUBBORN_LEADER,    /* a leader that cannot commit stays for as long as its probes pass */
    BUG_RECOVER_BY_APPLIED, /* `recover` prefers the survivor whose store has applied the most */
};

static const struct {
    const char *name;
    const char *features;
} bugs[] = {
    [BUG_NONE] = {"none", ""},
    [BUG_EARLY_ACK] = {"early-ack", "crashes"},
    [BUG_NO_SYNC] = {"no-sync", "crashes"},
    [BUG_NO_DEDUP] = {"no-dedup", "crashes"},
    [BUG_NO_LEASE] = {"no-lease", "pauses,only"},
    [BUG_NO_RECLAIM] = {"no-reclaim", "crashes"},
    [BUG_NO_RESERVE] = {"no-reserve", "filling"},
    [BUG_PROUD_COPY] = {"proud-copy", "crashes,failing-stores,only"},
    [BUG_STUBBORN_LEADER] = {"stubborn-leader", "lost-frames"},
    [BUG_RECOVER_BY_APPLIED] = {"recover-by-applied", "crashes,recover,only"},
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

WRAP(bool, space_admits, struct engine *engine, enum space_use use, uint64_t unstored)
{
    return (planted == BUG_NO_RESERVE && use != SPACE_FOR_DATA) ||
           __real_space_admits(engine, use, unstored);
}

WRAP(bool, space_admits_segment, struct engine *engine, struct slice segment)
{
    bool admitted = __real_space_admits_segment(engine, segment);
    if (planted == BUG_NO_RESERVE && !admitted) {
        engine->space.submitted += segment.size;
    }
    return admitted || planted == BUG_NO_RESERVE;
}

WRAP(void, store_set_reserve, struct store *store, uint64_t bytes)
{
    uint64_t usual = store_default_reserve(store_host_space(store));
    __real_store_set_reserve(store, planted == BUG_NO_RESERVE ? usual : bytes);
}

/* The highest index that each node's copies have required. A back end outlives its node's crashes,
 * and so stands for the node. */
static struct pride {
    const struct backend *backend;
    uint64_t required;
} prides[FAKE_NODES_MAX];

WRAP(struct fake_cluster *, fake_cluster_new, uint64_t seed, size_t founders)
{
    memset(prides, 0, sizeof prides);
    return __real_fake_cluster_new(seed, founders);
}

WRAP(struct catchup *, catchup_start, const struct peer_context *context, uint64_t required,
     runtime_fn *done, void *arg)
{
    if (planted == BUG_PROUD_COPY) {
        struct pride *pride = prides;
        while (pride->backend != NULL && pride->backend != context->store->backend) {
            pride++;
        }
        required = MAX(required, MAX(pride->required, store_applied(context->store)));
        *pride = (struct pride){context->store->backend, required};
    }
    return __real_catchup_start(context, required, done, arg);
}

WRAP(void, catchup_settle_for, struct catchup *catchup, uint64_t required)
{
    if (planted != BUG_PROUD_COPY) {
        __real_catchup_settle_for(catchup, required);
    }
}

WRAP(const char *, stall_reason_to_abstain, const struct consensus *consensus)
{
    return planted == BUG_STUBBORN_LEADER ? NULL : __real_stall_reason_to_abstain(consensus);
}

WRAP(bool, log_mark_is_ahead, struct log_mark a, struct log_mark b)
{
    return planted == BUG_RECOVER_BY_APPLIED ? a.applied > b.applied
                                             : __real_log_mark_is_ahead(a, b);
}
