/* Sessions through failover and absence, on three replicas in the fake world. The simulator covers
 * clients that are in time; these are the cases in which one is not. */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/log.h"
#include "base/memory.h"
#include "client/session/session_state.h"
#include "node/sync/wire.h"
#include "store/object/volume_key.h"
#include "tests/support/fake_cluster.h"

#define PATIENCE_MS 30000
#define TIMEOUT_MS 200000

struct scene {
    struct fake_cluster *cluster;
    struct fake_world *world;
    struct fake_client alice;
    struct fake_client bob;
    struct fake_call call; /* the last that was waited for */
    uint64_t file;         /* committed, empty, and held by both */
};

static const struct op_result *await(struct scene *scene)
{
    FAKE_AWAIT(scene->world, scene->call.done, PATIENCE_MS);
    return &scene->call.result;
}

static struct session_request *start(struct scene *scene, struct fake_client *client, struct op op)
{
    fake_call_free(&scene->call);
    return session_submit(client->session, &op, fake_call_done, &scene->call);
}

static int call(struct scene *scene, struct fake_client *client, struct op op)
{
    start(scene, client, op);
    return await(scene)->code;
}

static int flush(struct scene *scene, struct fake_client *client)
{
    fake_call_free(&scene->call);
    session_flush(client->session, scene->file, fake_call_done, &scene->call);
    return await(scene)->code;
}

static struct op append_op(const struct scene *scene, const char *text)
{
    return (struct op){OP_WRITE, OP_APPEND, .ino = scene->file, .data = slice_of_string(text)};
}

static struct op lock_op(const struct scene *scene, enum lock_mode mode, uint32_t flags)
{
    return (struct op){OP_LOCK, flags, .ino = scene->file, .mode = mode};
}

static struct op name_op(enum op_type type, const char *name)
{
    return (struct op){type, .ino = FS_ROOT_INO, .name = slice_of_string(name), .mode = S_IFREG};
}

static const struct op sync_op = {.type = OP_SYNC};

static void assert_content(struct scene *scene, struct fake_client *client, const char *text)
{
    assert_int_equal(call(scene, client, (struct op){OP_READ, .ino = scene->file, .length = 99}),
                     0);
    char *content = slice_to_string(scene->call.result.data);
    assert_string_equal(content, text);
    free(content);
}

static void kill_leader(struct scene *scene)
{
    fake_node_crash(fake_cluster_leader(scene->cluster), FAKE_KILL);
}

static int set_up(void **state)
{
    struct scene *scene = *state = NEW(struct scene);
    scene->cluster = fake_cluster_new(rng_from_environment().state, 3);
    scene->world = scene->cluster->world;
    /* Nothing is committed unless something asks for it. */
    scene->cluster->settings.engine.flush_interval_ms = 20000;
    for (size_t i = 0; i < scene->cluster->count; i++) {
        struct error err;
        assert_ok(fake_node_start(&scene->cluster->nodes[i], &err), err);
    }
    fake_client_init(&scene->alice, scene->cluster);
    fake_client_init(&scene->bob, scene->cluster);
    fake_client_start(&scene->alice, TIMEOUT_MS);
    fake_client_start(&scene->bob, TIMEOUT_MS);
    assert_int_equal(call(scene, &scene->alice, name_op(OP_CREATE, "file")), 0);
    scene->file = scene->call.result.attributes.ino;
    struct op open = {OP_OPEN, OP_HOLD, .ino = scene->file};
    assert_int_equal(call(scene, &scene->alice, open), 0);
    assert_int_equal(call(scene, &scene->bob, open), 0);
    return 0;
}

static int tear_down(void **state)
{
    struct scene *scene = *state;
    fake_client_crash(&scene->alice, FAKE_KILL);
    fake_client_crash(&scene->bob, FAKE_KILL);
    fake_call_free(&scene->call);
    fake_cluster_free(scene->cluster);
    free(scene);
    return 0;
}

static void a_replay_gives_the_same_inode_and_times(void **state)
{
    struct scene *scene = *state;
    assert_int_equal(call(scene, &scene->alice, name_op(OP_CREATE, "new")), 0);
    struct attributes made = scene->call.result.attributes;
    kill_leader(scene);
    assert_int_equal(call(scene, &scene->bob, name_op(OP_LOOKUP, "new")), 0);
    assert_int_equal(scene->call.result.attributes.ino, made.ino);
    assert_int_equal(scene->call.result.attributes.mtime.seconds, made.mtime.seconds);
    assert_int_equal(scene->call.result.attributes.mtime.nanos, made.mtime.nanos);
}

