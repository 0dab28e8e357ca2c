/* One mutex guards the list and every entry's state. Opening and closing take long, so they run
 * without it, and others who want that volume wait until it is no longer `changing`. */
#include "web/pool.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <utlist.h>

#include "base/log.h"
#include "base/loop.h"
#include "base/memory.h"
#include "client/location.h"

#define VOLUMES_MAX 64
#define SWEEP_MS 250
#define CLOSE_PATIENCE_SWEEPS 12
#define LOCAL_IDLE (1 * NANOS_PER_SECOND)
#define FORGET_AFTER (30 * NANOS_PER_SECOND)

struct pooled {
    struct pool *pool;
    char *id;
    bool past; /* a second, read-only handle of a cluster's volume, which opens with no leader */
    char *store;
    struct varve *handle; /* NULL while closed */
    bool changing;
    bool local;
    bool encrypted;
    bool broken;     /* its session is of no more use */
    unsigned users;  /* loans, and threads that wait for the volume */
    uint64_t used;   /* when a loan last ended */
    uint64_t peeked; /* when pool_peek() last asked */
    int64_t newest;  /* the last commit seen, or 0 */
    uint64_t stamp;  /* of a local store's files when it was closed */

    pthread_rwlock_t committing; /* held for reading from a commit until its loss is counted */
    atomic_uint losses;
    struct pooled *next;
};

struct pool {
    const struct places *places;
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    pthread_t sweeper;
    bool stopping;
    struct pooled *volumes;
};

static uint64_t stamp_of_file(int directory, const char *name)
{
    struct stat status = {0};
    fstatat(directory, name, &status, 0);
    return (uint64_t)status.st_ctim.tv_sec * NANOS_PER_SECOND + status.st_ctim.tv_nsec;
}

/* Returns a value that changes when another process writes to a disk, or opens a local store for
 * writing. */
static uint64_t stamp_of_store(const char *path)
{
    uint64_t stamp = stamp_of_file(AT_FDCWD, path);
    DIR *directory = opendir(path);
    if (directory != NULL) {
        for (struct dirent *entry; (entry = readdir(directory)) != NULL;) {
            stamp += entry->d_name[0] != '.' ? stamp_of_file(dirfd(directory), entry->d_name) : 0;
        }
        closedir(directory);
    }
    return stamp;
}

static void wait_a_sweep(struct pool *pool)
{
    pthread_mutex_unlock(&pool->mutex);
    uv_sleep(SWEEP_MS);
    pthread_mutex_lock(&pool->mutex);
}

static struct pooled *find(struct pool *pool, const char *id, bool past)
{
    struct pooled *volume = pool->volumes;
    while (volume != NULL && (strcmp(volume->id, id) != 0 || volume->past != past)) {
        volume = volume->next;
    }
    return volume;
}

static void pooled_free(struct pooled *volume)
{
    pthread_rwlock_destroy(&volume->committing);
    free(volume->id);
    free(volume->store);
    free(volume);
}

static void begin_change(struct pooled *volume)
{
    volume->changing = true;
    pthread_mutex_unlock(&volume->pool->mutex);
}

static void end_change(struct pooled *volume, struct varve *handle)
{
    pthread_mutex_lock(&volume->pool->mutex);
    volume->handle = handle;
    volume->changing = volume->broken = false;
    pthread_cond_broadcast(&volume->pool->changed);
}

static void close_volume(struct pooled *volume)
{
    struct error err;
    begin_change(volume);
    if (varve_close(volume->handle, &err) != 0) {
        log_warning("%s", err.message);
    }
    volume->stamp = volume->local ? stamp_of_store(volume->store) : 0;
    end_change(volume, NULL);
}

static int open_volume(struct pooled *volume, const char *passphrase, struct error *err)
{
    struct varve_options options = places_options(volume->pool->places);
    options.passphrase = passphrase;
    options.flags |= volume->past ? VARVE_READ_ONLY : 0;
    struct varve *handle = NULL;
    begin_change(volume);
    int code = varve_open(volume->store, &options, &handle, err);
    end_change(volume, handle);
    volume->newest = 0;
    if (code == 0) {
        struct varve_volume described;
        varve_describe(handle, &described);
        volume->local = described.kind != VARVE_CLUSTER;
        volume->encrypted = described.format.encrypted;
    }
    return code;
}

