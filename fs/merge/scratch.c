/* All tables share one table of a temporary SQLite database, which touches the disk only once it
 * outgrows its cache. Its one transaction is never committed. */
#include "fs/merge/scratch.h"

#include <assert.h>
#include <endian.h>
#include <openssl/crypto.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "store/object/crypto.h"
#include "store/object/volume_key.h"

#define SETUP                                                                                      \
    "PRAGMA page_size = 8192; PRAGMA cache_size = -16384; PRAGMA journal_mode = OFF;"              \
    "CREATE TABLE rows (key BLOB PRIMARY KEY, value BLOB) WITHOUT ROWID; BEGIN"
#define KEY_HEAD_SIZE (1 + sizeof(uint64_t))

enum statement {
    PUT,
    GET,
    NEXT,
    REMOVE,
    STATEMENT_COUNT,
};

static const char *const statement_texts[STATEMENT_COUNT] = {
    [PUT] = "INSERT OR REPLACE INTO rows VALUES (?, ?)",
    [GET] = "SELECT key, value FROM rows WHERE key = ?",
    [NEXT] = "SELECT key, value FROM rows WHERE key > ? ORDER BY key LIMIT 1",
    [REMOVE] = "DELETE FROM rows WHERE key BETWEEN ? AND ?",
};

struct scratch {
    sqlite3 *database;
    sqlite3_stmt *statements[STATEMENT_COUNT];
    struct crypto *crypto;
    uint8_t table_count;
    struct buffer value;
    struct buffer sealed;
    struct error failure;
};

/* The table, the number and the tail without its final zeros, which keeps the order. */
struct stored_key {
    uint8_t bytes[KEY_HEAD_SIZE + SIGNATURE_MAX];
    size_t size;
};

static void note(struct scratch *scratch, int result)
{
    if (result != SQLITE_OK && result != SQLITE_DONE && scratch->failure.code == 0) {
        error_format(&scratch->failure, result == SQLITE_FULL ? ENOSPC : EIO,
                     "cannot use a temporary file: %s; make room in /var/tmp, or set TMPDIR",
                     sqlite3_errstr(result));
    }
}

struct scratch *scratch_new(bool encrypted)
{
    struct scratch *scratch = NEW(struct scratch);
    int result =
        sqlite3_open_v2("", &scratch->database, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL);
    if (result == SQLITE_OK) {
        result = sqlite3_exec(scratch->database, SETUP, NULL, NULL, NULL);
    }
    for (size_t i = 0; result == SQLITE_OK && i < STATEMENT_COUNT; i++) {
        result = sqlite3_prepare_v2(scratch->database, statement_texts[i], -1,
                                    &scratch->statements[i], NULL);
    }
    note(scratch, result);
    if (encrypted) {
        uint8_t key[VOLUME_KEY_SIZE];
        volume_key_generate(key);
        scratch->crypto = crypto_new(key, HASH_SHA256);
        OPENSSL_cleanse(key, sizeof key);
    }
    return scratch;
}

void scratch_free(struct scratch *scratch)
{
    if (scratch == NULL) {
        return;
    }
    for (size_t i = 0; i < STATEMENT_COUNT; i++) {
        sqlite3_finalize(scratch->statements[i]);
    }
    sqlite3_close(scratch->database);
    crypto_free(scratch->crypto);
    buffer_free(&scratch->value);
    buffer_free(&scratch->sealed);
    free(scratch);
}

int scratch_status(const struct scratch *scratch, int code, struct error *err)
{
    const struct error *failure = &scratch->failure;
    return failure->code != 0 ? error_set(err, failure->code, "%s", failure->message) : code;
}

struct scratch_table scratch_add_table(struct scratch *scratch, enum scratch_secrecy secrecy)
{
    assert(scratch->table_count < UINT8_MAX);
    return (struct scratch_table){scratch, scratch->table_count++, secrecy};
}

struct scratch_key scratch_signed(uint64_t number, const struct signature *signature)
{
    struct scratch_key key = {.number = number};
    memcpy(key.tail, signature->bytes, sizeof key.tail);
    return key;
}

static struct stored_key stored_key_of(struct scratch_table table, const struct scratch_key *key)
{
    struct stored_key stored = {.bytes = {table.id}, .size = sizeof stored.bytes};
    uint64_t number = htobe64(key->number);
    memcpy(stored.bytes + 1, &number, sizeof number);
    memcpy(stored.bytes + KEY_HEAD_SIZE, key->tail, sizeof key->tail);
    while (stored.size > KEY_HEAD_SIZE && stored.bytes[stored.size - 1] == 0) {
        stored.size--;
    }
    return stored;
}

static bool is_sealed(struct scratch_table table)
{
    return table.secrecy == SCRATCH_SECRET && table.scratch->crypto != NULL;
}