static void a_change_whose_answer_was_lost_gets_that_answer(void **state)
{
    struct scene *scene = *state;
    assert_int_equal(call(scene, &scene->alice, append_op(scene, "one")), 0);
    fake_cut(fake_cluster_leader(scene->cluster)->process, scene->alice.process, true);
    struct fake_call second = {0};
    struct op append = append_op(scene, "two");
    session_submit(scene->alice.session, &append, fake_call_done, &second);
    fake_world_run(scene->world, 50);
    assert_content(scene, &scene->bob, "onetwo");
    assert_false(second.done);

    kill_leader(scene);
    FAKE_AWAIT(scene->world, second.done, PATIENCE_MS);
    assert_int_equal(second.result.code, 0);
    assert_int_equal(second.result.number, 3);
    assert_content(scene, &scene->bob, "onetwo");
    fake_call_free(&second);
}

/* A clone takes only so many pieces, and the new leader has the source in one. */
static void a_short_clone_is_replayed_as_short(void **state)
{
    struct scene *scene = *state;
    const uint64_t size = 5000;
    assert_int_equal(call(scene, &scene->alice, name_op(OP_CREATE, "copy")), 0);
    uint64_t copy = scene->call.result.attributes.ino;
    for (uint64_t offset = size; offset-- > 0;) {
        session_write(scene->alice.session, scene->file, offset, slice_of_string("a"));
    }
    assert_int_equal(flush(scene, &scene->alice), 0);

    /* The clone comes while the source's commit is waiting for the followers. */
    struct fake_process *leader = fake_cluster_leader(scene->cluster)->process;
    for (size_t i = 0; i < scene->cluster->count; i++) {
        if (scene->cluster->nodes[i].process != leader) {
            fake_process_pause(scene->cluster->nodes[i].process);
        }
    }
    struct fake_call synced = {0};
    session_submit(scene->alice.session, &sync_op, fake_call_done, &synced);
    fake_world_run(scene->world, 20);
    struct op clone = {OP_CLONE, .ino = copy, .ino2 = scene->file, .length = size};
    assert_int_equal(call(scene, &scene->alice, clone), 0);
    uint64_t copied = scene->call.result.number;
    assert_in_range(copied, 1, size - 1);
    for (size_t i = 0; i < scene->cluster->count; i++) {
        if (scene->cluster->nodes[i].process != leader) {
            fake_process_resume(scene->cluster->nodes[i].process);
        }
    }
    FAKE_AWAIT(scene->world, synced.done, PATIENCE_MS);
    fake_call_free(&synced);

    kill_leader(scene);
    assert_int_equal(call(scene, &scene->bob, (struct op){OP_GETATTR, .ino = copy}), 0);
    assert_int_equal(scene->call.result.attributes.size, copied);
}

static void what_a_file_shows_of_its_maker_does_not_give_the_session_away(void **state)
{
    struct scene *scene = *state;
    assert_int_equal(call(scene, &scene->alice, lock_op(scene, LOCK_MODE_EXCLUSIVE, 0)), 0);
    struct volume *volume = NULL;
    struct head head = {0};
    struct dnode dnode = {0};
    struct signature signature;
    struct error err;
    assert_ok(fake_node_open_volume(fake_cluster_leader(scene->cluster), &volume, &err), err);
    assert_ok(head_load(volume, &head, &err), err);
    assert_ok(head_load_dnode(volume, &head, scene->file, &dnode, &signature, &err), err);

    fake_client_crash(&scene->bob, FAKE_KILL);
    fake_client_start(&scene->bob, TIMEOUT_MS);
    scene->bob.session->id = dnode.identity.high;
    scene->bob.session->attempt = 1000;
    assert_int_equal(call(scene, &scene->bob, lock_op(scene, LOCK_MODE_EXCLUSIVE, 0)), EAGAIN);
    assert_int_equal(call(scene, &scene->alice, append_op(scene, "alice")), 0);
    dnode_clear(&dnode);
    head_clear(&head);
    volume_unref(volume);
}

