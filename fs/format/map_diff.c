#include "fs/format/map_diff.h"

void map_diff_open(struct map_diff *diff, struct volume *before_volume, struct page *before,
                   struct volume *after_volume, struct page *after, struct slice resume)
{
    *diff = (struct map_diff){0};
    map_cursor_open(&diff->sides[0], before_volume, before);
    map_cursor_open(&diff->sides[1], after_volume, after);
    buffer_append(&diff->resume, resume.data, resume.size);
}

void map_diff_close(struct map_diff *diff)
{
    map_cursor_close(&diff->sides[0]);
    map_cursor_close(&diff->sides[1]);
    buffer_free(&diff->resume);
}

/* Where one side stands. At its end there is no entry, and the level is 0. */
struct front {
    const struct map_entry *entry;
    unsigned level;
};

static struct front front_of(struct map_cursor *side, struct slice resume)
{
    struct front front;
    while ((front.entry = map_cursor_peek(side, &front.level)) != NULL &&
           slice_compare(front.entry->key, resume) <= 0) {
        map_cursor_skip(side);
    }
    return front;
}

static void report(struct map_diff *diff, const struct map_entry *before,
                   const struct map_entry *after)
{
    int order = before == NULL ? 1 : after == NULL ? -1 : slice_compare(before->key, after->key);
    if (order <= 0) {
        diff->before = before;
        map_cursor_skip(&diff->sides[0]);
    }
    if (order >= 0) {
        diff->after = after;
        map_cursor_skip(&diff->sides[1]);
    }
}

int map_diff_next(struct map_diff *diff, struct error *err)
{
    diff->before = diff->after = NULL;
    int code = 0;
    while (code == 0 && map_diff_ended(diff)) {
        struct front before = front_of(&diff->sides[0], buffer_slice(&diff->resume));
        struct front after = front_of(&diff->sides[1], buffer_slice(&diff->resume));
        if (before.entry == NULL && after.entry == NULL) {
            break;
        }
        if (before.entry != NULL && after.entry != NULL && before.level == after.level &&
            map_entry_equal(before.entry, after.entry)) {
            map_cursor_skip(&diff->sides[0]);
            map_cursor_skip(&diff->sides[1]);
        } else if (before.level > 0 || after.level > 0) {
            code = map_cursor_descend(&diff->sides[after.level > before.level], err);
        } else {
            report(diff, before.entry, after.entry);
        }
    }
    return code;
}
