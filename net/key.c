#include "net/key.h"

#include <assert.h>
#include <inttypes.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>
#include <stdlib.h>
#include <string.h>

#include "base/ascii.h"
#include "base/memory.h"
#include "base/text.h"
#include "base/text_file.h"

#define KEY_FILE_VERSION "1"
#define HEX_DIGITS "0123456789abcdefABCDEF"

int key_generate(struct key *cluster, struct error *err)
{
    *cluster = (struct key){.credential = {.role = ROLE_NODE, .name = "cluster"}};
    if (RAND_priv_bytes(cluster->secret, sizeof cluster->secret) != 1 ||
        RAND_bytes((uint8_t *)&cluster->credential.id, sizeof cluster->credential.id) != 1) {
        return error_set(err, EIO, "cannot make a key: the system gives no random numbers");
    }
    return 0;
}

void key_derive(const struct key *cluster, const struct credential *credential, struct key *key)
{
    struct buffer message = {0};
    buffer_printf(&message, "varve access key");
    credential_encode(&message, credential);
    key->credential = *credential;
    const uint8_t *secret = HMAC(EVP_sha256(), cluster->secret, sizeof cluster->secret,
                                 message.data, message.size, key->secret, NULL);
    assert(secret != NULL);
    buffer_free(&message);
}

void key_forget(struct key *key)
{
    explicit_bzero(key->secret, sizeof key->secret);
}

/* Escapes all that text_file_fields() gives a meaning to. */
static void print_name(struct buffer *out, const char *field, const char *name)
{
    buffer_printf(out, "%s = ", field);
    for (const uint8_t *at = (const uint8_t *)name; *at != '\0'; at++) {
        buffer_printf(out, *at > '~' || strchr(" \"#%'", *at) != NULL ? "%%%02X" : "%c", *at);
    }
    buffer_printf(out, "\n");
}

void key_print(struct buffer *out, const struct key *key)
{
    const struct credential *credential = &key->credential;
    buffer_printf(out, "# A Varve access key. Keep it secret; editing it makes it useless.\n");
    buffer_printf(out, "format = " KEY_FILE_VERSION "\nid = %016" PRIx64 "\n", credential->id);
    print_name(out, "name", credential->name);
    buffer_printf(out, "role = %s\n", role_name(credential->role));
    if (credential->volume[0] != '\0') {
        print_name(out, "volume", credential->volume);
    }
    buffer_printf(out, "secret = ");
    text_encode_base64(out, slice_of(key->secret, sizeof key->secret));
    buffer_printf(out, "\n");
}

struct reading {
    struct key *key;
    bool has_format, has_id, has_secret;
};

static bool read_name(char *field, const char *value)
{
    struct buffer name = {0};
    bool good = text_unescape(&name, slice_of_string(value)) &&
                credential_set_name(field, buffer_slice(&name), NULL) == 0;
    buffer_free(&name);
    return good;
}

static bool read_secret(struct key *key, const char *value)
{
    struct buffer secret = {0};
    bool good =
        text_decode_base64(&secret, slice_of_string(value)) && secret.size == sizeof key->secret;
    if (good) {
        memcpy(key->secret, secret.data, secret.size);
        explicit_bzero(secret.data, secret.size);
    }
    buffer_free(&secret);
    return good;
}

static int read_field(void *arg, const char *name, const char *value, struct error *err)
{
    struct reading *reading = arg;
    struct credential *credential = &reading->key->credential;
    bool good = false;
    if (ascii_same(name, "format")) {
        if (strcmp(value, KEY_FILE_VERSION) != 0) {
            return error_set(err, ERROR_FORMAT, "key format %.8s is unknown: upgrade Varve", value);
        }
        good = reading->has_format = true;
    } else if (ascii_same(name, "id")) {
        credential->id = strtoull(value, NULL, 16);
        good = reading->has_id = strlen(value) == 16 && strspn(value, HEX_DIGITS) == 16;
    } else if (ascii_same(name, "name")) {
        good = read_name(credential->name, value);
    } else if (ascii_same(name, "volume")) {
        good = read_name(credential->volume, value);
    } else if (ascii_same(name, "role")) {
        good = role_parse(value, &credential->role);
    } else if (ascii_same(name, "secret")) {
        good = reading->has_secret = read_secret(reading->key, value);
    }
    return good ? 0 : error_set(err, ERROR_MALFORMED, "unknown or damaged field");
}

int key_parse(const char *text, struct key *key, struct error *err)
{
    struct reading reading = {.key = key};
    struct error cause;
    *key = (struct key){0};
    int code = text_file_fields(text, read_field, &reading, &cause);
    if (code == ERROR_FORMAT) {
        return error_set(err, code, "%s", cause.message);
    }
    if (code != 0 || !reading.has_format || !reading.has_id || !reading.has_secret ||
        key->credential.role < ROLE_READ || key->credential.name[0] == '\0') {
        return error_set(err, ERROR_MALFORMED,
                         "not a Varve key (%s): use a file from 'varve init' or 'varve key create'",
                         code != 0 ? cause.message : "a field is missing");
    }
    return 0;
}

int key_read(const char *path, struct key *key, struct error *err)
{
    char *text;
    int code = text_file_read(path, &text, err);
    if (code != 0) {
        error_prefix(err, "cannot read the key");
        return code;
    }
    code = key_parse(text, key, err);
    if (code != 0) {
        error_prefix(err, "%s", path);
    }
    explicit_bzero(text, strlen(text));
    free(text);
    return code;
}

int key_write(const char *path, const struct key *key, struct error *err)
{
    struct buffer text = {0};
    buffer_reserve(&text, KIB); /* growing would leave copies of the secret behind */
    key_print(&text, key);
    int code = text_file_create(path, 0600, buffer_slice(&text), err);
    explicit_bzero(text.data, text.size);
    buffer_free(&text);
    return code;
}
