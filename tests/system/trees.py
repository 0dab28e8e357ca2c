"""Trees of host files for import and export, and how to compare them."""

import hashlib
import os
import socket
import stat

ODD_NAMES = [b"caf\xe9 \xff", b"new\nline", b"100% <b>'\"\\", "Überstraße".encode(), b"-rf",
             b"n" * 255]


def make_tree(top, rng):
    """One of everything that a file system can hold. Returns `top`."""
    (top / "dir/deep/deeper").mkdir(parents=True)
    (top / "empty-dir").mkdir()
    (top / "empty").touch()
    (top / "dir/small").write_text("small\n")
    (top / "dir/deep/large").write_bytes(rng.randbytes(5 * 2**20 + 17))
    for number in range(120):
        (top / f"dir/deep/deeper/{number}").write_bytes(rng.randbytes(rng.randrange(3000)))
    for name in ODD_NAMES:
        (top / os.fsdecode(name)).write_bytes(name)
    with open(top / "sparse", "wb") as sparse:
        for offset in (2**20, 2**33):
            sparse.seek(offset)
            sparse.write(rng.randbytes(8192))
        sparse.truncate(2**34)
    os.link(top / "dir/small", top / "hard")
    os.link(top / "dir/small", top / "dir/deep/hard")
    (top / "link").symlink_to("dir/small")
    (top / "dangling").symlink_to("/no/such/place")
    os.link(top / "link", top / "hard-link", follow_symlinks=False)
    os.mkfifo(top / "fifo", 0o640)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"/proc/self/fd/{(fd := os.open(top, os.O_PATH))}/socket")
        os.close(fd)
    os.setxattr(top / "dir/small", "user.colour", b"\0\xffblue")
    os.setxattr(top / "dir", "user.nothing", b"")
    if os.geteuid() == 0:
        os.chown(top / "empty", 1234, 5678)
        os.chown(top / "dangling", 77, 88, follow_symlinks=False)
    (top / "empty").chmod(0o6751)
    (top / "empty-dir").chmod(0o1555)
    for path in [*top.rglob("*"), top]:
        times = (10**18, rng.randrange(-10**17, 4 * 10**18))
        os.utime(path, ns=times, follow_symlinks=False)
    return top


def digest_of_data(path):
    """Of the bytes and where they lie, without reading the holes."""
    digest = hashlib.sha256()
    with open(path, "rb", buffering=0) as file:
        size, offset = os.fstat(file.fileno()).st_size, 0
        while offset < size:
            try:
                start = file.seek(offset, os.SEEK_DATA)
            except OSError:
                break
            offset = file.seek(start, os.SEEK_HOLE)
            digest.update(b"%d:" % start + os.pread(file.fileno(), offset - start, start))
    return digest.hexdigest()


def describe(top):
    """All that a faithful copy keeps, by path."""
    found, first_names = {}, {}
    for path in sorted([top, *top.rglob("*")]):
        status = path.lstat()
        name = str(path.relative_to(top))
        found[name] = {
            "mode": status.st_mode, "owner": (status.st_uid, status.st_gid),
            "mtime": status.st_mtime_ns, "rdev": status.st_rdev,
            "same as": first_names.setdefault(status.st_ino, name),
            "xattrs": {key: os.getxattr(path, key, follow_symlinks=False)
                       for key in os.listxattr(path, follow_symlinks=False)},
        }
        if stat.S_ISREG(status.st_mode):
            found[name]["content"] = (status.st_size, digest_of_data(path))
        elif stat.S_ISLNK(status.st_mode):
            found[name]["target"] = os.readlink(path)
    return found


def put(store, path, content, *options):
    """Stores a file with these bytes."""
    source = store.scope.new_path("source")
    source.write_bytes(content)
    store("import", source, path, *options)


def get(store, path, *options):
    return store.out("cat", path, *options, text=False)


def names(store, *args):
    return store.out("ls", *args).splitlines()


def all_bytes(path):
    """The bytes of a file, or of all the files below a directory."""
    chunks = []
    for file in [path, *path.rglob("*")]:
        try:
            chunks.append(file.read_bytes())
        except (IsADirectoryError, FileNotFoundError):
            pass
    return b"".join(chunks)
