#include "fs/history/succession.h"

#include <inttypes.h>
#include <sys/stat.h>

#include "fs/history/paths.h"

/* Any number of saves under one path count as one heir. The next takes a move and another save.
 * Past this many access is refused, since an heir that was not traced may have closed it. */
#define HEIRS_MAX 16
/* More than a path has. Versions from different commits could form a cycle. */
#define ANCESTORS_MAX 4096

struct trace {
    struct volume *volume;
    const struct head *newest;
    succession_visit_fn *visit;
    void *arg;
    struct error *err;
};

/* What is looked for in a commit: a path, or if that is empty an inode. */
struct target {
    struct slice path;
    uint64_t ino;
};

/* An inode as one commit has it. All zeros is none. */
struct sighting {
    struct head head;
    struct dnode dnode;
};

static void sighting_clear(struct sighting *sighting)
{
    head_clear(&sighting->head);
    dnode_clear(&sighting->dnode);
}

/* Sets `found`, and replaces the sighting if the commit has the target. */
static int look(const struct trace *trace, const struct head *head, struct target target,
                struct sighting *sighting, bool *found)
{
    struct resolved resolved = {0};
    int code =
        target.path.size > 0
            ? paths_resolve(trace->volume, head, target.path, &resolved, trace->err)
            : head_load_dnode(trace->volume, head, target.ino, &resolved.dnode, NULL, trace->err);
    *found = code == 0 && resolved.rest.size == 0 && paths_is_named(&resolved.dnode);
    if (*found) {
        struct sighting newer = {.dnode = resolved.dnode};
        head_copy(&newer.head, head);
        sighting_clear(sighting);
        *sighting = newer;
    } else {
        dnode_clear(&resolved.dnode);
    }
    return code == ENOENT ? 0 : code;
}

/* Moves the sighting on to the last commit that has the target. If the target came and went more
 * than once, that is the end of one of its stays. */
static int advance(const struct trace *trace, struct target target, struct sighting *sighting)
{
    bool found = false;
    int code = look(trace, trace->newest, target, sighting, &found);
    int64_t absent = trace->newest->time;
    /* The very next commit is tried first: a directory mostly goes together with its files. */
    for (bool first = true; code == 0 && sighting->head.time < absent; first = false) {
        struct head probe;
        code = head_load_from(trace->volume, sighting->head.time + 1, &probe, trace->err);
        int64_t next = probe.time;
        if (code != 0 || next >= absent) {
            head_clear(&probe);
            break;
        }
        if (!first) {
            head_clear(&probe);
            code = head_load_at(trace->volume, next + (absent - next) / 2, &probe, trace->err);
        }
        code = code != 0 ? code : look(trace, &probe, target, sighting, &found);
        absent = found ? absent : probe.time;
        head_clear(&probe);
    }
    return code;
}

/* Returns whether the inode is living. */
static bool report(const struct trace *trace, const struct sighting *last, bool ancestor,
                   bool of_heir)
{
    struct succession_item item = {last->dnode.attributes, last->head.time >= trace->newest->time,
                                   ancestor, of_heir};
    trace->visit(trace->arg, &item);
    return item.living;
}

/* Reports the directories above an inode that is gone, up to the first that is living. */
static int report_ancestors(const struct trace *trace, const struct sighting *gone, bool of_heir)
{
    struct sighting above = {0};
    const struct sighting *below = gone;
    int code = 0;
    for (size_t count = 0; code == 0; count++, below = &above) {
        struct target parent = {.ino = below->dnode.links[0].parent};
        bool found = false;
        code = look(trace, &below->head, parent, &above, &found);
        if (code == 0 && (!found || count == ANCESTORS_MAX)) {
            code = error_set(trace->err, ELOOP, "inode %" PRIu64 " has no way to the root",
                             gone->dnode.attributes.ino);
        }
        code = code != 0 ? code : advance(trace, parent, &above);
        if (code == 0 && report(trace, &above, true, of_heir)) {
            break;
        }
    }
    sighting_clear(&above);
    return code;
}

/* Finds the last inode to hold the path that `named` has. Leaves `heir` empty if that is the same
 * inode, or of another type. */
static int find_heir(const struct trace *trace, const struct sighting *named, struct sighting *heir)
{
    struct paths paths = paths_at(trace->volume, &named->head);
    struct buffer path = {0};
    int code = paths_of_dnode(&paths, &named->dnode, &path, trace->err);
    head_copy(&heir->head, &named->head);
    code = code != 0 ? code : advance(trace, (struct target){.path = buffer_slice(&path)}, heir);
    const struct attributes *old = &named->dnode.attributes;
    const struct attributes *new = &heir->dnode.attributes;
    if (new->ino == old->ino || (new->mode &S_IFMT) != (old->mode & S_IFMT)) {
        sighting_clear(heir);
    }
    buffer_free(&path);
    paths_clear(&paths);
    return code;
}

/* Reports one inode of the succession, and replaces `first` with its heir or with none. */
static int trace_inode(const struct trace *trace, struct sighting *first, bool of_heir)
{
    struct sighting last = {0};
    struct sighting heir = {0};
    head_copy(&last.head, &first->head);
    dnode_copy(&last.dnode, &first->dnode);
    int code = advance(trace, (struct target){.ino = first->dnode.attributes.ino}, &last);
    if (code == 0 && !report(trace, &last, false, of_heir)) {
        code = report_ancestors(trace, &last, of_heir);
        code = code != 0 ? code : find_heir(trace, &last, &heir);
        /* Some editors move the old file aside before they write the new one and delete the old. */
        if (code == 0 && !paths_is_named(&heir.dnode)) {
            code = find_heir(trace, first, &heir);
        }
    }
    sighting_clear(&last);
    sighting_clear(first);
    *first = heir;
    return code;
}

int succession_trace(struct volume *volume, const struct head *then, const struct head *newest,
                     uint64_t ino, succession_visit_fn *visit, void *arg, struct error *err)
{
    const struct trace trace = {volume, newest, visit, arg, err};
    struct sighting holder = {0};
    bool found = false;
    int code = look(&trace, then, (struct target){.ino = ino}, &holder, &found);
    if (code == 0 && !found) {
        code = error_set(err, ESTALE, "there is no inode %" PRIu64, ino);
    }
    for (size_t heirs = 0; code == 0 && heirs <= HEIRS_MAX && paths_is_named(&holder.dnode);
         heirs++) {
        code = trace_inode(&trace, &holder, heirs > 0);
    }
    if (code == 0 && paths_is_named(&holder.dnode)) {
        code = error_set(err, EACCES, "inode %" PRIu64 " has more than %d heirs", ino, HEIRS_MAX);
    }
    sighting_clear(&holder);
    return code;
}
