/* Finds, from the root down, the paths of one commit whose DNode or directory cannot be read. */
#pragma once

#include "fs/format/head.h"
#include "node/check/check_findings.h"

struct search;

/* All that it is given outlives it. The volume is not locked. */
struct search *search_new(struct volume *volume, const char *volume_name, const struct head *head,
                          struct findings *findings);
/* Accepts NULL. */
void search_free(struct search *search);
/* Looks at a bounded number of entries. */
int search_step(struct search *search, bool *finished, struct error *err);