static void a_reading_command_stays_out_of_the_reply_cache(void **state)
{
    struct scene *scene = *state;
    struct op list = {OP_COMMAND, OP_ONCE, .name = slice_of_string("object.list")};
    assert_int_equal(call(scene, &scene->alice, list), EINVAL);
    assert_int_equal(call(scene, &scene->alice, append_op(scene, "alice")), 0);
}

static void an_unnamed_file_waits_for_a_maker_who_missed_the_answer(void **state)
{
    struct scene *scene = *state;
    struct session *session = scene->alice.session;
    fake_cut(fake_cluster_leader(scene->cluster)->process, scene->alice.process, true);
    struct fake_call made = {0};
    struct op create = {OP_CREATE, OP_HOLD | OP_UNNAMED, .ino = FS_ROOT_INO, .mode = S_IFREG};
    session_submit(session, &create, fake_call_done, &made);
    fake_world_run(scene->world, 50);
    assert_int_equal(call(scene, &scene->bob, name_op(OP_CREATE, "commits it")), 0);

    /* A commit comes between the maker's HELLO and its asking again. */
    uint64_t attempt = session->attempt;
    kill_leader(scene);
    FAKE_AWAIT(scene->world, session->attempt > attempt, PATIENCE_MS);
    fake_process_pause(scene->alice.process);
    assert_int_equal(call(scene, &scene->bob, append_op(scene, "bob")), 0);
    assert_int_equal(call(scene, &scene->bob, sync_op), 0);
    assert_false(made.done);
    fake_process_resume(scene->alice.process);

    FAKE_AWAIT(scene->world, made.done, PATIENCE_MS);
    assert_int_equal(made.result.code, 0);
    scene->file = made.result.attributes.ino;
    assert_int_equal(call(scene, &scene->alice, append_op(scene, "alice")), 0);
    fake_call_free(&made);
}

static void a_late_replay_is_honoured_if_nobody_has_changed_the_file(void **state)
{
    struct scene *scene = *state;
    assert_int_equal(call(scene, &scene->alice, append_op(scene, "alice")), 0);
    fake_process_pause(scene->alice.process);
    kill_leader(scene);
    assert_int_equal(call(scene, &scene->bob, name_op(OP_CREATE, "elsewhere")), 0);
    fake_world_run(scene->world, 100000);
    fake_process_resume(scene->alice.process);
    assert_int_equal(call(scene, &scene->alice, sync_op), 0);
    assert_content(scene, &scene->bob, "alice");
}

static void on_closed(void *arg, const struct error *failure)
{
    fake_call_done(arg, &(struct op_result){.code = failure != NULL ? failure->code : 0});
}

static int close_session(struct scene *scene, struct fake_client *client)
{
    fake_call_free(&scene->call);
    session_close(client->session, on_closed, &scene->call);
    return await(scene)->code;
}

static void a_late_replay_over_anothers_change_is_reported(void **state)
{
    struct scene *scene = *state;
    assert_int_equal(call(scene, &scene->alice, append_op(scene, "alice")), 0);
    assert_int_equal(call(scene, &scene->alice, append_op(scene, " again")), 0);
    fake_client_cut(&scene->alice, true);
    kill_leader(scene);
    assert_int_equal(call(scene, &scene->bob, append_op(scene, "bob")), 0);
    fake_client_cut(&scene->alice, false);

    assert_int_equal(call(scene, &scene->alice, sync_op), EIO);
    assert_int_equal(flush(scene, &scene->alice), EIO);
    assert_int_equal(call(scene, &scene->alice, sync_op), 0);
    assert_content(scene, &scene->alice, "bob");
    assert_int_equal(close_session(scene, &scene->alice), EIO);
}

static void the_grace_period_ends_when_all_are_back(void **state)
{
    struct scene *scene = *state;
    kill_leader(scene);
    FAKE_AWAIT(scene->world, fake_cluster_leader(scene->cluster) != NULL, PATIENCE_MS);
    int64_t elected = fake_world_now(scene->world);
    assert_content(scene, &scene->bob, "");
    assert_in_range(fake_world_now(scene->world) - elected, 0, 200 * NANOS_PER_MS);
}

