"""The manual's examples run."""

import re
from pathlib import Path

import pytest

import jaxts

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    ("page", "defined"),
    [
        ("data.md", "panel"),
        ("models.md", "factors"),
        ("filters.md", "table"),
        ("regression.md", "factors"),
        ("analysis.md", "figure"),
    ],
)
def test_python_examples(page, defined, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.json").write_text(blocks("files.md", "json")[0])
    Path("yields.csv").write_text(jaxts.simulate(jaxts.load_model("model.json"), 60, "3m,1y,10y").panel.to_csv())
    names = {"__name__": __name__}
    for block in blocks(page, "python"):
        exec(block, names)
    assert names[defined] is not None


def test_links_lead_to_pages_and_headings():
    for page in [DOCS.parent / "README.md", *DOCS.rglob("*.md")]:
        for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