static bool should_close(const struct pooled *volume)
{
    uint64_t idle = uv_hrtime() - volume->used;
    return volume->broken ||
           (!volume->encrypted && idle > (uint64_t)(volume->local ? LOCAL_IDLE : FORGET_AFTER));
}

/* The pool's thread, which closes the volumes that are due. It may release the mutex while it walks
 * the list, because other threads only append to it. */
static void *sweep(void *arg)
{
    struct pool *pool = arg;
    pthread_mutex_lock(&pool->mutex);
    while (!pool->stopping || pool->volumes != NULL) {
        for (struct pooled **link = &pool->volumes; *link != NULL;) {
            struct pooled *volume = *link;
            if (volume->users == 0 && volume->handle != NULL &&
                (pool->stopping || should_close(volume))) {
                close_volume(volume);
            }
            if (volume->users == 0 && volume->handle == NULL &&
                (pool->stopping || uv_hrtime() - volume->peeked > (uint64_t)FORGET_AFTER)) {
                *link = volume->next;
                pooled_free(volume);
            } else {
                link = &volume->next;
            }
        }
        if (!pool->stopping) {
            wait_a_sweep(pool);
        }
    }
    pthread_mutex_unlock(&pool->mutex);
    return NULL;
}

struct pool *pool_new(const struct places *places)
{
    struct pool *pool = NEW(struct pool);
    pool->places = places;
    pthread_mutex_init(&pool->mutex, NULL);
    pthread_cond_init(&pool->changed, NULL);
    loop_start_thread(&pool->sweeper, "sweeper", sweep, pool);
    return pool;
}

void pool_free(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    pool->stopping = true;
    pthread_mutex_unlock(&pool->mutex);
    pthread_join(pool->sweeper, NULL);
    pthread_cond_destroy(&pool->changed);
    pthread_mutex_destroy(&pool->mutex);
    free(pool);
}

/* Finds the volume's entry, or adds one. Takes ownership of `store`. */
static int find_or_add(struct pool *pool, const char *id, bool past, char *store,
                       struct pooled **out, struct error *err)
{
    struct pooled *volume;
    int count;
    LL_COUNT(pool->volumes, volume, count);
    *out = find(pool, id, past);
    if (*out != NULL || count >= VOLUMES_MAX) {
        free(store);
        return *out != NULL ? 0
                            : error_set(err, EMFILE,
                                        "%d volumes are open already; lock some, or wait", count);
    }
    volume = NEW(struct pooled);
    volume->pool = pool;
    volume->id = memory_string(id);
    volume->past = past;
    volume->store = store;
    pthread_rwlock_init(&volume->committing, NULL);
    LL_APPEND(pool->volumes, volume);
    *out = volume;
    return 0;
}

static void await_change(struct pooled *volume)
{
    while (volume->changing) {
        pthread_cond_wait(&volume->pool->changed, &volume->pool->mutex);
    }
}

static struct loan loan_of(struct pooled *volume)
{
    return (struct loan){volume->handle, volume, volume->losses};
}

static int borrow(struct pool *pool, const char *id, bool past, const char *passphrase,
                  struct loan *loan, struct error *err)
{
    char *store;
    int code = places_locate(pool->places, id, &store, err);
    if (code != 0) {
        return code;
    }
    struct pooled *volume;
    pthread_mutex_lock(&pool->mutex);
    code =
        find_or_add(pool, id, past && location_kind(store) == VARVE_CLUSTER, store, &volume, err);
    if (code == 0) {
        volume->users++;
        await_change(volume);
        if (volume->broken && volume->users == 1) {
            close_volume(volume);
        }
        code = volume->handle == NULL ? open_volume(volume, passphrase, err) : 0;
        if (code == 0) {
            *loan = loan_of(volume);
        } else {
            volume->users--;
        }
    }
    pthread_mutex_unlock(&pool->mutex);
    return code;
}

int pool_borrow(struct pool *pool, const char *id, const char *passphrase, struct loan *loan,
                struct error *err)
{
    return borrow(pool, id, false, passphrase, loan, err);
}

