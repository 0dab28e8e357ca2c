/* The keyed primitives of an encrypted volume, with OpenSSL's contexts kept from one object to the
 * next. One thread at a time uses a `struct crypto`. */
#pragma once

#include "store/object/object.h"

#define CRYPTO_NONCE_SIZE 12
#define CRYPTO_TAG_SIZE 16
#define CRYPTO_OVERHEAD (CRYPTO_NONCE_SIZE + CRYPTO_TAG_SIZE)

/* Ends the process unless `result` is 1. It is for calls that fail only when memory or the random
 * source does. */
void crypto_require(int result);

/* An independent key for each `purpose`. */
void crypto_derive(const uint8_t key[VOLUME_KEY_SIZE], const char *purpose,
                   uint8_t derived[VOLUME_KEY_SIZE]);

struct crypto;

struct crypto *crypto_new(const uint8_t key[VOLUME_KEY_SIZE], enum hash_kind hash);
/* Wipes the keys. Accepts NULL. */
void crypto_free(struct crypto *crypto);

struct signature crypto_sign(struct crypto *crypto, struct slice plain);

/* Writes `plain.size + CRYPTO_OVERHEAD` bytes, which also vouch for `name` and `header`.
 *
 * Each name has a key of its own and each call a random nonce. Nothing counts, so nothing can
 * repeat after a failover or on a copied disk, however many objects a volume holds. */
void crypto_seal(struct crypto *crypto, struct slice name, struct slice header, struct slice plain,
                 uint8_t *sealed);
/* Appends the plain bytes, or nothing if any of the three was altered. */
bool crypto_open(struct crypto *crypto, struct slice name, struct slice header, struct slice sealed,
                 struct buffer *plain);
