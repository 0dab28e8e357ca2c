#include "store/objects.h"

#include <assert.h>
#include <openssl/crypto.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "store/object/compressor.h"
#include "store/object/crypto.h"
#include "store/reader.h"

/* The contexts and buffers that one thread needs to seal or open an object. They are pooled,
 * because making them costs more than using them. */
struct tools {
    struct compressor compressor;
    struct crypto *crypto; /* NULL without a key */
    struct buffer packed;
    struct store_reader reader;
    struct buffer fetched; /* from the fallback */
    struct tools *next;
};

struct tool_pool {
    pthread_mutex_t lock;
    struct tools *idle;
};

struct objects {
    struct store *store;
    uint32_t volume;
    struct object_format format;
    bool has_key;
    uint8_t key[VOLUME_KEY_SIZE];
    struct tool_pool *pool;
    objects_fallback_fn *fallback;
    void *fallback_arg;
};

struct objects *objects_new(struct store *store, uint32_t volume,
                            const struct object_format *format, const uint8_t *key)
{
    struct objects *objects = NEW(struct objects);
    *objects = (struct objects){.store = store, .volume = volume, .format = *format};
    if (format->encrypted && key != NULL) {
        objects->has_key = true;
        memcpy(objects->key, key, VOLUME_KEY_SIZE);
    }
    objects->pool = NEW(struct tool_pool);
    pthread_mutex_init(&objects->pool->lock, NULL);
    return objects;
}

void objects_free(struct objects *objects)
{
    if (objects == NULL) {
        return;
    }
    while (objects->pool->idle != NULL) {
        struct tools *tools = objects->pool->idle;
        objects->pool->idle = tools->next;
        compressor_free(&tools->compressor);
        crypto_free(tools->crypto);
        store_reader_free(&tools->reader);
        buffer_free(&tools->fetched);
        buffer_free(&tools->packed);
        free(tools);
    }
    pthread_mutex_destroy(&objects->pool->lock);
    free(objects->pool);
    OPENSSL_cleanse(objects->key, sizeof objects->key);
    free(objects);
}

struct store *objects_store(const struct objects *objects)
{
    return objects->store;
}

uint32_t objects_volume(const struct objects *objects)
{
    return objects->volume;
}

static bool objects_locked(const struct objects *objects)
{
    return objects->format.encrypted && !objects->has_key;
}

static bool is_next_to(const struct objects *objects, const struct tools *tools,
                       const struct signature *wanted)
{
    return wanted != NULL && store_reader_is_before(&tools->reader, objects->volume, wanted);
}

/* Prefers the tools that have just read the object before `wanted`, which may be NULL. */
static struct tools *borrow_tools(const struct objects *objects, const struct signature *wanted)
{
    pthread_mutex_lock(&objects->pool->lock);
    struct tools **place = &objects->pool->idle;
    for (struct tools **each = place; *each != NULL; each = &(*each)->next) {
        place = is_next_to(objects, *each, wanted) ? each : place;
    }
    struct tools *tools = *place;
    if (tools != NULL) {
        *place = tools->next;
    }
    pthread_mutex_unlock(&objects->pool->lock);
    if (tools == NULL) {
        tools = NEW(struct tools);
        tools->crypto = objects->has_key ? crypto_new(objects->key, objects->format.hash) : NULL;
    }
    tools->packed.size = 0;
    return tools;
}

static void return_tools(const struct objects *objects, struct tools *tools)
{
    pthread_mutex_lock(&objects->pool->lock);
    LL_PREPEND(objects->pool->idle, tools);
    pthread_mutex_unlock(&objects->pool->lock);
}

struct signature objects_sign(const struct objects *objects, struct slice plain)
{
    assert(!objects_locked(objects));
    if (!objects->format.encrypted) {
        return signature_of(objects->format.hash, plain);
    }
    struct tools *tools = borrow_tools(objects, NULL);
    struct signature signature = crypto_sign(tools->crypto, plain);
    return_tools(objects, tools);
    return signature;
}

void objects_seal(const struct objects *objects, const struct object *object,
                  struct buffer *envelope)
{
    assert(!objects_locked(objects) && object->plain.size <= OBJECT_MAX_SIZE);
    struct tools *tools = borrow_tools(objects, NULL);
    enum codec codec = CODEC_NONE;
    struct slice payload = object->plain;
    if (compressor_pack(&tools->compressor, objects->format.codec, payload, &tools->packed)) {
        codec = objects->format.codec;
        payload = buffer_slice(&tools->packed);
    }
    size_t start = envelope->size;
    envelope_put_header(envelope, object, codec, objects->format.encrypted);
    if (objects->format.encrypted) {
        size_t header_size = envelope->size - start;
        uint8_t *sealed = buffer_extend(envelope, payload.size + CRYPTO_OVERHEAD);
        crypto_seal(tools->crypto, signature_bytes(&object->signature),
                    slice_of(envelope->data + start, header_size), payload, sealed);
    } else {
        buffer_append(envelope, payload.data, payload.size);
    }
    envelope_put_checksum(envelope, start, &object->signature);
    return_tools(objects, tools);
}

