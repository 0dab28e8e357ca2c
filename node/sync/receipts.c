#include "node/sync/receipts.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/counter_map.h"
#include "base/memory.h"
#include "fs/format/records.h"

#define RECORD_MERGED "merged/" /* by token, then by the newest commit */
#define RECEIPT_VERSION 1
#define LIFETIME (400 * 86400 * NANOS_PER_SECOND)
/* Tokens are random, so the receipts that follow a new one are a fair sample. */
#define SAMPLED 4
#define CONFLICT_BYTES_MAX MIB

int receipts_decode(struct slice bytes, struct merge_receipt *receipt, struct error *err)
{
    struct cursor cursor = cursor_of(bytes);
    uint8_t version = cursor_u8(&cursor);
    receipt->time = (int64_t)cursor_u64(&cursor);
    receipt->commits = cursor_slice(&cursor);
    receipt->conflict_count = cursor_varint(&cursor);
    receipt->conflicts = cursor_slice(&cursor);
    if (bytes.size > 0 && version != RECEIPT_VERSION) {
        return error_set(
            err, ERROR_FORMAT,
            "a merge's receipt has format %u, and this release knows %d; upgrade Varve", version,
            RECEIPT_VERSION);
    }
    return cursor_finished(&cursor)
               ? 0
               : error_set(err, ERROR_MALFORMED, "a merge's receipt is malformed");
}

struct expiry {
    struct packer *packer;
    int64_t before;
    unsigned seen;
};

static bool expire(void *arg, struct slice key, struct slice value)
{
    struct expiry *expiry = arg;
    struct merge_receipt receipt;
    if (receipts_decode(value, &receipt, NULL) == 0 && receipt.time < expiry->before) {
        packer_delete_record(expiry->packer, key);
    }
    return ++expiry->seen < SAMPLED;
}

int receipts_pack(struct volume *volume, struct packer *packer, uint64_t token,
                  const struct merge_receipt *receipt, struct error *err)
{
    struct cursor commits = cursor_of(receipt->commits);
    char name[RECORD_NAME_MAX];
    snprintf(name, sizeof name, "%016" PRIx64 "/%016" PRIx64, token, cursor_u64(&commits));
    struct record_key key = record_key_named(volume->id, RECORD_MERGED, name);
    struct record_key all = record_key(volume->id, RECORD_MERGED);
    struct expiry expiry = {packer, receipt->time - LIFETIME, 0};
    int code = store_scan_records(volume->store, record_key_slice(&all), record_key_slice(&key),
                                  SCAN_ASCENDING, expire, &expiry, err);
    struct buffer value = {0};
    buffer_put_u8(&value, RECEIPT_VERSION);
    buffer_put_u64(&value, (uint64_t)receipt->time);
    buffer_put_slice(&value, receipt->commits);
    buffer_put_varint(&value, receipt->conflict_count);
    buffer_put_slice(&value, receipt->conflicts);
    packer_put_record(packer, record_key_slice(&key), buffer_slice(&value));
    buffer_free(&value);
    return code;
}

struct search {
    struct counter_map ranks; /* a commit of the disk -> its place, from 1 */
    struct receipts_summary *summary;
};

static int consult(void *arg, struct slice key, struct slice value, struct error *err)
{
    (void)key;
    struct search *search = arg;
    struct receipts_summary *summary = search->summary;
    struct merge_receipt receipt;
    int code = receipts_decode(value, &receipt, err);
    struct cursor commits = cursor_of(receipt.commits);
    summary->count++;
    for (bool newest = true; code == 0 && cursor_more(&commits); newest = false) {
        uint64_t rank = counter_map_get(&search->ranks, cursor_u64(&commits));
        if (rank != 0 && (summary->merged == 0 || rank < summary->merged)) {
            summary->merged = rank;
        }
        summary->conflict_count += rank != 0 && newest ? receipt.conflict_count : 0;
        if (rank != 0 && newest && summary->conflicts.size < CONFLICT_BYTES_MAX) {
            buffer_append(&summary->conflicts, receipt.conflicts.data, receipt.conflicts.size);
        }
    }
    return code;
}

int receipts_find(struct volume *volume, uint64_t token, struct slice commits,
                  struct receipts_summary *summary, struct error *err)
{
    *summary = (struct receipts_summary){0};
    struct search search = {.summary = summary};
    struct cursor cursor = cursor_of(commits);
    for (uint64_t rank = 1; cursor_more(&cursor); rank++) {
        counter_map_set(&search.ranks, cursor_u64(&cursor), rank);
    }
    struct record_key prefix = record_key_numbered(volume->id, RECORD_MERGED, token);
    int code = records_each(volume->store, record_key_slice(&prefix), consult, &search, err);
    counter_map_clear(&search.ranks);
    return code;
}
