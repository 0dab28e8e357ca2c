"""`varve web` as a client of its API sees it, and its page as a user in Chromium does."""

import http.client
import json
import os
import shutil
import subprocess
import urllib.parse

from selenium import webdriver
from selenium.common.exceptions import (ElementClickInterceptedException,
                                        StaleElementReferenceException)
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By

from harness import PATIENCE, wait_until


class Web:
    """A running server. Arguments in a query are text or bytes, and in a body as JSON has them."""

    def __init__(self, store, *args):
        self.store = store
        self.process = store.spawn("web", *args, stdout=subprocess.PIPE)
        self.url = self.process.stdout.readline().strip()
        assert self.url, self.process.log.read_text()
        parts = urllib.parse.urlsplit(self.url)
        self.port = parts.port
        self.token = urllib.parse.parse_qs(parts.query)["token"][0]

    def connect(self):
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)

    def send(self, method, route, body=None, headers=None, **args):
        """Returns the response, unread. A header of None is left out."""
        headers = {"Authorization": f"Bearer {self.token}"} | (headers or {})
        path = route if route.startswith("/") else f"/api/{route}"
        connection = self.connect()
        connection.request(method, f"{path}?{urllib.parse.urlencode(args)}", body,
                           {name: value for name, value in headers.items() if value is not None})
        return connection.getresponse()

    def _answer(self, response, fails):
        result = json.load(response)
        assert result.get("error", {}).get("code") == fails, result
        assert (response.status >= 400) == bool(fails)
        return result

    def get(self, route, fails=None, **args):
        return self._answer(self.send("GET", route, **args), fails)

    def post(self, route, fails=None, **args):
        return self._answer(self.send("POST", route, json.dumps(args)), fails)

    def put(self, path, data, fails=None, **args):
        """Uploads a file, and returns the time of its commit."""
        response = self.send("PUT", "file", data, path=path, **{"parents": 1} | args)
        return self._answer(response, fails).get("time")

    def read(self, path, **args):
        response = self.send("GET", "file", path=path, **args)
        assert response.status == 200, response.read()
        return response.read()

    def names(self, path="/", **args):
        return [entry["name"] for entry in self.get("list", path=path, **args)["entries"]]

    def finish(self, task):
        """Waits for a task to end, and returns it."""
        def ended():
            state = json.load(self.send("GET", "task", id=task["id"]))
            return state["state"] != "running" and state
        return wait_until(ended, "the task to end")

    def run(self, route, **args):
        task = self.finish(self.post(route, **args))
        assert task["state"] == "done", task
        return task

    def stop(self):
        self.process.terminate()
        assert self.process.wait(PATIENCE) == 0, self.process.log.read_text()


def start_browser(profile):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync",
             "disable-background-networking", "disable-component-update", "no-proxy-server",
             "disable-dev-shm-usage", "lang=en-US", f"user-data-dir={profile}",
             "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    for flag in flags + (["no-sandbox"] if os.geteuid() == 0 else []):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    driver = webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)
    driver.set_script_timeout(PATIENCE)
    return driver


