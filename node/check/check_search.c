#include "node/check/check_search.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "fs/history/scan.h"

#define ENTRIES_PER_STEP 256

struct search {
    const char *volume_name;
    struct findings *findings;
    bool begun;
    struct scan scan;
};

/* Records the path of `name` in the scan's directory, or with no name that of the directory, if
 * `code` means damage. Returns whether it does. */
static bool note_if_damaged(struct search *search, struct slice name, int code)
{
    if (code != ERROR_DAMAGED && code != ERROR_MALFORMED && code != ENOENT && code != ENOTDIR) {
        return false;
    }
    struct buffer path = {0};
    buffer_put_u8(&path, '/');
    buffer_append(&path, search->scan.directory.data, search->scan.directory.size);
    buffer_append(&path, name.data, name.size);
    path.size -= name.size == 0 && path.size > 1; /* the directory's last slash */
    findings_add(search->findings, FINDING_PATH, search->volume_name, buffer_slice(&path),
                 search->scan.head->time);
    buffer_free(&path);
    return true;
}

/* What lies deeper than a scan can go is left out. That also ends a cycle in a forged tree. */
static bool step_over(void *search, int code)
{
    return code == ELOOP || note_if_damaged(search, slice_of(NULL, 0), code);
}

struct search *search_new(struct volume *volume, const char *volume_name, const struct head *head,
                          struct findings *findings)
{
    struct search *search = NEW(struct search);
    search->volume_name = volume_name;
    search->findings = findings;
    search->scan = (struct scan){
        .volume = volume, .head = head, .recursive = true, .step_over = step_over, .arg = search};
    return search;
}

void search_free(struct search *search)
{
    if (search != NULL) {
        scan_close(&search->scan);
        free(search);
    }
}

/* Loads the DNode of the scan's entry. The scan loads those of directories itself. */
static int visit_entry(struct search *search, struct error *err)
{
    const struct scan *scan = &search->scan;
    if (S_ISDIR(child_type(scan->entry->value))) {
        return 0;
    }
    struct dnode dnode = {0};
    int code =
        head_load_dnode(scan->volume, scan->head, child_ino(scan->entry->value), &dnode, NULL, err);
    dnode_clear(&dnode);
    return note_if_damaged(search, scan->entry->key, code) ? 0 : code;
}

int search_step(struct search *search, bool *finished, struct error *err)
{
    struct scan *scan = &search->scan;
    int code = search->begun ? 0 : scan_start(scan, FS_ROOT_INO, slice_of(NULL, 0), err);
    search->begun = true;
    for (size_t i = 0; code == 0 && scan->entry != NULL && i < ENTRIES_PER_STEP; i++) {
        code = visit_entry(search, err);
        code = code != 0 ? code : scan_next(scan, err);
    }
    *finished = scan->entry == NULL;
    return code;
}
