/* One volume's objects: verified reads of plain bytes from a store. Safe on any thread. */
#pragma once

#include "store/object/envelope.h"
#include "store/store.h"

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

/* Appends the object's envelope, compressed and encrypted as the volume asks. It is not locked. */
void objects_seal(const struct objects *objects, const struct object *object,
                  struct buffer *envelope);
