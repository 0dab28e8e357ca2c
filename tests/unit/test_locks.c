/* The lock table, against a model that has a mode for each owner and byte. */
#include "base/memory.h"
#include "node/engine/sessions/locks.h"
#include "tests/support/unit.h"

#define OWNERS 3
/* The last stands for all bytes from there on. */
#define BYTES 12
#define INO 7

typedef enum lock_mode modes_t[OWNERS][BYTES];

static struct op_lock draw_lock(struct rng *rng)
{
    uint64_t start = rng_below(rng, BYTES);
    uint64_t end = start + rng_below(rng, BYTES - start);
    return (struct op_lock){
        .ino = INO,
        .start = start,
        .end = end == BYTES - 1 ? UINT64_MAX : end,
        .mode = (enum lock_mode)rng_below(rng, 3),
    };
}

static bool model_conflict(modes_t modes, uint64_t owner, const struct op_lock *lock)
{
    for (uint64_t other = 0; other < OWNERS; other++) {
        for (uint64_t at = lock->start; other != owner && at <= MIN(lock->end, BYTES - 1); at++) {
            if (modes[other][at] != LOCK_MODE_NONE && lock->mode != LOCK_MODE_NONE &&
                modes[other][at] + lock->mode > 2 * LOCK_MODE_SHARED) {
                return true;
            }
        }
    }
    return false;
}

static uint64_t count_runs(const enum lock_mode *modes)
{
    uint64_t runs = 0;
    for (size_t at = 0; at < BYTES; at++) {
        runs += modes[at] != LOCK_MODE_NONE && (at == 0 || modes[at - 1] != modes[at]);
    }
    return runs;
}

static void ranges_split_and_join_as_in_the_model(void **state)
{
    (void)state;
    struct rng rng = rng_from_environment();
    struct locks locks = {0};
    modes_t modes = {0};
    for (int i = 0; i < 20000; i++) {
        uint64_t owner = rng_below(&rng, OWNERS);
        struct op_lock lock = draw_lock(&rng);
        bool conflict = model_conflict(modes, owner, &lock);
        assert_int_equal(locks_conflict(&locks, owner, &lock, NULL), conflict);
        (conflict ? locks_yield : locks_set)(&locks, owner, &lock);
        for (uint64_t at = lock.start; at <= MIN(lock.end, BYTES - 1); at++) {
            modes[owner][at] = conflict ? MIN(modes[owner][at], lock.mode) : lock.mode;
        }
        assert_int_equal(counter_map_get(&locks.counts, owner), count_runs(modes[owner]));
    }
    locks_clear(&locks);
    assert_false(locks_any_of_others(&locks, OWNERS, INO));
}

static void flock_and_range_locks_do_not_see_each_other(void **state)
{
    (void)state;
    struct locks locks = {0};
    struct op_lock range = {.ino = INO, .end = UINT64_MAX, .pid = 5, .mode = LOCK_MODE_EXCLUSIVE};
    struct op_lock whole = range;
    whole.flock = true;
    locks_set(&locks, 1, &range);
    assert_false(locks_conflict(&locks, 2, &whole, NULL));

    struct op_lock other;
    assert_true(locks_conflict(&locks, 2, &range, &other));
    assert_int_equal(other.pid, 0);
    range.owner = 9;
    assert_true(locks_conflict(&locks, 1, &range, &other));
    assert_int_equal(other.pid, 5);
    locks_clear(&locks);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ranges_split_and_join_as_in_the_model),
        cmocka_unit_test(flock_and_range_locks_do_not_see_each_other),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
