/* Reads objects that are likely to lie in order in a pack, as a file's chunks do: several with one
 * read of the back end, and all but the first without the index. */
#pragma once

#include "store/backend/backend.h"
#include "store/store.h"

/* All zeros is a new one. One thread at a time uses it. */
struct store_reader {
    /* The object that follows the one read last, if its signature is not empty. */
    uint32_t volume;
    struct signature signature;
    struct position at; /* of its envelope */
    size_t size;

    struct buffer bytes;
    size_t passed; /* those of `bytes` that lie before `at` */
};

void store_reader_free(struct store_reader *reader);

/* Both of these point `envelope` at unverified bytes, which last until the next call. `ahead`
 * guesses how many bytes after this object will be wanted too. */

/* As store_get_object(). */
int store_reader_get(struct store *store, struct store_reader *reader, uint32_t volume,
                     const struct signature *signature, size_t ahead, struct slice *envelope,
                     struct error *err);
/* Takes the object that follows without asking the index, so it may since have been deleted,
 * replaced or overwritten. */
bool store_reader_next(struct store *store, struct store_reader *reader, size_t ahead,
                       struct slice *envelope);

bool store_reader_is_before(const struct store_reader *reader, uint32_t volume,
                            const struct signature *signature);
