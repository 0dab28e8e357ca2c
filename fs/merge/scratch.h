/* Working memory for a sync: ordered tables that spill into an unnamed temporary file, so that a
 * change of any size takes bounded memory. Used by one thread at a time.
 *
 * A failure sticks: from then on writes do nothing and reads find nothing. Ask scratch_status()
 * before acting on what was read. */
#pragma once

#include "store/object/signature.h"

struct scratch;

/* With `encrypted`, the values of secret tables are sealed under a key that is never stored. */
struct scratch *scratch_new(bool encrypted);
/* Accepts NULL. */
void scratch_free(struct scratch *scratch);
/* The scratch's own failure if it has one, as that explains any other; else `code`. */
int scratch_status(const struct scratch *scratch, int code, struct error *err);

enum scratch_secrecy {
    SCRATCH_PLAIN,
    SCRATCH_SECRET, /* its values hold names */
};

struct scratch_table {
    struct scratch *scratch;
    uint8_t id;
    enum scratch_secrecy secrecy;
};

struct scratch_table scratch_add_table(struct scratch *scratch, enum scratch_secrecy secrecy);
void scratch_clear(struct scratch_table table);

/* Keys sort by number, then by tail. All zeros comes before every key that is used. */
struct scratch_key {
    uint64_t number;
    uint8_t tail[SIGNATURE_MAX];
};

static inline struct scratch_key scratch_number(uint64_t number)
{
    return (struct scratch_key){.number = number};
}

struct scratch_key scratch_signed(uint64_t number, const struct signature *signature);

void scratch_put(struct scratch_table table, struct scratch_key key, struct slice value);
void scratch_remove(struct scratch_table table, struct scratch_key key);
/* `value` is valid until the scratch is next read. */
bool scratch_get(struct scratch_table table, struct scratch_key key, struct slice *value);
/* Moves `key` to the first one past it. */
bool scratch_next(struct scratch_table table, struct scratch_key *key, struct slice *value);

/* For a table of structs of `size` bytes. A missing one reads as zeros. */
bool scratch_get_struct(struct scratch_table table, struct scratch_key key, void *out, size_t size);
bool scratch_next_struct(struct scratch_table table, uint64_t *number, void *out, size_t size);

/* For a table from numbers to numbers. A missing one reads as 0. */
void scratch_put_number(struct scratch_table table, uint64_t key, uint64_t value);
uint64_t scratch_get_number(struct scratch_table table, uint64_t key);
