"""The page of `varve web`, in headless Chromium, against a real cluster."""

import io
import os
import shutil
import uuid
import zipfile

import pytest
from selenium.webdriver import Keys

from web_harness import Page, Web, start_browser

MIB = 1 << 20
SVG = b"""<svg xmlns="http://www.w3.org/2000/svg" width="40" height="30">
          <script>localStorage.setItem("ran", "svg")</script></svg>"""


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    profile = tmp_path_factory.mktemp("profile")
    driver = start_browser(profile)
    yield driver
    driver.quit()
    shutil.rmtree(profile, ignore_errors=True)


@pytest.fixture
def web(make_store, scope):
    """A server of the shared cluster, whose home is a new volume, and of a directory of disks."""
    (scope.directory / "disks").mkdir()
    return Web(make_store("cluster"), "--disks", "disks")


@pytest.fixture
def page(browser, scope):
    page = Page(browser, scope.new_path("downloads"))
    yield page
    page.close()


def put_all(web, *paths):
    for path in paths:
        web.put(path, path)


def test_navigation_and_sorting(web, page):
    put_all(web, "/docs/deep/x", "/file10.txt", "/File2.md", "/a-rather-long-name.txt")
    page.open(web)
    page.lists("docs", "a-rather-long-name.txt", "File2.md", "file10.txt")
    assert "token" not in page.route
    page.click("Name")
    page.lists("docs", "file10.txt", "File2.md", "a-rather-long-name.txt")
    page.click("Size")
    page.lists("docs", "File2.md", "file10.txt", "a-rather-long-name.txt")

    page.enter("docs")
    page.lists("deep")
    page.click("deep", ".tree")
    page.lists("x")
    assert page.route == {"volume": web.get("info")["home"], "path": "/docs/deep"}
    page.driver.refresh()
    page.lists("x")
    page.click("docs", ".crumbs")
    page.lists("deep")
    page.driver.back()
    page.lists("x")
    page.open(web, path="/missing")
    page.says("Nothing is here")


def test_the_keyboard_alone(web, page):
    put_all(web, "/d/x", "/a.txt", "/b.txt", "/c.txt")
    page.open(web)
    page.lists("d", "a.txt", "b.txt", "c.txt")
    page.press(Keys.DOWN, Keys.DOWN, Keys.F2)
    page.type_name("z")
    page.lists("d", "b.txt", "c.txt", "z.txt")
    page.selects("z.txt")
    page.press(Keys.F2, "ignored", Keys.ESCAPE)
    page.press(Keys.UP, holding=Keys.SHIFT)
    page.selects("c.txt", "z.txt")
    page.control("x")
    page.press(Keys.HOME, Keys.ENTER)
    page.lists("x")
    page.control("v")
    page.lists("c.txt", "x", "z.txt")
    page.press(Keys.BACKSPACE)
    page.lists("d", "b.txt")
    page.selects("d")
    page.press("b")
    page.control("c")
    page.control("v")
    page.selects("b (2).txt")
    page.control("a")
    page.press(Keys.DELETE)
    page.says("This folder is empty")
    assert web.names() == []
    page.click("Undo")
    page.lists("d", "b (2).txt", "b.txt")
    assert web.read("/d/z.txt") == b"/a.txt"

    reached = set()
    for _ in range(40):
        page.press(Keys.TAB)
        focused = page.driver.switch_to.active_element
        assert focused.accessible_name or focused.tag_name == "body"
        reached.add(focused.aria_role)
        if reached >= {"grid", "treeitem", "slider", "searchbox", "link", "button"}:
            break
    else:
        pytest.fail(f"Tab reached only {reached}")
    page.find("[role=treeitem][aria-selected=true]").send_keys(Keys.DOWN, Keys.ENTER)
    page.lists("c.txt", "x", "z.txt")


