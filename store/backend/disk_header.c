#include "store/backend/disk_header.h"

#include <endian.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/backend/host_files.h"

#define MAGIC "SQLite format 3"
#define AT_PAGE_SIZE 16
#define AT_WRITE_VERSION 18
#define AT_READ_VERSION 19
#define AT_COUNTER 24
#define AT_PAGE_COUNT 28
#define AT_USER_VERSION 60
#define AT_APPLICATION_ID 68
#define AT_COUNTER_COPY 92 /* SQLite trusts the page count only if this equals the counter */

#define VERSION_ROLLBACK_JOURNAL 1
#define VERSION_WAL 2
#define PAGE_SIZE_MAX 65536 /* stored as 1 */
/* Random counters start in the third quarter of the range, which leaves room to count on. */
#define RANDOM_COUNTER_MIN (UINT32_C(1) << 31)
#define RANDOM_COUNTER_SPAN (UINT32_C(1) << 30)

uint32_t disk_header_number(const uint8_t *bytes)
{
    uint32_t value = 0;
    memcpy(&value, bytes, sizeof value);
    return be32toh(value);
}

uint32_t disk_header_page_size(const struct disk_header *header)
{
    uint32_t size = disk_header_number(header->bytes + AT_PAGE_SIZE) >> 16;
    return size == 1 ? PAGE_SIZE_MAX : size;
}

uint32_t disk_header_page_count(const struct disk_header *header)
{
    return disk_header_number(header->bytes + AT_PAGE_COUNT);
}

uint32_t disk_header_counter(const struct disk_header *header)
{
    return disk_header_number(header->bytes + AT_COUNTER);
}

bool disk_header_counter_is_random(const struct disk_header *header)
{
    return disk_header_counter(header) >= RANDOM_COUNTER_MIN;
}

bool disk_header_asks_for_wal(const struct disk_header *header)
{
    return header->bytes[AT_READ_VERSION] == VERSION_WAL;
}

int disk_header_read(int fd, const char *path, struct disk_header *header, struct error *err)
{
    struct stat status;
    *header = (struct disk_header){0};
    if (fstat(fd, &status) != 0 ||
        (S_ISREG(status.st_mode) && host_read_at(fd, header->bytes, DISK_HEADER_SIZE, 0) < 0)) {
        return error_from_errno(err, "cannot read %s", path);
    }
    if (memcmp(header->bytes, MAGIC, sizeof MAGIC) != 0 ||
        disk_header_number(header->bytes + AT_APPLICATION_ID) != DISK_APPLICATION_ID) {
        return error_set(err, EINVAL, "%s is not a Varve disk%s", path,
                         status.st_size == 0 ? ": it is empty" : "");
    }
    uint32_t version = disk_header_number(header->bytes + AT_USER_VERSION);
    if (version != DISK_VERSION) {
        return error_set(err, ERROR_FORMAT,
                         "%s has disk format %" PRIu32 ", which is newer than "
                         "this release: upgrade Varve",
                         path, version);
    }
    return 0;
}

int disk_header_check_size(const struct disk_header *header, int fd, const char *path,
                           struct error *err)
{
    struct stat status;
    if (fstat(fd, &status) != 0) {
        return error_from_errno(err, "cannot read %s", path);
    }
    uint64_t size = (uint64_t)disk_header_page_count(header) * disk_header_page_size(header);
    if ((uint64_t)status.st_size < size) {
        return error_set(err, ENODATA, "%s is truncated (%jd of %" PRIu64 " bytes): copy it again",
                         path, (intmax_t)status.st_size, size);
    }
    return 0;
}

int disk_header_stamp(int fd, const char *path, struct disk_header *header, struct error *err)
{
    struct disk_header stamped = *header;
    uint32_t counter = htobe32(RANDOM_COUNTER_MIN + arc4random_uniform(RANDOM_COUNTER_SPAN));
    memcpy(stamped.bytes + AT_COUNTER, &counter, sizeof counter);
    memcpy(stamped.bytes + AT_COUNTER_COPY, &counter, sizeof counter);
    stamped.bytes[AT_WRITE_VERSION] = stamped.bytes[AT_READ_VERSION] = VERSION_ROLLBACK_JOURNAL;
    if (!host_write_at(fd, slice_of(stamped.bytes, DISK_HEADER_SIZE), 0)) {
        return error_from_errno(err, "cannot write %s", path);
    }
    *header = stamped;
    return fdatasync(fd) == 0 ? 0 : error_from_errno(err, "cannot sync %s", path);
}
