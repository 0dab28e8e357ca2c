/* Keeps a journal in a Varve store: adds an entry, then shows the file as it is and as it was.
 *
 *     cc journal.c $(pkg-config --cflags --libs varve) -o journal
 *     ./journal diary.varve "Fed the cat."
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <varve.h>

#define JOURNAL "/journal/today.txt"

/* Readers see the old file or the new one, never a part. */
static int save(struct varve *store, const char *text, varve_error *err)
{
    struct varve_file *file = NULL;
    int rc = varve_mkdir(store, "/journal", 0755, VARVE_PARENTS, err);
    if (rc == 0) {
        rc = varve_file_create(store, JOURNAL, 0644, VARVE_REPLACE, &file, err);
    }
    if (rc == 0) {
        rc = varve_file_write(file, 0, text, strlen(text), err);
    }
    if (rc == 0) {
        rc = varve_file_publish(file, err);
    }
    varve_file_close(file, NULL);
    return rc != 0 ? rc : varve_commit(store, err);
}

static int show(struct varve *store, int64_t view, const char *label, varve_error *err)
{
    struct varve_file *file = NULL;
    char text[4096];
    size_t size = 0;
    int rc = varve_file_open(store, view, JOURNAL, 0, &file, NULL, err);
    if (rc == 0) {
        rc = varve_file_read(file, 0, text, sizeof text, &size, err);
    }
    varve_file_close(file, NULL);
    if (rc == 0) {
        printf("%s: %.*s\n", label, (int)size, text);
    }
    return rc == ENOENT ? 0 : rc;
}

static int add_entry(struct varve *store, const char *text, varve_error *err)
{
    struct varve_moment before;
    int rc = varve_find_moment(store, "now", &before, err);
    rc = rc != 0 ? rc : save(store, text, err);
    rc = rc != 0 ? rc : show(store, before.commit, "before", err);
    return rc != 0 ? rc : show(store, VARVE_PRESENT, "now", err);
}

int main(int argc, char **argv)
{
    if (argc != 3) {
        fprintf(stderr, "Usage: journal STORE TEXT\n");
        return 2;
    }
    struct varve_options options = {.key_file = getenv("VARVE_KEY_FILE")};
    struct varve *store = NULL;
    varve_error err;
    int rc = varve_create(argv[1], &options, NULL, &err);
    if (rc == 0 || rc == EEXIST) {
        rc = varve_open(argv[1], &options, &store, &err);
    }
    if (rc == 0) {
        rc = add_entry(store, argv[2], &err);
    }
    int closed = varve_close(store, rc == 0 ? &err : NULL);
    if (rc != 0 || closed != 0) {
        fprintf(stderr, "journal: %s\n", err.message);
        return 1;
    }
    return 0;
}