def test_the_mouse(web, page):
    put_all(web, "/a", "/b", "/c", "/d")
    page.open(web)
    page.click("New folder")
    page.type_name("box")
    page.lists("box", "a", "b", "c", "d")
    page.pick("a")
    page.pick("c", holding=Keys.SHIFT)
    page.pick("b", holding=Keys.CONTROL)
    page.selects("a", "c")
    page.drag(page.row("a"), page.row("box"))
    page.lists("box", "b", "d")
    page.drag(page.row("b"), page.find(".tree bdi", "box"), holding=Keys.CONTROL)
    page.says("Copied “b” to /box")
    assert web.names("/box") == ["a", "b", "c"] and "b" in web.names()

    page.choose("d", "Rename")
    page.type_name("b")
    page.says("exists", ".message.failed")
    page.click("Dismiss", ".failed")
    page.choose("d", "Delete")
    page.lists("box", "b")
    page.enter("box")
    page.drag(page.row("b"), page.find(".crumbs a:first-child"))
    page.click("Keep both", "dialog")
    page.lists("a", "c")
    assert web.names() == ["b", "b (2)", "box"]

    page.script("""addEventListener("dragstart", (event) => {
        window.exported = event.dataTransfer.getData("DownloadURL"); event.preventDefault(); })""")
    page.drag(page.row("a"), page.row("c"))
    _, name, url = page.until(lambda: page.script("return window.exported")).split(":", 2)
    page.script("location.href = arguments[0]", url)
    assert page.downloaded() == (name, b"/a") == ("a", b"/a")


def test_upload_and_download(web, page, scope, rng):
    tree = scope.directory / "tree"
    (tree / "sub/empty").mkdir(parents=True)
    (tree / "sub/f").write_bytes(data := rng.randbytes(MIB))
    (note := scope.directory / "100% note.txt").write_text("first")
    page.open(web)
    page.says("This folder is empty")
    page.upload(note)
    page.lists("100% note.txt")
    note.write_text("second")
    page.drop_files(page.find(".list"), note, tree)
    page.click("Replace", "dialog")
    page.says("Uploaded 2 items")
    assert web.read("/100% note.txt") == b"second" and web.names("/tree/sub") == ["empty", "f"]
    page.upload(tree, folder=True)
    page.click("Keep both", "dialog")
    page.selects("tree (2)")
    assert web.read("/tree (2)/sub/f") == data

    page.choose("100% note.txt", "Download")
    assert page.downloaded() == ("100% note.txt", b"second")
    page.choose("tree", "Download")
    name, archive = page.downloaded()
    assert name == "tree.zip" and zipfile.ZipFile(io.BytesIO(archive)).read("tree/sub/f") == data


def test_long_operations_show_progress_and_can_be_cancelled(web, page, scope, rng):
    (large := scope.directory / "large").write_bytes(rng.randbytes(16 * MIB))
    web.put("/d/x", b"")
    page.open(web)
    page.lists("d")
    page.throttle(64 * 1024)
    page.upload(large)
    page.says("KiB of 16.0 MiB", ".task")
    page.enter("d")
    page.lists("x")
    page.click("Cancel", ".task")
    page.says("cancelled")
    page.throttle(-1)
    assert web.names() == ["d"]

    task = web.post("copy", replace=True, items=[{"path": "/d/x", "to": "/d/y"}] * 300_000)
    page.driver.refresh()
    page.says("/d/x", ".task")
    page.click("Cancel", ".task")
    page.says("copy was cancelled")
    assert web.finish(task)["state"] == "cancelled"


def test_odd_names_stay_text(web, page):
    names = {b"<img src=x onerror=alert(1)>": "<img src=x onerror=alert(1)>",
             b"a \"b\" 'c' &d=+#?%41": "a \"b\" 'c' &d=+#?%41",
             b"latin\xe9": "latin\\xE9",
             b"two\nlines": "two\\nlines"}
    folder = b"/\xff<b>"
    for name in names:
        web.put(folder + b"/" + name, b"holds " + name.hex().encode())
    page.open(web)
    page.enter("\\xFF<b>")
    page.lists(*names.values())
    for name, label in names.items():
        page.enter(label)
        page.says(name.hex(), ".viewer")
        page.expect(".viewer h2", [label])
        page.choose(label, "Download")
        assert page.downloaded()[1] == b"holds " + name.hex().encode()
        page.choose(label, "Rename")
        page.type_name(Keys.END + "!")
        page.selects(label + "!")
        assert web.read(folder + b"/" + name + b"!") == b"holds " + name.hex().encode()
    page.driver.refresh()
    page.expect(".viewer h2", ["two\\nlines!"])
    assert page.texts("main img, main b") == []


