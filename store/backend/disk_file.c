/* SQLite sees a file only after its header has been checked here, so that a file that is refused
 * stays untouched. The lock is flock(2) in place of SQLite's own: it also keeps out a second handle
 * in the same process, and it survives a fork. */
#include "store/backend/disk_file.h"

#include <endian.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/directory_sync.h"
#include "base/memory.h"
#include "store/backend/backend.h"
#include "store/backend/host_files.h"

#define APPLICATION_ID 0x56727665 /* "Vrve" */
#define DISK_VERSION 1
#define PAGE_SIZE 4096
#define TEXT_OF(token) #token
#define TEXT(macro) TEXT_OF(macro)

/* SQLite's header, and the places of its fields. */
#define HEADER_SIZE 100
#define HEADER_MAGIC "SQLite format 3"
#define AT_PAGE_COUNT 28
#define AT_USER_VERSION 60
#define AT_APPLICATION_ID 68

static const char settings[] = "PRAGMA locking_mode = EXCLUSIVE;"
                               "PRAGMA synchronous = FULL;"
                               "PRAGMA journal_size_limit = 1048576;"
                               "PRAGMA secure_delete = OFF;"
                               "PRAGMA cell_size_check = ON;"
                               "PRAGMA trusted_schema = OFF;";

/* A commit changes pages all over the index. A reader does as well with the kernel's cache. */
static const char writer_cache[] = "PRAGMA cache_size = -49152";
static const char reader_cache[] = "PRAGMA cache_size = -4096";

/* clang-format off */
static const char schema[] =
    "PRAGMA page_size = " TEXT(PAGE_SIZE) ";"
    "PRAGMA auto_vacuum = INCREMENTAL;"
    "BEGIN;"
    "PRAGMA application_id = " TEXT(APPLICATION_ID) ";"
    "PRAGMA user_version = " TEXT(DISK_VERSION) ";"
    "CREATE TABLE entries (key BLOB PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;"
    "CREATE TABLE extents (position INTEGER PRIMARY KEY, bytes BLOB NOT NULL);"
    "COMMIT;";
/* clang-format on */

int disk_file_check(const struct disk_file *file, int result, struct error *err)
{
    switch (result) {
    case SQLITE_OK:
    case SQLITE_ROW:
    case SQLITE_DONE:
        return 0;
    case SQLITE_FULL:
        return error_set(err, ENOSPC, "the host's disk is full: free space or prune");
    case SQLITE_NOMEM:
        return error_set(err, ENOMEM, "out of memory");
    case SQLITE_READONLY:
    case SQLITE_CANTOPEN:
        return error_set(err, EACCES,
                         "cannot write the disk, or its journal in the same directory");
    case SQLITE_IOERR:
        return error_set(err, EIO, "cannot read or write the disk: %s",
                         strerror(error_nonzero(sqlite3_system_errno(file->db))));
    default:
        return error_set(err, ERROR_DAMAGED, "the disk's structure is damaged (%s)",
                         sqlite3_errstr(result));
    }
}

int disk_file_run(const struct disk_file *file, const char *sql, struct error *err)
{
    return disk_file_check(file, sqlite3_exec(file->db, sql, NULL, NULL, NULL), err);
}

static uint32_t header_field(const uint8_t header[HEADER_SIZE], size_t at)
{
    uint32_t value = 0;
    memcpy(&value, header + at, sizeof value);
    return be32toh(value);
}

static int check_header(int fd, const char *path, bool check_size, struct error *err)
{
    uint8_t header[HEADER_SIZE] = {0};
    struct stat status;
    if (fstat(fd, &status) != 0 ||
        (S_ISREG(status.st_mode) && host_read_at(fd, header, sizeof header, 0) < 0)) {
        return error_from_errno(err, "cannot read %s", path);
    }
    if (memcmp(header, HEADER_MAGIC, sizeof HEADER_MAGIC) != 0 ||
        header_field(header, AT_APPLICATION_ID) != APPLICATION_ID) {
        return error_set(err, EINVAL, "%s is not a Varve disk%s", path,
                         status.st_size == 0 ? ": it is empty" : "");
    }
    uint32_t version = header_field(header, AT_USER_VERSION);
    if (version != DISK_VERSION) {
        return error_set(err, ERROR_FORMAT,
                         "%s has disk format %" PRIu32 ", which is newer than "
                         "this release: upgrade Varve",
                         path, version);
    }
    uint64_t size = (uint64_t)header_field(header, AT_PAGE_COUNT) * PAGE_SIZE;
    if (check_size && (uint64_t)status.st_size < size) {
        return error_set(err, ENODATA, "%s is truncated (%jd of %" PRIu64 " bytes): copy it again",
                         path, (intmax_t)status.st_size, size);
    }
    return 0;
}

