/* The macros of base/memory.h. */
#include "base/memory.h"
#include "tests/support/unit.h"

static void test_min_and_max_evaluate_each_argument_once(void **state)
{
    (void)state;
    int a = 5;
    int b = 3;
    assert_int_equal(MAX(a++, b++), 5);
    assert_int_equal(MIN(a++, MAX(b++, 0)), 4);
    assert_int_equal(a, 7);
    assert_int_equal(b, 5);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_min_and_max_evaluate_each_argument_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
