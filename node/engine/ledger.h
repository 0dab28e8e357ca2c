/* A session's ledger: what the log remembers of it, so that each of its changes happens exactly
 * once whichever leader it is sent to. Stored under RECORD_SESSION with every commit that has a
 * change of the session. It is stored in the clear, so it holds no name and no attribute. */
#pragma once

#include "fs/tree/tree.h"

enum attendance {
    ATTENDANCE_HERE = 1,    /* a new leader waits for it */
    ATTENDANCE_ABSENT = 2,  /* it has lost its locks */
    ATTENDANCE_EXPIRED = 3, /* and its holds and pins; only the ledger is left */
};

/* The answer to one change, kept until the client is known to have it. */
struct receipt {
    uint64_t sequence;
    int code;
    uint64_t ino; /* whose attributes go with the answer, or 0 */
    uint64_t number;
    struct outcome outcome;
    struct slice text; /* a command's result */
};

struct ledger {
    enum attendance attendance;
    int64_t expired_at; /* wall time */
    uint64_t applied;   /* the last change */
    struct kept_receipt *receipts;
    size_t receipt_count;
};

void ledger_clear(struct ledger *ledger);

/* Copies the receipt, whose sequence becomes `applied`. */
void ledger_add(struct ledger *ledger, const struct receipt *receipt);
/* NULL if it has been forgotten, or never was. */
const struct receipt *ledger_find(const struct ledger *ledger, uint64_t sequence);
/* Whether the receipt of a change later than `after` has that inode. */
bool ledger_names(const struct ledger *ledger, uint64_t after, uint64_t ino);
/* Forgets the receipts up to `sequence`. */
void ledger_forget(struct ledger *ledger, uint64_t sequence);

void ledger_encode(struct buffer *out, const struct ledger *ledger);
/* Extends an encoded ledger as ledger_add() would have. */
void ledger_encode_receipt(struct buffer *out, const struct receipt *receipt);
/* Leaves `ledger` empty on failure. */
int ledger_decode(struct slice bytes, struct ledger *ledger, struct error *err);