static int connect_to(struct disk_file *file, const char *absolute, bool writable,
                      struct error *err)
{
    int flags = (writable ? SQLITE_OPEN_READWRITE : SQLITE_OPEN_READONLY) | SQLITE_OPEN_NOMUTEX;
    int code = disk_file_check(file, sqlite3_open_v2(absolute, &file->db, flags, "unix-none"), err);
    if (code == 0) {
        /* The file may come from anywhere, and must not bring behaviour of its own. */
        sqlite3_db_config(file->db, SQLITE_DBCONFIG_ENABLE_TRIGGER, 0, NULL);
        sqlite3_db_config(file->db, SQLITE_DBCONFIG_ENABLE_VIEW, 0, NULL);
    }
    return code;
}

static void disconnect(struct disk_file *file)
{
    sqlite3_close(file->db);
    file->db = NULL;
}

/* Rolls back the commit that a crash interrupted. Even a reader has to. */
static int recover(struct disk_file *file, const char *absolute, const char *journal,
                   struct error *err)
{
    int code = host_lock(file->fd, true, absolute, err);
    code = code != 0 ? code : connect_to(file, absolute, true, err);
    code = code != 0 ? code : disk_file_run(file, "SELECT count(*) FROM sqlite_schema", err);
    disconnect(file);
    if (code == 0) {
        unlink(journal); /* one that held no commit is still there */
    }
    return code;
}

static int open_existing(struct disk_file *file, const char *path, const char *absolute,
                         bool writable, struct error *err)
{
    char *journal = memory_printf("%s-journal", absolute);
    bool interrupted = access(journal, F_OK) == 0;
    int code = check_header(file->fd, path, !interrupted, err);
    if (code == 0 && interrupted) {
        code = recover(file, absolute, journal, err);
        code = code != 0 ? code : host_lock(file->fd, writable, path, err);
        code = code != 0 ? code : check_header(file->fd, path, true, err);
    }
    free(journal);
    return code != 0 ? code : connect_to(file, absolute, writable, err);
}

static int open_new(struct disk_file *file, const char *absolute, struct error *err)
{
    int code = connect_to(file, absolute, true, err);
    code = code != 0 ? code : disk_file_run(file, schema, err);
    return code != 0 ? code : directory_sync_parent(absolute, err);
}

static int open_fd(const char *path, enum store_mode mode, int *fd, bool *created,
                   struct error *err)
{
    if (mode != STORE_READ_ONLY && mode != STORE_READ_WRITE) {
        *fd = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
        *created = *fd >= 0;
        if (*created) {
            return 0;
        }
        if (errno != EEXIST) {
            return error_from_errno(err, "cannot make %s", path);
        }
        if (mode == STORE_CREATE_NEW) {
            return error_set(err, EEXIST, "%s already exists: choose another name", path);
        }
    }
    *fd = open(path, (mode == STORE_READ_ONLY ? O_RDONLY : O_RDWR) | O_NONBLOCK | O_CLOEXEC);
    if (*fd < 0 && errno == ENOENT) {
        return error_set(err, ENOENT, "there is no disk at %s: make it with `varve create`", path);
    }
    return *fd >= 0 ? 0 : error_from_errno(err, "cannot open %s", path);
}

int disk_file_open(const char *path, enum store_mode mode, struct disk_file *file,
                   struct error *err)
{
    *file = (struct disk_file){.fd = -1};
    bool writable = mode != STORE_READ_ONLY;
    bool created = false;
    int code = open_fd(path, mode, &file->fd, &created, err);
    code = code != 0 ? code : host_lock(file->fd, writable, path, err);
    char *absolute = code == 0 ? realpath(path, NULL) : NULL;
    if (code == 0 && absolute == NULL) {
        code = error_from_errno(err, "cannot open %s", path);
    } else if (code == 0) {
        code = created ? open_new(file, absolute, err)
                       : open_existing(file, path, absolute, writable, err);
    }
    free(absolute);
    code = code != 0 ? code : disk_file_run(file, settings, err);
    code = code != 0 ? code : disk_file_run(file, writable ? writer_cache : reader_cache, err);
    if (code != 0) {
        disk_file_close(file);
        if (created) {
            unlink(path);
        }
    }
    return code;
}

void disk_file_close(struct disk_file *file)
{
    disconnect(file);
    if (file->fd >= 0) {
        close(file->fd);
    }
    file->fd = -1;
}

int disk_backend_destroy(const char *path, struct error *err)
{
    int fd = -1;
    int code = open_fd(path, STORE_READ_ONLY, &fd, NULL, err);
    if (code != 0) {
        return code;
    }
    code = host_lock(fd, true, path, err);
    code = code != 0 ? code : check_header(fd, path, false, err);
    if (code == 0 && unlink(path) != 0) {
        code = error_from_errno(err, "cannot remove %s", path);
    }
    if (code == 0) {
        char *journal = memory_printf("%s-journal", path);
        unlink(journal);
        free(journal);
    }
    close(fd);
    return code;
}
