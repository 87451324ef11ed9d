"""Reading a report."""

import re
from html import unescape


def words(path):
    """The text that a reader sees."""
    body = path.read_text(encoding="utf-8").partition("<body>")[2]
    return " ".join(unescape(re.sub(r"<[^>]*>", "", body)).split())
