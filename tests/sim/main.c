/* Usage: sim [-s FIRST_SEED] [-n COUNT] [-p BUG] [-v]
 *
 * Runs COUNT seeds from FIRST_SEED (VARVE_SEED, or else the clock) and stops at the first failure.
 * With -p it plants a bug (see planted.c), and succeeds only if some seed finds it. */
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "base/log.h"
#include "tests/sim/sim.h"

#define DEFAULT_SEEDS 200

/* Ready for a crash, when nothing can be formatted. */
static char replay_hint[128];

static void on_crash(int number)
{
    (void)!write(STDERR_FILENO, replay_hint, strlen(replay_hint));
    signal(number, SIG_DFL);
    raise(number);
}

/* Returns how many passed before the first that failed. */
static uint64_t run_seeds(const char *program, uint64_t first, uint64_t count)
{
    struct sim_counts counts = {0};
    for (uint64_t seed = first; seed - first < count; seed++) {
        snprintf(replay_hint, sizeof replay_hint, "replay it with: %.60s -s %" PRIu64 " -n 1 -v\n",
                 program, seed);
        struct error err;
        if (sim_run(seed, &counts, &err) != 0) {
            printf("seed %" PRIu64 " failed %s\n%s", seed, err.message, replay_hint);
            return seed - first;
        }
    }
    printf("%" PRIu64 " seeds from %" PRIu64 " passed: %" PRIu64 " operations, %" PRIu64
           " faults, %" PRIu64 " elections, %" PRIu64 " prunes, %" PRIu64 " changes of members\n",
           count, first, counts.operations, counts.faults, counts.elections, counts.prunes,
           counts.member_changes);
    return count;
}

int main(int argc, char **argv)
{
    const char *seed = getenv("VARVE_SEED");
    uint64_t first = seed != NULL ? strtoull(seed, NULL, 10) : (uint64_t)time(NULL) * 1000;
    uint64_t count = DEFAULT_SEEDS;
    const char *bug = NULL;
    log_set_level(LOG_LEVEL_OFF);
    for (int option = 0; (option = getopt(argc, argv, "s:n:p:v")) != -1;) {
        if (option == 's') {
            first = strtoull(optarg, NULL, 10);
        } else if (option == 'n') {
            count = strtoull(optarg, NULL, 10);
        } else if (option == 'v') {
            log_set_level(LOG_LEVEL_DEBUG);
        } else if (option == 'p' && plant(optarg)) {
            bug = optarg;
        } else {
            fputs("usage: sim [-s FIRST_SEED] [-n COUNT] [-p BUG] [-v]\n", stderr);
            return 2;
        }
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    signal(SIGABRT, on_crash);
    signal(SIGSEGV, on_crash);
    printf("VARVE_SEED=%" PRIu64 "\n", first);
    uint64_t passed = run_seeds(argv[0], first, count);
    if (bug == NULL) {
        return passed == count ? 0 : 1;
    }
    /* The failure counts only if the bug is its cause. */
    bool caught = passed < count && plant("none") && run_seeds(argv[0], first + passed, 1) == 1;
    printf("the planted bug %s was %s\n", bug, caught ? "caught" : "MISSED");
    return caught ? 0 : 1;
}
