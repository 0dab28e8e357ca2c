/* A log is a run of blocks. A write is one fragment, or several if it crosses blocks. A fragment's
 * header is a masked CRC-32C of its type and payload, the payload's length, and the type. */
#include "store/backend/leveldb_log.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/cursor.h"
#include "base/memory.h"
#include "store/backend/host_files.h"

#define LOG_BLOCK_SIZE (32 * KIB)
#define HEADER_SIZE 7
#define CRC32C_POLYNOMIAL 0x82f63b78U
#define CRC_MASK 0xa282ead8U
/* Far more than a write buffer and one commit. */
#define LOG_SIZE_MAX (256 * MIB)
/* In a manifest, each write after the first starts with this tag and a varint. */
#define TAG_LOG_NUMBER 2
#define MANIFEST_PREFIX "MANIFEST-"

enum fragment_type {
    FRAGMENT_BAD,
    FRAGMENT_WHOLE,
    FRAGMENT_FIRST,
    FRAGMENT_MIDDLE,
    FRAGMENT_LAST,
};

/* Computes a fragment's checksum, which LevelDB does not export. Speed matters little: a manifest
 * is small, and a log is read only after a failure to open. */
static uint32_t masked_crc(struct slice bytes)
{
    uint32_t crc = UINT32_MAX;
    for (size_t i = 0; i < bytes.size; i++) {
        crc ^= bytes.data[i];
        for (int bit = 0; bit < 8; bit++) {
            crc = crc >> 1 ^ (crc & 1) * CRC32C_POLYNOMIAL;
        }
    }
    crc = ~crc;
    return (crc >> 15 | crc << 17) + CRC_MASK;
}

/* Moves `at` to where the next fragment would be. Appends a sound one to `payload`, unless that is
 * NULL. */
static enum fragment_type read_fragment(struct slice log, size_t *at, struct buffer *payload)
{
    size_t block_end = MIN((*at / LOG_BLOCK_SIZE + 1) * LOG_BLOCK_SIZE, log.size);
    struct cursor cursor = cursor_of(slice_of(log.data + *at, block_end - *at));
    uint32_t crc = cursor_u32(&cursor);
    size_t length = cursor_u8(&cursor);
    length |= (size_t)cursor_u8(&cursor) << 8;
    struct slice body = cursor_take(&cursor, 1 + length);
    *at = cursor.failed ? block_end : *at + HEADER_SIZE + length;
    size_t left = LOG_BLOCK_SIZE - *at % LOG_BLOCK_SIZE;
    *at += left < HEADER_SIZE ? left : 0;
    bool sound = body.size > 0 && body.data[0] <= FRAGMENT_LAST && masked_crc(body) == crc;
    if (sound && payload != NULL) {
        buffer_append(payload, body.data + 1, length);
    }
    return sound ? (enum fragment_type)body.data[0] : FRAGMENT_BAD;
}

size_t leveldb_log_find_tear(struct slice log)
{
    size_t tear = 0;
    bool bad = false;
    bool ended = false; /* the bad write's last fragment has been seen */
    for (size_t at = 0; at < log.size;) {
        enum fragment_type type = read_fragment(log, &at, NULL);
        if (ended || (bad && (type == FRAGMENT_WHOLE || type == FRAGMENT_FIRST))) {
            return log.size;
        }
        bad |= type == FRAGMENT_BAD;
        ended = bad && type == FRAGMENT_LAST;
        if (!bad && (type == FRAGMENT_WHOLE || type == FRAGMENT_LAST)) {
            tear = at;
        }
    }
    return bad ? tear : log.size;
}

uint64_t leveldb_log_needed_by(struct slice manifest)
{
    struct buffer write = {0};
    uint64_t number = 0;
    for (size_t at = 0; at < manifest.size;) {
        enum fragment_type type = read_fragment(manifest, &at, &write);
        if (type == FRAGMENT_WHOLE || type == FRAGMENT_LAST) {
            struct cursor fields = cursor_of(buffer_slice(&write));
            number = cursor_u8(&fields) == TAG_LOG_NUMBER ? cursor_varint(&fields) : 0;
            write.size = 0;
        }
    }
    buffer_free(&write);
    return number;
}

/* Reads a whole file. The result is empty on failure, which LevelDB reports when it opens the file.
 */
static struct buffer load(const char *file)
{
    struct buffer content = {0};
    struct stat status;
    int fd = open(file, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        return content;
    }
    if (fstat(fd, &status) == 0 && (uint64_t)status.st_size <= LOG_SIZE_MAX) {
        size_t size = (size_t)status.st_size;
        bool loaded = host_read_at(fd, buffer_reserve(&content, size), size, 0) == status.st_size;
        content.size = loaded ? size : 0;
    }
    close(fd);
    return content;
}

