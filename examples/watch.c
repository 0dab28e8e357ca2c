/* Prints what other clients change in a volume, until standard input ends.
 *
 *     cc watch.c $(pkg-config --cflags --libs varve) -o watch
 *     VARVE_KEY_FILE=admin.key ./watch varve://node1:7400
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <varve.h>

/* Runs on the library's thread. */
static void print_change(void *arg, uint64_t ino, const char *name)
{
    (void)arg;
    if (ino == 0) {
        puts("anything may have changed");
    } else if (name != NULL) {
        printf("entry %s of directory %" PRIu64 "\n", name, ino);
    } else {
        printf("inode %" PRIu64 "\n", ino);
    }
    fflush(stdout);
}

int main(int argc, char **argv)
{
    if (argc != 2) {
        fprintf(stderr, "Usage: watch STORE\n");
        return 2;
    }
    struct varve_options options = {
        .flags = VARVE_READ_ONLY | VARVE_WATCH,
        .key_file = getenv("VARVE_KEY_FILE"),
    };
    struct varve *store = NULL;
    varve_error err;
    int rc = varve_open(argv[1], &options, &store, &err);
    rc = rc != 0 ? rc : varve_watch(store, print_change, NULL, &err);
    if (rc == 0) {
        puts("watching");
        fflush(stdout);
        while (getchar() != EOF) {
        }
    } else {
        fprintf(stderr, "watch: %s\n", err.message);
    }
    varve_close(store, NULL);
    return rc == 0 ? 0 : 1;
}
