#include "node/engine/serving/views.h"

#include <stdlib.h>
#include <utlist.h>

#include "base/memory.h"
#include "fs/format/records.h"

#define VIEWS_MAX 8
#define VIEW_CACHE_BYTES (4 * MIB)
/* Short, because a view keeps its volume's key in memory. */
#define VIEW_IDLE_NANOS (2 * NANOS_PER_SECOND)

struct view {
    const struct volume *volume; /* the tree has the reference */
    struct head head;
    struct tree *tree;
    int64_t used_at;
    struct view *prev; /* least recently used first */
    struct view *next;
};

static void close_oldest(struct engine *engine)
{
    struct view *view = engine->views;
    DL_DELETE(engine->views, view);
    tree_free(view->tree);
    head_clear(&view->head);
    free(view);
}

bool views_exists(const struct volume *volume, int64_t time)
{
    struct buffer value = {0};
    struct record_key key = record_key_numbered(volume->id, RECORD_COMMIT, (uint64_t)time);
    int code = store_get_record(volume->store, record_key_slice(&key), &value, NULL);
    buffer_free(&value);
    return code != ENOENT;
}

/* A follower cannot tell a commit that it lacks from one that is pruned, unless it has a later. */
static int explain_absence(struct engine *engine, struct volume *volume, int64_t time,
                           struct error *err)
{
    struct head latest = {0};
    bool behind = engine->unreadable || head_load(volume, &latest, NULL) != 0 || latest.time < time;
    head_clear(&latest);
    if (behind && !engine_is_leased(engine)) {
        return error_set(err, ERROR_NOT_LEADER, "this node does not have that commit yet");
    }
    return error_set(err, ESTALE, "that commit has been pruned");
}

static int open_view(struct engine *engine, struct volume *volume, int64_t time,
                     struct view **opened, struct error *err)
{
    struct head head = {0};
    int code = head_load_at(volume, time, &head, err);
    if (code != 0 || head.time != time) {
        head_clear(&head);
        return code == 0 || code == ENOENT ? explain_absence(engine, volume, time, err) : code;
    }
    struct view *view = NULL;
    size_t count = 0;
    DL_COUNT(engine->views, view, count);
    if (count >= VIEWS_MAX) {
        close_oldest(engine);
    }
    view = NEW(struct view);
    view->volume = volume;
    view->head = head;
    view->tree = tree_new(volume, &head, VIEW_CACHE_BYTES);
    *opened = view;
    return 0;
}

int views_get(struct engine *engine, struct volume *volume, int64_t time, const struct head **head,
              struct tree **tree, struct error *err)
{
    if (engine->unreadable || !views_exists(volume, time)) {
        return explain_absence(engine, volume, time, err);
    }
    struct view *view = engine->views;
    while (view != NULL && (view->volume != volume || view->head.time != time)) {
        view = view->next;
    }
    if (view != NULL) {
        DL_DELETE(engine->views, view);
    } else {
        int code = open_view(engine, volume, time, &view, err);
        if (code != 0) {
            return code;
        }
    }
    DL_APPEND(engine->views, view);
    view->used_at = runtime_now(engine->runtime);
    *head = &view->head;
    *tree = view->tree;
    return 0;
}

void views_tick(struct engine *engine, int64_t now)
{
    while (engine->views != NULL && now - engine->views->used_at > VIEW_IDLE_NANOS) {
        close_oldest(engine);
    }
}

void views_clear(struct engine *engine)
{
    while (engine->views != NULL) {
        close_oldest(engine);
    }
}
