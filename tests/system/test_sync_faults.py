"""Syncs among random changes, and syncs that are killed. VARVE_SYNC_ROUNDS makes them longer."""

import contextlib
import os
import shutil
import signal
import subprocess
import threading
import time
from pathlib import Path

import pytest

from harness import PATIENCE, wait_until
from offline import Pair, clone, content_of, disk_for, moved, new_disk, read_tree
from trees import get, put

ROUNDS = int(os.environ.get("VARVE_SYNC_ROUNDS", 8))


def random_path(top, rng):
    return top.joinpath(*rng.choices("abc", k=rng.choice([1, 1, 2, 2, 3])))


def scramble(top, rng, count, written):
    """Tries random changes in a mount. Adds to `written` the contents that were made durable."""
    for _ in range(count):
        path, other = random_path(top, rng), random_path(top, rng)
        choice = rng.randrange(12)
        with contextlib.suppress(FileNotFoundError, FileExistsError, IsADirectoryError,
                                 NotADirectoryError, PermissionError):
            if choice < 5:
                content = rng.randbytes(rng.choice([20, 20_000]))
                with open(path if choice < 3 else top / "saving", "wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                    if os.fstat(file.fileno()).st_nlink > 0:
                        written.add(content)
                if choice >= 3:
                    os.rename(top / "saving", path)
            elif choice < 7:
                path.mkdir(parents=True)
            elif choice < 9 and not other.exists() and path not in other.parents:
                path.rename(other)
            elif choice == 9:
                os.link(path, other)
            elif choice == 10:
                path.unlink()
            elif choice == 11:
                shutil.rmtree(path)


def contents_in_history(store):
    """What any file has held at any commit."""
    found = set()
    commits = store.json("log")
    with store.mount() as mount:
        for commit in commits:
            found.update(read_tree(mount / ".history" / commit["time"]).values())
    return found


@pytest.mark.time_limit(300 + 10 * ROUNDS)
def test_three_disks_and_a_mount_converge_and_forget_nothing(make_store, rng):
    volume = make_store("cluster")
    disks = [clone(volume) for _ in range(3)]
    written = set()
    with volume.mount() as live:
        (live / "busy").mkdir()
        stop = threading.Event()

        def keep_busy():
            while not stop.wait(0.005):
                (live / "busy/clock").write_text(str(time.monotonic()))

        busy = threading.Thread(target=keep_busy)
        busy.start()
        try:
            for _ in range(ROUNDS):
                scramble(live.path, rng, 12, written)
                for disk in rng.sample(disks, 2):
                    with disk.mount() as mount:
                        scramble(mount.path, rng, 12, written)
                    if rng.random() < 0.7:
                        disk("sync", "--on-conflict", rng.choice(["keep-both"] * 3 + ["server"]))
            assert busy.is_alive()
        finally:
            stop.set()
            busy.join()
        for disk in disks + disks[:-1]:
            disk("sync")
        result = content_of(volume)
        wait_until(lambda: read_tree(live.path) == result, "the mount to show the result")
    remembered = set()
    for store in [volume, *disks]:
        assert content_of(store) == result
        store("check")
        remembered |= contents_in_history(store)
    assert len(written) > ROUNDS and not written - remembered


def edit_everything(store, name, generation, rng, tmp_path):
    """Rewrites the files of one directory, and returns them as content_of() would."""
    source = tmp_path / name
    source.mkdir(exist_ok=True)
    for number in range(40):
        (source / str(number)).write_text(f"{name} {number} {generation}")
    (source / "large").write_bytes(rng.randbytes(2**20))
    store("import", source, f"/{name}")
    return {name: None} | {f"{name}/{path}": data for path, data in read_tree(source).items()}


def is_whole(tree, name, versions):
    """Whether that directory is one of its versions, and no mixture."""
    return {path: data for path, data in tree.items() if path.split("/")[0] == name} in versions


@pytest.mark.time_limit(300 + 20 * ROUNDS)
@pytest.mark.parametrize("victim", ["client", "leader", "both"])
def test_kills_leave_both_sides_whole_and_cause_no_conflict(cluster, victim, rng, tmp_path):
    """The disk goes on editing the same files, so a base that is wrong shows as conflicts."""
    pair = Pair(cluster, clone(cluster))
    ours, theirs, took = [], [], None
    for generation in range(1 + (ROUNDS if victim == "client" else ROUNDS // 3)):
        ours.append(edit_everything(pair.disk, "ours", generation, rng, tmp_path))
        theirs.append(edit_everything(cluster, "theirs", generation, rng, tmp_path))
        leader = cluster.leader()
        started = time.monotonic()
        process = pair.disk.spawn("sync", stdout=subprocess.PIPE)
        if took is not None:
            time.sleep(rng.uniform(0, took))
            if victim != "leader":
                process.kill()
            if victim != "client":
                cluster.kill(leader)
        output = process.communicate(timeout=PATIENCE)[0]
        assert "conflict" not in output
        assert process.returncode == 0 or (victim != "leader" and process.returncode == -9)
        if took is None:
            took = time.monotonic() - started
        elif victim != "client":
            cluster.start(leader)
        on_disk, on_server = content_of(pair.disk), content_of(cluster)
        assert is_whole(on_disk, "ours", ours[-1:]) and is_whole(on_disk, "theirs", theirs)
        assert is_whole(on_server, "ours", ours) and is_whole(on_server, "theirs", theirs[-1:])
        if rng.random() < 0.3:
            for store in (pair.disk, cluster):
                store("prune", "--before", "now")
    result, tree = pair.sync()
    assert result["conflicts"] == [] and tree == ours[-1] | theirs[-1]
    pair.disk("check")
    cluster("check")


def interrupt(process, has_progressed):
    """Kills a transfer once it has moved a good part. It runs only in short bursts until then."""
    while process.poll() is None:
        process.send_signal(signal.SIGSTOP)
        if has_progressed():
            break
        process.send_signal(signal.SIGCONT)
        time.sleep(0.01)
    process.kill()
    assert process.wait(PATIENCE) == -9


def test_a_transfer_that_is_cut_off_goes_on_where_it_stopped(make_store, rng, tmp_path):
    size = 48 * 2**20
    data = rng.randbytes(size)
    volume = make_store("cluster")
    disk = new_disk(volume)
    put(disk, "/large", data)
    interrupt(disk.spawn("link", volume.name), lambda: volume.json("df")["stored"] > size / 3)
    assert content_of(volume) == {}
    assert moved(disk.json("link", volume.name)) < 0.75 * size

    copy = disk_for(volume)
    path = Path(copy.name)
    interrupt(volume.spawn("clone", volume.name, path),
              lambda: path.exists() and path.stat().st_size > size / 2)
    assert content_of(copy) == {}
    assert moved(volume.json("clone", volume.name, path)) < 0.75 * size
    assert get(copy, "/large") == data
