/* Usage: sim [-s FIRST_SEED] [-n COUNT] [-f FEATURE,...] [-p BUG] [-k] [-v]
 *
 * Runs COUNT seeds from FIRST_SEED (VARVE_SEED, or else the clock), and stops at the first failure
 * unless -k is given. With -f each seed has those features (see scenario.c) besides the ones that
 * it draws. With -p it plants a bug (see planted.c), and succeeds only if some seed finds it. */
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "base/log.h"
#include "tests/sim/planted.h"
#include "tests/sim/run.h"

#define DEFAULT_SEEDS 200
/* Runs that start in different seconds share no seed. */
#define SEEDS_PER_SECOND 100000

struct options {
    const char *program;
    uint64_t first;
    uint64_t count;
    struct scenario wanted;
    const char *bug;
    bool keep_going;
};

/* Ready for a crash, when nothing can be formatted. */
static char replay_hint[512];

static void on_crash(int number)
{
    (void)!write(STDERR_FILENO, replay_hint, strlen(replay_hint));
    signal(number, SIG_DFL);
    raise(number);
}

static bool passes(const struct options *options, uint64_t seed, uint64_t counts[COUNT_KINDS])
{
    snprintf(replay_hint, sizeof replay_hint, "replay it with: %.99s -s %" PRIu64 " -n 1 -v%s%s\n",
             options->program, seed, options->wanted.features != 0 ? " -f " : "",
             scenario_format(options->wanted).text);
    struct scenario scenario = options->wanted;
    struct error err;
    if (run_seed(seed, &scenario, counts, &err) == 0) {
        return true;
    }
    printf("seed %" PRIu64 " (%s) failed %s\n%s", seed, scenario_format(scenario).text, err.message,
           replay_hint);
    return false;
}

static void print_counts(const uint64_t counts[COUNT_KINDS])
{
    static const char *const names[COUNT_KINDS] = {
        [COUNT_OPERATIONS] = "operations",
        [COUNT_REFUSALS] = "refusals",
        [COUNT_LOSSES] = "reported losses",
        [COUNT_FAULTS] = "faults",
        [COUNT_ELECTIONS] = "terms",
        [COUNT_PRUNES] = "prunes",
        [COUNT_MEMBER_CHANGES] = "changes of members",
        [COUNT_WIPES] = "wiped nodes",
        [COUNT_RECOVERIES] = "recoveries",
        [COUNT_RESTORES] = "restores",
        [COUNT_SYNCS] = "syncs of a disk",
        [COUNT_FILLINGS] = "fillings",
        [COUNT_TIMEOUTS] = "timeouts",
    };
    for (size_t i = 0; i < COUNT_KINDS; i++) {
        printf("%" PRIu64 " %s%s", counts[i], names[i], i + 1 < COUNT_KINDS ? ", " : "\n");
    }
}

static bool all_pass(const struct options *options)
{
    uint64_t counts[COUNT_KINDS] = {0};
    uint64_t passed = 0;
    for (uint64_t i = 0; i < options->count && (passed == i || options->keep_going); i++) {
        passed += passes(options, options->first + i, counts);
    }
    printf("%" PRIu64 " of %" PRIu64 " seeds from %" PRIu64 " passed: ", passed, options->count,
           options->first);
    print_counts(counts);
    return passed == options->count;
}

/* A failure counts only if the bug is its cause. */
static bool catches_bug(const struct options *options)
{
    uint64_t counts[COUNT_KINDS] = {0};
    uint64_t i = 0;
    while (i < options->count && passes(options, options->first + i, counts)) {
        i++;
    }
    planted_remove();
    bool caught = i < options->count && passes(options, options->first + i, counts);
    printf("the planted bug %s was %s\n", options->bug, caught ? "caught" : "MISSED");
    return caught;
}

static bool take_option(struct options *options, int letter)
{
    switch (letter) {
    case 's':
        options->first = strtoull(optarg, NULL, 10);
        return true;
    case 'n':
        options->count = strtoull(optarg, NULL, 10);
        return true;
    case 'f':
        return scenario_parse(optarg, &options->wanted);
    case 'p':
        options->bug = optarg;
        return plant(optarg, &options->wanted);
    case 'k':
        options->keep_going = true;
        return true;
    case 'v':
        log_set_level(LOG_LEVEL_DEBUG);
        return true;
    default:
        return false;
    }
}

int main(int argc, char **argv)
{
    const char *seed = getenv("VARVE_SEED");
    struct options options = {.program = argv[0], .count = DEFAULT_SEEDS};
    options.first =
        seed != NULL ? strtoull(seed, NULL, 10) : (uint64_t)time(NULL) * SEEDS_PER_SECOND;
    log_set_level(LOG_LEVEL_OFF);
    for (int letter = 0; (letter = getopt(argc, argv, "s:n:f:p:kv")) != -1;) {
        if (!take_option(&options, letter)) {
            fprintf(stderr,
                    "usage: sim [-s FIRST_SEED] [-n COUNT] [-f FEATURE,...] [-p BUG] [-k] [-v]\n"
                    "features: %s\n",
                    scenario_format((struct scenario){UINT32_MAX}).text);
            return 2;
        }
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    signal(SIGABRT, on_crash);
    signal(SIGSEGV, on_crash);
    printf("VARVE_SEED=%" PRIu64 "\n", options.first);
    return (options.bug != NULL ? catches_bug(&options) : all_pass(&options)) ? 0 : 1;
}
