#include "node/check/check_search.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "base/memory.h"

#define ENTRIES_PER_STEP 256
/* Far deeper than any path that a program can name; it ends a cycle in a forged tree. */
#define DEPTH_MAX 4096

struct directory {
    struct dnode dnode;
    struct map_cursor children;
    size_t path_size;
};

struct search {
    struct volume *volume;
    const char *volume_name;
    const struct head *head;
    struct findings *findings;
    bool begun;
    struct directory *open;
    size_t depth;
    struct buffer path; /* empty for the root */
};

struct search *search_new(struct volume *volume, const char *volume_name, const struct head *head,
                          struct findings *findings)
{
    struct search *search = NEW(struct search);
    *search = (struct search){
        .volume = volume, .volume_name = volume_name, .head = head, .findings = findings};
    return search;
}

static void close_directory(struct search *search)
{
    struct directory *directory = &search->open[--search->depth];
    map_cursor_close(&directory->children);
    dnode_clear(&directory->dnode);
}

void search_free(struct search *search)
{
    if (search == NULL) {
        return;
    }
    while (search->depth > 0) {
        close_directory(search);
    }
    free(search->open);
    buffer_free(&search->path);
    free(search);
}

/* Damage is what is being looked for, so it is no failure. */
static int note_if_damaged(struct search *search, int code)
{
    if (code != ERROR_DAMAGED && code != ERROR_MALFORMED && code != ENOENT) {
        return code;
    }
    struct slice path = search->path.size > 0 ? buffer_slice(&search->path) : slice_of_string("/");
    findings_add(search->findings, FINDING_PATH, search->volume_name, path, search->head->time);
    return 0;
}

static int visit_inode(struct search *search, uint64_t ino, struct error *err)
{
    struct dnode dnode;
    int code = head_load_dnode(search->volume, search->head, ino, &dnode, NULL, err);
    if (code != 0) {
        return note_if_damaged(search, code);
    }
    if (!S_ISDIR(dnode.attributes.mode) || search->depth == DEPTH_MAX) {
        dnode_clear(&dnode);
        return 0;
    }
    struct directory *directory = ARRAY_PUSH(search->open, search->depth);
    directory->dnode = dnode;
    directory->path_size = search->path.size;
    map_cursor_open(&directory->children, search->volume, dnode.map);
    return 0;
}

static int visit_next(struct search *search, struct error *err)
{
    struct directory *directory = &search->open[search->depth - 1];
    unsigned level = 0;
    const struct map_entry *entry = map_cursor_peek(&directory->children, &level);
    search->path.size = directory->path_size;
    if (entry == NULL) {
        close_directory(search);
        return 0;
    }
    if (level > 0) {
        /* Tried first, since the cursor could not go on after failing to descend. */
        struct page *page = NULL;
        int code = page_load(search->volume, &entry->signature, &page, err);
        page_unref(page);
        if (code == 0) {
            return map_cursor_descend(&directory->children, err);
        }
        map_cursor_skip(&directory->children);
        return note_if_damaged(search, code);
    }
    uint64_t ino = child_ino(entry->value);
    buffer_printf(&search->path, "/%.*s", SLICE_ARGS(entry->key));
    map_cursor_skip(&directory->children);
    return visit_inode(search, ino, err);
}

int search_step(struct search *search, bool *finished, struct error *err)
{
    int code = search->begun ? 0 : visit_inode(search, FS_ROOT_INO, err);
    search->begun = true;
    for (size_t i = 0; code == 0 && search->depth > 0 && i < ENTRIES_PER_STEP; i++) {
        code = visit_next(search, err);
    }
    *finished = search->depth == 0;
    return code;
}