def test_stored_pages_never_run(web, page):
    html = '<script>localStorage.setItem("ran", "html")</script>'
    web.put("/page.html", html)
    web.put("/drawing.svg", SVG)
    web.put("/binary", bytes(range(256)))
    page.open(web, file="page.html")
    page.expect(".viewer pre", [html])
    page.enter("binary")
    page.says("No preview")
    page.enter("drawing.svg")
    page.until(lambda: page.find(".viewer img").get_property("naturalWidth") == 40)
    address = page.find(".viewer img").get_property("src")
    for name in ("drawing.svg", "page.html"):
        page.script("location.href = arguments[0]", address.replace("drawing.svg", name))
        assert page.downloaded()[0] == name
        assert "sandbox" in web.send("GET", "file", path=name).headers["Content-Security-Policy"]
    assert page.script("return localStorage.getItem('ran')") is None


def test_search(web, page):
    put_all(web, "/Report.txt", "/old/report-7.txt", "/other")
    page.open(web)
    page.lists("old", "other", "Report.txt")

    def finds(*names):
        page.until(lambda: sorted(page.texts(".matches bdi")) == list(names), names)
        page.says(f"{len(names)} match", ".search")

    page.control("f")
    page.press("report")
    finds("Report.txt", "report-7.txt")
    page.click("Include subfolders")
    finds("Report.txt")
    page.click("Match case")
    page.says("No matches")
    page.click("Include subfolders")
    page.click("Regular expression")
    page.control("f")
    page.press(r"(-\d")
    page.says("That cannot be used")
    page.press(")")
    finds("report-7.txt")
    page.press(Keys.DOWN, Keys.ENTER)
    page.selects("report-7.txt")
    page.expect(".viewer pre", ["/old/report-7.txt"])


def test_time(web, page):
    first = web.put("/d/plan", "one\ntwo\nthree\n")
    web.store.run("snapshot", "create", "start")
    second = web.put("/d/plan", "one\n2\nthree\nfour\n", replace=1)
    web.put("/d/late", "x")
    page.open(web, path="/d")
    page.lists("late", "plan")
    page.find(".bars .busy")
    slider = page.find("[type=range]")
    middle, half = page.centre(slider), slider.size["width"] / 2 - 1
    left, right = (middle | {"x": middle["x"] + side * half} for side in (-1, 1))
    page.mouse("Pressed", right)
    page.mouse("Moved", left)
    page.says("This folder did not exist then")
    page.mouse("Moved", right)
    page.mouse("Released", right)
    page.lists("late", "plan")
    assert "time" not in page.route
    page.press(Keys.LEFT)
    page.lists("plan")
    assert page.route["time"] == second
    page.click("Snapshot start")
    page.enter("plan")
    page.expect(".viewer pre", ["one\ntwo\nthree\n"])
    assert page.route["time"] == first
    page.press(Keys.DELETE, Keys.F2)
    assert page.texts(".entry input, .task") == []

    page.click("Now")
    page.click("Versions", ".viewer")
    page.expect(".diff del code", ["two"])
    page.expect(".diff ins code", ["2", "four"])
    page.click("Restore", ".versions")
    page.expect(".diff ins code", ["two"])
    assert web.read("/d/plan") == b"one\ntwo\nthree\n"

    page.open(web, path="/d", time=second)
    page.lists("plan")
    page.click("Restore this folder")
    page.click("Restore", "dialog")
    page.click("Show")
    page.until(lambda: "time" not in page.route)
    assert web.names("/d") == ["plan"] and web.read("/d/plan").endswith(b"four\n")


def test_the_text_diff_is_right_and_shortest(web, page, rng):
    def common(a, b):
        row = [0] * (len(b) + 1)
        for x in a:
            above, row = row, [0]
            for at, y in enumerate(b):
                row.append(above[at] + 1 if x == y else max(above[at + 1], row[-1]))
        return row[-1]

    pairs = [[rng.choices(["a\n", "b\n", "c\r\n"], k=rng.randrange(9)) for _ in "ab"]
             for _ in range(500)]
    page.open(web)
    diffs = page.script("""return import("/time/diff.js").then(({diffLines}) =>
        arguments[0].map(([a, b]) => diffLines(a.join(""), b.join(""))))""", pairs)
    for (a, b), lines in zip(pairs, diffs, strict=True):
        assert [line["text"] for line in lines if line["sign"] != "+"] == a
        assert [line["text"] for line in lines if line["sign"] != "-"] == b
        assert sum(line["sign"] == " " for line in lines) == common(a, b)


