/* The shell's terminal: a prompt, line editing, history and completion. */
#pragma once

#include "cli/shell_state.h"

struct editor;

int editor_new(struct shell *shell, struct editor **editor, struct error *err);
/* Saves the history, and frees the editor. */
void editor_free(struct editor *editor);
/* The next line, valid until the next call; NULL at the end of the input. */
const char *editor_read(struct editor *editor);

/* The possible completions of the last word of a line. */
struct completions {
    char **names; /* sorted; a directory's ends with a slash */
    size_t count;
    size_t typed; /* how many bytes of each the line has already */
};

void completions_find(struct shell *shell, const struct words *line, struct completions *found);
void completions_free(struct completions *found);
