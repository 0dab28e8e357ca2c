/* The messages of store/copy/copy.h. See docs/formats.md. */
#pragma once

#include "store/copy/copy.h"
#include "store/schema.h"

enum copy_request {
    COPY_OPEN = 1,      /* fix the state to copy */
    COPY_LIST_LOG = 2,  /* the keys of its objects, in the order of the log */
    COPY_LIST_KEYS = 3, /* the keys of its objects or its records, in their own order */
    COPY_FETCH = 4,     /* the objects or records with these keys */
    COPY_REPAIR = 5,    /* sound copies of these objects, from the present state */
};

void copy_put_request(struct buffer *request, enum copy_request type);
int copy_open_request(struct slice request, enum copy_request *type, struct cursor *body,
                      struct error *err);

/* `failure` is NULL for a reply whose body follows. */
void copy_put_reply(struct buffer *reply, const struct error *failure);
/* EREMOTEIO, with its message, if the source failed. */
int copy_open_reply(struct slice reply, struct cursor *body, struct error *err);

void copy_put_position(struct buffer *out, struct position at);
struct position copy_read_position(struct cursor *cursor);

/* Fills `err` and returns ERROR_MALFORMED. */
int copy_malformed(struct error *err);
