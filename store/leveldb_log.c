/* A log is a run of blocks. A write is one fragment, or several if it crosses blocks. A fragment's
 * header is a masked CRC-32C of its type and payload, the payload's length, and the type. */
#include "store/leveldb_log.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/cursor.h"
#include "base/memory.h"
#include "store/host_files.h"

#define LOG_BLOCK_SIZE (32 * KIB)
#define HEADER_SIZE 7
#define CRC32C_POLYNOMIAL 0x82f63b78U
#define CRC_MASK 0xa282ead8U
/* Far more than a write buffer and one commit. */
#define LOG_SIZE_MAX (256 * MIB)

enum fragment_type {
    FRAGMENT_BAD,
    FRAGMENT_WHOLE,
    FRAGMENT_FIRST,
    FRAGMENT_MIDDLE,
    FRAGMENT_LAST,
};

/* LevelDB does not export its own. Only a database that has failed to open pays for this. */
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

/* Moves `at` to where the next fragment would be. */
static enum fragment_type read_fragment(struct slice log, size_t *at)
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
    bool sound = !cursor.failed && body.data[0] <= FRAGMENT_LAST && masked_crc(body) == crc;
    return sound ? (enum fragment_type)body.data[0] : FRAGMENT_BAD;
}

size_t leveldb_log_find_tear(struct slice log)
{
    size_t tear = 0;
    bool bad = false;
    bool ended = false; /* the bad write's last fragment has been seen */
    for (size_t at = 0; at < log.size;) {
        enum fragment_type type = read_fragment(log, &at);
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

struct newest {
    unsigned long long number;
    char *name;
};

static int note_log(void *arg, const char *name, struct error *err)
{
    (void)err;
    struct newest *newest = arg;
    char *suffix = NULL;
    unsigned long long number = strtoull(name, &suffix, 10);
    if (strcmp(suffix, ".log") == 0 && number > newest->number) {
        free(newest->name);
        *newest = (struct newest){number, memory_string(name)};
    }
    return 0;
}

static bool cut_file(int fd)
{
    struct stat status;
    if (fstat(fd, &status) != 0 || status.st_size == 0 || (uint64_t)status.st_size > LOG_SIZE_MAX) {
        return false;
    }
    size_t size = (size_t)status.st_size;
    uint8_t *log = memory_alloc(size);
    bool loaded = host_read_at(fd, log, size, 0) == status.st_size;
    size_t tear = loaded ? leveldb_log_find_tear(slice_of(log, size)) : size;
    free(log);
    return tear < size && ftruncate(fd, (off_t)tear) == 0;
}

bool leveldb_log_cut_tear(const char *path)
{
    struct newest newest = {0};
    bool cut = false;
    if (host_list(path, note_log, &newest, NULL) == 0 && newest.name != NULL) {
        char *file = memory_printf("%s/%s", path, newest.name);
        int fd = open(file, O_RDWR | O_CLOEXEC);
        if (fd >= 0) {
            cut = cut_file(fd);
            close(fd);
        }
        free(file);
    }
    free(newest.name);
    return cut;
}