static void a_lock_outlives_its_leader_but_not_its_client(void **state)
{
    struct scene *scene = *state;
    assert_int_equal(call(scene, &scene->alice, lock_op(scene, LOCK_MODE_EXCLUSIVE, 0)), 0);
    kill_leader(scene);
    assert_int_equal(call(scene, &scene->bob, lock_op(scene, LOCK_MODE_SHARED, 0)), EAGAIN);

    struct session_request *waiting = start(scene, &scene->bob, lock_op(scene, 1, OP_WAIT));
    fake_world_run(scene->world, 500);
    session_interrupt(scene->bob.session, waiting);
    assert_int_equal(await(scene)->code, EINTR);

    start(scene, &scene->bob, lock_op(scene, LOCK_MODE_SHARED, OP_WAIT));
    fake_world_run(scene->world, 20000);
    assert_false(scene->call.done);
    fake_client_crash(&scene->alice, FAKE_POWER_CUT);
    assert_int_equal(await(scene)->code, 0);
}

static void an_absent_client_keeps_a_lock_that_nobody_wanted(void **state)
{
    struct scene *scene = *state;
    assert_int_equal(call(scene, &scene->alice, lock_op(scene, LOCK_MODE_EXCLUSIVE, 0)), 0);
    fake_process_pause(scene->alice.process);
    fake_world_run(scene->world, 20000);
    fake_process_resume(scene->alice.process);
    assert_int_equal(call(scene, &scene->alice, append_op(scene, "alice")), 0);
    assert_int_equal(call(scene, &scene->bob, lock_op(scene, LOCK_MODE_SHARED, 0)), EAGAIN);
}

/* Even though the other has let go again by the time that it is back. */
static void writes_under_a_lost_lock_are_refused(void **state)
{
    struct scene *scene = *state;
    assert_int_equal(call(scene, &scene->alice, lock_op(scene, LOCK_MODE_EXCLUSIVE, 0)), 0);
    fake_client_cut(&scene->alice, true);
    session_write(scene->alice.session, scene->file, 0, slice_of_string("alice"));
    assert_int_equal(call(scene, &scene->bob, lock_op(scene, LOCK_MODE_EXCLUSIVE, OP_WAIT)), 0);
    assert_int_equal(call(scene, &scene->bob, append_op(scene, "bob")), 0);
    assert_int_equal(call(scene, &scene->bob, lock_op(scene, LOCK_MODE_NONE, 0)), 0);
    fake_client_cut(&scene->alice, false);

    assert_int_equal(flush(scene, &scene->alice), EIO);
    assert_int_equal(call(scene, &scene->alice, append_op(scene, "alice")), EIO);
    assert_content(scene, &scene->bob, "bob");
    session_release(scene->alice.session, scene->file);
    assert_int_equal(call(scene, &scene->alice, (struct op){OP_OPEN, .ino = scene->file}), 0);
    assert_int_equal(call(scene, &scene->alice, append_op(scene, "alice")), 0);
}

static void an_unlinked_file_lasts_until_its_last_holder_expires(void **state)
{
    struct scene *scene = *state;
    assert_int_equal(call(scene, &scene->alice, name_op(OP_UNLINK, "file")), 0);
    session_release(scene->alice.session, scene->file);
    assert_int_equal(call(scene, &scene->alice, sync_op), 0);
    kill_leader(scene);
    fake_world_run(scene->world, 30000);
    assert_int_equal(call(scene, &scene->bob, append_op(scene, "bob")), 0);
    assert_int_equal(scene->call.result.attributes.nlink, 0);

    fake_client_crash(&scene->bob, FAKE_KILL);
    fake_world_run(scene->world, 90000);
    assert_int_equal(call(scene, &scene->alice, (struct op){OP_GETATTR, .ino = scene->file}),
                     ESTALE);
}

/* The links of a search die silently with the nodes, which are back before anything times out. */
static void a_lock_outlives_a_power_cut_during_the_search(void **state)
{
    struct scene *scene = *state;
    assert_int_equal(call(scene, &scene->alice, lock_op(scene, LOCK_MODE_EXCLUSIVE, 0)), 0);
    struct fake_node *leader = fake_cluster_leader(scene->cluster);
    fake_node_crash(&scene->cluster->nodes[leader->id % 3], FAKE_KILL);
    kill_leader(scene);
    fake_world_run(scene->world, 100);
    for (size_t i = 0; i < scene->cluster->count; i++) {
        fake_node_crash(&scene->cluster->nodes[i], FAKE_POWER_CUT);
    }
    fake_world_run(scene->world, 50);
    for (size_t i = 0; i < scene->cluster->count; i++) {
        struct error err;
        assert_ok(fake_node_start(&scene->cluster->nodes[i], &err), err);
    }
    assert_int_equal(call(scene, &scene->bob, lock_op(scene, LOCK_MODE_SHARED, 0)), EAGAIN);
    assert_int_equal(call(scene, &scene->alice, append_op(scene, "alice")), 0);
}

