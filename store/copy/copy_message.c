#include "store/copy/copy_message.h"

#define COPY_VERSION 1

int copy_malformed(struct error *err)
{
    return error_set(err, ERROR_MALFORMED, "a peer's message is malformed");
}

static int open_message(struct slice message, struct cursor *body, struct error *err)
{
    *body = cursor_of(message);
    uint8_t version = cursor_u8(body);
    if (version != COPY_VERSION) {
        return error_set(err, ERROR_FORMAT, "a peer's message has format %u: upgrade Varve",
                         version);
    }
    return 0;
}

void copy_put_request(struct buffer *request, enum copy_request type)
{
    buffer_put_u8(request, COPY_VERSION);
    buffer_put_u8(request, type);
}

int copy_open_request(struct slice request, enum copy_request *type, struct cursor *body,
                      struct error *err)
{
    int code = open_message(request, body, err);
    *type = cursor_u8(body);
    return code;
}

void copy_put_reply(struct buffer *reply, const struct error *failure)
{
    buffer_put_u8(reply, COPY_VERSION);
    buffer_put_u8(reply, failure != NULL);
    if (failure != NULL) {
        buffer_put_slice(reply, slice_of_string(failure->message));
    }
}

int copy_open_reply(struct slice reply, struct cursor *body, struct error *err)
{
    int code = open_message(reply, body, err);
    if (code == 0 && cursor_u8(body) != 0) {
        struct slice message = cursor_slice(body);
        return error_set(err, EREMOTEIO, "%.*s", SLICE_ARGS(message));
    }
    return code;
}

void copy_put_position(struct buffer *out, struct position at)
{
    buffer_put_u32(out, at.pack);
    buffer_put_u32(out, at.offset);
}

struct position copy_read_position(struct cursor *cursor)
{
    uint32_t pack = cursor_u32(cursor);
    return (struct position){pack, cursor_u32(cursor)};
}
