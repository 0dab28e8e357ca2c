#include "store/copy/copy_message.h"
#include "store/objects.h"
#include "store/update.h"

void object_repair_request(const struct object_name *names, size_t count, struct buffer *request)
{
    copy_put_request(request, COPY_REPAIR);
    for (size_t i = 0; i < count; i++) {
        struct index_key key = key_of_object(names[i].volume, &names[i].signature);
        buffer_put_slice(request, key_slice(&key));
    }
}

static bool is_good_copy(const struct change *change, const struct object_name *name)
{
    struct envelope_info info;
    return change->kind == CHANGE_PUT_OBJECT && change->volume == name->volume &&
           signature_equal(&change->signature, &name->signature) &&
           envelope_inspect(change->value, &change->signature, &info, NULL) == 0;
}

/* Whether a repaired object may be stored. The log may have deleted it here while the source, which
 * is behind, still has it. If it came back, a writer could deduplicate onto it and leave the other
 * nodes without it. */
static bool may_store(struct store *store, const struct object_name *name, uint64_t source_applied)
{
    struct index_key key = key_of_object(name->volume, &name->signature);
    struct pack_location location;
    return source_applied >= store->state.applied ||
           store_locate(&store->index, key_slice(&key), &location, NULL) == 0;
}

int object_repair_accept(struct store *store, struct slice reply, const struct object_name *names,
                         size_t count, bool *mended, size_t *answered, struct error *err)
{
    struct cursor body;
    struct cursor copies;
    int code = copy_open_reply(reply, &body, err);
    uint64_t source_applied = cursor_u64(&body);
    *answered = cursor_varint(&body);
    if (code == 0 && (body.failed || *answered == 0 || *answered > count)) {
        return copy_malformed(err);
    }
    code = code != 0 ? code : segment_open(body.rest, &copies, err);
    code = code != 0 ? code : store_lock(store, err);
    if (code != 0) {
        return code;
    }
    struct update update;
    update_begin(&update, store, err);
    update.code = update.code != 0 ? update.code : store_check_whole(store, err);
    struct change copy;
    bool has_copy = segment_next(&copies, &copy);
    for (size_t i = 0; i < *answered; i++) {
        bool offered = has_copy && is_good_copy(&copy, &names[i]);
        mended[i] = offered && may_store(store, &names[i], source_applied);
        if (mended[i]) {
            update_change(&update, &copy);
        }
        has_copy = offered ? segment_next(&copies, &copy) : has_copy;
    }
    code = update_finish(&update);
    store->deletions++;
    return store_unlock(store, code != 0 ? code : store_commit(store, err));
}
