#include "fs/format/page_cache.h"

#include <pthread.h>
#include <stdlib.h>
#include <uthash.h>
#include <utlist.h>

#include "base/memory.h"

struct cached_page {
    struct signature signature;
    struct page *page;
    struct cached_page *prev, *next;
    UT_hash_handle hh;
};

struct page_cache {
    pthread_mutex_t lock;
    size_t capacity;
    size_t size;
    struct cached_page *by_signature;
    struct cached_page *by_age; /* the oldest first */
};

struct page_cache *page_cache_new(size_t capacity)
{
    struct page_cache *cache = NEW(struct page_cache);
    pthread_mutex_init(&cache->lock, NULL);
    cache->capacity = capacity;
    return cache;
}

static size_t cost_of(const struct page *page)
{
    return sizeof(struct cached_page) + page->memory;
}

static void evict_down_to(struct page_cache *cache, size_t size)
{
    while (cache->size > size && cache->by_signature != NULL) {
        struct cached_page *oldest = cache->by_age;
        DL_DELETE(cache->by_age, oldest);
        HASH_DEL(cache->by_signature, oldest);
        cache->size -= cost_of(oldest->page);
        page_unref(oldest->page);
        free(oldest);
    }
}

void page_cache_free(struct page_cache *cache)
{
    evict_down_to(cache, 0);
    pthread_mutex_destroy(&cache->lock);
    free(cache);
}

static struct cached_page *touch(struct page_cache *cache, const struct signature *signature)
{
    struct cached_page *cached = NULL;
    HASH_FIND(hh, cache->by_signature, signature, sizeof *signature, cached);
    if (cached != NULL && cached->next != NULL) {
        DL_DELETE(cache->by_age, cached);
        DL_APPEND(cache->by_age, cached);
    }
    return cached;
}

struct page *page_cache_get(struct page_cache *cache, const struct signature *signature)
{
    pthread_mutex_lock(&cache->lock);
    const struct cached_page *cached = touch(cache, signature);
    struct page *page = cached != NULL ? page_ref(cached->page) : NULL;
    pthread_mutex_unlock(&cache->lock);
    return page;
}

void page_cache_put(struct page_cache *cache, const struct signature *signature, struct page *page)
{
    pthread_mutex_lock(&cache->lock);
    if (touch(cache, signature) == NULL) {
        struct cached_page *cached = NEW(struct cached_page);
        cached->signature = *signature;
        cached->page = page_ref(page);
        HASH_ADD(hh, cache->by_signature, signature, sizeof *signature, cached);
        DL_APPEND(cache->by_age, cached);
        cache->size += cost_of(page);
        evict_down_to(cache, cache->capacity);
    }
    pthread_mutex_unlock(&cache->lock);
}