class Page:
    """Everything here waits for what it needs, and finds controls by the names that users see."""

    def __init__(self, driver, downloads):
        self.driver = driver
        self.downloads = downloads
        self.script = driver.execute_script
        self.cdp("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(downloads))
        self.emulate()
        self.throttle(-1)

    def cdp(self, command, **parameters):
        return self.driver.execute_cdp_cmd(command, parameters)

    def emulate(self, width=1280, height=800, scheme="light", phone=False, scale=1):
        self.cdp("Emulation.setDeviceMetricsOverride", width=width, height=height,
                 deviceScaleFactor=scale, mobile=phone)
        self.cdp("Emulation.setTouchEmulationEnabled", enabled=phone)
        self.cdp("Emulation.setEmulatedMedia",
                 features=[{"name": "prefers-color-scheme", "value": scheme}])

    def throttle(self, bytes_per_second):
        """Slows uploads down; -1 ends that."""
        self.cdp("Network.enable" if bytes_per_second > 0 else "Network.disable")
        self.cdp("Network.emulateNetworkConditions", offline=False, latency=0,
                 downloadThroughput=-1, uploadThroughput=bytes_per_second)

    def open(self, web, **route):
        self.driver.get(f"{web.url}&{urllib.parse.urlencode(route)}")
        self.find("main")

    def close(self):
        """Fails if a script threw, or the browser had to enforce the page's policy."""
        self.driver.get("about:blank")
        faults = [line for line in self.driver.get_log("browser") if line["source"] != "network"]
        assert not faults

    @property
    def route(self):
        return dict(urllib.parse.parse_qsl(urllib.parse.urlsplit(self.driver.current_url).query))

    def _visible(self, selector, then):
        return self.script(f"""return [...document.querySelectorAll(arguments[0])]
            .filter((e) => e.checkVisibility({{visibilityProperty: true}})).map((e) => {then})""",
                           selector)

    def texts(self, selector):
        return self._visible(selector, "e.textContent")

    def find(self, selector, name=None):
        """The last visible match, or the last that has this label or text."""
        def found():
            matches = self._visible(f":is({selector}):not(:disabled)",
                                    "[e, e.ariaLabel, e.textContent]")
            return [match[0] for match in matches if name is None or name in match[1:]]
        return self.until(found, f"{selector} {name or ''}")[-1]

    def until(self, condition, what="the page"):
        try:
            return wait_until(condition, what)
        except AssertionError as failure:
            raise AssertionError(f"{failure}; it says: {self.script(SHOWN)}") from None

    def expect(self, selector, texts):
        self.until(lambda: self.texts(selector) == texts, f"{selector} to be {texts}")

    def says(self, text, selector="body"):
        self.until(lambda: any(text in shown for shown in self._visible(selector, "e.innerText")),
                   f"'{text}' in {selector}")

    def lists(self, *names):
        self.expect(".content:not([aria-busy]) .entry .name", list(names))

    def selects(self, *names):
        self.expect(".entry[aria-selected=true] .name", list(names))

    def row(self, name):
        return self.find(".entry bdi", name)

    def click(self, name, within="body"):
        def clicked():
            try:
                self.find(f"{within} :is(button, a, .chip, [role=treeitem])", name).click()
                return True
            except (StaleElementReferenceException, ElementClickInterceptedException):
                return False  # It was drawn anew, or a message lies over it.
        self.until(clicked, f"a click on {name}")

    def actions(self):
        return ActionChains(self.driver, duration=0)

    def pick(self, name, holding=None):
        chain = self.actions()
        if holding:
            chain.key_down(holding).click(self.row(name)).key_up(holding).perform()
        else:
            chain.click(self.row(name)).perform()

    def enter(self, name):
        self.actions().double_click(self.row(name)).perform()

    def choose(self, name, item):
        """From an entry's context menu."""
        self.actions().context_click(self.row(name)).perform()
        self.click(item, ".menu")

    def press(self, *keys, holding=None):
        chain = self.actions()
        if holding:
            chain.key_down(holding).send_keys(*keys).key_up(holding).perform()
        else:
            chain.send_keys(*keys).perform()

    def control(self, key):
        self.press(key, holding=Keys.CONTROL)

    def type_name(self, text):
        """Into the editor of a name, in place of what is selected there."""
        self.find(".entry input")
        self.press(text, Keys.ENTER)

    def submit(self, verb, **fields):
        """Fills in the dialog."""
        for name, value in fields.items():
            field = self.find(f"dialog [name={name}]")
            self.script("arguments[0].value = arguments[1]", field, value)
        self.click(verb, "dialog")

    def centre(self, element):
        return self.script("""const {x, y, width, height} = arguments[0].getBoundingClientRect();
                              return {x: x + width / 2, y: y + height / 2}""", element)

    def drop_files(self, element, *paths):
        """As from the desktop."""
        data = {"items": [], "files": list(map(str, paths)), "dragOperationsMask": 1}
        for step in ("dragEnter", "dragOver", "drop"):
            self.cdp("Input.dispatchDragEvent", type=step, data=data, **self.centre(element))

    def drag(self, source, target, holding=None):
        chain = self.actions()
        if holding:
            chain.key_down(holding)
        chain.click_and_hold(source).move_by_offset(8, 0).move_to_element(target)
        chain.move_by_offset(1, 0).release()
        if holding:
            chain.key_up(holding)
        chain.perform()

    def mouse(self, step, point):
        """One step of a gesture with the left button: "Pressed", "Moved" or "Released"."""
        self.cdp("Input.dispatchMouseEvent", type=f"mouse{step}", button="left", buttons=1, **point)

    def tap(self, element):
        self.cdp("Input.dispatchTouchEvent", type="touchStart", touchPoints=[self.centre(element)])
        self.cdp("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])

    def upload(self, *paths, folder=False):
        pickers = self.driver.find_elements(By.CSS_SELECTOR, "input[type=file]")
        pickers[folder].send_keys("\n".join(map(str, paths)))

    def downloaded(self):
        """Takes the one file that has been downloaded: its name and its bytes."""
        def finished():
            files = list(self.downloads.glob("*"))
            return len(files) == 1 and not files[0].name.endswith(".crdownload") and \
                not files[0].name.startswith(".") and files[0]
        file = self.until(finished, "a download")
        data = file.read_bytes()
        file.unlink()
        return file.name, data


SHOWN = "return document.body.innerText.slice(0, 2000)"
