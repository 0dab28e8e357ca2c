/* The values of HTTP headers that libmicrohttpd leaves to its user. */
#pragma once

#include "base/bytes.h"

struct byte_range {
    uint64_t offset;
    uint64_t length;
};

enum range_kind {
    RANGE_WHOLE, /* also for several ranges, or a header that makes no sense */
    RANGE_PART,
    RANGE_UNSATISFIABLE,
};

/* What a Range header, which may be NULL, asks of `size` bytes. */
enum range_kind header_parse_range(const char *value, uint64_t size, struct byte_range *range);

/* The host of "HOST", "HOST:PORT" or "[HOST]:PORT", without brackets; empty if it is malformed. */
struct slice header_parse_host(const char *value);

/* A Content-Disposition that saves a download under `name`, which may hold any bytes. The caller
 * frees it. */
char *header_attachment(struct slice name);
