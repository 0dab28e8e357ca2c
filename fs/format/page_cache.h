/* Decoded pages by signature, bounded in bytes; the least recently used go first. Safe on any
 * thread. */
#pragma once

#include "fs/format/page.h"

struct page_cache *page_cache_new(size_t capacity);
void page_cache_free(struct page_cache *cache);

/* A reference, or NULL. */
struct page *page_cache_get(struct page_cache *cache, const struct signature *signature);
/* Takes a reference of its own. */
void page_cache_put(struct page_cache *cache, const struct signature *signature, struct page *page);
