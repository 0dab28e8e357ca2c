/* A store on a host that is smaller than a few packs of the usual size. */
#include "base/memory.h"
#include "tests/support/fake_store.h"
#include "tests/support/store_fixture.h"

#define CAPACITY (12 * MIB)
/* A node's changes stop when a quarter of so small a disk is left. */
#define FILLED (CAPACITY / 4 * 3)

static void deleting_half_gives_the_space_back(void **state)
{
    (void)state;
    struct fake_world *world = fake_world_new(1);
    struct fake_process *process = fake_process_new(world);
    fake_disk_set_capacity(process, CAPACITY);
    struct store *store = fake_store_open(process);
    uint64_t count = 0;
    while (fake_disk_used(process) < FILLED) {
        apply_samples(store, count++, 1);
    }

    struct buffer segment = {0};
    for (uint64_t n = 0; n < count; n += 2) {
        sample_delete(&segment, n);
    }
    apply_segment(store, &segment);
    compact_fully(store);

    assert_in_range(fake_disk_used(process), 0, FILLED / 3 * 2);
    for (uint64_t n = 0; n < count; n++) {
        assert_int_equal(sample_read(store, n), n % 2 == 0 ? ERROR_DAMAGED : 0);
    }
    store_close(store);
    fake_world_free(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(deleting_half_gives_the_space_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
