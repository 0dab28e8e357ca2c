/* Neighbouring commits share nearly everything, so a cache of finished objects makes each cost what
 * it changed. Damage below a DNode is named through that DNode. Damage to a DNode or to the inode
 * table takes a search of the commit's whole tree, which is done for the first few such commits. */
#include "node/check/check_commits.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "base/moment.h"
#include "fs/format/records.h"
#include "fs/gc/reach.h"
#include "fs/history/paths.h"
#include "node/check/check_search.h"

#define FINISHED_SLOTS_MAX (2 * MIB)
#define READS_PER_STEP 64
#define SEARCHES_MAX 8
/* The inode table, a DNode and its map. */
#define DEPTH_MAX (2 * MAP_MAX_DEPTH + 2)

struct level {
    bool is_dnode;
    bool tainted; /* something below it is damaged */
};

struct commit_walk {
    struct volume *volume;
    const struct volume_settings *settings;
    bool thorough;
    struct findings *findings;
    uint64_t *finished; /* the first bytes of signatures; a newcomer takes the slot */
    size_t slot_count;
    struct buffer envelope;
    size_t searches;

    int64_t next_time; /* of the commits still to come, or less; 0 before the present */
    bool in_commit;
    struct head head;
    struct reach reach;
    struct level levels[DEPTH_MAX + 1]; /* by the reach's depth */
    bool has_nameless_damage;
    struct search *search;
};

static uint64_t *slot_of(const struct commit_walk *walk, const struct signature *signature,
                         uint64_t *tag)
{
    memcpy(tag, signature->bytes, sizeof *tag);
    return &walk->finished[*tag % walk->slot_count];
}

static void mark_finished(struct commit_walk *walk, const struct signature *signature)
{
    uint64_t tag = 0;
    uint64_t *slot = slot_of(walk, signature, &tag);
    *slot = tag;
}

static bool is_finished(const struct commit_walk *walk, const struct signature *signature)
{
    uint64_t tag = 0;
    const uint64_t *slot = slot_of(walk, signature, &tag);
    return *slot == tag;
}

static bool can_read(struct commit_walk *walk, const struct signature *signature,
                     struct envelope_info *info)
{
    walk->envelope.size = 0;
    return store_get_object(walk->volume->store, walk->volume->id, signature, &walk->envelope,
                            NULL) == 0 &&
           envelope_inspect(buffer_slice(&walk->envelope), signature, info, NULL) == 0;
}

/* A commit's objects are deleted only after the commit. */
static bool was_pruned(const struct commit_walk *walk)
{
    struct head head;
    int code = head_load_exact(walk->volume, walk->head.time, &head, NULL);
    head_clear(&head);
    return code == ENOENT;
}

static void note_damage(struct commit_walk *walk, const struct signature *signature)
{
    if (!findings_has_object(walk->findings, walk->settings, signature) && was_pruned(walk)) {
        return;
    }
    findings_add_object(walk->findings, walk->settings, signature);
    for (size_t depth = walk->reach.depth - 1; depth > 0; depth--) {
        if (walk->levels[depth].is_dnode) {
            while (depth < walk->reach.depth) {
                walk->levels[depth++].tainted = true;
            }
            return;
        }
    }
    walk->has_nameless_damage = true;
    mark_finished(walk, signature);
}

static bool meet(void *arg, const struct signature *signature, bool is_chunk)
{
    struct commit_walk *walk = arg;
    if (!is_chunk && is_finished(walk, signature)) {
        return false;
    }
    struct envelope_info info = {0};
    bool listed = walk->thorough && findings_has_object(walk->findings, walk->settings, signature);
    bool shallow = is_chunk || !walk->thorough;
    if (!listed && shallow && store_has_object(walk->volume->store, walk->volume->id, signature)) {
        return false;
    }
    if (listed || walk->reach.depth > DEPTH_MAX || !can_read(walk, signature, &info)) {
        note_damage(walk, signature);
        return false;
    }
    walk->levels[walk->reach.depth] = (struct level){.is_dnode = info.kind == OBJECT_DNODE};
    return !shallow;
}

static void name_dnode(struct commit_walk *walk, const struct signature *signature)
{
    struct dnode dnode;
    struct paths paths = paths_at(walk->volume, &walk->head);
    struct buffer path = {0};
    int code = dnode_load(walk->volume, signature, &dnode, NULL);
    /* The root has no link, and nor has a deleted file that is still open. */
    bool is_root = code == 0 && dnode.attributes.ino == FS_ROOT_INO;
    for (size_t i = 0; code == 0 && i < (is_root ? 1 : dnode.link_count); i++) {
        path.size = 0;
        code = is_root ? paths_of_dnode(&paths, &dnode, &path, NULL)
                       : paths_of_link(&paths, &dnode.links[i], &path, NULL);
        if (code == 0) {
            findings_add(walk->findings, FINDING_PATH, walk->settings->name, buffer_slice(&path),
                         walk->head.time);
        }
    }
    walk->has_nameless_damage |= code != 0;
    buffer_free(&path);
    paths_clear(&paths);
    dnode_clear(&dnode);
}

