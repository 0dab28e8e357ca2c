#include "base/text_file.h"

#include <ctype.h>
#include <fcntl.h>
#include <iconv.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/directory_sync.h"
#include "base/memory.h"

#define BLANKS " \t"

/* The name of the wide encoding that the first bytes show, or NULL. */
static const char *wide_encoding(struct slice bytes)
{
    static const struct {
        const char *mark;
        size_t size;
        const char *name;
    } marks[] = {
        {"\xff\xfe\0\0", 4, "UTF-32LE"},
        {"\0\0\xfe\xff", 4, "UTF-32BE"},
        {"\xff\xfe", 2, "UTF-16LE"},
        {"\xfe\xff", 2, "UTF-16BE"},
    };
    for (size_t i = 0; i < COUNT_OF(marks); i++) {
        if (slice_starts_with(bytes, slice_of(marks[i].mark, marks[i].size))) {
            return marks[i].name;
        }
    }
    /* With no byte-order mark, recognise UTF-16 by the zero bytes of two ASCII characters. */
    const uint8_t *at = bytes.data;
    if (bytes.size >= 4 && (at[0] == 0) != (at[1] == 0) && (at[0] == 0) == (at[2] == 0) &&
        (at[1] == 0) == (at[3] == 0)) {
        return at[0] == 0 ? "UTF-16BE" : "UTF-16LE";
    }
    return NULL;
}

static int convert(const char *encoding, struct slice bytes, struct buffer *out, struct error *err)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1) {
        return error_from_errno(err, "cannot read %s (save the file as UTF-8)", encoding);
    }
    size_t room = bytes.size * 2;
    char *from = (char *)bytes.data;
    char *to = (char *)buffer_reserve(out, room);
    size_t result = iconv(converter, &from, &bytes.size, &to, &room);
    iconv_close(converter);
    if (result == (size_t)-1) {
        return error_set(err, ERROR_MALFORMED, "it is not valid %s: save it as UTF-8", encoding);
    }
    out->size = (size_t)(to - (char *)out->data);
    return 0;
}

static char *normalise_lines(struct slice bytes)
{
    char *text = memory_alloc(bytes.size + 1);
    size_t size = 0;
    size_t at = slice_starts_with(bytes, slice_of_string("\xef\xbb\xbf")) ? 3 : 0;
    for (; at < bytes.size; at++) {
        if (bytes.data[at] != '\r') {
            text[size++] = (char)bytes.data[at];
        } else if (at + 1 == bytes.size || bytes.data[at + 1] != '\n') {
            text[size++] = '\n';
        }
    }
    /* Blanks that end the last line stay: they may be part of a passphrase. */
    for (size_t end = size; end > 0 && strchr(BLANKS "\n\x1a", text[end - 1]) != NULL; end--) {
        size = text[end - 1] == '\n' ? end - 1 : size;
    }
    text[size] = '\0';
    return text;
}

int text_file_decode(struct slice bytes, char **text, struct error *err)
{
    struct buffer converted = {0};
    const char *encoding = wide_encoding(bytes);
    int code = 0;
    if (encoding != NULL) {
        code = convert(encoding, bytes, &converted, err);
        bytes = buffer_slice(&converted);
    }
    if (code == 0 && bytes.size > 0 && memchr(bytes.data, '\0', bytes.size) != NULL) {
        code = error_set(err, ERROR_MALFORMED, "it is not a text file, as it holds a zero byte");
    }
    if (code == 0) {
        *text = normalise_lines(bytes);
    }
    buffer_free(&converted);
    return code;
}

static int read_all(int fd, struct buffer *bytes, struct error *err)
{
    while (bytes->size <= TEXT_FILE_MAX) {
        ssize_t count = read(fd, buffer_reserve(bytes, 16 * KIB), 16 * KIB);
        if (count == 0) {
            return 0;
        }
        if (count < 0 && errno != EINTR) {
            return error_from_errno(err, "cannot read it");
        }
        bytes->size += (size_t)MAX(count, 0);
    }
    return error_set(err, EFBIG, "it is larger than the %zu MiB allowed", TEXT_FILE_MAX / MIB);
}

int text_file_read(const char *path, char **text, struct error *err)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        return error_from_errno(err, "%s", path);
    }
    struct buffer bytes = {0};
    int code = read_all(fd, &bytes, err);
    close(fd);
    code = code != 0 ? code : text_file_decode(buffer_slice(&bytes), text, err);
    if (code != 0) {
        error_prefix(err, "%s", path);
    }
    buffer_free(&bytes);
    return code;
}

static bool write_durably(int fd, struct slice text)
{
    for (size_t at = 0; at < text.size;) {
        ssize_t count = write(fd, text.data + at, text.size - at);
        if (count < 0 && errno != EINTR) {
            return false;
        }
        at += (size_t)MAX(count, 0);
    }
    return fsync(fd) == 0;
}

int text_file_create(const char *path, mode_t mode, struct slice text, struct error *err)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    if (fd < 0) {
        return error_from_errno(err, "cannot create %s", path);
    }
    int code = 0;
    if (fchmod(fd, mode) != 0 || !write_durably(fd, text)) {
        code = error_from_errno(err, "cannot write %s", path);
    }
    close(fd);
    code = code != 0 ? code : directory_sync_parent(path, err);
    if (code != 0) {
        unlink(path);
    }
    return code;
}

/* Drops blanks, no-break spaces too, from both ends. */
static char *trim(char *text)
{
    while (isblank((unsigned char)*text) || strncmp(text, "\u00a0", 2) == 0) {
        text += isblank((unsigned char)*text) ? 1 : 2;
    }
    char *end = text + strlen(text);
    while (end > text && (isblank((unsigned char)end[-1]) ||
                          (end - text >= 2 && strncmp(end - 2, "\u00a0", 2) == 0))) {
        end -= isblank((unsigned char)end[-1]) ? 1 : 2;
    }
    *end = '\0';
    return text;
}

/* Strips quotes and a comment. NULL if the quotes are wrong. */
static char *bare_value(char *value)
{
    if (*value == '"' || *value == '\'') {
        char *end = strchr(value + 1, *value);
        if (end == NULL) {
            return NULL;
        }
        *end = '\0';
        const char *rest = trim(end + 1);
        return *rest == '\0' || *rest == '#' ? value + 1 : NULL;
    }
    for (char *at = value; *at != '\0'; at++) {
        if (*at == '#' && (at == value || isblank((unsigned char)at[-1]))) {
            *at = '\0';
            break;
        }
    }
    return trim(value);
}

static int visit_line(char *line, text_field_fn *visit, void *arg, struct error *err)
{
    if (*line == '\0' || *line == '#') {
        return 0;
    }
    char *equals = strchr(line, '=');
    if (equals == NULL || equals == line) {
        return error_set(err, ERROR_MALFORMED, "expected NAME = VALUE, or a # before a comment");
    }
    *equals = '\0';
    const char *value = bare_value(trim(equals + 1));
    if (value == NULL) {
        return error_set(err, ERROR_MALFORMED, "quotes must enclose the whole value");
    }
    return visit(arg, trim(line), value, err);
}

int text_file_fields(const char *text, text_field_fn *visit, void *arg, struct error *err)
{
    char *copy = memory_string(text);
    char *rest = copy;
    int code = 0;
    for (size_t number = 1; code == 0 && rest != NULL; number++) {
        code = visit_line(trim(strsep(&rest, "\n")), visit, arg, err);
        if (code != 0) {
            error_prefix(err, "line %zu", number);
        }
    }
    free(copy);
    return code;
}
