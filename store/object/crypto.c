#include "store/object/crypto.h"

#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"

struct crypto {
    EVP_MAC_CTX *signer;
    EVP_MAC_CTX *key_maker;
    EVP_CIPHER_CTX *cipher;
};

void crypto_require(int result)
{
    if (result != 1) {
        char reason[256];
        ERR_error_string_n(ERR_get_error(), reason, sizeof reason);
        log_error("OpenSSL failed: %s", reason);
        abort();
    }
}

void crypto_derive(const uint8_t key[VOLUME_KEY_SIZE], const char *purpose,
                   uint8_t derived[VOLUME_KEY_SIZE])
{
    crypto_require(HMAC(EVP_sha256(), key, VOLUME_KEY_SIZE, (const uint8_t *)purpose,
                        strlen(purpose), derived, NULL) != NULL);
}

static EVP_MAC_CTX *mac_new(const uint8_t key[VOLUME_KEY_SIZE], const char *purpose, char *digest)
{
    EVP_MAC *hmac = EVP_MAC_fetch(NULL, "HMAC", NULL);
    crypto_require(hmac != NULL);
    EVP_MAC_CTX *mac = EVP_MAC_CTX_new(hmac);
    crypto_require(mac != NULL);
    EVP_MAC_free(hmac);

    uint8_t derived[VOLUME_KEY_SIZE];
    crypto_derive(key, purpose, derived);
    OSSL_PARAM parameters[] = {OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, digest, 0),
                               OSSL_PARAM_construct_end()};
    crypto_require(EVP_MAC_init(mac, derived, sizeof derived, parameters));
    OPENSSL_cleanse(derived, sizeof derived);
    return mac;
}

static size_t mac_compute(EVP_MAC_CTX *mac, struct slice bytes, uint8_t out[SIGNATURE_MAX])
{
    size_t size = 0;
    crypto_require(EVP_MAC_init(mac, NULL, 0, NULL));
    crypto_require(EVP_MAC_update(mac, bytes.data, bytes.size));
    crypto_require(EVP_MAC_final(mac, out, &size, SIGNATURE_MAX));
    return size;
}

struct crypto *crypto_new(const uint8_t key[VOLUME_KEY_SIZE], enum hash_kind hash)
{
    struct crypto *crypto = NEW(struct crypto);
    crypto->signer = mac_new(key, "varve signatures", hash == HASH_SHA1 ? "SHA1" : "SHA256");
    crypto->key_maker = mac_new(key, "varve encryption", "SHA256");
    crypto->cipher = EVP_CIPHER_CTX_new();
    crypto_require(crypto->cipher != NULL);
    crypto_require(EVP_CipherInit_ex2(crypto->cipher, EVP_aes_256_gcm(), NULL, NULL, 1, NULL));
    return crypto;
}

void crypto_free(struct crypto *crypto)
{
    if (crypto != NULL) {
        EVP_MAC_CTX_free(crypto->signer);
        EVP_MAC_CTX_free(crypto->key_maker);
        EVP_CIPHER_CTX_free(crypto->cipher);
        free(crypto);
    }
}

struct signature crypto_sign(struct crypto *crypto, struct slice plain)
{
    struct signature signature = {0};
    signature.size = (uint8_t)mac_compute(crypto->signer, plain, signature.bytes);
    return signature;
}

static void start_cipher(struct crypto *crypto, struct slice name, struct slice header,
                         const uint8_t *nonce, bool encrypt)
{
    uint8_t key[SIGNATURE_MAX];
    mac_compute(crypto->key_maker, name, key);
    crypto_require(EVP_CipherInit_ex2(crypto->cipher, NULL, key, nonce, encrypt, NULL));
    OPENSSL_cleanse(key, sizeof key);
    int size = 0;
    crypto_require(EVP_CipherUpdate(crypto->cipher, NULL, &size, header.data, (int)header.size));
}

static bool run_cipher(struct crypto *crypto, struct slice in, uint8_t *out)
{
    int size = 0;
    if (in.size > 0) {
        crypto_require(EVP_CipherUpdate(crypto->cipher, out, &size, in.data, (int)in.size));
    }
    return EVP_CipherFinal_ex(crypto->cipher, out + size, &size) == 1;
}

void crypto_seal(struct crypto *crypto, struct slice name, struct slice header, struct slice plain,
                 uint8_t *sealed)
{
    uint8_t *body = sealed + CRYPTO_NONCE_SIZE;
    crypto_require(RAND_bytes(sealed, CRYPTO_NONCE_SIZE));
    start_cipher(crypto, name, header, sealed, true);
    crypto_require(run_cipher(crypto, plain, body));
    crypto_require(EVP_CIPHER_CTX_ctrl(crypto->cipher, EVP_CTRL_AEAD_GET_TAG, CRYPTO_TAG_SIZE,
                                       body + plain.size));
}

bool crypto_open(struct crypto *crypto, struct slice name, struct slice header, struct slice sealed,
                 struct buffer *plain)
{
    if (sealed.size < CRYPTO_OVERHEAD) {
        return false;
    }
    struct cursor cursor = cursor_of(sealed);
    struct slice nonce = cursor_take(&cursor, CRYPTO_NONCE_SIZE);
    struct slice body = cursor_take(&cursor, sealed.size - CRYPTO_OVERHEAD);
    uint8_t tag[CRYPTO_TAG_SIZE];
    cursor_copy(&cursor, tag, sizeof tag);

    start_cipher(crypto, name, header, nonce.data, false);
    crypto_require(EVP_CIPHER_CTX_ctrl(crypto->cipher, EVP_CTRL_AEAD_SET_TAG, sizeof tag, tag));
    if (!run_cipher(crypto, body, buffer_reserve(plain, body.size))) {
        return false;
    }
    plain->size += body.size;
    return true;
}
