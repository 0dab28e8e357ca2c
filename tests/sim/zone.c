#include "tests/sim/zone.h"

#include <stdlib.h>

#include "base/memory.h"

void zone_init(struct zone *zone)
{
    model_init(&zone->model, zone->ino);
    zone_note_state(zone, &zone->model);
}

void zone_free(struct zone *zone)
{
    model_free(&zone->model);
    model_free(&zone->checkpoint.model);
    free(zone->states);
}

void zone_note_state(struct zone *zone, const struct model *model)
{
    *ARRAY_PUSH(zone->states, zone->state_count) = model_digest(model);
}

struct state_range zone_final_states(const struct zone *zone)
{
    size_t last = zone->state_count - 1;
    return (struct state_range){zone->abandoned ? zone->durable : last, last};
}

static int digest_in_tree(const struct zone *zone, struct tree *tree, struct volume *volume,
                          uint64_t *digest, struct error *err)
{
    struct op op = {.type = OP_LOOKUP, .ino = FS_ROOT_INO, .name = slice_of_string(zone->name)};
    struct attempt attempt = {.op = &op};
    error_format(err, EIO, "it cannot be found");
    int code = tree_apply(tree, &attempt, err);
    uint64_t ino = attempt.attributes.ino;
    attempt_clear(&attempt);
    return code != 0 ? code : model_digest_of_tree(tree, volume, ino, digest, err);
}

static int find_state(const struct zone *zone, uint64_t digest, struct state_range *range,
                      struct error *err)
{
    for (size_t i = range->last + 1; i-- > range->first;) {
        if (zone->states[i] == digest) {
            range->last = i;
            return 0;
        }
    }
    return error_set(err, EINVAL, "it is in none of the states from %zu to %zu", range->first,
                     range->last);
}

int zone_check(const struct zone *zone, struct tree *tree, struct volume *volume,
               struct state_range *range, struct error *err)
{
    uint64_t digest = 0;
    int code = digest_in_tree(zone, tree, volume, &digest, err);
    if (code == 0 && range != NULL && !zone->spoilt) {
        code = find_state(zone, digest, range, err);
    }
    if (code != 0) {
        error_prefix(err, "zone %s", zone->name);
    }
    return code;
}
