#!/usr/bin/python3
"""`varve web` on three nodes: a large file up and down, and a large folder in Chromium."""

import argparse
import contextlib
import hashlib
import os
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))
from harness import Cluster, Scope, peak_memory  # noqa: E402
from web_harness import Page, Web, start_browser  # noqa: E402

MIB = 2**20
# Each step jumps to other rows, and is timed up to the end of their layout.
SCROLL = """const list = document.querySelector(".list");
return Array.from({length: 200}, (_, step) => {
  const start = performance.now();
  list.scrollTop = (step / 200) * list.scrollHeight;
  list.dispatchEvent(new Event("scroll"));
  list.querySelector(".entry").offsetTop;
  return performance.now() - start;
}).sort((a, b) => a - b)[100]"""
SORT = """const start = performance.now();
document.querySelector(".heading .name button").click();
return performance.now() - start"""


def stream(web, mebibytes):
    sent = hashlib.sha256()

    def blocks():
        for _ in range(mebibytes):
            sent.update(block := os.urandom(MIB))
            yield block
    start = time.monotonic()
    web.put("/large", blocks())
    middle = time.monotonic()
    received = hashlib.file_digest(web.send("GET", "file", path="/large"), "sha256")
    assert received.digest() == sent.digest()
    print(f"{mebibytes} MiB: up {mebibytes / (middle - start):.0f} MiB/s, "
          f"down {mebibytes / (time.monotonic() - middle):.0f} MiB/s, "
          f"the server's peak {peak_memory(web.process.pid) // MIB} MiB", flush=True)


def browse(web, directory, entries):
    (tree := directory / "many").mkdir()
    for number in range(entries):
        os.mknod(tree / f"file{number}")
    web.store.run("import", tree, "/many", timeout=None)
    driver = start_browser(directory / "profile")
    try:
        page = Page(driver, directory / "downloads")
        page.open(web, path="/many")
        start = time.monotonic()
        page.find(".entry")
        first = time.monotonic() - start
        page.says(f"{entries:,} items", ".summary")
        print(f"{entries} entries: the first in {first:.1f} s, "
              f"all in {time.monotonic() - start:.1f} s, a sort in {page.script(SORT):.0f} ms, "
              f"a screen of rows in {page.script(SCROLL):.1f} ms (median)")
    finally:
        driver.quit()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="2 GiB and 100,000 entries")
    full = parser.parse_args().full
    with tempfile.TemporaryDirectory() as directory:
        scope = Scope(Path(directory))
        try:
            web = Web(Cluster(scope))
            stream(web, 2048 if full else 256)
            browse(web, scope.directory, 100_000 if full else 10_000)
        finally:
            with contextlib.redirect_stdout(None):  # It prints the logs.
                scope.close()


if __name__ == "__main__":
    main()
