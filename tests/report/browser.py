"""Headless Chromium, driven through its debugging port on the loopback address. No name resolves in it."""

import json
import subprocess
import time
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from threading import Thread
from urllib.request import ProxyHandler, build_opener

import websocket

_FLAGS = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--window-size=1100,1600"]
_OFFLINE = [
    "--disable-background-networking",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1",
]


class Tab:
    """`events` holds what the browser has reported since the page was opened."""

    def __init__(self, socket):
        self._socket = socket
        self._numbers = count()
        self.events = []
        for domain in ("Page", "Network", "Runtime", "Log"):
            self.call(f"{domain}.enable")
        self.call("Network.setBlockedURLs", urls=["https://*"])  # a request is noted, and never sent

    def call(self, method, **params):
        number = next(self._numbers)
        self._socket.send(json.dumps({"id": number, "method": method, "params": params}))
        while (message := json.loads(self._socket.recv())).get("id") != number:
            self.events.append(message)
        return message["result"]

    def open(self, path, scripts=True, media="screen"):
        """Open a file, or an address on the loopback server of `served`."""
        self.call("Emulation.setScriptExecutionDisabled", value=not scripts)
        self.call("Emulation.setEmulatedMedia", media=media)
        self.events.clear()
        self.call("Page.navigate", url=path if isinstance(path, str) else path.resolve().as_uri())
        while not self.reported("Page.loadEventFired"):
            self.events.append(json.loads(self._socket.recv()))

    def value(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"].get("value")

    def texts(self, selector):
        return self.value(f"[...document.querySelectorAll({json.dumps(selector)})].map((each) => each.textContent)")

    def shows(self, selector):
        return self.value(f"document.querySelector({json.dumps(selector)}).offsetHeight > 0")

    def click(self, selector):
        """Move the mouse to the middle of an element of a figure, and click there."""
        found = f"document.querySelector({json.dumps(selector)})"
        box = self.value(f"{found}.closest('figure').scrollIntoView(), {found}.getBoundingClientRect().toJSON()")
        at = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
        self.call("Input.dispatchMouseEvent", type="mouseMoved", **at)
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **at)

    def wait_for(self, expression):
        until(lambda: self.value(expression))

    def reported(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    @property
    def requests(self):
        urls = (event["request"]["url"] for event in self.reported("Network.requestWillBeSent"))
        return [url for url in urls if not url.startswith(("data:", "file:", "http://127.0.0.1:"))]

    @property
    def errors(self):
        entries = [event["entry"] for event in self.reported("Log.entryAdded")]
        return self.reported("Runtime.exceptionThrown") + [entry for entry in entries if entry["level"] == "error"]


@contextmanager
def served(page, headers):
    """Serve a page on the loopback address, with these headers, and yield its address."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            for header in {"Content-Type": "text/html", **headers}.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(page.read_bytes())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def until(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline, "the browser did not get there"
        time.sleep(0.05)
    return found


@contextmanager
def opened_tab(program, profile):
    command = [program, *_FLAGS, *_OFFLINE, "--remote-debugging-port=0", f"--user-data-dir={profile}", "about:blank"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as browser:
        try:
            note = profile / "DevToolsActivePort"
            port = until(lambda: note.exists() and note.read_text().partition("\n")[0])

            def pages():
                with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/json") as reply:
                    return [each for each in json.load(reply) if each["type"] == "page"]

            address = until(pages)[0]["webSocketDebuggerUrl"]
            options = {"suppress_origin": True, "timeout": 120, "http_no_proxy": ["127.0.0.1"]}
            with closing(websocket.create_connection(address, **options)) as socket:
                yield Tab(socket)
        finally:
            browser.terminate()
