#include "fs/history/file_log.h"

#include "base/memory.h"

void file_log_clear(struct file_log *log)
{
    buffer_free(&log->asked);
    buffer_free(&log->path);
}

/* A search of one commit. It has succeeded once `dnode` is named. */
struct search {
    struct volume *volume;
    struct head head;
    struct dnode dnode;
    struct signature signature;
    int64_t absent_since;
};

static int try_path(struct search *search, struct slice path, struct error *err)
{
    struct resolved resolved;
    int code = paths_resolve(search->volume, &search->head, path, &resolved, err);
    if (code == 0 && resolved.rest.size == 0) {
        search->dnode = resolved.dnode;
        search->signature = resolved.signature;
        return 0;
    }
    search->absent_since = MAX(search->absent_since, resolved.since);
    dnode_clear(&resolved.dnode);
    return code;
}

static int try_inode(struct search *search, uint64_t ino, struct error *err)
{
    int code = head_load_dnode(search->volume, &search->head, ino, &search->dnode,
                               &search->signature, err);
    if (!paths_is_named(&search->dnode)) {
        dnode_clear(&search->dnode);
    }
    return code == ENOENT ? 0 : code;
}

static int find(struct search *search, struct file_log *log, struct error *err)
{
    int code = try_path(search, buffer_slice(&log->path), err);
    if (code == 0 && !paths_is_named(&search->dnode) && log->ino != 0) {
        code = try_inode(search, log->ino, err);
    }
    if (code == 0 && !paths_is_named(&search->dnode) &&
        !slice_equal(buffer_slice(&log->path), buffer_slice(&log->asked))) {
        code = try_path(search, buffer_slice(&log->asked), err);
    }
    return code;
}

/* Sets the log's path to one that the version has at `head`. Among hard links it stays as it is. */
static int follow_name(const struct search *search, const struct head *head, struct file_log *log,
                       struct error *err)
{
    struct paths paths = paths_at(search->volume, head);
    struct buffer path = {0};
    bool unchanged = false;
    int code = 0;
    for (size_t i = search->dnode.link_count; code == 0 && !unchanged && i-- > 0;) {
        path.size = 0;
        code = paths_of_link(&paths, &search->dnode.links[i], &path, err);
        unchanged = slice_equal(buffer_slice(&path), buffer_slice(&log->path));
    }
    if (code == 0 && path.size > 0) {
        log->path.size = 0;
        paths_normalise(&log->path, buffer_slice(&path));
    }
    buffer_free(&path);
    paths_clear(&paths);
    return code;
}

static int has_version(const struct search *search, const struct head *head, bool *has,
                       struct error *err)
{
    struct signature signature = {0};
    int code = head->inodes != NULL ? head_find_inode(search->volume, head,
                                                      search->dnode.attributes.ino, &signature, err)
                                    : 0;
    *has = signature_equal(&signature, &search->signature);
    return code == ENOENT ? 0 : code;
}

/* Moves `first`, a commit that has the version, back to the oldest such. They are a run, so this is
 * a bisection; it starts with the commit before, which seldom has it. */
static int find_first_holder(const struct search *search, struct head *first, struct error *err)
{
    int code = 0;
    int64_t lacking = 0;
    for (int64_t probe = first->time - 1; code == 0 && probe > lacking;
         probe = lacking + (first->time - lacking) / 2) {
        struct head head;
        bool has = false;
        code = head_load_at(search->volume, probe, &head, err);
        code = code != 0 && code != ENOENT ? code : has_version(search, &head, &has, err);
        if (has) {
            head_clear(first);
            head_copy(first, &head);
        } else {
            lacking = probe;
        }
        head_clear(&head);
    }
    return code;
}

/* A DNode names the commit that made it, but that one may have been pruned or retimed. */
static int load_first_holder(const struct search *search, struct head *first, struct error *err)
{
    int64_t committed = search->dnode.committed;
    int code = head_load_from(search->volume, MIN(committed, search->head.time), first, err);
    /* If the commit being searched has just been pruned, the seek lands after it. Name that commit
     * all the same. */
    if (code == 0 && first->time > search->head.time) {
        head_clear(first);
        head_copy(first, &search->head);
    }
    return code != 0 || first->time == committed ? code : find_first_holder(search, first, err);
}

static int describe(const struct search *search, struct file_log *log, struct file_version *version,
                    struct error *err)
{
    *version = (struct file_version){
        .found = true, .attributes = search->dnode.attributes, .signature = search->signature};
    struct head head = {0};
    int code = 0;
    if (log->absent) {
        code = head_load_from(search->volume, search->head.time + 1, &head, err);
        version->removed = head.time;
        head_clear(&head);
    }
    code = code != 0 ? code : load_first_holder(search, &head, err);
    if (code == 0) {
        version->time = head.time;
        code = follow_name(search, &head, log, err);
    }
    head_clear(&head);
    return code;
}

int file_log_step(struct volume *volume, struct file_log *log, struct file_version *version,
                  struct error *err)
{
    *version = (struct file_version){0};
    struct search search = {.volume = volume};
    int code = head_load_at(volume, log->until, &search.head, err);
    if (code == ENOENT) {
        log->until = 0;
        return 0;
    }
    if (code == 0) {
        code = find(&search, log, err);
    }
    if (code == 0 && paths_is_named(&search.dnode)) {
        code = describe(&search, log, version, err);
    }
    if (code == 0) {
        int64_t since = version->found ? version->time : MIN(search.absent_since, search.head.time);
        log->until = MAX(since - 1, 0);
        log->ino = version->attributes.ino;
        log->absent = !version->found;
    }
    dnode_clear(&search.dnode);
    head_clear(&search.head);
    return code;
}
