"""Trees of files: making and comparing them, and putting files into a store and back."""

import hashlib
import os
import socket
import stat
from pathlib import Path

ODD_NAMES = [b"caf\xe9 \xff", b"new\nline", b"100% <b>'\"\\", "Überstraße".encode(), b"-rf",
             b"n" * 255]


def make_tree(top, rng):
    """A little of everything that ordinary programs can copy. Returns `top`."""
    (top / "deep/er").mkdir(parents=True)
    (top / "empty").touch()
    (top / "deep/small").write_bytes(rng.randbytes(100))
    (top / "deep/er/large").write_bytes(rng.randbytes(2**20 + 12345))
    (top / "deep/small").chmod(0o600)
    (top / "symbolic").symlink_to("deep/small")
    os.link(top / "deep/small", top / "hard")
    os.mkfifo(top / "fifo", 0o640)
    os.setxattr(top / "deep/small", "user.colour", b"\0\xffblue")
    os.utime(top / "deep/er/large", ns=(1, 1_234_567_890_123_456_789))
    return top


def make_full_tree(top, rng):
    """That, and all else that a file system can hold, such as 16 GiB of hole. Returns `top`."""
    make_tree(top, rng)
    (top / "empty-dir").mkdir()
    (top / "deep/er/large").write_bytes(rng.randbytes(5 * 2**20 + 17))
    (top / "deep/er/many").mkdir()
    for number in range(120):
        (top / f"deep/er/many/{number}").write_bytes(rng.randbytes(rng.randrange(3000)))
    for name in ODD_NAMES:
        (top / os.fsdecode(name)).write_bytes(name)
    with open(top / "sparse", "wb") as sparse:
        for offset in (2**20, 2**33):
            sparse.seek(offset)
            sparse.write(rng.randbytes(8192))
        sparse.truncate(2**34)
    os.link(top / "deep/small", top / "deep/er/hard")
    (top / "dangling").symlink_to("/no/such/place")
    os.link(top / "symbolic", top / "hard-link", follow_symlinks=False)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"/proc/self/fd/{(fd := os.open(top, os.O_PATH))}/socket")
        os.close(fd)
    os.setxattr(top / "deep", "user.nothing", b"")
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


def walk(top):
    """`top` and all below it: each directory's entries by name, before those of any below."""
    yield top
    for directory, subdirectories, files in os.walk(top):
        subdirectories.sort()
        yield from (Path(directory, name) for name in sorted(subdirectories + files))


def describe(top, exact=True):
    """All that a faithful copy keeps, by path. Only `exact` includes times and holes."""
    found, first_names = {}, {}
    for path in walk(Path(top)):
        status = path.lstat()
        name = str(path.relative_to(top))
        found[name] = {
            "mode": status.st_mode, "owner": (status.st_uid, status.st_gid),
            "mtime": status.st_mtime_ns if exact else None, "rdev": status.st_rdev,
            "same as": first_names.setdefault(status.st_ino, name),
            "xattrs": {key: os.getxattr(path, key, follow_symlinks=False)
                       for key in os.listxattr(path, follow_symlinks=False)
                       if key != "security.selinux"},
        }
        if stat.S_ISREG(status.st_mode):
            found[name]["content"] = (status.st_size,
                                      digest_of_data(path) if exact else path.read_bytes())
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
