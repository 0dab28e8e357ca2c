#include "node/engine/sessions/locks.h"

#include <utlist.h>

#include "base/memory.h"

/* One owner's ranges neither overlap nor, if their modes are equal, touch. */
struct range {
    uint64_t session;
    struct op_lock lock;
    struct range *prev;
    struct range *next;
};

struct locked_file {
    uint64_t ino;
    struct range *ranges;
    UT_hash_handle hh;
};

bool lock_from_op(const struct op *op, struct op_lock *lock)
{
    bool flock = (op->flags & OP_FLOCK) != 0;
    bool valid = op->mode <= LOCK_MODE_EXCLUSIVE && op->length <= UINT64_MAX - op->offset;
    *lock = (struct op_lock){
        .ino = op->ino,
        .owner = op->owner,
        .start = flock ? 0 : op->offset,
        .end = flock || op->length == 0 ? UINT64_MAX : op->offset + op->length - 1,
        .pid = op->pid,
        .mode = valid ? (enum lock_mode)op->mode : LOCK_MODE_NONE,
        .flock = flock,
    };
    return valid;
}

static struct locked_file *find_file(const struct locks *locks, uint64_t ino)
{
    struct locked_file *file = NULL;
    HASH_FIND(hh, locks->files, &ino, sizeof ino, file);
    return file;
}

static struct range *first_range(const struct locks *locks, uint64_t ino)
{
    const struct locked_file *file = find_file(locks, ino);
    return file != NULL ? file->ranges : NULL;
}

static bool same_owner(const struct range *range, uint64_t session, const struct op_lock *lock)
{
    return range->session == session && range->lock.owner == lock->owner &&
           range->lock.flock == lock->flock;
}

static bool overlap(const struct op_lock *a, const struct op_lock *b)
{
    return a->start <= b->end && b->start <= a->end;
}

static bool touch(const struct op_lock *a, const struct op_lock *b)
{
    return (a->start > 0 && a->start - 1 == b->end) || (b->start > 0 && b->start - 1 == a->end);
}

bool locks_conflict(const struct locks *locks, uint64_t session, const struct op_lock *lock,
                    struct op_lock *other)
{
    if (lock->mode == LOCK_MODE_NONE) {
        return false;
    }
    for (const struct range *range = first_range(locks, lock->ino); range; range = range->next) {
        if (range->lock.flock == lock->flock && !same_owner(range, session, lock) &&
            overlap(&range->lock, lock) &&
            (lock->mode == LOCK_MODE_EXCLUSIVE || range->lock.mode == LOCK_MODE_EXCLUSIVE)) {
            if (other != NULL) {
                *other = range->lock;
                other->pid = range->session == session ? other->pid : 0;
            }
            return true;
        }
    }
    return false;
}

static void add_range(struct locks *locks, struct locked_file *file, uint64_t session,
                      struct op_lock lock)
{
    struct range *range = NEW(struct range);
    range->session = session;
    range->lock = lock;
    DL_PREPEND(file->ranges, range);
    counter_map_add(&locks->counts, session);
}

static void remove_range(struct locks *locks, struct locked_file *file, struct range *range)
{
    counter_map_subtract(&locks->counts, range->session);
    DL_DELETE(file->ranges, range);
    free(range);
}

static void forget_if_unlocked(struct locks *locks, struct locked_file *file)
{
    if (file->ranges == NULL) {
        HASH_DEL(locks->files, file);
        free(file);
    }
}

/* Replaces the range by its parts outside `hole`. */
static void cut_range(struct locks *locks, struct locked_file *file, struct range *range,
                      const struct op_lock *hole)
{
    struct op_lock before = range->lock;
    struct op_lock after = range->lock;
    before.end = hole->start - 1;
    after.start = hole->end + 1;
    if (before.start < hole->start) {
        add_range(locks, file, range->session, before);
    }
    if (after.end > hole->end) {
        add_range(locks, file, range->session, after);
    }
    remove_range(locks, file, range);
}

