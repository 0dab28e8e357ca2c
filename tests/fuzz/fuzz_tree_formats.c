/* Pages, DNodes, heads and the other records of a volume. What decodes must encode again. */
#include <assert.h>
#include <stdlib.h>

#include "fs/format/head.h"
#include "fs/format/page_format.h"
#include "fs/gc/retention.h"
#include "fs/history/snapshot.h"
#include "tests/fuzz/fuzz.h"

static void try_page(struct slice bytes, struct buffer *encoded)
{
    struct page *page = NULL;
    struct page *again = NULL;
    if (page_decode(bytes, &page, NULL) == 0) {
        page_encode(encoded, page);
        page_decode(buffer_slice(encoded), &again, NULL);
        assert(page_equal(page, again));
    }
    page_unref(page);
    page_unref(again);
}

static void try_dnode(struct slice text, struct buffer *encoded)
{
    struct dnode dnode;
    struct dnode again = {0};
    if (dnode_decode(text, &dnode, NULL) == 0) {
        dnode_encode(encoded, &dnode);
        int code = dnode_decode(buffer_slice(encoded), &again, NULL);
        assert(code == 0 && dnode_same_content(&dnode, &again) &&
               dnode_same_access(&dnode, &again));
    }
    dnode_clear(&dnode);
    dnode_clear(&again);
}

static void try_records(struct slice text)
{
    struct head head;
    head_decode(text, &head, NULL);
    head_clear(&head);

    cJSON *json = json_parse(text);
    struct volume_settings settings;
    struct snapshot snapshot;
    if (volume_settings_from_json(json, &settings, NULL) == 0) {
        cJSON_Delete(volume_settings_to_json(&settings));
    }
    snapshot_from_json(json, &snapshot, NULL);
    cJSON_Delete(json);

    char *spelling = slice_to_string(text);
    struct retention policy;
    if (retention_parse(spelling, &policy, NULL) == 0) {
        retention_keeps(&policy, INT64_MAX, 1, 2);
    }
    free(spelling);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct buffer encoded = {0};
    try_page(slice_of(data, size), &encoded);
    encoded.size = 0;
    try_dnode(slice_of(data, size), &encoded);
    try_records(slice_of(data, size));
    buffer_free(&encoded);
    return 0;
}
