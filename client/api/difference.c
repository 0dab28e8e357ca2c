#include "client/api/difference.h"

#include <stdlib.h>

bool difference_tell(const struct difference *difference, varve_difference_fn *visit, void *arg)
{
    char *path = slice_to_string(difference->path);
    char *old_path =
        difference->kind == DIFFERENCE_RENAMED ? slice_to_string(difference->old_path) : NULL;
    struct varve_difference told = {
        .kind = difference->kind,
        .type = difference->type,
        .path = path,
        .old_path = old_path,
        .content_changed = difference->content_changed,
        .size = difference->size,
        .old_size = difference->old_size,
    };
    bool wanted = visit(arg, &told);
    free(path);
    free(old_path);
    return wanted;
}