void locks_set(struct locks *locks, uint64_t session, const struct op_lock *lock)
{
    struct locked_file *file = find_file(locks, lock->ino);
    if (file == NULL) {
        file = NEW(struct locked_file);
        file->ino = lock->ino;
        HASH_ADD(hh, locks->files, ino, sizeof file->ino, file);
    }
    struct op_lock joined = *lock;
    struct range *range = NULL;
    struct range *next = NULL;
    DL_FOREACH_SAFE(file->ranges, range, next) {
        if (!same_owner(range, session, lock)) {
            continue;
        }
        bool overlaps = overlap(&range->lock, lock);
        if (range->lock.mode == lock->mode && (overlaps || touch(&range->lock, lock))) {
            joined.start = MIN(joined.start, range->lock.start);
            joined.end = MAX(joined.end, range->lock.end);
            remove_range(locks, file, range);
        } else if (overlaps) {
            cut_range(locks, file, range, lock);
        }
    }
    if (lock->mode != LOCK_MODE_NONE) {
        add_range(locks, file, session, joined);
    }
    forget_if_unlocked(locks, file);
}

/* One of the owner's ranges that `lock` would change by giving something up, or NULL. */
static const struct range *find_yielding(const struct locks *locks, uint64_t session,
                                         const struct op_lock *lock)
{
    const struct range *range = first_range(locks, lock->ino);
    for (; range != NULL; range = range->next) {
        bool yields = lock->flock ? range->lock.mode != lock->mode : range->lock.mode > lock->mode;
        if (yields && same_owner(range, session, lock) && overlap(&range->lock, lock)) {
            break;
        }
    }
    return range;
}

void locks_yield(struct locks *locks, uint64_t session, const struct op_lock *lock)
{
    const struct range *range = NULL;
    while ((range = find_yielding(locks, session, lock)) != NULL) {
        struct op_lock weaker = *lock;
        weaker.start = MAX(lock->start, range->lock.start);
        weaker.end = MIN(lock->end, range->lock.end);
        weaker.mode = lock->mode < range->lock.mode ? lock->mode : LOCK_MODE_NONE;
        locks_set(locks, session, &weaker);
    }
}

bool locks_would_split(const struct locks *locks, uint64_t session, const struct op_lock *lock)
{
    for (const struct range *range = first_range(locks, lock->ino); range; range = range->next) {
        if (same_owner(range, session, lock) && range->lock.start < lock->start &&
            range->lock.end > lock->end) {
            return true;
        }
    }
    return false;
}

bool locks_any_of_others(const struct locks *locks, uint64_t session, uint64_t ino)
{
    const struct range *range = first_range(locks, ino);
    while (range != NULL && range->session == session) {
        range = range->next;
    }
    return range != NULL;
}

void locks_list_files(const struct locks *locks, uint64_t session, struct counter_map *files)
{
    for (const struct locked_file *file = locks->files; file != NULL; file = file->hh.next) {
        for (const struct range *range = file->ranges; range != NULL; range = range->next) {
            if (range->session == session) {
                counter_map_set(files, file->ino, 1);
            }
        }
    }
}

void locks_drop_file(struct locks *locks, uint64_t session, uint64_t ino)
{
    struct locked_file *file = find_file(locks, ino);
    if (file == NULL) {
        return;
    }
    struct range *range = NULL;
    struct range *next = NULL;
    DL_FOREACH_SAFE(file->ranges, range, next) {
        if (range->session == session) {
            remove_range(locks, file, range);
        }
    }
    forget_if_unlocked(locks, file);
}

void locks_drop_session(struct locks *locks, uint64_t session)
{
    struct locked_file *file = NULL;
    struct locked_file *next = NULL;
    HASH_ITER(hh, locks->files, file, next) {
        locks_drop_file(locks, session, file->ino);
    }
}

void locks_clear(struct locks *locks)
{
    while (locks->counts.entries != NULL) {
        locks_drop_session(locks, locks->counts.entries->key);
    }
}

void locks_encode(struct buffer *out, const struct locks *locks)
{
    for (const struct locked_file *file = locks->files; file != NULL; file = file->hh.next) {
        for (const struct range *range = file->ranges; range != NULL; range = range->next) {
            op_put_lock(out, &range->lock);
        }
    }
}
