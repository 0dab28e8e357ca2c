#include "node/sync/intake.h"

#include "fs/format/object_form.h"
#include "node/sync/wire.h"
#include "store/object/envelope.h"

static bool has_form(const struct envelope_info *info, const struct object_form *form)
{
    enum object_kind kind = form->kind & ~OBJECT_OVER_CHUNKS;
    struct cursor listed = cursor_of(info->references);
    bool same = info->kind == kind && info->reference_count == form->reference_count &&
                (!info->over_chunks || form->kind != kind);
    for (size_t i = 0; same && i < form->reference_count; i++) {
        struct signature reference = signature_read(&listed);
        same = signature_equal(&reference, &form->references[i]);
    }
    return same;
}

/* Collection believes an envelope, so one that hid a reference would have that object deleted. */
static int take(struct volume *volume, struct packer *packer, const struct signature *signature,
                struct slice envelope, struct buffer *plain, struct error *err)
{
    struct envelope_info info;
    int code = envelope_inspect(envelope, signature, &info, err);
    code = code != 0 ? code : objects_open(volume->objects, signature, envelope, plain, err);
    if (code != 0) {
        return code;
    }
    struct object_form form;
    object_form_of(buffer_slice(plain), &form);
    if (has_form(&info, &form)) {
        packer_add_envelope(packer, signature, envelope);
    } else if (info.kind == OBJECT_CHUNK && info.reference_count == 0) {
        object_form_pack(packer, buffer_slice(plain)); /* as release 0.1.0 stores file data */
    } else if (form.kind == OBJECT_CHUNK && info.kind != OBJECT_CHUNK) {
        return error_set(err, ERROR_MALFORMED, "a page or a DNode is malformed");
    } else {
        return envelope_damaged(signature, "lists the wrong references", err);
    }
    return 0;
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
                   : take(volume, packer, &signature, envelope, &plain, err);
    }
    buffer_free(&plain);
    return code;
}
