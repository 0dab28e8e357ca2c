#include "fs/format/object_form.h"

#include "fs/format/dnode.h"
#include "fs/format/page_format.h"

/* No page starts with this, so no bytes are both a page and a DNode. */
#define DNODE_START "{\"Format\":1,\"Ino\":"

void object_form_of(struct slice plain, struct object_form *form)
{
    struct dnode holder = {0};
    enum object_kind kind = OBJECT_CHUNK;
    if (slice_starts_with(plain, slice_of_string(DNODE_START))) {
        kind = dnode_decode(plain, &holder, NULL) == 0 ? OBJECT_DNODE : OBJECT_CHUNK;
    } else if (page_decode(plain, &holder.map, NULL) == 0) {
        kind = OBJECT_PAGE;
    }
    form->kind = page_object_kind(holder.map, kind);
    form->reference_count = page_references(holder.map, form->references);
    dnode_clear(&holder);
}

struct signature object_form_pack(struct packer *packer, struct slice plain)
{
    struct object_form form;
    object_form_of(plain, &form);
    return packer_add(packer, form.kind, plain, form.references, form.reference_count);
}
