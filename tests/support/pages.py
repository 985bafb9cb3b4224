"""A report, as the text and tags that a browser would find in it."""

import re
from html.parser import HTMLParser

from sweep.report import page


class Page(HTMLParser):
    def __init__(self, ds, failures=(), accuracies=(), **options):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(re.sub("</?span>", "", page.render(ds, failures, accuracies, **options)))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data.strip())

    def titles(self):
        return [found["alt"].split(" (")[0] for tag, found in self.tags if tag == "img"]

    def after(self, text, count=1):
        at = self.texts.index(text)
        return [each for each in self.texts[at + 1 :] if each][:count]
