#include "tests/sim/actors/actors.h"
void monitor_start(struct sim *sim)
{
    (void)sim;
}
bool monitor_finished(const struct sim *sim)
{
    return sim;
}
void monitor_free(struct sim *sim)
{
    (void)sim;
}
void hog_run(struct sim *sim)
{
    (void)sim;
}