def test_restoring_a_version_from_before_a_rename_leaves_the_old_name_alone(web, page):
    web.put("/a", "oldest")
    web.put("/folder/x", "x")
    web.post("rename", path="/a", to="/b")
    web.post("rename", path="/folder", to="/moved")
    web.put("/b", "newer", replace=1)
    put_all(web, "/a", "/folder/new")
    page.open(web, file="b")
    page.click("Versions", ".viewer")
    page.click("Restore", ".versions li:last-child")
    page.says("Restored “b”")
    assert (web.read("/a"), web.read("/b")) == (b"/a", b"oldest")

    page.open(web, file="moved")
    page.click("Versions", ".viewer")
    page.click("Restore", ".versions li:last-child")
    page.find("dialog")
    page.click("Keep both", "dialog")
    page.lists("folder", "moved", "moved (2)", "a", "b")
    assert (web.names("/folder"), web.names("/moved (2)")) == (["new"], ["x"])


def test_undoing_a_deletion_asks_before_it_replaces_a_newer_file(web, page):
    web.put("/a", "old")
    page.open(web)
    page.pick("a")
    page.press(Keys.DELETE)
    page.lists()
    web.put("/a", "new")
    page.click("Undo")
    page.click("Keep both", "dialog")
    page.lists("a", "a (2)")
    assert (web.read("/a"), web.read("/a (2)")) == (b"new", b"old")


@pytest.mark.parametrize("language", ["en-US", "fr-FR"])
def test_a_time_on_the_page_leads_to_its_version(web, page, language):
    web.put("/a\x9b", "content")
    page.cdp("Emulation.setLocaleOverride", locale=language)
    try:
        page.open(web, file="a\x9b")
        page.lists("a\\u009b")
        page.click("Versions", ".viewer")
        shown = page.find(".versions strong").get_property("textContent")
    finally:
        page.cdp("Emulation.setLocaleOverride")
    assert web.store.out("cat", "/a\x9b", "-t", shown) == "content"


def test_changes_made_elsewhere_appear(web, page):
    web.put("/a", "before")
    page.open(web, file="a")
    page.expect(".viewer pre", ["before"])
    web.store.run("mkdir", "/new")
    page.lists("new", "a")
    page.selects("a")
    page.find(".tree bdi", "new")
    web.put("/a", "after", replace=1)
    page.expect(".viewer pre", ["after"])
    web.stop()
    page.says("The server does not answer")


def test_the_selection_outlives_a_failure_to_list(web, page):
    web.put("/a", "a")
    page.open(web, file="a")
    page.selects("a")
    page.cdp("Network.enable")
    page.cdp("Network.setBlockedURLs", urls=["*/list?*"])
    try:
        web.store.run("mkdir", "/new")
        page.lists()
    finally:
        page.cdp("Network.setBlockedURLs", urls=[])
    page.lists("new", "a")
    page.selects("a")


def test_a_large_folder_has_few_rows(web, page, scope):
    count = 5200  # More than one page of the API.
    (tree := scope.new_path("tree")).mkdir()
    for number in range(count):
        os.mknod(tree / f"file{number}")
    web.store.run("import", tree, "/many")
    page.open(web, path="/many")
    page.says(f"{count:,} items", ".summary")
    page.press(Keys.END)
    page.selects(f"file{count - 1}")
    assert len(page.texts(".entry")) < 60
    page.click("Name")
    page.until(lambda: page.texts(".entry .name")[:2] == [f"file{count - 1}", f"file{count - 2}"])
    page.control("a")
    page.says(f"{count:,} of {count:,} selected")


