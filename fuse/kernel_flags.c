#include "fuse/kernel_flags.h"

#include <linux/fuse.h>
#include <sys/uio.h>
#include <unistd.h>

#ifndef FUSE_DIRECT_IO_ALLOW_MMAP /* Linux 6.6 */
#define FUSE_DIRECT_IO_ALLOW_MMAP (UINT64_C(1) << 36)
#endif

/* With the first, the kernel asks for set-ID bits to be dropped, in place of sending the mode that
 * it has cached without them. With the second, a file that is open for appending can be mapped. */
#define WANTED_FLAGS (FUSE_HANDLE_KILLPRIV_V2 | FUSE_DIRECT_IO_ALLOW_MMAP)

static void note_greeting(struct mount *mount, const struct fuse_in_header *request)
{
    const struct fuse_init_in *init = (const void *)(request + 1);
    uint64_t high = (init->flags & FUSE_INIT_EXT) != 0 ? init->flags2 : 0;
    mount->greeting_id = request->unique;
    mount->added_flags = (high << 32 | init->flags) & WANTED_FLAGS;
}

static bool drops_setid(const struct fuse_in_header *request)
{
    const struct fuse_write_in *write = (const void *)(request + 1);
    const struct fuse_setattr_in *setattr = (const void *)(request + 1);
    return (request->opcode == FUSE_WRITE && (write->write_flags & FUSE_WRITE_KILL_SUIDGID) != 0) ||
           (request->opcode == FUSE_SETATTR && (setattr->valid & FATTR_KILL_SUIDGID) != 0);
}

static ssize_t read_request(int fd, void *buffer, size_t capacity, void *arg)
{
    struct mount *mount = arg;
    const struct fuse_in_header *request = buffer;
    ssize_t size = read(fd, buffer, capacity);
    if (size >= (ssize_t)sizeof *request) {
        mount->request_drops_setid = drops_setid(request);
        if (request->opcode == FUSE_INIT) {
            note_greeting(mount, request);
        }
    }
    return size;
}

/* The invalidator's threads come here too, but only after the greeting. */
static ssize_t write_answer(int fd, struct iovec *parts, int count, void *arg)
{
    const struct mount *mount = arg;
    const struct fuse_out_header *answer = parts[0].iov_base;
    if (answer->unique == mount->greeting_id && count == 2 &&
        parts[1].iov_len >= sizeof(struct fuse_init_out)) {
        struct fuse_init_out *init = parts[1].iov_base;
        init->flags2 |= (uint32_t)(mount->added_flags >> 32);
        init->flags |= (uint32_t)mount->added_flags | (init->flags2 != 0 ? FUSE_INIT_EXT : 0);
    }
    return writev(fd, parts, count);
}

bool kernel_flags_install(struct mount *mount)
{
    static const struct fuse_custom_io io = {.read = read_request, .writev = write_answer};
    return fuse_session_custom_io(mount->fuse, &io, fuse_session_fd(mount->fuse)) == 0;
}
