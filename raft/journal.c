#include "raft/journal.h"

#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"

#define RETRY_MS 500
#define SEAL_AFTER_MS 1000
#define HUNG_AFTER_MS 15000

struct journal {
    struct log_files *files;
    struct memory_log *log;
    struct worker *worker;
    struct timer *timer; /* watches a write, retries one, or seals after one */
    runtime_fn *written;
    void *arg;
    uint64_t durable;
    /* Damage to the last batch would pass for a torn write, so an idle journal ends with a batch
     * that changes nothing. */
    bool sealed;
    struct error trouble;

    bool writing; /* the worker has the rest */
    struct batch batch;
    uint64_t batch_version;
    struct error outcome;
};

static void write_batch(void *arg)
{
    struct journal *journal = arg;
    journal->outcome.code = log_files_write(journal->files, &journal->batch, &journal->outcome);
}

static void note_outcome(struct journal *journal)
{
    struct memory_log *log = journal->log;
    if (journal->outcome.code != 0) {
        if (journal->trouble.code != journal->outcome.code) {
            log_error("%s: this node acknowledges nothing until it can write its log",
                      journal->outcome.message);
        }
        log->unsaved = MAX(MIN(log->unsaved, journal->batch.from), log->state.first);
        journal->trouble = journal->outcome;
        timer_start(journal->timer, RETRY_MS);
        return;
    }
    if (journal->trouble.code != 0) {
        log_warning("the log can be written again");
        journal->trouble.code = 0;
    }
    journal->sealed = journal->durable == journal->batch_version;
    journal->durable = journal->batch_version;
    timer_start(journal->timer, SEAL_AFTER_MS);
}

static void on_written(void *arg)
{
    struct journal *journal = arg;
    journal->writing = false;
    note_outcome(journal);
    batch_free(&journal->batch);
    if (journal->written != NULL) {
        journal_flush(journal);
        journal->written(journal->arg);
    }
}

static void start_write(struct journal *journal)
{
    batch_take(&journal->batch, journal->log);
    journal->batch_version = journal->log->version;
    journal->writing = true;
    timer_start(journal->timer, HUNG_AFTER_MS);
    worker_submit(journal->worker, write_batch, on_written, journal);
}

static void on_timer(void *arg)
{
    struct journal *journal = arg;
    if (journal->writing) {
        error_format(&journal->trouble, ETIMEDOUT, "a write to the log has not ended after %d s",
                     HUNG_AFTER_MS / 1000);
        log_error("%s: check the disk", journal->trouble.message);
    } else if (journal->trouble.code != 0 || !journal->sealed) {
        start_write(journal);
    }
}

struct journal *journal_new(struct runtime *runtime, struct log_files *files,
                            struct memory_log *log, runtime_fn *written, void *arg)
{
    struct journal *journal = NEW(struct journal);
    journal->files = files;
    journal->log = log;
    journal->worker = worker_new(runtime, "journal");
    journal->timer = timer_new(runtime, on_timer, journal);
    journal->written = written;
    journal->arg = arg;
    journal->durable = log->version;
    timer_start(journal->timer, SEAL_AFTER_MS);
    return journal;
}

void journal_free(struct journal *journal)
{
    journal->written = NULL;
    worker_free(journal->worker);
    if (!journal->sealed && journal->trouble.code == 0) {
        /* Nothing that was acknowledged depends on this write. */
        (void)log_files_save(journal->files, journal->log, NULL);
    }
    timer_free(journal->timer);
    log_files_close(journal->files);
    free(journal);
}

void journal_flush(struct journal *journal)
{
    if (!journal->writing && journal->trouble.code == 0 &&
        journal->log->version != journal->durable) {
        start_write(journal);
    }
}

uint64_t journal_durable(const struct journal *journal)
{
    return journal->durable;
}

const char *journal_trouble(const struct journal *journal)
{
    return journal->trouble.code != 0 ? journal->trouble.message : NULL;
}
