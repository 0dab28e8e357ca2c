/* The life of a consensus, its clock, and the owner's view of the log. */
#include <assert.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "raft/internal.h"

#define FILES_PER_COMPACTION 4
/* A commit waits this long for an entry to travel with, before it is announced on its own. */
#define NOTICE_DELAY_MS 2

#define REJOIN_ADVICE                                                                              \
    "empty this node's data directory and start it again, to copy the data from the others"

struct consensus_settings consensus_default_settings(void)
{
    return (struct consensus_settings){.election_timeout_ms = 300, .compaction_bytes = 16 * MIB};
}

const char *consensus_log_trouble(const struct consensus *self)
{
    if (core_role(self->core) == CORE_STOPPED) {
        return "its log contradicts the leader's: " REJOIN_ADVICE;
    }
    return journal_trouble(self->journal);
}

const char *consensus_trouble(const struct consensus *self)
{
    if (consensus_log_trouble(self) != NULL) {
        return consensus_log_trouble(self);
    }
    if (self->progress.trouble[0] != '\0') {
        return self->progress.trouble;
    }
    return consensus_now(self) < self->abstain_until ? self->abstention : NULL;
}

static void on_core_message(void *arg, struct rpc *message)
{
    struct consensus *self = arg;
    if (message->type != RPC_APPEND && message->type != RPC_SNAPSHOT) {
        follow_hold(self, message);
        return;
    }
    struct peer *peer = peers_find(self, message->to.id);
    if (peer != NULL) {
        replication_direct(peer, message);
    }
}

static void note_commits(struct consensus *self)
{
    /* Ignore a new leader's commit index until it is active. On election, a sole voter's c-raft
     * commits all the entries that it was started with, even those not yet on disk. */
    if (core_role(self->core) != CORE_LEADER || lead_is_active(self)) {
        self->committed = MAX(self->committed, core_committed(self->core));
    }
    self->committed = MAX(self->committed, self->log.state.snapshot_index);
}

static void send_entries(struct consensus *self, bool notify)
{
    if (replication_pump(self, notify) && !self->notice_due) {
        self->notice_due = true;
        timer_start(self->notice_timer, NOTICE_DELAY_MS);
    }
}

void consensus_settle(struct consensus *self)
{
    follow_take_offer(self);
    core_advance(self->core, journal_durable(self->journal), self->progress.synced);
    note_commits(self);
    peers_update(self);
    membership_update(self);
    peers_update(self);
    lead_update(self);
    health_confirm(self);
    journal_flush(self->journal);
    follow_release(self);
    send_entries(self, false);
    self->context.changed(self->context.arg);
}

void consensus_settle_soon(struct consensus *self)
{
    timer_start(self->settle_timer, 0);
}

static void on_settle(void *arg)
{
    consensus_settle(arg);
}

static void on_notice(void *arg)
{
    struct consensus *self = arg;
    self->notice_due = false;
    send_entries(self, true);
}

static void on_tick(void *arg)
{
    struct consensus *self = arg;
    timer_start(self->tick_timer, core_tick_ms(&self->settings));
    if (!follow_may_stand(self)) {
        core_put_off_election(self->core);
    }
    core_tick(self->core);
    peers_tick(self);
    health_probe(self, false);
    health_log_changes(self);
    stall_tick(self);
    consensus_settle(self);
}

static int check_owner(struct consensus *self, struct log_files *files, uint64_t applied,
                       struct error *err)
{
    struct memory_log *log = &self->log;
    const char *path = self->context.disk->path;
    if (log->state.id != 0 && log->state.id != self->settings.id) {
        return error_set(err, EINVAL,
                         "%s belongs to node %" PRIu64 ", and this is node %" PRIu64
                         ": give each node a data directory of its own",
                         path, log->state.id, self->settings.id);
    }
    if (log->state.id != 0) {
        return 0;
    }
    if (applied > 0) {
        return error_set(err, EINVAL, "%s holds no log, but the store has data: " REJOIN_ADVICE,
                         path);
    }
    memory_log_set_identity(log, self->settings.id, runtime_random(self->context.runtime) | 1, 0);
    return log_files_save(files, log, err);
}

