/* The kernel's requests, as struct fuse_lowlevel_ops describes them, by the file that serves them.
 */
#pragma once

#include "fuse/cache/state.h"

/* lookup.c */
void mount_lookup(fuse_req_t req, fuse_ino_t parent, const char *name);
void mount_forget(fuse_req_t req, fuse_ino_t id, uint64_t count);
void mount_forget_multi(fuse_req_t req, size_t count, struct fuse_forget_data *forgets);
void mount_readlink(fuse_req_t req, fuse_ino_t id);

/* metadata.c */
void mount_getattr(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info);
void mount_statfs(fuse_req_t req, fuse_ino_t id);

/* setattr.c */
void mount_setattr(fuse_req_t req, fuse_ino_t id, struct stat *values, int which,
                   struct fuse_file_info *info);

/* names.c */
void mount_mknod(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode, dev_t rdev);
void mount_mkdir(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode);
void mount_symlink(fuse_req_t req, const char *target, fuse_ino_t parent, const char *name);
void mount_link(fuse_req_t req, fuse_ino_t id, fuse_ino_t parent, const char *name);
void mount_unlink(fuse_req_t req, fuse_ino_t parent, const char *name);
void mount_rmdir(fuse_req_t req, fuse_ino_t parent, const char *name);
void mount_rename(fuse_req_t req, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
                  const char *new_name, unsigned flags);

/* open_file.c */
void mount_open(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info);
void mount_create(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode,
                  struct fuse_file_info *info);
void mount_release(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info);

/* reading.c */
void mount_read(fuse_req_t req, fuse_ino_t id, size_t size, off_t offset,
                struct fuse_file_info *info);
void mount_lseek(fuse_req_t req, fuse_ino_t id, off_t offset, int whence,
                 struct fuse_file_info *info);

/* writing.c */
void mount_write(fuse_req_t req, fuse_ino_t id, const char *data, size_t size, off_t offset,
                 struct fuse_file_info *info);
void mount_flush(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info);
void mount_fsync(fuse_req_t req, fuse_ino_t id, int data_only, struct fuse_file_info *info);

/* ranges.c */
void mount_fallocate(fuse_req_t req, fuse_ino_t id, int mode, off_t offset, off_t length,
                     struct fuse_file_info *info);
void mount_copy_file_range(fuse_req_t req, fuse_ino_t from, off_t from_offset,
                           struct fuse_file_info *from_info, fuse_ino_t to, off_t to_offset,
                           struct fuse_file_info *to_info, size_t length, int flags);

/* listing.c */
void mount_opendir(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info);
void mount_readdirplus(fuse_req_t req, fuse_ino_t id, size_t size, off_t offset,
                       struct fuse_file_info *info);
void mount_releasedir(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info);

/* xattrs.c */
void mount_getxattr(fuse_req_t req, fuse_ino_t id, const char *name, size_t size);
void mount_listxattr(fuse_req_t req, fuse_ino_t id, size_t size);
void mount_setxattr(fuse_req_t req, fuse_ino_t id, const char *name, const char *value, size_t size,
                    int flags);
void mount_removexattr(fuse_req_t req, fuse_ino_t id, const char *name);

/* locking.c */
void mount_getlk(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info, struct flock *lock);
void mount_setlk(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info, struct flock *lock,
                 int wait);
void mount_flock(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *info, int operation);
