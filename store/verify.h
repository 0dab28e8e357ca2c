/* Verifies a whole store in small steps, while it is in use: every object against its checksum, and
 * the index against its digests. It needs no volume's key. One thread at a time uses a verifier. */
#pragma once

#include "store/store.h"

struct verify_visitor {
    /* Optional. Called at least once for each sound object. `envelope` is valid during the call. */
    void (*sound)(void *arg, uint32_t volume, const struct signature *signature,
                  struct slice envelope);
    store_damage_fn *damaged;
    void *arg;
};

struct verifier;

struct verifier *verifier_new(struct store *store, const struct verify_visitor *visitor);
/* Accepts NULL. */
void verifier_free(struct verifier *verifier);

/* Reads about a MiB, and adds the exact amount to `bytes`. Objects that were stored after the first
 * step may be left out. ERROR_DAMAGED means that the index is; store_needs_copy() then says so. Any
 * failure ends the verification. */
int verifier_step(struct verifier *verifier, uint64_t *bytes, bool *finished, struct error *err);
