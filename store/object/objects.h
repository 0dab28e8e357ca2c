/* One volume's objects: verified reads of plain bytes from a store. Safe on any thread. */
#pragma once

#include "store/store.h"

#define OBJECT_MAX_SIZE ((size_t)4 << 20)
#define VOLUME_KEY_SIZE 32

enum codec {
    CODEC_NONE = 0,
    CODEC_ZSTD = 1,
    CODEC_LZ4 = 2,
};

enum object_kind {
    OBJECT_CHUNK = 1,
    OBJECT_PAGE = 2,
    OBJECT_DNODE = 3,
    /* A writer may add this to a kind: all that the object refers to is chunks, so a walk of the
     * references need not read them. */
    OBJECT_OVER_CHUNKS = 0x80,
};

/* Fixed when a volume is created. */
struct object_format {
    enum hash_kind hash;
    enum codec codec;
    uint32_t chunk_size;
    bool encrypted;
};

struct objects;

/* `key` is VOLUME_KEY_SIZE bytes, copied, or NULL. An encrypted volume without its key is locked:
 * what needs plain bytes fails with ERROR_LOCKED. */
struct objects *objects_new(struct store *store, uint32_t volume,
                            const struct object_format *format, const uint8_t *key);
/* Wipes the key. */
void objects_free(struct objects *objects);

struct store *objects_store(const struct objects *objects);
uint32_t objects_volume(const struct objects *objects);

/* The signature that `plain` has in this volume. The volume is not locked. */
struct signature objects_sign(const struct objects *objects, struct slice plain);

/* Appends the object's plain bytes, having checked them against the signature. An object that is
 * missing or wrong gives ERROR_DAMAGED, and is reported to the store's damage watcher. */
int objects_read(const struct objects *objects, const struct signature *signature,
                 struct buffer *plain, struct error *err);
/* The same, and quicker for objects that are read in the order in which they were written; about
 * `ahead` bytes of those will be wanted next. One that has been deleted may still be found, so no
 * commit may build on a page or DNode that was read this way. */
int objects_read_in_order(const struct objects *objects, const struct signature *signature,
                          size_t ahead, struct buffer *plain, struct error *err);

/* Appends an envelope that the store lacks. False if there is none. */
typedef bool objects_fallback_fn(void *arg, const struct signature *signature,
                                 struct buffer *envelope);
/* Gives objects_read() a second place to look. Set it before other threads use the objects. */
void objects_set_fallback(struct objects *objects, objects_fallback_fn *fallback, void *arg);

/* The same as objects_read() for an envelope from elsewhere, with no report. */
int objects_open(const struct objects *objects, const struct signature *signature,
                 struct slice envelope, struct buffer *plain, struct error *err);

/* An object on its way into an envelope. */
struct object {
    enum object_kind kind;
    struct signature signature;
    struct slice plain;
    const struct signature *references;
    size_t reference_count;
};

/* Appends the object's envelope, compressed and encrypted as the volume asks. It is not locked. */
void objects_seal(const struct objects *objects, const struct object *object,
                  struct buffer *envelope);

/* What an envelope tells without the volume's key. */
struct envelope_info {
    enum object_kind kind; /* without OBJECT_OVER_CHUNKS */
    bool over_chunks;
    size_t plain_size;
    size_t reference_count;
    struct slice references; /* read them with signature_read() */
};

/* Checks the unkeyed checksum, which covers the signature too. `info` points into `envelope`. */
int envelope_inspect(struct slice envelope, const struct signature *signature,
                     struct envelope_info *info, struct error *err);
