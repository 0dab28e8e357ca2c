#include "cli/mounts/fresh.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/moment.h"
#include "base/text.h"
#include "cli/words.h"
#include "client/handle.h"
#include "client/location.h"

/* The characters that no shell treats specially. */
#define PLAIN "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-+.,:/@"

int fresh_connect(const struct invocation *call, const char *typed, struct varve_options options,
                  struct varve **handle, struct error *err)
{
    int code = opened_connect_with(call, call->store, options, handle, err);
    if (code != ENOENT || location_kind(call->store) != VARVE_LOCAL ||
        location_refuse_slip(typed, err) != 0 || (options.flags & VARVE_READ_ONLY)) {
        return code;
    }
    if (invocation_has(call, "key")) {
        return error_set(err, ENOENT,
                         "%s: no such store, and none is made because -k is for a cluster; name "
                         "that with -s varve://HOST:PORT",
                         typed);
    }
    options.flags |= VARVE_CREATE;
    code = opened_connect_with(call, call->store, options, handle, err);
    if (code == 0) {
        command_note("created a new, empty local store: %s", call->store);
    }
    return code;
}

/* Appends `before`, and then `word` quoted for sh. */
static void add_word(struct buffer *line, const char *before, const char *word)
{
    const char *quote = word[strspn(word, PLAIN)] != '\0' ? "'" : "";
    buffer_printf(line, "%s%s", before, quote);
    words_quote(line, word, '\'');
    buffer_printf(line, "%s", quote);
}

/* Appends an option that names a file, if there is one, so that it works in any directory. */
static void add_file(struct buffer *line, const char *option, const char *path)
{
    char *absolute = path != NULL ? realpath(path, NULL) : NULL;
    if (absolute != NULL) {
        add_word(line, option, absolute);
    }
    free(absolute);
}

static bool note_time(void *time, const struct varve_head *head)
{
    *(int64_t *)time = head->time;
    return false;
}

int fresh_reset(const struct invocation *call, struct varve *handle, const char *directory,
                struct error *err)
{
    int64_t emptied;
    int code = handle_reset(handle, &emptied, err);
    if (code != 0 || emptied == 0) {
        return code;
    }
    /* The instant before the new commit leads to the old tree too, should the listing fail. */
    int64_t before = emptied - 1;
    varve_list_commits(handle, before, note_time, &before, NULL);

    bool shared = location_kind(call->store) == VARVE_CLUSTER;
    struct buffer undo = {0};
    if (!shared) { /* The mount holds a local store's or a disk's lock. */
        add_word(&undo, "varve unmount ", directory);
        buffer_printf(&undo, " && ");
    }
    add_word(&undo, "varve restore -t ", moment_format(before).text);
    add_word(&undo, " / -s ", call->store);
    add_file(&undo, " -k ", shared ? call->key_file : NULL);
    add_file(&undo, " --passphrase-file ", call->passphrase_file);
    command_note("-n emptied %s%s; the old tree stays in history. To undo that, run:", call->store,
                 shared ? " for everyone who uses it" : "");
    struct buffer line = {0};
    text_append_printable(&line, (const char *)undo.data);
    fprintf(stderr, "  %s\n", (const char *)line.data);
    buffer_free(&line);
    buffer_free(&undo);
    return 0;
}