static void change(struct scratch *scratch, enum statement which, const struct stored_key *key,
                   struct slice second)
{
    if (scratch->failure.code == 0) {
        sqlite3_stmt *statement = scratch->statements[which];
        sqlite3_bind_blob64(statement, 1, key->bytes, key->size, SQLITE_STATIC);
        sqlite3_bind_blob64(statement, 2, second.data, second.size, SQLITE_STATIC);
        note(scratch, sqlite3_step(statement));
        sqlite3_reset(statement);
    }
}

void scratch_put(struct scratch_table table, struct scratch_key key, struct slice value)
{
    struct scratch *scratch = table.scratch;
    struct stored_key stored = stored_key_of(table, &key);
    if (is_sealed(table)) {
        scratch->sealed.size = 0;
        crypto_seal(scratch->crypto, slice_of(stored.bytes, stored.size), slice_of(stored.bytes, 1),
                    value, buffer_extend(&scratch->sealed, value.size + CRYPTO_OVERHEAD));
        value = buffer_slice(&scratch->sealed);
    }
    change(scratch, PUT, &stored, value);
}

void scratch_remove(struct scratch_table table, struct scratch_key key)
{
    struct stored_key stored = stored_key_of(table, &key);
    change(table.scratch, REMOVE, &stored, slice_of(stored.bytes, stored.size));
}

void scratch_clear(struct scratch_table table)
{
    uint8_t end = table.id + 1;
    change(table.scratch, REMOVE, &(struct stored_key){{table.id}, 1}, slice_of(&end, 1));
}

static struct slice column(sqlite3_stmt *statement, int index)
{
    const void *data = sqlite3_column_blob(statement, index);
    return slice_of(data, (size_t)sqlite3_column_bytes(statement, index));
}

static bool take_row(struct scratch_table table, sqlite3_stmt *statement, struct scratch_key *key)
{
    struct scratch *scratch = table.scratch;
    struct slice stored = column(statement, 0);
    struct slice value = column(statement, 1);
    struct cursor cursor = cursor_of(stored);
    if (cursor_u8(&cursor) != table.id) {
        return false;
    }
    *key = (struct scratch_key){0};
    cursor_copy(&cursor, &key->number, sizeof key->number);
    key->number = be64toh(key->number);
    cursor_copy(&cursor, key->tail, MIN(cursor.rest.size, sizeof key->tail));
    scratch->value.size = 0;
    if (!is_sealed(table)) {
        buffer_append(&scratch->value, value.data, value.size);
    } else if (!crypto_open(scratch->crypto, stored, slice_of(stored.data, 1), value,
                            &scratch->value)) {
        note(scratch, SQLITE_CORRUPT);
    }
    return scratch->failure.code == 0;
}

static bool select_row(struct scratch_table table, enum statement which, struct scratch_key *key,
                       struct slice *value)
{
    struct scratch *scratch = table.scratch;
    *value = slice_of(NULL, 0);
    if (scratch->failure.code != 0) {
        return false;
    }
    struct stored_key stored = stored_key_of(table, key);
    sqlite3_stmt *statement = scratch->statements[which];
    sqlite3_bind_blob64(statement, 1, stored.bytes, stored.size, SQLITE_STATIC);
    int result = sqlite3_step(statement);
    bool found = result == SQLITE_ROW && take_row(table, statement, key);
    note(scratch, result == SQLITE_ROW ? SQLITE_OK : result);
    sqlite3_reset(statement);
    if (found) {
        *value = buffer_slice(&scratch->value);
    }
    return found;
}

bool scratch_get(struct scratch_table table, struct scratch_key key, struct slice *value)
{
    return select_row(table, GET, &key, value);
}

bool scratch_next(struct scratch_table table, struct scratch_key *key, struct slice *value)
{
    return select_row(table, NEXT, key, value);
}

static bool select_struct(struct scratch_table table, enum statement which, struct scratch_key *key,
                          void *out, size_t size)
{
    struct slice value;
    bool found = select_row(table, which, key, &value);
    struct cursor cursor = cursor_of(value);
    cursor_copy(&cursor, out, size);
    return found;
}

bool scratch_get_struct(struct scratch_table table, struct scratch_key key, void *out, size_t size)
{
    return select_struct(table, GET, &key, out, size);
}

bool scratch_next_struct(struct scratch_table table, uint64_t *number, void *out, size_t size)
{
    struct scratch_key key = scratch_number(*number);
    bool found = select_struct(table, NEXT, &key, out, size);
    *number = key.number;
    return found;
}

void scratch_put_number(struct scratch_table table, uint64_t key, uint64_t value)
{
    scratch_put(table, scratch_number(key), slice_of(&value, sizeof value));
}

uint64_t scratch_get_number(struct scratch_table table, uint64_t key)
{
    uint64_t value = 0;
    scratch_get_struct(table, scratch_number(key), &value, sizeof value);
    return value;
}
