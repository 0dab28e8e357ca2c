#include "client/pipeline.h"

#include <stdlib.h>

#include "base/memory.h"

#define PIPELINE_BYTES (4 * MIB)

static void land_oldest(struct pipeline *pipeline)
{
    struct flight *flight = &pipeline->flights[pipeline->answered++ % PIPELINE_DEPTH];
    struct error *err = pipeline->failure.code == 0 ? &pipeline->failure : NULL;
    if (ticket_wait(flight->ticket, NULL, err) != 0) {
        error_about(err, flight->path);
    } else if (err != NULL) {
        pipeline->succeeded++;
    }
    pipeline->bytes -= flight->bytes;
    free(flight->path);
}

int pipeline_await(struct pipeline *pipeline, uint64_t count, struct error *err)
{
    while (pipeline->answered < count) {
        land_oldest(pipeline);
    }
    if (pipeline->succeeded >= count) {
        return 0;
    }
    if (err != NULL) {
        *err = pipeline->failure;
    }
    return pipeline->failure.code;
}

int pipeline_send(struct pipeline *pipeline, const char *path, const struct op *op,
                  struct error *err)
{
    while (pipeline->sent - pipeline->answered == PIPELINE_DEPTH ||
           pipeline->bytes >= PIPELINE_BYTES) {
        land_oldest(pipeline);
    }
    int code = pipeline_await(pipeline, pipeline->answered, err);
    if (code == 0) {
        pipeline->flights[pipeline->sent++ % PIPELINE_DEPTH] = (struct flight){
            handle_submit(pipeline->handle, op), memory_string(path), op->data.size};
        pipeline->bytes += op->data.size;
    }
    return code;
}

int pipeline_drain(struct pipeline *pipeline, int code, struct error *err)
{
    int outcome = pipeline_await(pipeline, pipeline->sent, code == 0 ? err : NULL);
    return code != 0 ? code : outcome;
}
