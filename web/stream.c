#include "web/stream.h"

#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/log.h"
#include "base/loop.h"
#include "base/memory.h"

#define BLOCK_SIZE (64 * KIB)

enum {
    READER,
    WRITER
};

struct stream {
    struct exchange *exchange;
    stream_producer_fn *produce;
    int ends[2];
    pthread_t thread;
    atomic_bool failed;
};

static void *run_producer(void *arg)
{
    struct stream *stream = arg;
    struct error err;
    int code = stream->produce(stream, stream->exchange, &err);
    if (code != 0 && code != ECANCELED) {
        log_warning("a download was cut off: %s", err.message);
    }
    stream->failed = code != 0;
    shutdown(stream->ends[WRITER], SHUT_WR);
    return NULL;
}

static ssize_t read_block(void *arg, uint64_t position, char *block, size_t size)
{
    (void)position;
    struct stream *stream = arg;
    ssize_t count = TEMP_FAILURE_RETRY(read(stream->ends[READER], block, size));
    if (count > 0) {
        return count;
    }
    return count < 0 || stream->failed ? MHD_CONTENT_READER_END_WITH_ERROR
                                       : MHD_CONTENT_READER_END_OF_STREAM;
}

int stream_start(struct exchange *exchange, const char *type, stream_producer_fn *produce,
                 struct error *err)
{
    struct stream *stream = NEW(struct stream);
    stream->exchange = exchange;
    stream->produce = produce;
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, stream->ends) != 0) {
        free(stream);
        return error_from_errno(err, "cannot start a response");
    }
    exchange->stream = stream;
    loop_start_thread(&stream->thread, "stream", run_producer, stream);
    return exchange_respond(exchange, type, MHD_SIZE_UNKNOWN, BLOCK_SIZE, read_block, stream, err);
}

bool stream_write(struct stream *stream, struct slice bytes)
{
    for (size_t done = 0; done < bytes.size;) {
        ssize_t count =
            send(stream->ends[WRITER], bytes.data + done, bytes.size - done, MSG_NOSIGNAL);
        if (count < 0) {
            return false;
        }
        done += (size_t)count;
    }
    return true;
}

void stream_free(struct stream *stream)
{
    if (stream != NULL) {
        close(stream->ends[READER]);
        pthread_join(stream->thread, NULL);
        close(stream->ends[WRITER]);
        free(stream);
    }
}
