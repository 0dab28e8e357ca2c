#include "fs/gc/marks.h"

#include <stdlib.h>
#include <uthash.h>
#include <xxhash.h>

#include "base/memory.h"
#include "fs/format/object_form.h"
#include "fs/format/records.h"
#include "fs/gc/reach.h"

#define BITS_PER_MARK 8
#define DISGUISED_MAX 256

/* An object with all below it marked. This must be exact, unlike the filter; but forgetting one
 * costs only `cost` reads. */
struct visited {
    struct signature signature;
    uint64_t cost;
    UT_hash_handle hh;
};

struct marks {
    struct volume *volume;
    struct marks_settings settings;
    uint8_t *filter;
    struct visited *visited;
    struct reach reach;
    int64_t newest; /* the last commit given to the walk */
    struct signature disguised[DISGUISED_MAX];
    size_t disguised_count;
};

static XXH128_hash_t hash_of(const struct marks *marks, const struct signature *signature)
{
    return XXH3_128bits_withSeed(signature->bytes, signature->size, marks->settings.seed);
}

static uint64_t bit_of(const struct marks *marks, XXH128_hash_t hash, uint64_t index)
{
    return (hash.low64 + index * (hash.high64 | 1)) & (marks->settings.filter_bytes * 8 - 1);
}

bool marks_contain(const struct marks *marks, const struct signature *signature)
{
    XXH128_hash_t hash = hash_of(marks, signature);
    bool marked = true;
    for (uint64_t i = 0; marked && i < BITS_PER_MARK; i++) {
        uint64_t bit = bit_of(marks, hash, i);
        marked = (marks->filter[bit / 8] >> bit % 8 & 1) != 0;
    }
    return marked;
}

static void mark(struct marks *marks, const struct signature *signature)
{
    XXH128_hash_t hash = hash_of(marks, signature);
    for (uint64_t i = 0; i < BITS_PER_MARK; i++) {
        uint64_t bit = bit_of(marks, hash, i);
        marks->filter[bit / 8] |= (uint8_t)(1U << bit % 8);
    }
}

static bool meet(void *arg, const struct signature *signature, bool is_chunk)
{
    struct marks *marks = arg;
    struct visited *visited = NULL;
    if (!is_chunk) {
        HASH_FIND(hh, marks->visited, signature, sizeof *signature, visited);
    }
    if (visited == NULL && signature->bytes[0] >= marks->settings.first &&
        signature->bytes[0] <= marks->settings.last) {
        mark(marks, signature);
    }
    return visited == NULL;
}

/* Forgets the visited objects that would take at most `cost` reads to walk again. */
static void forget_up_to(struct marks *marks, uint64_t cost)
{
    struct visited *each = marks->visited;
    HASH_CLEAR(hh, marks->visited);
    while (each != NULL) {
        struct visited *next = each->hh.next;
        if (each->cost > cost) {
            HASH_ADD(hh, marks->visited, signature, sizeof each->signature, each);
        } else {
            free(each);
        }
        each = next;
    }
}

static void leave(void *arg, const struct signature *signature, uint64_t cost)
{
    struct marks *marks = arg;
    if (HASH_COUNT(marks->visited) >= marks->settings.visited_max) {
        for (uint64_t cheap = 1; HASH_COUNT(marks->visited) > marks->settings.visited_max / 2;
             cheap *= 2) {
            forget_up_to(marks, cheap);
        }
    }
    struct visited *visited = NEW(struct visited);
    visited->signature = *signature;
    visited->cost = cost;
    HASH_ADD(hh, marks->visited, signature, sizeof *signature, visited);
}

/* Notes a disguised object (fs/gc/reach.h). If the list is full, the next collection meets the
 * object again. */
static void note_disguised(void *arg, const struct signature *signature)
{
    struct marks *marks = arg;
    if (marks->disguised_count < DISGUISED_MAX) {
        marks->disguised[marks->disguised_count++] = *signature;
    }
}

bool marks_met_disguised(const struct marks *marks)
{
    return marks->disguised_count > 0;
}

void marks_mend_disguised(struct marks *marks, struct packer *packer)
{
    struct buffer plain = {0};
    for (size_t i = 0; packer != NULL && i < marks->disguised_count; i++) {
        plain.size = 0;
        if (objects_read(marks->volume->objects, &marks->disguised[i], &plain, NULL) == 0) {
            object_form_pack(packer, buffer_slice(&plain));
        }
    }
    marks->disguised_count = 0;
    buffer_free(&plain);
}

struct marks *marks_new(struct volume *volume, const struct marks_settings *settings)
{
    struct marks *marks = NEW(struct marks);
    marks->volume = volume;
    marks->settings = *settings;
    marks->filter = memory_zeroed(settings->filter_bytes, 1);
    marks->reach = reach_new(volume, &(struct reach_visitor){meet, leave, marks, note_disguised});
    return marks;
}

void marks_free(struct marks *marks)
{
    if (marks != NULL) {
        forget_up_to(marks, UINT64_MAX);
        reach_clear(&marks->reach);
        free(marks->filter);
        free(marks);
    }
}

static int add_next_commit(struct marks *marks, struct error *err)
{
    struct head head;
    int code = head_load_from(marks->volume, marks->newest + 1, &head, err);
    if (code != 0) {
        return code;
    }
    struct marks_settings *settings = &marks->settings;
    for (; settings->gap_count > 0 && settings->gaps->last < head.time; settings->gap_count--) {
        settings->gaps++;
    }
    if (settings->gap_count > 0 && settings->gaps->first <= head.time) {
        marks->newest = settings->gaps->last;
    } else {
        reach_add(&marks->reach, head.inodes);
        marks->newest = head.time;
    }
    head_clear(&head);
    return 0;
}

static int add_anchor(void *arg, struct slice key, struct slice value, struct error *err)
{
    (void)key;
    struct marks *marks = arg;
    struct head head;
    int code = head_decode(value, &head, err);
    reach_add(&marks->reach, head.inodes);
    head_clear(&head);
    return code;
}

/* Anchors can change between any two calls, so each call ends with them. */
static int add_anchors(struct marks *marks, struct error *err)
{
    struct record_key prefix = record_key(marks->volume->id, RECORD_ANCHOR);
    return records_each(marks->volume->store, record_key_slice(&prefix), add_anchor, marks, err);
}

int marks_advance(struct marks *marks, uint64_t budget, int64_t *complete, struct error *err)
{
    *complete = 0;
    int code = 0;
    bool anchored = false;
    for (uint64_t spent = 0; code == 0 && spent < budget;) {
        if (reach_ended(&marks->reach)) {
            code = add_next_commit(marks, err);
            spent += code == 0;
            if (code == ENOENT && !anchored) {
                anchored = true;
                code = add_anchors(marks, err);
            }
        } else {
            uint64_t before = marks->reach.reads;
            code = reach_run(&marks->reach, budget - spent, err);
            spent += marks->reach.reads - before;
        }
    }
    if (code == ENOENT) {
        *complete = marks->newest;
        return 0;
    }
    return code;
}
