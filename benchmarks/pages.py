"""The manual's pages, and the examples in them."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    """Those that need no network, GPU, cluster or added model."""
    lines = (line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("jaxts "))
    return [line for line in lines if not re.search("download|gpu|selftest|--coordinator|nelson-siegel", line)]
