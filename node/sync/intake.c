#include "node/sync/intake.h"

#include "fs/format/dnode.h"
#include "fs/format/page_format.h"
#include "node/sync/wire.h"
#include "store/object/envelope.h"

/* Collection believes an envelope, so one that hid a reference would have that object deleted. */
static bool lists_references(const struct envelope_info *info, const struct page *page)
{
    struct signature references[PAGE_MAX_ENTRIES];
    size_t count = page_references(page, references);
    struct cursor listed = cursor_of(info->references);
    bool same = count == info->reference_count &&
                (!info->over_chunks || page_object_kind(page, info->kind) != info->kind);
    for (size_t i = 0; same && i < count; i++) {
        struct signature reference = signature_read(&listed);
        same = signature_equal(&reference, &references[i]);
    }
    return same;
}

static int verify(struct volume *volume, const struct signature *signature, struct slice envelope,
                  struct buffer *plain, struct error *err)
{
    struct envelope_info info;
    struct dnode holder = {0};
    int code = envelope_inspect(envelope, signature, &info, err);
    code = code != 0 ? code : objects_open(volume->objects, signature, envelope, plain, err);
    if (code == 0 && info.kind == OBJECT_DNODE) {
        code = dnode_decode(buffer_slice(plain), &holder, err);
    } else if (code == 0 && info.kind == OBJECT_PAGE) {
        code = page_decode(buffer_slice(plain), &holder.map, err);
    }
    if (code == 0 && !lists_references(&info, holder.map)) {
        code = envelope_damaged(signature, "lists the wrong references", err);
    }
    dnode_clear(&holder);
    return code;
}

int intake_pack(struct volume *volume, struct packer *packer, struct cursor *objects,
                struct error *err)
{
    struct buffer plain = {0};
    int code = 0;
    while (code == 0 && cursor_more(objects)) {
        struct signature signature = signature_read(objects);
        struct slice envelope = cursor_slice(objects);
        plain.size = 0;
        code = objects->failed || envelope.size > OBJECT_MAX_SIZE
                   ? sync_wire_malformed(err)
                   : verify(volume, &signature, envelope, &plain, err);
        if (code == 0) {
            packer_add_envelope(packer, &signature, envelope);
        }
    }
    buffer_free(&plain);
    return code;
}
