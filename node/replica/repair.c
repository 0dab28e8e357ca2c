/* Reports gather in a set. A round takes them all, and asks each peer in turn for those that are
 * still damaged, a batch at a time. A request is answered by the first round that starts after it
 * was made, or by the one before if that had taken every report.
 *
 * What no peer can supply is dropped, to be reported again by the next reader or scrub. A peer that
 * did not answer may have it, though, and a failed request can cost a client its changes. So while
 * requests wait, such a round is run again a few times. */
#include "node/replica/repair.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "base/log.h"
#include "base/memory.h"
#include "node/replica/peer_caller.h"
#include "store/backend/sorted_map.h"
#include "store/copy/copy.h"

#define PATIENCE_MS 5000
/* Reports come from other threads, which cannot wake the loop. */
#define POLL_MS 500
#define REPEATS_MAX 3
#define REPORTS_MEMORY_MAX (8 * MIB)

struct waiter {
    engine_env_done_fn *done;
    void *arg;
    struct waiter *prev, *next;
};

struct repair {
    struct peer_context context;
    runtime_fn *rebuild;
    struct peer_caller *caller;
    struct worker *worker;
    struct timer *timer;
    struct repair_stats stats;
    int64_t aside_since; /* 0 unless the store needs a copy */
    bool stopping;

    pthread_mutex_t lock;
    struct sorted_map reports; /* volume and signature to struct object_name */
    struct waiter *next_waiters;

    /* The round, if `names` is set. The peer whose turn it is has been asked for the first `asked`.
     */
    struct waiter *waiters;
    struct object_name *names;
    size_t count;
    size_t asked;
    const char *address;
    bool peer_failed;
    unsigned repeats;

    /* A batch on the worker. */
    struct blob *reply;
    bool mended[REPAIR_BATCH_MAX];
    size_t answered;
    int code;
    struct error failure;
};

static void on_damage(void *arg, uint32_t volume, const struct signature *signature)
{
    struct repair *repair = arg;
    struct object_name name = {volume, *signature};
    struct buffer key = {0};
    buffer_put_u32(&key, volume);
    signature_put(&key, signature);
    pthread_mutex_lock(&repair->lock);
    if (repair->reports.bytes < REPORTS_MEMORY_MAX) {
        sorted_map_put(&repair->reports, buffer_slice(&key), slice_of(&name, sizeof name));
    }
    pthread_mutex_unlock(&repair->lock);
    buffer_free(&key);
}

static void answer_waiters(struct waiter **list, const struct error *failure)
{
    struct waiter *waiter = *list;
    *list = NULL;
    while (waiter != NULL) {
        struct waiter *next = waiter->next;
        waiter->done(waiter->arg, failure);
        free(waiter);
        waiter = next;
    }
}

static void end_round(struct repair *repair)
{
    struct error failure;
    size_t lost = repair->count;
    bool repeat =
        lost > 0 && repair->peer_failed && repair->waiters != NULL && repair->repeats < REPEATS_MAX;
    repair->peer_failed = false;
    repair->repeats = repeat ? repair->repeats + 1 : 0;
    if (repeat) {
        timer_start(repair->timer, POLL_MS);
        return;
    }
    if (lost > 0) {
        char text[SIGNATURE_TEXT_SIZE];
        error_format(&failure, ERROR_DAMAGED,
                     "no other node has a good copy of object %s%s: run `varve check`",
                     signature_format(&repair->names[0].signature, text),
                     lost > 1 ? " and others" : "");
        log_error("%s", failure.message);
    }
    repair->stats.failed += lost;
    free(repair->names);
    repair->names = NULL;
    repair->count = 0;
    timer_start(repair->timer, repair->next_waiters != NULL ? 0 : POLL_MS);
    answer_waiters(&repair->waiters, lost > 0 ? &failure : NULL);
}

static size_t batch_size(const struct repair *repair)
{
    return MIN(repair->count - repair->asked, REPAIR_BATCH_MAX);
}

static void ask_next(struct repair *repair)
{
    while (repair->asked == repair->count) {
        repair->asked = 0;
        repair->address = peer_caller_turn(repair->caller);
        if (repair->address == NULL) {
            end_round(repair);
            return;
        }
    }
    struct buffer request = {0};
    object_repair_request(repair->names + repair->asked, batch_size(repair), &request);
    peer_caller_ask(repair->caller, buffer_slice(&request));
    buffer_free(&request);
}

static void give_up_on_peer(struct repair *repair, const struct error *failure)
{
    log_warning("cannot repair from %s: %s", repair->address, failure->message);
    repair->peer_failed = true;
    repair->asked = repair->count;
    ask_next(repair);
}

static void store_batch(void *arg)
{
    struct repair *repair = arg;
    repair->code = object_repair_accept(repair->context.store, blob_slice(repair->reply),
                                        repair->names + repair->asked, batch_size(repair),
                                        repair->mended, &repair->answered, &repair->failure);
}