static bool unwrap(const struct objects *objects, struct tools *tools,
                   const struct signature *signature, const struct envelope *envelope,
                   struct buffer *plain)
{
    if (envelope->encrypted != objects->format.encrypted) {
        return false;
    }
    struct slice payload = envelope->payload;
    tools->packed.size = 0;
    if (envelope->encrypted) {
        if (!crypto_open(tools->crypto, signature_bytes(signature), envelope->header, payload,
                         &tools->packed)) {
            return false;
        }
        payload = buffer_slice(&tools->packed);
    }
    size_t size = envelope->info.plain_size;
    const uint8_t *start = buffer_reserve(plain, size);
    if (!compressor_unpack(&tools->compressor, envelope->codec, payload, size, plain)) {
        return false;
    }
    struct signature actual = envelope->encrypted
                                  ? crypto_sign(tools->crypto, slice_of(start, size))
                                  : signature_of(objects->format.hash, slice_of(start, size));
    if (!signature_equal(&actual, signature)) {
        plain->size -= size;
        return false;
    }
    return true;
}

static int open_envelope(const struct objects *objects, struct tools *tools,
                         const struct signature *signature, const struct envelope *envelope,
                         struct buffer *plain, struct error *err)
{
    if (objects_locked(objects)) {
        return error_set(err, ERROR_LOCKED, "the volume is encrypted: give its passphrase");
    }
    if (!unwrap(objects, tools, signature, envelope, plain)) {
        return envelope_damaged(signature, "does not match its signature", err);
    }
    return 0;
}

int objects_open(const struct objects *objects, const struct signature *signature,
                 struct slice envelope, struct buffer *plain, struct error *err)
{
    struct tools *tools = borrow_tools(objects, NULL);
    struct envelope parsed;
    int code = envelope_parse(envelope, signature, &parsed, err);
    code = code != 0 ? code : open_envelope(objects, tools, signature, &parsed, plain, err);
    return_tools(objects, tools);
    return code;
}

/* Reads the object that follows the last one in its pack, without the index. That is safe because
 * the bytes are checked against the signature. */
static bool read_neighbour(const struct objects *objects, struct tools *tools,
                           const struct signature *signature, size_t ahead, struct buffer *plain)
{
    struct slice stored;
    struct envelope envelope;
    return is_next_to(objects, tools, signature) &&
           store_reader_next(objects->store, &tools->reader, ahead, &stored) &&
           envelope_parse(stored, signature, &envelope, NULL) == 0 &&
           open_envelope(objects, tools, signature, &envelope, plain, NULL) == 0;
}

static int read_by_index(const struct objects *objects, struct tools *tools,
                         const struct signature *signature, size_t ahead, struct buffer *plain,
                         struct error *err)
{
    struct slice stored = {0};
    int code = store_reader_get(objects->store, &tools->reader, objects->volume, signature, ahead,
                                &stored, err);
    tools->fetched.size = 0;
    if (code == ENOENT && objects->fallback != NULL &&
        objects->fallback(objects->fallback_arg, signature, &tools->fetched)) {
        stored = buffer_slice(&tools->fetched);
        code = 0;
    } else if (code == ENOENT) {
        return envelope_damaged(signature, "is missing", err);
    }
    struct envelope envelope;
    code = code != 0 ? code : envelope_parse(stored, signature, &envelope, err);
    return code != 0 ? code : open_envelope(objects, tools, signature, &envelope, plain, err);
}

void objects_set_fallback(struct objects *objects, objects_fallback_fn *fallback, void *arg)
{
    objects->fallback = fallback;
    objects->fallback_arg = arg;
}

static int conclude_read(const struct objects *objects, struct tools *tools,
                         const struct signature *signature, int code)
{
    return_tools(objects, tools);
    if (code == ERROR_DAMAGED) {
        store_report_damage(objects->store, objects->volume, signature);
    }
    return code;
}

int objects_read(const struct objects *objects, const struct signature *signature,
                 struct buffer *plain, struct error *err)
{
    struct tools *tools = borrow_tools(objects, NULL);
    int code = read_by_index(objects, tools, signature, 0, plain, err);
    return conclude_read(objects, tools, signature, code);
}

int objects_read_in_order(const struct objects *objects, const struct signature *signature,
                          size_t ahead, struct buffer *plain, struct error *err)
{
    struct tools *tools = borrow_tools(objects, signature);
    int code = read_neighbour(objects, tools, signature, ahead, plain)
                   ? 0
                   : read_by_index(objects, tools, signature, ahead, plain, err);
    return conclude_read(objects, tools, signature, code);
}