static void lose_quorum(struct scene *scene)
{
    fake_node_crash(&scene->cluster->nodes[1], FAKE_KILL);
    fake_node_crash(&scene->cluster->nodes[2], FAKE_KILL);
    fake_world_run(scene->world, 1000);
}

static void with_no_quorum_calls_wait_and_can_be_interrupted(void **state)
{
    struct scene *scene = *state;
    lose_quorum(scene);
    session_interrupt(scene->bob.session, start(scene, &scene->bob, append_op(scene, "bob")));
    assert_int_equal(await(scene)->code, EINTR);

    start(scene, &scene->bob, append_op(scene, "bob"));
    fake_world_run(scene->world, TIMEOUT_MS - 10000);
    assert_false(scene->call.done);
    assert_int_equal(await(scene)->code, ETIMEDOUT);
    assert_non_null(memmem(scene->call.text.data, scene->call.text.size, "no leader", 9));

    struct error err;
    assert_ok(fake_node_start(&scene->cluster->nodes[1], &err), err);
    fake_world_run(scene->world, 5000);
    assert_content(scene, &scene->bob, "");
}

static void reject_key(void *arg, struct link *link)
{
    (void)arg;
    struct op_result refusal = {ERROR_WRONG_KEY, .text = slice_of_string("a foreign key")};
    message_send(link, &(struct message){.kind = MESSAGE_REFUSED, .result = refusal});
    link_close(link);
}

/* Stops every node. At the addresses of the first `count`, every key is then rejected. */
static void replace_with_strangers(struct scene *scene, size_t count)
{
    for (size_t i = 0; i < scene->cluster->count; i++) {
        struct fake_node *node = &scene->cluster->nodes[i];
        fake_node_crash(node, FAKE_KILL);
        if (i < count) {
            fake_listen(fake_process_new(scene->world), node->address, reject_key, NULL);
        }
    }
}

static void one_stranger_does_not_cost_a_session_its_changes(void **state)
{
    struct scene *scene = *state;
    assert_int_equal(call(scene, &scene->alice, append_op(scene, "kept")), 0);
    replace_with_strangers(scene, 1);
    start(scene, &scene->alice, sync_op);
    fake_world_run(scene->world, TIMEOUT_MS - 10000);
    assert_int_equal(await(scene)->code, ETIMEDOUT);
    assert_non_null(memmem(scene->call.text.data, scene->call.text.size, "a foreign key", 13));

    for (size_t i = 1; i < scene->cluster->count; i++) {
        struct error err;
        assert_ok(fake_node_start(&scene->cluster->nodes[i], &err), err);
    }
    fake_world_run(scene->world, 5000);
    assert_int_equal(call(scene, &scene->alice, sync_op), 0);
    assert_content(scene, &scene->bob, "kept");
}

static void a_new_session_is_refused_at_once_by_one_node(void **state)
{
    struct scene *scene = *state;
    replace_with_strangers(scene, 1);
    fake_client_crash(&scene->bob, FAKE_KILL);
    fake_client_start(&scene->bob, TIMEOUT_MS);
    assert_int_equal(call(scene, &scene->bob, sync_op), ERROR_WRONG_KEY);
}

static void an_old_session_is_refused_at_once_by_most_nodes(void **state)
{
    struct scene *scene = *state;
    replace_with_strangers(scene, 2);
    assert_int_equal(call(scene, &scene->alice, sync_op), ERROR_WRONG_KEY);
}

