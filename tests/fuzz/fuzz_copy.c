/* A copy between two stores, in which the input replaces any of the requests and replies. */
#include "store/copy/copy.h"
#include "store/in_memory.h"
#include "store/packer.h"
#include "tests/fuzz/fuzz.h"

#define STEPS_MAX 40

static struct store *make_store(const char *text, struct object_name *name)
{
    struct store *store = store_new_in_memory();
    struct objects *objects =
        objects_new(store, 1, &(struct object_format){.hash = HASH_SHA1}, NULL);
    struct packer *packer = packer_new(objects, &(struct packer_sink){0});
    *name =
        (struct object_name){1, packer_add(packer, OBJECT_CHUNK, slice_of_string(text), NULL, 0)};
    packer_put_record(packer, slice_of_string(text), slice_of_string(text));
    struct blob *segment = packer_finish(packer);
    store_apply(store, blob_slice(segment), text[0], NULL);
    blob_unref(segment);
    packer_free(packer);
    objects_free(objects);
    return store;
}

static struct slice perhaps_replace(struct cursor *input, const struct buffer *message)
{
    struct slice replacement = cursor_slice(input);
    return replacement.size > 0 ? replacement : buffer_slice(message);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct object_name name;
    struct store *from = make_store("source", &name);
    struct store *to = make_store("behind", &name);
    bool mended = false;
    size_t answered = 0;
    object_repair_accept(to, slice_of(data, size), &name, 1, &mended, &answered, NULL);

    struct copy_source *source = copy_source_new(from);
    struct copy_target *target = copy_target_new(to, 0);
    struct cursor input = cursor_of(slice_of(data, size));
    struct buffer request = {0};
    struct buffer reply = {0};
    bool finished = false;
    copy_target_begin(target, "source");
    for (int step = 0; step < STEPS_MAX && !finished; step++) {
        request.size = 0;
        if (copy_target_step(target, perhaps_replace(&input, &reply), &request, &finished, NULL) !=
            0) {
            break;
        }
        reply.size = 0;
        copy_source_answer(source, perhaps_replace(&input, &request), &reply);
    }
    buffer_free(&request);
    buffer_free(&reply);
    copy_target_free(target);
    copy_source_free(source);
    store_close(from);
    store_close(to);
    return 0;
}
