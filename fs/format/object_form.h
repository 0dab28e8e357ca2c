/* An object's form: its kind and its references, as its plain bytes alone decide them.
 *
 * A file can hold the very bytes of a page or DNode, and the two are then one object. Stores
 * compare, copy and repair objects by their signatures, and collection follows the references in
 * envelopes. So every envelope of those bytes must list the references, whoever wrote it. */
#pragma once

#include "fs/format/page.h"

struct object_form {
    enum object_kind kind; /* with OBJECT_OVER_CHUNKS, if that is true of it */
    size_t reference_count;
    struct signature references[PAGE_MAX_ENTRIES];
};

/* Whatever is no valid page or DNode is a chunk. Telling that usually takes only the first bytes.
 */
void object_form_of(struct slice plain, struct object_form *form);
/* Packs bytes that a user chose, in their form. */
struct signature object_form_pack(struct packer *packer, struct slice plain);