/* A damaged page of a map stays unfinished, since another file may share it. */
static void leave(void *arg, const struct signature *signature, uint64_t cost)
{
    (void)cost;
    struct commit_walk *walk = arg;
    const struct level *level = &walk->levels[walk->reach.depth];
    if (level->tainted && level->is_dnode) {
        name_dnode(walk, signature);
    }
    if (!level->tainted || level->is_dnode) {
        mark_finished(walk, signature);
    }
}

struct commit_walk *commit_walk_new(struct volume *volume, const struct volume_settings *settings,
                                    bool thorough, struct findings *findings)
{
    struct commit_walk *walk = NEW(struct commit_walk);
    walk->volume = volume;
    walk->settings = settings;
    walk->thorough = thorough;
    walk->findings = findings;
    uint64_t objects = thorough ? store_volume_usage(volume->store, volume->id).objects : 0;
    walk->slot_count = MIN(4 * objects + KIB, FINISHED_SLOTS_MAX);
    walk->finished = memory_zeroed(walk->slot_count, sizeof *walk->finished);
    walk->reach =
        reach_new(volume, &(struct reach_visitor){.meet = meet, .leave = leave, .arg = walk});
    return walk;
}

void commit_walk_free(struct commit_walk *walk)
{
    if (walk != NULL) {
        search_free(walk->search);
        reach_clear(&walk->reach);
        head_clear(&walk->head);
        buffer_free(&walk->envelope);
        free(walk->finished);
        free(walk);
    }
}

static void note_commit(struct commit_walk *walk, int64_t time)
{
    struct moment_text text = moment_format(time);
    findings_add(walk->findings, FINDING_COMMIT, walk->settings->name,
                 slice_of_string(time != 0 ? text.text : "head"), time);
}

static bool take_time(void *time, struct slice key, struct slice value)
{
    (void)value;
    uint64_t number = 0;
    *(int64_t *)time = record_key_number(key, &number) ? (int64_t)number : 0;
    return false;
}

/* Sets `time` to 0 if there is none. */
static int find_next_commit(const struct commit_walk *walk, int64_t *time, struct error *err)
{
    struct record_key prefix = record_key(walk->volume->id, RECORD_COMMIT);
    struct record_key from =
        record_key_numbered(walk->volume->id, RECORD_COMMIT, (uint64_t)walk->next_time);
    return store_scan_records(walk->volume->store, record_key_slice(&prefix),
                              record_key_slice(&from), SCAN_DESCENDING, take_time, time, err);
}

static bool was_destroyed(const struct commit_walk *walk)
{
    struct volume_settings now;
    int code = volume_find(walk->volume->store, walk->settings->name, &now, NULL);
    return code == ENOENT || (code == 0 && now.id != walk->settings->id);
}

static int begin_commit(struct commit_walk *walk, bool *finished, struct error *err)
{
    bool present = walk->next_time == 0;
    int64_t time = 0;
    int code = present ? 0 : find_next_commit(walk, &time, err);
    if (code != 0 || (!present && time <= 1)) {
        *finished = true;
        return code;
    }
    head_clear(&walk->head);
    code = present ? head_load(walk->volume, &walk->head, err)
                   : head_load_exact(walk->volume, time, &walk->head, err);
    walk->next_time = present ? INT64_MAX : time - 1;
    if (code == 0) {
        walk->in_commit = true;
        walk->has_nameless_damage = false;
        reach_add(&walk->reach, walk->head.inodes);
        return 0;
    }
    if ((code == ENOENT && !present) || was_destroyed(walk)) {
        return 0;
    }
    if (store_index_damaged(walk->volume->store) ||
        (code != ERROR_DAMAGED && code != ERROR_MALFORMED && code != ENOENT)) {
        return code;
    }
    walk->findings->damaged++;
    note_commit(walk, time);
    return 0;
}

static void end_commit(struct commit_walk *walk)
{
    walk->in_commit = false;
    if (!walk->has_nameless_damage) {
        return;
    }
    if (walk->volume->locked || walk->searches == SEARCHES_MAX) {
        note_commit(walk, walk->head.time);
        return;
    }
    walk->searches++;
    walk->search = search_new(walk->volume, walk->settings->name, &walk->head, walk->findings);
}

int commit_walk_step(struct commit_walk *walk, bool *finished, struct error *err)
{
    *finished = false;
    if (walk->search != NULL) {
        bool searched = false;
        int code = search_step(walk->search, &searched, err);
        if (searched) {
            search_free(walk->search);
            walk->search = NULL;
        }
        return code;
    }
    int code = walk->in_commit ? 0 : begin_commit(walk, finished, err);
    if (code != 0 || !walk->in_commit) {
        return code;
    }
    code = reach_run(&walk->reach, READS_PER_STEP, err);
    if (reach_ended(&walk->reach)) {
        end_commit(walk);
    }
    if (code == ERROR_LOCKED) {
        return 0; /* what lies below a disguised object is checked only with the key */
    }
    /* The object went between two looks at it; the next step meets it again. */
    return code == ERROR_DAMAGED && !store_index_damaged(walk->volume->store) ? 0 : code;
}