/* Takes the mended objects off the round's list, and returns how many they were. */
static size_t strike_mended(struct repair *repair)
{
    struct object_name *batch = repair->names + repair->asked;
    size_t kept = 0;
    for (size_t i = 0; i < repair->answered; i++) {
        if (!repair->mended[i]) {
            batch[kept++] = batch[i];
        }
    }
    memmove(batch + kept, batch + repair->answered,
            (repair->count - repair->asked - repair->answered) * sizeof *batch);
    repair->asked += kept;
    repair->count -= repair->answered - kept;
    return repair->answered - kept;
}

static void after_batch(void *arg)
{
    struct repair *repair = arg;
    blob_unref(repair->reply);
    if (repair->stopping) {
        return;
    }
    if (repair->code != 0) {
        give_up_on_peer(repair, &repair->failure);
        return;
    }
    size_t mended = strike_mended(repair);
    if (mended > 0) {
        log_warning("repaired %zu damaged object%s from %s", mended, mended > 1 ? "s" : "",
                    repair->address);
    }
    repair->stats.repaired += mended;
    ask_next(repair);
}

static void on_answer(void *arg, struct blob *reply, const struct error *failure)
{
    struct repair *repair = arg;
    if (failure != NULL) {
        give_up_on_peer(repair, failure);
        return;
    }
    repair->reply = blob_ref(reply);
    worker_submit(repair->worker, store_batch, after_batch, repair);
}

static void take_reports(struct repair *repair)
{
    pthread_mutex_lock(&repair->lock);
    SORTED_MAP_FOREACH(report, &repair->reports) {
        memcpy(ARRAY_PUSH(repair->names, repair->count), report->value.data, sizeof *repair->names);
    }
    sorted_map_clear(&repair->reports);
    pthread_mutex_unlock(&repair->lock);
}

/* Reports keep until the copy has finished. Requests fail only once the node has had time to stop
 * serving, so that their clients are sent elsewhere rather than given an error. */
static void stand_aside(struct repair *repair)
{
    int64_t now = runtime_now(repair->context.runtime);
    if (store_index_damaged(repair->context.store)) {
        if (repair->aside_since == 0) {
            log_error("the store's index is damaged: it will be rebuilt with the help of a peer");
        }
        repair->rebuild(repair->context.arg);
    }
    repair->aside_since = repair->aside_since != 0 ? repair->aside_since : now;
    if (now - repair->aside_since >= POLL_MS * NANOS_PER_MS) {
        struct error failure;
        error_format(&failure, ERROR_NOT_LEADER, "this node is rebuilding its store from a peer");
        answer_waiters(&repair->next_waiters, &failure);
    }
}

static void on_timer(void *arg)
{
    struct repair *repair = arg;
    if (repair->repeats > 0) {
        repair->asked = repair->count;
        ask_next(repair);
        return;
    }
    timer_start(repair->timer, POLL_MS);
    struct store *store = repair->context.store;
    if (store_needs_copy(store)) {
        stand_aside(repair);
        return;
    }
    repair->aside_since = 0;
    take_reports(repair);
    if (repair->count == 0) {
        answer_waiters(&repair->next_waiters, NULL);
        return;
    }
    timer_stop(repair->timer);
    repair->waiters = repair->next_waiters;
    repair->next_waiters = NULL;
    repair->asked = repair->count;
    ask_next(repair);
}

struct repair *repair_new(const struct peer_context *context, runtime_fn *rebuild)
{
    struct repair *repair = NEW(struct repair);
    repair->context = *context;
    repair->rebuild = rebuild;
    repair->caller = peer_caller_new(context, PATIENCE_MS, on_answer, repair);
    repair->worker = worker_new(context->runtime, "repair");
    repair->timer = timer_new(context->runtime, on_timer, repair);
    pthread_mutex_init(&repair->lock, NULL);
    store_watch_damage(context->store, on_damage, repair);
    timer_start(repair->timer, POLL_MS);
    return repair;
}

void repair_cancel(struct repair *repair)
{
    struct error failure;
    error_format(&failure, ECANCELED, "the node is stopping");
    while (repair->waiters != NULL || repair->next_waiters != NULL) {
        answer_waiters(&repair->waiters, &failure);
        answer_waiters(&repair->next_waiters, &failure);
    }
}

void repair_free(struct repair *repair)
{
    repair->stopping = true;
    worker_free(repair->worker);
    repair_cancel(repair);
    store_watch_damage(repair->context.store, NULL, NULL);
    timer_free(repair->timer);
    peer_caller_free(repair->caller);
    sorted_map_clear(&repair->reports);
    pthread_mutex_destroy(&repair->lock);
    free(repair->names);
    free(repair);
}

void repair_request(struct repair *repair, engine_env_done_fn *done, void *arg)
{
    struct waiter *waiter = NEW(struct waiter);
    *waiter = (struct waiter){.done = done, .arg = arg};
    pthread_mutex_lock(&repair->lock);
    bool all_taken = repair->reports.bytes == 0;
    pthread_mutex_unlock(&repair->lock);
    struct waiter **list =
        repair->names != NULL && all_taken ? &repair->waiters : &repair->next_waiters;
    DL_APPEND(*list, waiter);
    if (repair->names == NULL) {
        timer_start(repair->timer, 0);
    }
}

struct repair_stats repair_stats(const struct repair *repair)
{
    return repair->stats;
}
