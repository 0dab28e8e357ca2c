#include "store/pack.h"

#include "base/memory.h"
#include "store/object/envelope.h"

#define STEP_SIZE MIB
/* Read with each step, for the object that straddles its end. */
#define SLACK_SIZE (16 * KIB)
/* The unit in which a host's disk becomes unreadable. */
#define SECTOR_SIZE (4 * KIB)

struct search {
    struct pack *pack;
    bool found;
    bool malformed;
};

static bool take_pack(void *arg, struct slice key, struct slice value)
{
    struct search *search = arg;
    search->pack->number = key_number(key);
    search->found = true;
    search->malformed = !schema_usage_decode(value, &search->pack->usage);
    return false;
}

int pack_find(struct index *index, uint32_t first, struct pack *pack, struct error *err)
{
    struct search search = {.pack = pack};
    struct index_key prefix = key_of_space(KEY_PACK);
    struct index_key from = key_of_number(KEY_PACK, first);
    int code = index_scan(index, key_slice(&prefix), key_slice(&from), SCAN_ASCENDING, take_pack,
                          &search, err);
    if (code == 0 && search.malformed) {
        return index_damaged(index, err);
    }
    return code == 0 && !search.found ? ENOENT : code;
}

static bool parse_object(const struct buffer *window, size_t start, struct change *object)
{
    struct cursor cursor = cursor_of(slice_of(window->data + start, window->size - start));
    struct envelope_info info;
    return window->data[start] == CHANGE_PUT_OBJECT && segment_next(&cursor, object) &&
           envelope_inspect(object->value, &object->signature, &info, NULL) != ERROR_DAMAGED;
}

static int read_at(struct store *store, struct position start, size_t from, size_t size,
                   struct buffer *out, struct error *err)
{
    start.offset += (uint32_t)from;
    return spill_read(&store->spill, start, size, out, err);
}

static size_t rest_of_sector(struct position start, size_t from)
{
    return SECTOR_SIZE - (start.offset + from) % SECTOR_SIZE;
}

/* Makes the window, which starts at `start`, `size` bytes long. With ERROR_DAMAGED it ends where
 * the pack can no longer be read. */
static int widen(struct store *store, struct position start, size_t size, struct buffer *window,
                 struct error *err)
{
    int code = read_at(store, start, window->size, size - window->size, window, err);
    if (code != ERROR_DAMAGED) {
        return code;
    }
    for (code = 0; code == 0 && window->size < size;) {
        size_t piece = MIN(rest_of_sector(start, window->size), size - window->size);
        code = read_at(store, start, window->size, piece, window, err);
    }
    return code;
}

/* The first sector after the one at `from` that can be read, or else the first from `limit` on. */
static size_t pass_unreadable(struct store *store, struct position start, size_t from, size_t limit)
{
    struct buffer byte = {0};
    do {
        from += rest_of_sector(start, from);
    } while (from < limit && read_at(store, start, from, 1, &byte, NULL) == ERROR_DAMAGED);
    buffer_free(&byte);
    return from;
}

static int walk(struct store *store, const struct pack *pack, uint32_t *offset,
                struct buffer *window, pack_visit_fn *visit, void *arg, struct error *err)
{
    struct position start = {pack->number, *offset};
    size_t left = pack->usage.written - MIN(*offset, pack->usage.written);
    size_t step = MIN(left, STEP_SIZE);
    size_t widest = MIN(left, STEP_SIZE + SEGMENT_MAX_SIZE);
    size_t done = 0;
    int code = 0;
    window->size = 0;
    while (code == 0 && done < step) {
        struct change object;
        if (done < window->size && parse_object(window, done, &object)) {
            code = visit(arg, &object, (struct position){start.pack, start.offset + (uint32_t)done},
                         err);
            done += object.encoded.size;
        } else if (window->size < widest) {
            /* Read more: the next object is not in the window yet, is longer than it, or is
             * damaged. */
            size_t size = MAX(STEP_SIZE + SLACK_SIZE, 2 * window->size);
            code = widen(store, start, MIN(size, widest), window, err);
            if (code == ERROR_DAMAGED) {
                widest = window->size;
                code = 0;
            }
        } else if (done < window->size) {
            done++;
        } else {
            done = pass_unreadable(store, start, done, step);
            break;
        }
    }
    *offset += code == 0 ? (uint32_t)done : 0;
    return code;
}

int pack_advance(struct store *store, const struct pack *pack, struct position *at,
                 struct buffer *window, pack_visit_fn *visit, void *arg, struct error *err)
{
    if (at->pack != pack->number) {
        *at = (struct position){pack->number, 0};
    }
    int code = walk(store, pack, &at->offset, window, visit, arg, err);
    if (code == 0 && at->offset >= pack->usage.written) {
        *at = (struct position){pack->number + 1, 0};
    }
    return code;
}

int pack_holds_live(struct index *index, const struct change *object, struct position at,
                    bool *live, struct error *err)
{
    struct index_key key = key_of_object(object->volume, &object->signature);
    struct pack_location location;
    int code = store_locate(index, key_slice(&key), &location, err);
    *live = code == 0 && location.at.pack == at.pack && location.at.offset == at.offset;
    return code == ENOENT ? 0 : code;
}