int pool_borrow_past(struct pool *pool, const char *id, struct loan *loan, struct error *err)
{
    return pool_borrow_open(pool, id, loan) ? 0 : borrow(pool, id, true, NULL, loan, err);
}

bool pool_borrow_open(struct pool *pool, const char *id, struct loan *loan)
{
    pthread_mutex_lock(&pool->mutex);
    struct pooled *volume = find(pool, id, false);
    bool open = volume != NULL && volume->handle != NULL && !volume->changing && !volume->broken;
    if (open) {
        volume->users++;
        *loan = loan_of(volume);
    }
    pthread_mutex_unlock(&pool->mutex);
    return open;
}

void loan_return(struct loan *loan)
{
    struct pooled *volume = loan->volume;
    if (volume != NULL) {
        struct pool *pool = volume->pool;
        pthread_mutex_lock(&pool->mutex);
        volume->users--;
        volume->used = uv_hrtime();
        pthread_mutex_unlock(&pool->mutex);
    }
    *loan = (struct loan){0};
}

static int close_when_idle(struct pool *pool, const char *id, bool past, struct error *err)
{
    int code = 0;
    pthread_mutex_lock(&pool->mutex);
    struct pooled *volume = find(pool, id, past);
    if (volume != NULL) {
        volume->users++;
        for (int i = 0; i < CLOSE_PATIENCE_SWEEPS && volume->users > 1; i++) {
            wait_a_sweep(pool);
        }
        await_change(volume);
        if (volume->users > 1) {
            code = error_set(err, EBUSY, "%s is in use; let its transfers end, or cancel them", id);
        } else if (volume->handle != NULL) {
            close_volume(volume);
        }
        volume->newest = 0;
        volume->users--;
    }
    pthread_mutex_unlock(&pool->mutex);
    return code;
}

int pool_close(struct pool *pool, const char *id, struct error *err)
{
    int code = close_when_idle(pool, id, true, err);
    return code != 0 ? code : close_when_idle(pool, id, false, err);
}

int loan_present(const struct loan *loan, int64_t *commit, struct error *err)
{
    struct pooled *volume = loan->volume;
    struct varve_moment moment = {0};
    pthread_rwlock_rdlock(&volume->committing);
    int code = varve_find_moment(loan->handle, "now", &moment, err);
    volume->losses += code == EIO;
    pthread_rwlock_unlock(&volume->committing);

    pthread_mutex_lock(&volume->pool->mutex);
    volume->newest = code == 0 ? MAX(volume->newest, moment.commit) : 0;
    /* The volume may have been destroyed, and another made under its name. */
    volume->broken |= code == ENOENT || code == ESTALE;
    pthread_mutex_unlock(&volume->pool->mutex);
    *commit = moment.commit;
    return code;
}

int loan_commit(const struct loan *loan, int64_t *commit, struct error *err)
{
    struct pooled *volume = loan->volume;
    int code = loan_present(loan, commit, err);
    if (code != 0) {
        return code;
    }
    pthread_rwlock_wrlock(&volume->committing);
    bool lost = volume->losses != loan->losses;
    pthread_rwlock_unlock(&volume->committing);
    return lost
               ? error_set(err, EIO, "%s: a change was lost in a failover; check it, and repeat it",
                           volume->id)
               : 0;
}

int pool_peek(struct pool *pool, const char *id, int64_t *commit, struct error *err)
{
    *commit = 0;
    pthread_mutex_lock(&pool->mutex);
    struct pooled *volume = find(pool, id, false);
    if (volume != NULL && !volume->changing && volume->local) {
        volume->peeked = uv_hrtime();
        /* The cached commit is current if the volume is open here, as nobody else can change it
         * then, or if its stamp is unchanged. */
        if (volume->handle != NULL || volume->stamp == stamp_of_store(volume->store)) {
            *commit = volume->newest;
        }
    }
    pthread_mutex_unlock(&pool->mutex);
    if (*commit != 0) {
        return 0;
    }
    struct loan loan = {0};
    int code = pool_borrow(pool, id, NULL, &loan, err);
    code = code != 0 ? code : loan_present(&loan, commit, err);
    loan_return(&loan);
    return code;
}
