#include "cli/cluster/cluster.h"

#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "client/location.h"

int cluster_open(const struct invocation *call, struct opened *opened, struct error *err)
{
    if (location_kind(call->store) != VARVE_CLUSTER) {
        return error_set(err, ENOTSUP,
                         "%s is not a cluster: name one with -s varve://HOST:PORT or VARVE_STORE",
                         call->store);
    }
    return opened_open(call, VARVE_NO_VOLUME, opened, err);
}

int cluster_run(const struct invocation *call, opened_work_fn *work, struct error *err)
{
    struct opened opened;
    int code = cluster_open(call, &opened, err);
    return code != 0 ? code : opened_close(&opened, work(call, &opened, err), err);
}

int cluster_add_member(struct cluster_config *members, const char *operand, struct error *err)
{
    char *name = memory_string(operand);
    char *address = name;
    strsep(&address, "=");
    int code = address != NULL ? config_add_member(members, 0, name, address, err)
                               : error_set(err, EINVAL, "'%s' is not NAME=HOST:PORT", name);
    free(name);
    return code;
}
