/* Packs one volume's new objects and records into log segments. Used by one thread at a time.
 *
 * Segments with objects go to the sink as they fill. All records go into the last segment, so
 * they take effect together, and only after every object that they name. */
#pragma once

#include "store/objects.h"

struct packer_sink {
    /* Takes the reference to a full segment. */
    void (*segment)(void *arg, struct blob *segment);
    /* Optional. Told of every object that is added, whether it is new or deduplicated. Only tests
     * set it: they bound the cost of an edit, which deduplication hides from the segments. */
    void (*used)(void *arg, const struct signature *signature);
    void *arg;
};

struct packer;

struct packer *packer_new(const struct objects *objects, const struct packer_sink *sink);
/* Drops whatever has not gone to the sink. */
void packer_free(struct packer *packer);

/* Signs `plain`, of at most OBJECT_MAX_SIZE bytes, and packs it unless the store or this packer
 * has it already. `references` are the objects that it keeps alive. The volume is not locked. */
struct signature packer_add(struct packer *packer, enum object_kind kind, struct slice plain,
                            const struct signature *references, size_t reference_count);
/* Packs an envelope from another store, which the caller has verified. */
void packer_add_envelope(struct packer *packer, const struct signature *signature,
                         struct slice envelope);
void packer_delete_object(struct packer *packer, const struct signature *signature);

/* These take effect together, in the last segment. */
void packer_put_record(struct packer *packer, struct slice key, struct slice value);
void packer_delete_record(struct packer *packer, struct slice key);

/* A record that names no new object, and may take effect before the others or without them. */
void packer_put_early_record(struct packer *packer, struct slice key, struct slice value);
/* Fails with E2BIG if the records that take effect together are too many for one segment. */
int packer_check_records(const struct packer *packer, struct error *err);

/* The bytes packed so far, records and segments that have gone to the sink included. */
size_t packer_size(const struct packer *packer);
/* Returns the last segment, or NULL if it would be empty. The records must fit. Only packer_free()
 * may follow. */
struct blob *packer_finish(struct packer *packer);
