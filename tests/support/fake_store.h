/* A store on a process's fake disk. It shares the disk's space and power with the disk's files. */
#pragma once

#include "store/store.h"
#include "tests/support/fake_world.h"

/* Opens the store as a node does. Close it with store_close(): if the process has crashed by then,
 * what was not synced is lost. */
struct store *fake_store_open(struct fake_process *process);
/* Empties the store, which must be closed. */
void fake_store_wipe(struct fake_process *process);

/* Every write and sync fails with `code` until this is called with 0. */
void fake_store_fail(struct fake_process *process, int code);
/* The same for syncs alone. */
void fake_store_fail_syncs(struct fake_process *process, int code);

/* Changes one byte of the packs, chosen by chance. False if they are empty. */
bool fake_store_damage_object(struct fake_process *process);
/* Makes every use of the index fail with ERROR_DAMAGED, until the store replaces the index. */
void fake_store_damage_index(struct fake_process *process);
/* Whether that damage is still there. */
bool fake_store_index_is_damaged(const struct fake_process *process);
