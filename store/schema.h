/* The keys and values of a store's index. See docs/formats.md. */
#pragma once

#include "store/index.h"
#include "store/segment.h"

/* A key's first byte. */
enum key_space {
    KEY_COPY = 'c',              /* the note of an unfinished copy */
    KEY_OBJECT = INDEX_FILTERED, /* volume, signature: location */
    KEY_PACK = 'p',              /* pack: usage */
    KEY_RECORD = 'r',            /* the record's key: its value */
    KEY_STATE = 's',
    KEY_VOLUME = 'v', /* volume: usage */
};

/* Any key but a record's. */
struct index_key {
    uint8_t bytes[1 + sizeof(uint32_t) + SIGNATURE_MAX];
    size_t size;
};

static inline struct slice key_slice(const struct index_key *key)
{
    return slice_of(key->bytes, key->size);
}

struct index_key key_of_space(enum key_space space);
struct index_key key_of_number(enum key_space space, uint32_t number);
struct index_key key_of_object(uint32_t volume, const struct signature *signature);
/* Replaces what `out` holds. */
struct slice key_of_record(struct buffer *out, struct slice record_key);
/* The pack or volume that the key starts with. */
uint32_t key_number(struct slice key);
/* The change, without a value, that would put the object or record with this key. */
bool key_parse_change(struct slice key, struct change *change);

/* A pack holds objects as a segment does: a short header, then the envelope. */
struct pack_location {
    struct position at; /* of the header */
    uint32_t header_size;
    uint32_t envelope_size;
};

void location_encode(const struct pack_location *location, struct buffer *out);
bool location_decode(struct slice bytes, struct pack_location *location);

/* The live objects of a volume or a pack. Sums wrap, so a usage can also be a difference. */
struct usage {
    uint64_t objects;
    uint64_t bytes;      /* of a volume's envelopes; of a pack's headers and envelopes */
    uint64_t written;    /* the size of a pack */
    uint64_t last_index; /* the log index of a pack's newest object */
};

void schema_usage_encode(const struct usage *usage, struct buffer *out);
bool schema_usage_decode(struct slice bytes, struct usage *usage);
/* An absent usage is all zeros. */
int usage_load(struct index *index, struct slice key, struct usage *usage, struct error *err);

struct store_state {
    uint64_t applied;
    struct position end; /* of the last pack */
    uint64_t objects;
    uint64_t stale_keys; /* deleted or rewritten since the index last shrank */
    /* Sums of a hash of each object's key, and of each record's key and value. Stores with equal
     * sums hold the same, and an index that does not add up to its own has lost something. */
    uint64_t object_digest;
    uint64_t record_digest;
};

void state_encode(const struct store_state *state, struct buffer *out);
int state_decode(struct slice bytes, struct store_state *state, struct error *err);
/* The state of an empty index is that of an empty store. */
int state_load(struct index *index, struct store_state *state, struct error *err);

uint64_t digest_of_object(struct slice key);
uint64_t digest_of_record(struct slice key, struct slice value);
/* Whichever of the two the key calls for. */
uint64_t digest_of_entry(struct slice key, struct slice value);
