/* How pages are stored: compact binary as objects, and readable JSON as inline roots. The decoders
 * validate everything that one page can tell, and give NULL on failure. */
#pragma once

#include "fs/format/page.h"

void page_encode(struct buffer *out, const struct page *page);
int page_decode(struct slice bytes, struct page **page, struct error *err);

/* Adds nothing for the empty map. */
void page_add_to_json(cJSON *object, const char *key, const struct page *root);
/* A missing key is the empty map. */
bool page_get_from_json(const cJSON *object, const char *key, enum map_kind kind,
                        struct page **root);
