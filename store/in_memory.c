#include "store/in_memory.h"

#include <assert.h>

#include "store/internal.h"

struct store *store_new_in_memory(void)
{
    struct store *store = NULL;
    int code = store_from_backend(memory_backend_new(), STORE_READ_WRITE, &store, NULL);
    assert(code == 0);
    return store;
}

void store_crash_in_memory(struct store *store)
{
    memory_backend_crash(store->backend);
    index_forget(&store->index);
    sorted_map_clear(&store->suspects);
    int code = store_load(store, NULL);
    assert(code == 0);
}

void store_fail_in_memory(struct store *store, int code)
{
    memory_backend_fail(store->backend, code);
}
