/* object and chunk: a look at what is stored, and at how a file would be. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "cli/opened.h"
#include "cli/print.h"
#include "cli/volumes/format.h"
#include "client/handle.h"
#include "store/object/chunker.h"

#define HEAD_KEY "head"

static int print_object(const struct invocation *call, const struct opened *opened,
                        struct error *err)
{
    struct client_request request = {
        .name = "object.get", .args = cJSON_CreateObject(), .flags = OP_ANY_NODE};
    cJSON_AddStringToObject(request.args, "key", call->operands[0]);
    struct buffer bytes = {0};
    int code = handle_command(opened->handle, &request, NULL, &bytes, err);
    if (code != 0) {
        error_about(err, call->operands[0]);
    } else if (bytes.size > 0) {
        /* A DNode is JSON that holds its file's names. */
        print_json_text(buffer_slice(&bytes), isatty(STDOUT_FILENO) ? "\n" : "");
    }
    buffer_free(&bytes);
    return code;
}

static void print_key(const struct invocation *call, struct json_array *array, const char *key)
{
    if (call->json) {
        print_element(array, cJSON_CreateString(key));
    } else {
        puts(key);
    }
}

static int list_objects(const struct invocation *call, const struct opened *opened,
                        struct error *err)
{
    struct json_array array = {0};
    char after[SIGNATURE_TEXT_SIZE] = "";
    int code = 0;
    print_key(call, &array, HEAD_KEY);
    for (bool more = true; code == 0 && more;) {
        struct client_request request = {
            .name = "object.list", .args = cJSON_CreateObject(), .flags = OP_ANY_NODE};
        if (after[0] != '\0') {
            cJSON_AddStringToObject(request.args, "after", after);
        }
        cJSON *result = NULL;
        code = handle_command(opened->handle, &request, &result, NULL, err);
        const cJSON *keys = json_get(result, "keys"), *key;
        cJSON_ArrayForEach(key, keys) {
            snprintf(after, sizeof after, "%s", cJSON_IsString(key) ? key->valuestring : "");
            print_key(call, &array, after);
        }
        more = json_get_flag(result, "more");
        cJSON_Delete(result);
    }
    if (call->json) {
        print_array_end(&array);
    }
    return code;
}

static int run_object(const struct invocation *call, struct error *err)
{
    const char *key = call->operands[0];
    struct signature signature;
    bool in_the_clear = key == NULL || strcmp(key, HEAD_KEY) == 0;
    if (!in_the_clear && !signature_parse(key, &signature)) {
        return error_set(err, ENOENT, "%s: no such object; a key is 'head' or a signature", key);
    }
    return opened_run(call, VARVE_READ_ONLY | (in_the_clear ? VARVE_ALLOW_LOCKED : 0),
                      key != NULL ? print_object : list_objects, err);
}

const struct command command_object = {
    .name = "object",
    .operands = "[KEY]",
    .max_operands = 1,
    .summary = "print one stored object, or list all keys",
    .details = "KEY is 'head' or a signature. In a cluster, the node that is named first answers.",
    .examples = "varve object head",
    .shared = TAKES_STORE | TAKES_JSON,
    .run = run_object,
};

struct cutter {
    bool json;
    enum hash_kind hash;
    uint32_t chunk_size;
    uint64_t offset;
    struct json_array array;
};

static void print_chunk(struct cutter *cutter, struct slice chunk)
{
    char text[SIGNATURE_TEXT_SIZE];
    struct signature signature = signature_of(cutter->hash, chunk);
    signature_format(&signature, text);
    if (cutter->json) {
        cJSON *json = cJSON_CreateObject();
        json_add_integer(json, "offset", cutter->offset);
        json_add_integer(json, "length", chunk.size);
        cJSON_AddStringToObject(json, "signature", text);
        print_element(&cutter->array, json);
    } else {
        printf("%" PRIu64 " %zu %s\n", cutter->offset, chunk.size, text);
    }
    cutter->offset += chunk.size;
}

static int cut_file(struct cutter *cutter, FILE *file, const char *path, struct error *err)
{
    const size_t capacity = (size_t)4 * CHUNK_SIZE_MAX;
    uint8_t *data = memory_alloc(capacity);
    size_t size = 0;
    while (!feof(file) && !ferror(file) && !ferror(stdout)) {
        size += fread(data + size, 1, capacity - size, file);
        size_t done = 0, length;
        while ((length = chunker_cut(cutter->chunk_size, slice_of(data + done, size - done))) > 0) {
            print_chunk(cutter, slice_of(data + done, length));
            done += length;
        }
        size -= done;
        memmove(data, data + done, size);
    }
    int code = ferror(file) ? error_from_errno(err, "%s", path) : 0;
    if (code == 0 && size > 0) {
        print_chunk(cutter, slice_of(data, size));
    }
    if (code == 0 && cutter->json) {
        print_array_end(&cutter->array);
    }
    free(data);
    return code;
}

static int run_chunk(const struct invocation *call, struct error *err)
{
    struct varve_format format;
    int code = format_from_options(call, &format, err);
    if (code != 0) {
        return code;
    }
    const char *path = call->operands[0];
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "re");
    if (file == NULL) {
        return error_from_errno(err, "%s", path);
    }
    struct cutter cutter = {
        .json = call->json,
        .hash = format.hash == VARVE_SHA1 ? HASH_SHA1 : HASH_SHA256,
        .chunk_size = format.chunk_size,
    };
    code = cut_file(&cutter, file, path, err);
    if (file != stdin) {
        fclose(file);
    }
    return code;
}

const struct command command_chunk = {
    .name = "chunk",
    .operands = "FILE",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "show how a file of the host would be cut into chunks",
    .details = "Prints OFFSET LENGTH SIGNATURE for each chunk. A FILE of - is standard input.",
    .shared = TAKES_JSON,
    .options = (const struct command_option[]){FORMAT_CHUNK_SIZE_OPTION, FORMAT_HASH_OPTION, {0}},
    .run = run_chunk,
};
