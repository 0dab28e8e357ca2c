#include "cli/cluster.h"

#include "client/location.h"

int cluster_run(const struct invocation *call, opened_work_fn *work, struct error *err)
{
    if (location_kind(call->store) != VARVE_CLUSTER) {
        return error_set(err, ENOTSUP,
                         "%s is not a cluster: name one with -s varve://HOST:PORT or VARVE_STORE",
                         call->store);
    }
    return opened_run(call, VARVE_NO_VOLUME, work, err);
}
