#include "node/engine/ledger.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"

#define LEDGER_VERSION 1

struct kept_receipt {
    struct receipt receipt;
    struct kept_receipt *prev;
    struct kept_receipt *next;
    uint8_t text[];
};

void ledger_clear(struct ledger *ledger)
{
    ledger_forget(ledger, UINT64_MAX);
    *ledger = (struct ledger){0};
}

void ledger_add(struct ledger *ledger, const struct receipt *receipt)
{
    struct kept_receipt *kept = memory_alloc(sizeof *kept + receipt->text.size);
    kept->receipt = *receipt;
    if (receipt->text.size > 0) {
        kept->receipt.text.data = memcpy(kept->text, receipt->text.data, receipt->text.size);
    }
    DL_APPEND(ledger->receipts, kept);
    ledger->receipt_count++;
    ledger->applied = MAX(ledger->applied, receipt->sequence);
}

const struct receipt *ledger_find(const struct ledger *ledger, uint64_t sequence)
{
    const struct kept_receipt *kept = ledger->receipts;
    while (kept != NULL && kept->receipt.sequence != sequence) {
        kept = kept->next;
    }
    return kept != NULL ? &kept->receipt : NULL;
}

bool ledger_names(const struct ledger *ledger, uint64_t after, uint64_t ino)
{
    const struct kept_receipt *kept = after < ledger->applied ? ledger->receipts : NULL;
    while (kept != NULL && (kept->receipt.sequence <= after || kept->receipt.ino != ino)) {
        kept = kept->next;
    }
    return kept != NULL;
}

void ledger_forget(struct ledger *ledger, uint64_t sequence)
{
    while (ledger->receipts != NULL && ledger->receipts->receipt.sequence <= sequence) {
        struct kept_receipt *oldest = ledger->receipts;
        DL_DELETE(ledger->receipts, oldest);
        ledger->receipt_count--;
        free(oldest);
    }
}

void ledger_encode_receipt(struct buffer *out, const struct receipt *receipt)
{
    buffer_put_varint(out, receipt->sequence);
    buffer_put_varint(out, (uint64_t)receipt->code);
    buffer_put_varint(out, receipt->ino);
    buffer_put_varint(out, receipt->number);
    buffer_put_slice(out, receipt->text);
}

void ledger_encode(struct buffer *out, const struct ledger *ledger)
{
    buffer_put_u8(out, LEDGER_VERSION);
    buffer_put_u8(out, (uint8_t)ledger->attendance);
    buffer_put_u64(out, (uint64_t)ledger->expired_at);
    buffer_put_varint(out, ledger->applied);
    for (const struct kept_receipt *kept = ledger->receipts; kept != NULL; kept = kept->next) {
        ledger_encode_receipt(out, &kept->receipt);
    }
}

/* Outcomes are not stored: a change whose receipt is in the store is never replayed. */
int ledger_decode(struct slice bytes, struct ledger *ledger, struct error *err)
{
    *ledger = (struct ledger){0};
    struct cursor cursor = cursor_of(bytes);
    uint8_t version = cursor_u8(&cursor);
    if (version != LEDGER_VERSION) {
        return error_set(err, ERROR_FORMAT,
                         "a session's record has format %u, which this release does not know",
                         version);
    }
    uint8_t attendance = cursor_u8(&cursor);
    ledger->expired_at = (int64_t)cursor_u64(&cursor);
    ledger->applied = cursor_varint(&cursor);
    bool valid = attendance >= ATTENDANCE_HERE && attendance <= ATTENDANCE_EXPIRED &&
                 ledger->expired_at >= 0;
    while (valid && cursor_more(&cursor)) {
        struct receipt receipt = {.sequence = cursor_varint(&cursor)};
        uint64_t code = cursor_varint(&cursor);
        valid = code <= INT_MAX;
        receipt.code = valid ? (int)code : EIO;
        receipt.ino = cursor_varint(&cursor);
        receipt.number = cursor_varint(&cursor);
        receipt.text = cursor_slice(&cursor);
        ledger_add(ledger, &receipt);
    }
    if (!valid || cursor.failed) {
        ledger_clear(ledger);
        return error_set(err, ERROR_MALFORMED, "a session's record is malformed");
    }
    ledger->attendance = (enum attendance)attendance;
    return 0;
}
