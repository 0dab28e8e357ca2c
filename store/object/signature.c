#include "store/object/signature.h"

#include <openssl/evp.h>
#include <pthread.h>
#include <string.h>

#include "base/text.h"
#include "store/object/crypto.h"

#define SHA1_SIZE 20

/* Looking a digest up costs as much as hashing a small object, so it is done once. */
static pthread_once_t digests_fetched = PTHREAD_ONCE_INIT;
static EVP_MD *sha256;
static EVP_MD *sha1;

static void fetch_digests(void)
{
    sha256 = EVP_MD_fetch(NULL, "SHA256", NULL);
    sha1 = EVP_MD_fetch(NULL, "SHA1", NULL);
}

struct signature signature_of(enum hash_kind hash, struct slice bytes)
{
    pthread_once(&digests_fetched, fetch_digests);
    const EVP_MD *digest = hash == HASH_SHA1 ? sha1 : sha256;
    struct signature signature = {0};
    unsigned size = 0;
    crypto_require(EVP_Digest(bytes.data, bytes.size, signature.bytes, &size, digest, NULL));
    signature.size = (uint8_t)size;
    return signature;
}

bool signature_equal(const struct signature *a, const struct signature *b)
{
    return memcmp(a, b, sizeof *a) == 0;
}

const char *signature_format(const struct signature *signature, char text[SIGNATURE_TEXT_SIZE])
{
    EVP_EncodeBlock((unsigned char *)text, signature->bytes, signature->size);
    return text;
}

bool signature_from_bytes(struct slice bytes, struct signature *signature)
{
    *signature = (struct signature){0};
    if (bytes.size != SHA1_SIZE && bytes.size != SIGNATURE_MAX) {
        return false;
    }
    signature->size = (uint8_t)bytes.size;
    memcpy(signature->bytes, bytes.data, bytes.size);
    return true;
}

bool signature_parse(const char *text, struct signature *signature)
{
    struct buffer bytes = {0};
    bool parsed = text_decode_base64(&bytes, slice_of_string(text)) &&
                  signature_from_bytes(buffer_slice(&bytes), signature);
    buffer_free(&bytes);
    return parsed;
}

void signature_put(struct buffer *out, const struct signature *signature)
{
    buffer_put_u8(out, signature->size);
    buffer_append(out, signature->bytes, signature->size);
}

struct signature signature_read(struct cursor *cursor)
{
    struct signature signature = {0};
    uint8_t size = cursor_u8(cursor);
    if (size != 0 && !signature_from_bytes(cursor_take(cursor, size), &signature)) {
        cursor->failed = true;
    }
    return signature;
}
