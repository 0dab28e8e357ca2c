/* The varve program. */
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/meter.h"

static const char *variable_or(const char *name, const char *fallback)
{
    const char *value = getenv(name);
    return value != NULL && *value != '\0' ? value : fallback;
}

/* Opens /dev/null on each closed standard descriptor. Otherwise a store could be opened as
 * descriptor 1 or 2, and be overwritten by a message. */
static bool occupy_standard_descriptors(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDONLY) != fd) {
            return false;
        }
    }
    return true;
}

int main(int argc, char **argv)
{
    if (!occupy_standard_descriptors()) {
        return 1;
    }
    const struct invocation defaults = {
        .store = variable_or("VARVE_STORE", "db"),
        .key_file = variable_or("VARVE_KEY_FILE", NULL),
        .passphrase_file = variable_or("VARVE_PASSPHRASE_FILE", NULL),
        .timeout = variable_or("VARVE_TIMEOUT", NULL),
    };
    int status = command_main(argc - 1, argv + 1, &defaults);
    /* Die of SIGINT after Ctrl-C, because only then does a calling shell leave its loop. */
    if (status != 0 && meter_interrupted()) {
        raise(SIGINT);
    }
    return status;
}
