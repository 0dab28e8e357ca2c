#include "store/object/volume_key.h"

#include <openssl/evp.h>
#include <openssl/rand.h>
#include <string.h>

#include "base/memory.h"
#include "store/object/crypto.h"

#define WRAP_VERSION 1
#define SALT_SIZE 16

/* scrypt takes 2^cost KiB of memory. The limits keep a forged header from asking for more. */
#define COST 16
#define COST_MAX 18
#define BLOCK_FACTOR 8
#define PASSES 2
#define PASSES_MAX 16

struct wrap_header {
    uint8_t version;
    uint8_t cost;
    uint8_t passes;
    uint8_t salt[SALT_SIZE];
};

void volume_key_generate(uint8_t key[VOLUME_KEY_SIZE])
{
    crypto_require(RAND_priv_bytes(key, VOLUME_KEY_SIZE));
}

void volume_key_check(const uint8_t key[VOLUME_KEY_SIZE], uint8_t check[VOLUME_KEY_CHECK_SIZE])
{
    uint8_t derived[VOLUME_KEY_SIZE];
    crypto_derive(key, "varve key check", derived);
    memcpy(check, derived, VOLUME_KEY_CHECK_SIZE);
}

static int stretch(const struct wrap_header *header, struct slice passphrase,
                   struct crypto **crypto, struct error *err)
{
    uint8_t key[VOLUME_KEY_SIZE];
    if (EVP_PBE_scrypt((const char *)passphrase.data, passphrase.size, header->salt, SALT_SIZE,
                       UINT64_C(1) << header->cost, BLOCK_FACTOR, header->passes,
                       (2 * KIB) << COST_MAX, key, sizeof key) != 1) {
        return error_set(err, ENOMEM, "not enough memory to derive a key from the passphrase");
    }
    *crypto = crypto_new(key, HASH_SHA256);
    OPENSSL_cleanse(key, sizeof key);
    return 0;
}

int volume_key_wrap(const uint8_t key[VOLUME_KEY_SIZE], struct slice passphrase,
                    struct buffer *wrapped, struct error *err)
{
    struct wrap_header header = {.version = WRAP_VERSION, .cost = COST, .passes = PASSES};
    crypto_require(RAND_bytes(header.salt, SALT_SIZE));
    struct crypto *crypto = NULL;
    int code = stretch(&header, passphrase, &crypto, err);
    if (code != 0) {
        return code;
    }
    buffer_append(wrapped, &header, sizeof header);
    crypto_seal(crypto, slice_of(header.salt, SALT_SIZE), slice_of(&header, sizeof header),
                slice_of(key, VOLUME_KEY_SIZE),
                buffer_extend(wrapped, VOLUME_KEY_SIZE + CRYPTO_OVERHEAD));
    crypto_free(crypto);
    return 0;
}

int volume_key_unwrap(struct slice wrapped, struct slice passphrase, uint8_t key[VOLUME_KEY_SIZE],
                      struct error *err)
{
    struct cursor cursor = cursor_of(wrapped);
    struct wrap_header header;
    cursor_copy(&cursor, &header, sizeof header);
    if (!cursor.failed && header.version != WRAP_VERSION) {
        return error_set(err, ERROR_FORMAT, "the volume's key has format %u: upgrade Varve",
                         header.version);
    }
    struct slice sealed = cursor_take(&cursor, VOLUME_KEY_SIZE + CRYPTO_OVERHEAD);
    if (!cursor_finished(&cursor) || header.cost == 0 || header.cost > COST_MAX ||
        header.passes == 0 || header.passes > PASSES_MAX) {
        return error_set(err, ERROR_MALFORMED, "the volume's wrapped key is malformed");
    }
    struct crypto *crypto = NULL;
    int code = stretch(&header, passphrase, &crypto, err);
    if (code != 0) {
        return code;
    }
    struct buffer plain = {0};
    if (crypto_open(crypto, slice_of(header.salt, SALT_SIZE), slice_of(&header, sizeof header),
                    sealed, &plain)) {
        memcpy(key, plain.data, VOLUME_KEY_SIZE);
    } else {
        code = error_set(err, ERROR_WRONG_KEY, "wrong passphrase");
    }
    OPENSSL_cleanse(plain.data, plain.capacity);
    buffer_free(&plain);
    crypto_free(crypto);
    return code;
}
