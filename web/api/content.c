/* The bytes of files, down and up. Neither way holds more than a few blocks. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/ascii.h"
#include "base/log.h"
#include "base/memory.h"
#include "client/api/inherit.h"
#include "client/path.h"
#include "web/api/access.h"
#include "web/headers.h"
#include "web/routes.h"

#define BLOCK_SIZE (2 * MIB)

/* Returns a download's content type. Only images get their real type, which the preview needs. In
 * an <img>, even SVG runs no script. */
static const char *type_of(const char *path)
{
    static const char *const images[][2] = {
        {".avif", "image/avif"},  {".bmp", "image/bmp"},     {".gif", "image/gif"},
        {".ico", "image/x-icon"}, {".jpeg", "image/jpeg"},   {".jpg", "image/jpeg"},
        {".png", "image/png"},    {".svg", "image/svg+xml"}, {".webp", "image/webp"},
    };
    const char *suffix = strrchr(path, '.');
    for (size_t i = 0; suffix != NULL && i < COUNT_OF(images); i++) {
        if (ascii_same(suffix, images[i][0])) {
            return images[i][1];
        }
    }
    return "application/octet-stream";
}

static ssize_t read_block(void *arg, uint64_t position, char *block, size_t size)
{
    struct exchange *exchange = arg;
    struct error err;
    size_t count = 0;
    if (varve_file_read(exchange->file, exchange->offset + position, block, size, &count, &err)) {
        log_warning("a download was cut off: %s", err.message);
        return MHD_CONTENT_READER_END_WITH_ERROR;
    }
    return count > 0 ? (ssize_t)count : MHD_CONTENT_READER_END_WITH_ERROR;
}

static void add_range(struct exchange *exchange, enum range_kind kind, struct byte_range range,
                      uint64_t size)
{
    char text[80];
    if (kind == RANGE_PART) {
        exchange->status = MHD_HTTP_PARTIAL_CONTENT;
        snprintf(text, sizeof text, "bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64, range.offset,
                 range.offset + range.length - 1, size);
    } else {
        exchange->status = MHD_HTTP_RANGE_NOT_SATISFIABLE;
        snprintf(text, sizeof text, "bytes */%" PRIu64, size);
    }
    MHD_add_response_header(exchange->response, MHD_HTTP_HEADER_CONTENT_RANGE, text);
}

/* Sends a file from one commit, so a file that changes meanwhile still arrives as one version. */
int api_download(struct exchange *exchange, struct error *err)
{
    struct varve_stat stat;
    int code = varve_file_open(exchange->loan.handle, exchange->view, exchange->path, 0,
                               &exchange->file, &stat, err);
    if (code != 0) {
        return code;
    }
    char tag[80];
    snprintf(tag, sizeof tag, "\"%" PRIx64 "-%" PRIx64 "-%" PRIx64 ".%" PRIx32 "\"", stat.ino,
             stat.version, (uint64_t)stat.ctime.seconds, stat.ctime.nanos);
    const char *condition = exchange_header(exchange, MHD_HTTP_HEADER_IF_RANGE);
    bool unchanged = condition == NULL || strcmp(condition, tag) == 0;
    struct byte_range range;
    enum range_kind kind = header_parse_range(
        unchanged ? exchange_header(exchange, MHD_HTTP_HEADER_RANGE) : NULL, stat.size, &range);
    uint64_t length = kind == RANGE_UNSATISFIABLE ? 0 : range.length;
    exchange->offset = range.offset;
    code = exchange_respond(exchange, type_of(exchange->path), length, MIN(length + 1, BLOCK_SIZE),
                            read_block, exchange, err);
    if (code != 0) {
        return code;
    }
    exchange_attach(exchange, path_last_name(exchange->path));
    MHD_add_response_header(exchange->response, MHD_HTTP_HEADER_ACCEPT_RANGES, "bytes");
    MHD_add_response_header(exchange->response, MHD_HTTP_HEADER_ETAG, tag);
    if (kind != RANGE_WHOLE) {
        add_range(exchange, kind, range, stat.size);
    }
    return 0;
}

static int make_parents(struct exchange *exchange, struct error *err)
{
    const char *slash = strrchr(exchange->path, '/');
    if (slash == NULL || slash == exchange->path) {
        return 0;
    }
    char *parent = slice_to_string(slice_of(exchange->path, slash - exchange->path));
    struct varve *handle = exchange->loan.handle;
    int code =
        varve_mkdir(handle, parent, access_directory_mode(handle, parent), VARVE_PARENTS, err);
    free(parent);
    return code;
}

/* Starts an upload. The file gets its name only when all of it has arrived. */
int api_upload_begin(struct exchange *exchange, struct error *err)
{
    struct varve *handle = exchange->loan.handle;
    unsigned flags = exchange_flag(exchange, "replace") ? VARVE_REPLACE : 0;
    uint32_t mode = access_file_mode(handle, exchange->path);
    int code = exchange_flag(exchange, "parents") ? make_parents(exchange, err) : 0;
    return code != 0 ? code
                     : varve_file_create(handle, exchange->path, mode, flags, &exchange->file, err);
}

int api_upload_receive(struct exchange *exchange, struct slice piece, struct error *err)
{
    uint64_t offset = exchange->offset;
    exchange->offset += piece.size;
    return varve_file_write(exchange->file, offset, piece.data, piece.size, err);
}

int api_upload_end(struct exchange *exchange, struct error *err)
{
    struct varve_stat stat = {0};
    int code = 0;
    /* Copy the old file's access at the end, so that a chmod or chown during a long upload is
     * kept. */
    if (exchange_flag(exchange, "replace")) {
        code = inherit_access(exchange->loan.handle, exchange->path, exchange->file, err);
    }
    if (code == 0 && json_get_i64(exchange->arguments, "modified", &stat.mtime.seconds)) {
        code = varve_file_set_stat(exchange->file, VARVE_SET_MTIME, &stat, err);
    }
    code = code != 0 ? code : varve_file_publish(exchange->file, err);
    json_add_integer(exchange->result, "size", exchange->offset);
    return code != 0 ? code : exchange_commit(exchange, err);
}