static void the_past_needs_no_quorum(void **state)
{
    struct scene *scene = *state;
    assert_int_equal(call(scene, &scene->alice, append_op(scene, "past")), 0);
    assert_int_equal(call(scene, &scene->alice, sync_op), 0);
    fake_world_run(scene->world, 1000);
    struct volume *volume = NULL;
    struct head head = {0};
    struct error err;
    assert_ok(fake_node_open_volume(&scene->cluster->nodes[0], &volume, &err), err);
    assert_ok(head_load(volume, &head, &err), err);
    lose_quorum(scene);

    struct op read = {OP_READ, .view = head.time, .ino = scene->file, .length = 99};
    assert_int_equal(call(scene, &scene->bob, read), 0);
    assert_true(slice_equal(scene->call.result.data, slice_of_string("past")));
    struct op write = append_op(scene, "x");
    write.view = head.time;
    assert_int_equal(call(scene, &scene->bob, write), EROFS);
    head_clear(&head);
    volume_unref(volume);
}

struct hog {
    struct scene *scene;
    unsigned writes;
};

static void write_again(void *arg, const struct op_result *result)
{
    struct hog *hog = arg;
    if (result->code == 0) {
        struct op append = append_op(hog->scene, "a");
        hog->writes++;
        session_submit(hog->scene->alice.session, &append, write_again, hog);
    }
}

static void a_busy_writer_does_not_starve_a_reader(void **state)
{
    struct scene *scene = *state;
    struct hog hog = {scene, 0};
    for (int i = 0; i < 8; i++) {
        write_again(&hog, &(struct op_result){0});
    }
    fake_world_run(scene->world, 20);
    unsigned before = hog.writes;
    assert_int_equal(call(scene, &scene->bob, (struct op){OP_GETATTR, .ino = scene->file}), 0);
    assert_in_range(hog.writes - before, 0, 32);
    fake_client_crash(&scene->alice, FAKE_KILL);
}

static void create_sealed_volume(struct scene *scene, const uint8_t key[VOLUME_KEY_SIZE])
{
    struct volume_settings settings = volume_default_settings();
    strcpy(settings.name, "sealed");
    settings.format.encrypted = true;
    settings.wrapped_key_size = 1;
    volume_key_check(key, settings.key_check);
    cJSON *json = cJSON_CreateObject();
    cJSON_AddItemToObject(json, "settings", volume_settings_to_json(&settings));
    struct buffer args = {0};
    json_print(&args, json);
    struct op create = {OP_COMMAND, .name = slice_of_string("volume.create"),
                        .name2 = buffer_slice(&args), .data = slice_of(key, VOLUME_KEY_SIZE)};
    assert_int_equal(call(scene, &scene->alice, create), 0);
    buffer_free(&args);
    cJSON_Delete(json);
}

static void move_to_sealed_volume(struct fake_client *client)
{
    const char *address = client->cluster->nodes[0].address;
    session_free(client->session);
    client->session =
        session_new(fake_runtime(client->process), client->network,
                    &(struct session_settings){&address, 1, "sealed", TIMEOUT_MS, false});
}

static void count_name(void *names, const struct op_notice *notice)
{
    *(unsigned *)names += notice->name.size > 0;
}

static void only_a_watcher_with_the_key_hears_names(void **state)
{
    struct scene *scene = *state;
    const uint8_t key[VOLUME_KEY_SIZE] = {1};
    unsigned names = 0;
    create_sealed_volume(scene, key);
    move_to_sealed_volume(&scene->alice);
    move_to_sealed_volume(&scene->bob);
    session_set_key(scene->alice.session, key);
    session_watch(scene->bob.session, count_name, &names);
    for (unsigned unlocked = 0; unlocked < 2; unlocked++) {
        assert_int_equal(call(scene, &scene->bob, (struct op){.type = OP_STATFS}), 0);
        assert_int_equal(call(scene, &scene->alice, name_op(OP_CREATE, unlocked ? "b" : "a")), 0);
        assert_int_equal(call(scene, &scene->alice, sync_op), 0);
        fake_world_run(scene->world, 100);
        assert_int_equal(names, unlocked);
        session_set_key(scene->bob.session, key);
    }
    fake_client_crash(&scene->bob, FAKE_KILL);
}

/* Has the client say HELLO again, with whatever its session now believes that it has. */
static void claim_again(struct scene *scene, struct fake_client *client)
{
    leader_drop(client->session);
    assert_int_equal(call(scene, client, (struct op){.type = OP_STATFS}), 0);
}