@pytest.mark.parametrize("kind", ["volume", "disk"])
def test_create_unlock_and_destroy(web, page, kind):
    stem = f"w{uuid.uuid4().hex[:8]}"
    name = stem + (".varve" if kind == "disk" else "")
    card = f".volume[aria-label='{name}']"
    page.open(web, page="volumes")
    page.click(f"New {kind}")
    page.submit("Create", name=stem, size="much")
    page.says("much", "dialog .problem")
    page.submit("Create", size="10 MB", compression="lz4", passphrase="100% é", again="100% é")
    for text in ("At most 10.0 MiB", "lz4", "10.0 MiB free", "Unlocked"):
        page.says(text, card)
    page.click(f"Actions for {name}")
    page.click("Lock", ".menu")
    page.says("Locked", card)
    page.click(name, card)
    page.says(f"{name} is locked")
    page.click("Unlock")
    page.submit("Unlock", passphrase="wrong")
    page.says("passphrase", "dialog .problem")
    page.submit("Unlock", passphrase="100% é")
    page.says("This folder is empty")

    page.click("Volumes")
    page.click(f"Actions for {name}")
    page.click("Destroy", ".menu")
    page.submit("Destroy", name="another")
    page.says("That is not its name")
    page.submit("Destroy", name=name)
    page.expect(card, [])
    assert name not in [volume["name"] for volume in web.get("volumes")["volumes"]]


def test_clone_sync_and_link(web, page, shared_cluster):
    home, disk = web.get("info")["home"], "disk:trip.varve"
    web.put("/plan", "base")
    page.open(web, page="volumes")
    page.click(f"Actions for {home}")
    page.click("Clone to a disk", ".menu")
    page.submit("Clone", name="trip")
    page.says("Cloned to trip.varve", "dialog")
    page.click("Close", "dialog")
    assert web.read("/plan", volume=disk) == b"base"

    web.put("/plan", "server's", replace=1)
    web.put("/plan", "disk's", replace=1, volume=disk)
    page.click("Sync", ".volume")
    page.submit("Sync")
    page.says("1 conflict", "dialog")
    page.expect(".conflicts strong", ["/plan"])
    page.click("Close", "dialog")
    assert {web.read(name) for name in web.names()} == {b"server's", b"disk's"}

    page.click("Actions for trip.varve")
    page.click("Link to a volume", ".menu")
    page.submit("Link", url=shared_cluster.url(volume=f"{home}-seeded"))
    page.says("Linked trip.varve", "dialog")
    assert web.names(volume=f"{home}-seeded") == web.names()


def test_a_read_key_gives_a_read_only_page(web, page, scope):
    web.put("/a", "old")
    web.put("/a", "new", replace=1)
    key = scope.new_path("key")
    web.store.run("key", "create", f"page{web.port}", "--role", "read", "-o", key)
    page.open(Web(web.store, "-k", key))
    page.says("Read-only")
    page.actions().context_click(page.row("a")).perform()
    page.expect(".menu span", ["Open", "Versions", "Download"])
    page.click("Versions", ".menu")
    page.expect(".diff ins code", ["new"])
    assert not {"Restore", "New folder", "Upload"} & set(page.texts("button"))
    page.click("Volumes")
    page.find(".volume")
    assert "New volume" not in page.texts("button")


def test_a_phone_and_the_dark(web, page):
    put_all(web, "/d/a", "/d/b")
    page.emulate(390, 760, "dark", phone=True)
    page.open(web)
    page.tap(page.row("d"))
    page.lists("a", "b")
    page.tap(page.find(".pick"))
    page.tap(page.row("a"))
    page.selects("a", "b")
    page.tap(page.find("button", "More actions"))
    page.tap(page.find(".menu button", "Delete"))
    page.says("This folder is empty")
    assert page.script("return document.documentElement.scrollWidth") == 390

    def brightness():
        return int(page.find("body").value_of_css_property("background-color")[5:].split(",")[0])
    assert brightness() < 64
    page.click("Show the sidebar")
    page.click("Theme")
    page.click("Light")
    assert brightness() > 192


def test_the_cluster_page_through_the_loss_of_the_quorum(cluster, page):
    web = Web(cluster)
    put_all(web, "/d/x")
    web.put("/zeros", bytes(MIB))
    cluster.settle()
    page.open(web, page="cluster")
    page.says("Healthy")
    page.says("99%", "[aria-label=Saved]")
    page.says(cluster.address(cluster.leader()), "tr:has(.badge.good)")
    cluster.kill(3)
    page.says("2 of 3 nodes up")
    cluster.kill(2)
    page.says("The cluster has no quorum")
    page.click("main", ".tree")
    page.click("Browse the past")
    page.enter("d")
    page.lists("x")
    page.click("Now")
    page.says("Only 1 of 3 voting nodes is up", ".cover")
    cluster.start(2)
    page.lists("x")
    page.expect(".banner", [])
