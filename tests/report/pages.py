"""Reading a report as a browser would."""

import json
from html.parser import HTMLParser
from pathlib import Path


class Page(HTMLParser):
    """`tags` holds each element's name and attributes, `texts` each run of text, and `drawn` those inside a chart."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.texts, self.drawn, self._open = [], [], [], []
        self.scripts = []
        self.feed(source)

    @classmethod
    def of(cls, folder):
        return cls((Path(folder) / "report.html").read_text(encoding="utf-8"))

    @property
    def text(self):
        return " ".join("".join(self.texts).split())

    @property
    def content(self):
        """What the script of the map is given."""
        return json.loads(self.scripts[0])

    def count(self, name):
        return sum(tag == name for tag, _ in self.tags)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self._open += [tag] * (tag in ("svg", "style", "script"))

    def handle_endtag(self, tag):
        if self._open[-1:] == [tag]:
            self._open.pop()

    def handle_data(self, data):
        if "script" in self._open:
            self.scripts.append(data)
        elif "style" not in self._open:
            (self.drawn if self._open else self.texts).append(data)
