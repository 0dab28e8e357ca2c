/* The files of web/page/, which cmake/embed.cmake compiles into the program. */
#pragma once

#include <stddef.h>

struct asset {
    const char *path; /* "/main.js" */
    const unsigned char *data;
    size_t size;
};

/* Ends with an entry whose path is NULL. */
extern const struct asset web_assets[];
