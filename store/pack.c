#include "store/pack.h"

#include "base/memory.h"
#include "store/objects.h"

#define STEP_SIZE MIB
/* Read with each step, for the object that straddles its end. */
#define SLACK_SIZE (16 * KIB)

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
    search->malformed = !schema_tally_decode(value, &search->pack->tally);
    return false;
}

int pack_find(struct index *index, uint32_t first, struct pack *pack, struct error *err)
{
    struct search search = {.pack = pack};
    struct key prefix = key_of_space(KEY_PACK);
    struct key from = key_of_number(KEY_PACK, first);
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

/* Makes the window, which starts at `start`, `size` bytes long. */
static int widen(struct store *store, struct position start, size_t size, struct buffer *window,
                 struct error *err)
{
    size_t held = window->size;
    start.offset += (uint32_t)held;
    int code = store->backend->ops->read(store->backend, start, size - held, window, err);
    if (code != 0) {
        window->size = held;
    }
    return code;
}

static int walk(struct store *store, const struct pack *pack, uint32_t *offset,
                struct buffer *window, pack_visit_fn *visit, void *arg, struct error *err)
{
    struct position start = {pack->number, *offset};
    size_t left = pack->tally.written - MIN(*offset, pack->tally.written);
    size_t step = MIN(left, STEP_SIZE);
    size_t widest = MIN(left, STEP_SIZE + SEGMENT_MAX_SIZE);
    window->size = 0;
    int code = step > 0 ? widen(store, start, MIN(left, STEP_SIZE + SLACK_SIZE), window, err) : 0;
    if (code == ERROR_DAMAGED) {
        *offset += (uint32_t)step;
        return 0;
    }
    size_t done = 0;
    while (code == 0 && done < step) {
        struct change object;
        if (parse_object(window, done, &object)) {
            code = visit(arg, &object, (struct position){start.pack, start.offset + (uint32_t)done},
                         err);
            done += object.encoded.size;
        } else if (window->size < widest) {
            /* It is either damaged or longer than the window. */
            code = widen(store, start, MIN(widest, 2 * window->size), window, err);
            if (code == ERROR_DAMAGED) {
                widest = window->size;
                code = 0;
            }
        } else {
            done++;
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
    if (code == 0 && at->offset >= pack->tally.written) {
        *at = (struct position){pack->number + 1, 0};
    }
    return code;
}

int pack_holds_live(struct index *index, const struct change *object, struct position at,
                    bool *live, struct error *err)
{
    struct key key = key_of_object(object->volume, &object->signature);
    struct location location;
    int code = store_locate(index, key_slice(&key), &location, err);
    *live = code == 0 && location.at.pack == at.pack && location.at.offset == at.offset;
    return code == ENOENT ? 0 : code;
}