static void without_the_key_nothing_is_tested_locked_or_held(void **state)
{
    struct scene *scene = *state;
    const uint8_t key[VOLUME_KEY_SIZE] = {1};
    create_sealed_volume(scene, key);
    move_to_sealed_volume(&scene->alice);
    move_to_sealed_volume(&scene->bob);
    session_set_key(scene->alice.session, key);
    assert_int_equal(call(scene, &scene->alice, name_op(OP_CREATE, "file")), 0);
    scene->file = scene->call.result.attributes.ino;
    struct op lock = lock_op(scene, LOCK_MODE_EXCLUSIVE, 0);
    struct op test = {OP_TEST_LOCK, .ino = scene->file, .mode = LOCK_MODE_EXCLUSIVE};
    assert_int_equal(call(scene, &scene->bob, lock), ERROR_LOCKED);
    assert_int_equal(call(scene, &scene->bob, test), ERROR_LOCKED);

    /* Asking for a pin makes the session known, so that its claims are not fenced. */
    assert_int_equal(call(scene, &scene->bob, (struct op){OP_PIN, .offset = 1}), ENOENT);
    struct session *session = scene->bob.session;
    struct op_lock claim;
    assert_true(lock_from_op(&lock, &claim));
    locks_set(&session->locks, session->id, &claim);
    counter_map_add(&session->holds, scene->file);
    claim_again(scene, &scene->bob);
    assert_int_equal(call(scene, &scene->alice, lock), 0);
    assert_int_equal(call(scene, &scene->alice, name_op(OP_UNLINK, "file")), 0);
    assert_int_equal(call(scene, &scene->alice, sync_op), 0);
    assert_int_equal(call(scene, &scene->alice, (struct op){OP_GETATTR, .ino = scene->file}),
                     ESTALE);
}

static void locks_stop_at_the_limit(void **state)
{
    struct scene *scene = *state;
    struct session *session = scene->alice.session;
    for (uint64_t i = 1; i < PROTOCOL_MAX_LOCKS; i++) {
        locks_set(&session->locks, session->id,
                  &(struct op_lock){.ino = scene->file + i, .mode = LOCK_MODE_SHARED});
    }
    claim_again(scene, &scene->alice);
    struct op last = {OP_LOCK, .ino = scene->file, .length = 9, .mode = LOCK_MODE_SHARED};
    struct op more = last;
    more.offset = 100;
    struct op unlock_middle = {OP_LOCK, .ino = scene->file, .offset = 4, .length = 1};
    assert_int_equal(call(scene, &scene->alice, last), 0);
    assert_int_equal(call(scene, &scene->alice, more), ENOLCK);
    assert_int_equal(call(scene, &scene->alice, unlock_middle), ENOLCK);
    assert_int_equal(call(scene, &scene->bob, more), 0);
    assert_int_equal(call(scene, &scene->alice, lock_op(scene, LOCK_MODE_NONE, 0)), 0);
    assert_int_equal(call(scene, &scene->alice, more), 0);
}

static void open_files_stop_at_the_limit(void **state)
{
    struct scene *scene = *state;
    struct session *session = scene->alice.session;
    for (uint64_t i = 1; counter_map_size(&session->holds) < PROTOCOL_MAX_HOLDS - 1; i++) {
        counter_map_add(&session->holds, FS_INO_LIMIT - i);
    }
    claim_again(scene, &scene->alice);
    struct op open_root = {OP_OPEN, OP_HOLD, .ino = FS_ROOT_INO};
    struct op create = name_op(OP_CREATE, "last");
    create.flags = OP_HOLD;
    assert_int_equal(call(scene, &scene->alice, create), 0);
    create.name = slice_of_string("one more");
    assert_int_equal(call(scene, &scene->alice, create), ENFILE);
    assert_int_equal(call(scene, &scene->alice, name_op(OP_LOOKUP, "one more")), ENOENT);
    assert_int_equal(call(scene, &scene->alice, open_root), ENFILE);
    assert_int_equal(call(scene, &scene->bob, open_root), 0);
    session_release(session, scene->file);
    assert_int_equal(call(scene, &scene->alice, open_root), 0);
}

static uint64_t count_inodes(struct scene *scene)
{
    assert_int_equal(call(scene, &scene->bob, (struct op){.type = OP_STATFS}), 0);
    struct cursor cursor = cursor_of(scene->call.result.data);
    return op_read_statfs(&cursor).inodes;
}

