#include "store/copy/copy_compare.h"

#include "store/copy/copy_message.h"

#define DELETIONS_PER_BATCH 30000

struct merge {
    struct comparison *comparison;
    struct update *update;
    struct buffer *wanted;
    struct cursor *listing;
    bool is_last_listing;
    struct slice key; /* the source's next entry; empty after its last */
    uint64_t digest;
    size_t deletions;
};

void comparison_clear(struct comparison *comparison)
{
    buffer_free(&comparison->reached);
    comparison->listed_digest = 0;
}

void comparison_ask(const struct comparison *comparison, struct buffer *request)
{
    buffer_put_u8(request, comparison->space);
    buffer_put_slice(request, buffer_slice(&comparison->reached));
}

static void reach(struct merge *merge, struct slice key)
{
    merge->comparison->reached.size = 0;
    buffer_append(&merge->comparison->reached, key.data, key.size);
}

static void read_entry(struct merge *merge)
{
    struct cursor *listing = merge->listing;
    merge->key = slice_of(NULL, 0);
    if (!cursor_more(listing)) {
        return;
    }
    struct slice key = cursor_slice(listing);
    struct change change;
    listing->failed |= !key_parse_change(key, &change) || key.data[0] != merge->comparison->space ||
                       slice_compare(key, buffer_slice(&merge->comparison->reached)) <= 0;
    if (!listing->failed) {
        merge->digest =
            change.kind == CHANGE_PUT_RECORD ? cursor_u64(listing) : digest_of_object(key);
        merge->key = key;
    }
}

static void pass_entry(struct merge *merge, bool wanted)
{
    if (wanted) {
        buffer_put_slice(merge->wanted, merge->key);
    }
    merge->comparison->listed_digest += merge->digest;
    reach(merge, merge->key);
    read_entry(merge);
}

static void delete_own(struct merge *merge, struct slice key)
{
    struct change change;
    if (!key_parse_change(key, &change)) {
        merge->update->code = index_damaged(&merge->update->store->index, merge->update->err);
        return;
    }
    change.kind = change.kind == CHANGE_PUT_RECORD ? CHANGE_DELETE_RECORD : CHANGE_DELETE_OBJECT;
    update_change(merge->update, &change);
    merge->deletions++;
    reach(merge, key);
}

static bool merge_own(void *arg, struct slice key, struct slice value)
{
    struct merge *merge = arg;
    if (slice_equal(key, buffer_slice(&merge->comparison->reached))) {
        return true;
    }
    while (merge->key.size > 0 && slice_compare(merge->key, key) < 0) {
        pass_entry(merge, true);
    }
    if (merge->listing->failed || (merge->key.size == 0 && !merge->is_last_listing)) {
        return false;
    }
    if (slice_equal(merge->key, key)) {
        pass_entry(merge, merge->digest != digest_of_entry(key, value));
    } else {
        delete_own(merge, key);
    }
    return merge->update->code == 0 && merge->deletions < DELETIONS_PER_BATCH;
}

void comparison_take(struct comparison *comparison, struct cursor *listing, struct update *update,
                     struct buffer *wanted, bool *ended)
{
    struct merge merge = {.comparison = comparison,
                          .update = update,
                          .wanted = wanted,
                          .listing = listing,
                          .is_last_listing = cursor_u8(listing) != 0};
    read_entry(&merge);
    struct index_key prefix = key_of_space(comparison->space);
    int code =
        index_scan(&update->store->index, key_slice(&prefix), buffer_slice(&comparison->reached),
                   SCAN_ASCENDING, merge_own, &merge, update->err);
    /* A batch that is cut short leaves the rest of the listing to be asked for again. */
    bool whole = merge.deletions < DELETIONS_PER_BATCH;
    while (whole && merge.key.size > 0) {
        pass_entry(&merge, true);
    }
    *ended = whole && merge.is_last_listing;
    if (code == 0 && listing->failed) {
        code = copy_malformed(update->err);
    }
    update->code = code != 0 ? code : update->code;
}