static int open_journal(struct consensus *self, uint64_t applied, struct error *err)
{
    struct runtime *runtime = self->context.runtime;
    size_t file_size = MAX(self->settings.compaction_bytes / FILES_PER_COMPACTION, 4 * BLOCK_SIZE);
    struct log_files *files = NULL;
    struct error cause;
    int code = log_files_open(self->context.disk, file_size, runtime_random(runtime), &self->log,
                              &files, &cause);
    if (code != 0) {
        return error_set(err, code, "%s%s", cause.message,
                         code == ERROR_DAMAGED ? ": " REJOIN_ADVICE : "");
    }
    code = check_owner(self, files, applied, err);
    if (code == 0) {
        log_files_keep_spares(files, FILES_PER_COMPACTION);
    }
    if (code != 0) {
        log_files_close(files);
        return code;
    }
    self->journal = journal_new(runtime, files, &self->log, on_settle, self);
    return 0;
}

int consensus_open(const struct consensus_context *context,
                   const struct consensus_settings *settings, uint64_t applied,
                   struct consensus **consensus, struct error *err)
{
    assert(settings->id != 0 && settings->election_timeout_ms >= 10);
    struct consensus *self = NEW(struct consensus);
    self->context = *context;
    self->settings = *settings;
    memory_log_init(&self->log);
    int code = open_journal(self, applied, err);
    if (code != 0) {
        memory_log_free(&self->log);
        free(self);
        return code;
    }
    struct runtime *runtime = context->runtime;
    self->progress.applied = applied;
    self->progress.synced = FOUNDING_INDEX;
    self->committed = self->log.state.snapshot_index;
    self->started_at = self->led_at = runtime_now(runtime);
    /* Vote for nobody for one election timeout: this node may have promised that just before it
     * last stopped. */
    self->promised_until = self->started_at + election_nanos(self);
    self->core = core_new(runtime, &self->log, &self->settings, on_core_message, self);
    self->tick_timer = timer_new(runtime, on_tick, self);
    self->settle_timer = timer_new(runtime, on_settle, self);
    self->notice_timer = timer_new(runtime, on_notice, self);
    timer_start(self->tick_timer, 0);
    *consensus = self;
    return 0;
}

void consensus_free(struct consensus *self)
{
    core_free(self->core);
    journal_free(self->journal);
    follow_free(self);
    peers_free(self);
    timer_free(self->tick_timer);
    timer_free(self->settle_timer);
    timer_free(self->notice_timer);
    memory_log_free(&self->log);
    free(self);
}

struct consensus_status consensus_status(const struct consensus *self)
{
    const struct leadership *leadership = &self->leadership;
    struct consensus_status view = {
        .term = self->log.state.term,
        .barrier = lead_is_serving(self) ? leadership->barrier : 0,
        .first = self->log.state.first,
        .committed = self->committed,
        .sync_wanted = core_snapshot_wanted(self->core),
        .fetch_wanted =
            journal_durable(self->journal) >= self->shed_version ? self->offer_index : 0,
        .stalled = leadership->stalled,
    };
    if (leadership->term != 0 && !leadership->resigned) {
        view.leader = self->settings.id;
    } else if (consensus_now(self) < self->leader_until) {
        view.leader = self->leader;
    }
    return view;
}

uint64_t consensus_submit(struct consensus *self, struct blob *data)
{
    assert(lead_is_serving(self) && blob_slice(data).size <= ENTRY_MAX_SIZE);
    core_submit(self->core, data);
    blob_unref(data);
    journal_flush(self->journal);
    send_entries(self, false);
    return memory_log_last(&self->log);
}

struct blob *consensus_read(const struct consensus *self, uint64_t index, struct slice *data)
{
    const struct log_entry *entry = memory_log_entry(&self->log, index);
    assert(entry != NULL && index <= self->committed);
    bool ours = entry->kind != ENTRY_DATA;
    *data = ours ? slice_of(NULL, 0) : entry->bytes;
    return ours ? NULL : blob_ref(entry->owner);
}

void consensus_set_progress(struct consensus *self, const struct consensus_progress *progress)
{
    uint64_t synced = MAX(progress->synced, FOUNDING_INDEX);
    bool matters = synced != self->progress.synced ||
                   strcmp(progress->trouble, self->progress.trouble) != 0 ||
                   (progress->applied != self->progress.applied && self->held != NULL);
    self->progress = *progress;
    self->progress.synced = synced;
    if (matters) {
        consensus_settle_soon(self);
    }
}

const struct cluster_config *consensus_config(const struct consensus *self)
{
    return self->log.config.count > 0 ? &self->log.config : &self->settings.founders;
}