static void count_success(void *count, const struct op_result *result)
{
    *(size_t *)count += result->code == 0;
}

static void more_orphans_than_one_commit_takes_all_go(void **state)
{
    struct scene *scene = *state;
    uint64_t before = count_inodes(scene);
    struct op create = {OP_CREATE, OP_HOLD | OP_UNNAMED, .ino = FS_ROOT_INO, .mode = S_IFREG};
    size_t made = 0;
    for (size_t wanted = 1; made <= TREE_REAP_MAX; wanted++) {
        session_submit(scene->alice.session, &create, count_success, &made);
        if (wanted % PROTOCOL_WINDOW_CHANGES == 0) {
            FAKE_AWAIT(scene->world, made == wanted, PATIENCE_MS);
        }
    }
    assert_int_equal(call(scene, &scene->alice, sync_op), 0);
    assert_int_equal(count_inodes(scene), before + made);
    assert_int_equal(close_session(scene, &scene->alice), 0);
    fake_world_run(scene->world, 5000);
    assert_int_equal(count_inodes(scene), before);
}

static void only_a_writer_is_believed_that_an_object_is_missing(void **state)
{
    struct scene *scene = *state;
    static const struct credential reader = {.role = ROLE_READ, .name = "reader"};
    fake_client_crash(&scene->bob, FAKE_KILL);
    scene->bob.network = fake_network(scene->bob.process, &reader);
    fake_client_start(&scene->bob, TIMEOUT_MS);
    struct signature absent = signature_of(HASH_SHA256, slice_of_string("never stored"));
    struct buffer asked = {0};
    buffer_put_u8(&asked, SYNC_WIRE_VERSION);
    buffer_put_u8(&asked, OBJECT_CHUNK);
    signature_put(&asked, &absent);
    struct op get = {OP_COMMAND, .name = slice_of_string("sync.get"), .data = buffer_slice(&asked)};
    struct replica *leader = fake_cluster_leader(scene->cluster)->replica;

    assert_int_equal(call(scene, &scene->bob, get), ENOENT);
    fake_world_run(scene->world, 2000);
    assert_int_equal(replica_stats(leader).repair_failures, 0);
    assert_int_equal(call(scene, &scene->alice, get), ERROR_DAMAGED);
    assert_int_equal(replica_stats(leader).repair_failures, 1);
    buffer_free(&asked);
}

#define scene_test(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    log_set_level(LOG_LEVEL_OFF);
    const struct CMUnitTest tests[] = {
        scene_test(a_replay_gives_the_same_inode_and_times),
        scene_test(a_change_whose_answer_was_lost_gets_that_answer),
        scene_test(a_short_clone_is_replayed_as_short),
        scene_test(what_a_file_shows_of_its_maker_does_not_give_the_session_away),
        scene_test(a_reading_command_stays_out_of_the_reply_cache),
        scene_test(an_unnamed_file_waits_for_a_maker_who_missed_the_answer),
        scene_test(a_late_replay_is_honoured_if_nobody_has_changed_the_file),
        scene_test(a_late_replay_over_anothers_change_is_reported),
        scene_test(the_grace_period_ends_when_all_are_back),
        scene_test(a_lock_outlives_its_leader_but_not_its_client),
        scene_test(an_absent_client_keeps_a_lock_that_nobody_wanted),
        scene_test(writes_under_a_lost_lock_are_refused),
        scene_test(an_unlinked_file_lasts_until_its_last_holder_expires),
        scene_test(a_lock_outlives_a_power_cut_during_the_search),
        scene_test(with_no_quorum_calls_wait_and_can_be_interrupted),
        scene_test(one_stranger_does_not_cost_a_session_its_changes),
        scene_test(a_new_session_is_refused_at_once_by_one_node),
        scene_test(an_old_session_is_refused_at_once_by_most_nodes),
        scene_test(the_past_needs_no_quorum),
        scene_test(a_busy_writer_does_not_starve_a_reader),
        scene_test(only_a_watcher_with_the_key_hears_names),
        scene_test(without_the_key_nothing_is_tested_locked_or_held),
        scene_test(locks_stop_at_the_limit),
        scene_test(open_files_stop_at_the_limit),
        scene_test(more_orphans_than_one_commit_takes_all_go),
        scene_test(only_a_writer_is_believed_that_an_object_is_missing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