char *leveldb_log_path(const char *path, enum leveldb_file kind, uint64_t number)
{
    return kind == LEVELDB_LOG ? memory_printf("%s/%06" PRIu64 ".log", path, number)
                               : memory_printf("%s/" MANIFEST_PREFIX "%06" PRIu64, path, number);
}

struct newest {
    enum leveldb_file kind;
    uint64_t number;
    const char *holding_writes_in; /* the database's path, to pass over empty files; or NULL */
};

static bool is_empty(const char *path, enum leveldb_file kind, uint64_t number)
{
    char *file = leveldb_log_path(path, kind, number);
    struct stat status;
    bool empty = stat(file, &status) != 0 || status.st_size == 0;
    free(file);
    return empty;
}

static int note_file(void *arg, const char *name, struct error *err)
{
    (void)err;
    struct newest *newest = arg;
    const char *prefix = newest->kind == LEVELDB_LOG ? "" : MANIFEST_PREFIX;
    if (!slice_starts_with(slice_of_string(name), slice_of_string(prefix))) {
        return 0;
    }
    char *suffix = NULL;
    uint64_t number = strtoull(name + strlen(prefix), &suffix, 10);
    if (strcmp(suffix, newest->kind == LEVELDB_LOG ? ".log" : "") == 0 && number > newest->number &&
        (newest->holding_writes_in == NULL ||
         !is_empty(newest->holding_writes_in, newest->kind, number))) {
        newest->number = number;
    }
    return 0;
}

static uint64_t find_newest(const char *path, struct newest newest)
{
    return host_list(path, note_file, &newest, NULL) == 0 ? newest.number : 0;
}

uint64_t leveldb_log_newest(const char *path, enum leveldb_file kind)
{
    return find_newest(path, (struct newest){.kind = kind});
}

bool leveldb_log_cut_tear(const char *path)
{
    char *file = leveldb_log_path(path, LEVELDB_LOG, leveldb_log_newest(path, LEVELDB_LOG));
    struct buffer log = load(file);
    size_t tear = leveldb_log_find_tear(buffer_slice(&log));
    bool cut = tear < log.size && truncate(file, (off_t)tear) == 0;
    buffer_free(&log);
    free(file);
    return cut;
}

/* The path of the manifest in use, or NULL. The caller frees it. */
static char *find_manifest(const char *path)
{
    char *file = memory_printf("%s/CURRENT", path);
    struct buffer line = load(file);
    char *name = slice_to_string(buffer_slice(&line));
    name[strcspn(name, "\n")] = '\0';
    bool named = slice_starts_with(slice_of_string(name), slice_of_string(MANIFEST_PREFIX)) &&
                 strchr(name, '/') == NULL;
    char *manifest = named ? memory_printf("%s/%s", path, name) : NULL;
    free(name);
    buffer_free(&line);
    free(file);
    return manifest;
}

static bool lacks_log(const char *path, uint64_t number)
{
    char *file = leveldb_log_path(path, LEVELDB_LOG, number);
    bool lacks = access(file, F_OK) != 0 && errno == ENOENT;
    free(file);
    return lacks;
}

/* Cuts the torn write only if the log that the rest of the manifest needs is still there. LevelDB
 * deletes that log only after syncing the write, and would not notice that it is missing. */
int leveldb_log_cut_manifest(const char *path, struct error *err)
{
    char *file = find_manifest(path);
    if (file == NULL) {
        return 0;
    }
    struct buffer manifest = load(file);
    size_t tear = leveldb_log_find_tear(buffer_slice(&manifest));
    int code = 0;
    if (tear < manifest.size) {
        if (lacks_log(path, leveldb_log_needed_by(slice_of(manifest.data, tear)))) {
            code = error_set(err, ERROR_DAMAGED,
                             "the store's index is damaged (the end of its manifest is lost)");
        } else if (truncate(file, (off_t)tear) != 0) {
            code = error_from_errno(err, "cannot cut %s", file);
        }
    }
    buffer_free(&manifest);
    free(file);
    return code;
}

/* A crash during an open also leaves a manifest that CURRENT does not name yet, but then nothing
 * has been written to the log that goes with it. */
int leveldb_log_check_unmixed(const char *path, struct error *err)
{
    char *current = find_manifest(path);
    char *newest =
        leveldb_log_path(path, LEVELDB_MANIFEST, leveldb_log_newest(path, LEVELDB_MANIFEST));
    bool mixed = false;
    if (current != NULL && strcmp(current, newest) != 0) {
        struct buffer manifest = load(newest);
        uint64_t needed = leveldb_log_needed_by(buffer_slice(&manifest));
        struct newest written = {.kind = LEVELDB_LOG, .holding_writes_in = path};
        mixed = needed != 0 && find_newest(path, written) >= needed;
        buffer_free(&manifest);
    }
    free(newest);
    free(current);
    if (mixed) {
        return error_set(err, ERROR_DAMAGED,
                         "the store's index is damaged (it has files from two different times; a "
                         "backup must be copied into an empty directory)");
    }
    return 0;
}
