#include "node/engine/serving/greeting.h"

#include <string.h>
#include <xxhash.h>

#include "node/engine/serving/catalogue.h"
#include "node/engine/sessions/session_lifecycle.h"
#include "node/engine/volume/restart.h"

static bool welcomes_sessions(struct engine *engine)
{
    return engine_is_leased(engine) && !engine->draining && catalogue_is_ready(engine);
}

/* A leader whose clock has stood still must not take a client from its successor: its welcome would
 * speak of an older state of the session. A client asks again until some node says that it leads.
 */
static bool lead_is_confirmed(struct connection *connection)
{
    struct engine_env *env = connection->engine->env;
    if (connection->confirmation == 0 && env->ops->confirm != NULL) {
        connection->confirmation = env->ops->confirm(env);
    }
    return connection->confirmation == 0 || env->ops->confirmed(env, connection->confirmation);
}

void greeting_send_members(struct connection *connection)
{
    struct engine *engine = connection->engine;
    bool leading = welcomes_sessions(engine) && lead_is_confirmed(connection);
    struct buffer members = {0};
    engine->env->ops->members(engine->env, &members);
    connection_send(connection, &(struct message){
                                    .kind = MESSAGE_MEMBERS,
                                    .flags = leading ? MESSAGE_LEADING : 0,
                                    .term = engine->term,
                                    .list = buffer_slice(&members),
                                });
    buffer_free(&members);
}

void greeting_announce_members(struct engine *engine)
{
    struct buffer members = {0};
    engine->env->ops->members(engine->env, &members);
    uint64_t digest = members.size > 0 ? XXH3_64bits(members.data, members.size) : 0;
    buffer_free(&members);
    if (digest == engine->members_digest) {
        return;
    }
    engine->members_digest = digest;
    for (struct connection *each = engine->connections; each != NULL; each = each->next) {
        greeting_send_members(each);
    }
}

static int check_access(const struct credential *credential, const char *name, struct error *err)
{
    int code = volume_check_name(name, err);
    if (code == 0 && credential->volume[0] != '\0' && strcmp(credential->volume, name) != 0) {
        return error_set(err, EACCES, "the key %s is for volume %s, not %s: use another key",
                         credential->name, credential->volume, name);
    }
    return code;
}

/* Only the leader knows that a volume does not exist: another node may be behind. */
static int find_volume(struct connection *connection, const struct message *hello,
                       struct error *err)
{
    struct engine *engine = connection->engine;
    char *name = slice_to_string(hello->volume);
    int code = check_access(&connection->link->peer, name, err);
    if (code == 0) {
        code = engine->unreadable ? ENOENT
                                  : volume_find(engine->store, name, &connection->settings, err);
    }
    bool replaced =
        code == 0 && hello->uuid.size > 0 &&
        !slice_equal(hello->uuid, slice_of(connection->settings.uuid, VOLUME_UUID_SIZE));
    if ((code == ENOENT || replaced) && !welcomes_sessions(engine)) {
        code = error_set(err, ERROR_NOT_LEADER, "this node does not have volume %s yet", name);
    } else if (replaced || (code == ENOENT && hello->uuid.size > 0)) {
        code = error_set(err, ESTALE, "volume %s has been destroyed", name);
    } else if (code == ENOENT) {
        code = error_set(err, ENOENT, "there is no volume %s: make it with `varve create`", name);
    }
    free(name);
    return code;
}

static int open_volume(struct connection *connection, const struct message *hello,
                       struct error *err)
{
    if (hello->key.size != 0 && hello->key.size != VOLUME_KEY_SIZE) {
        return error_set(err, ERROR_MALFORMED, "the volume's key has the wrong size");
    }
    struct volume *volume = NULL;
    int code = find_volume(connection, hello, err);
    if (code == 0) {
        code = live_volumes_share(connection->engine, &connection->settings, hello->key.data,
                                  &volume, err);
    }
    connection->volume = code == 0 ? volume : NULL;
    return code;
}

static int join_live(struct connection *connection, const struct message *hello, struct error *err)
{
    struct live_volume *live = live_volume_find(connection->engine, connection->settings.id);
    if (live == NULL) {
        const struct error *obstacle =
            restart_obstacle(connection->engine, connection->settings.id);
        return obstacle != NULL
                   ? error_set(err, EIO, "%s", obstacle->message)
                   : error_set(err, ERROR_NOT_LEADER, "this node is not serving the volume");
    }
    int code = live->volume->locked && !connection->volume->locked
                   ? live_volume_unlock(live, connection->volume, err)
                   : 0;
    return code == 0 ? session_lifecycle_arrive(&live->sessions, connection, hello, err) : code;
}

int greeting_accept(struct connection *connection, const struct message *hello, struct error *err)
{
    if (connection->greeted) {
        return error_set(err, ERROR_MALFORMED, "the client said HELLO twice");
    }
    connection->greeted = true;
    connection->in_session = hello->session != 0;
    if (connection->in_session && !welcomes_sessions(connection->engine)) {
        return error_set(err, ERROR_NOT_LEADER, "this node is not the leader");
    }
    int code = hello->volume.size > 0 ? open_volume(connection, hello, err) : 0;
    if (code == 0 && connection->in_session && connection->volume != NULL) {
        /* Notices hold names, which are not for a client without the passphrase. */
        connection->watching = (hello->flags & MESSAGE_WATCH) != 0 && !connection->volume->locked;
        return join_live(connection, hello, err);
    }
    if (code == 0) {
        size_t uuid_size = connection->volume != NULL ? VOLUME_UUID_SIZE : 0;
        connection_send(connection, &(struct message){
                                        .kind = MESSAGE_WELCOME,
                                        .uuid = slice_of(connection->settings.uuid, uuid_size),
                                    });
    }
    return code;
}
