"""Opening a page in Chromium, with no network."""

import json
import os
import re
import shutil
import subprocess

import pytest

# The page goes in a frame, since a headless window cannot be as narrow as a phone. It reports its own layout.
FRAME = """<iframe src="page.html" width="{width}" height="800" style="border: 0"></iframe>
<script>onmessage = event => document.body.append("PROBE" + event.data + "END")</script>"""
PROBE = """<script>onload = () => parent.postMessage(JSON.stringify({
  widths: [...document.images].map(image => image.naturalWidth),
  fetched: performance.getEntriesByType("resource").length,
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  opening: [...document.querySelectorAll(".verdict, .lead")].map(each => each.innerText).join(" "),
  top: document.querySelector(".lead").getBoundingClientRect().bottom,
  headings: [...document.querySelectorAll("h2")].map(heading => heading.innerText),
}), "*")</script>"""


def _chromium(folder, *arguments):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed.")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={folder / 'profile'}"]
    return subprocess.run([browser, *flags, *arguments], capture_output=True, text=True, timeout=120).stdout


def seen(page, folder, width=1100):
    (folder / "page.html").write_text(page.replace("</body>", PROBE + "</body>"), encoding="utf-8")
    (folder / "frame.html").write_text(FRAME.format(width=width))
    shown = _chromium(folder, "--virtual-time-budget=10000", "--dump-dom", (folder / "frame.html").as_uri())
    return json.loads(re.search(r"PROBE(\{.*\})END", shown)[1])


def printed_pages(page, folder):
    (folder / "page.html").write_text(page, encoding="utf-8")
    _chromium(folder, f"--print-to-pdf={folder / 'page.pdf'}", (folder / "page.html").as_uri())
    return len(re.findall(rb"/Type\s*/Page\b", (folder / "page.pdf").read_bytes()))
