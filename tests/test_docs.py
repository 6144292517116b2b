"""The manual's examples run."""

import re
from pathlib import Path

import pytest

import jaxts

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(("page", "defined"), [("data.md", "panel"), ("models.md", "factors"), ("filters.md", "table")])
def test_python_examples(page, defined, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.json").write_text(blocks("files.md", "json")[0])
    Path("yields.csv").write_text(jaxts.simulate(jaxts.load_model("model.json"), 60, "3m,1y,10y").panel.to_csv())
    names = {"__name__": __name__}
    for block in blocks(page, "python"):
        exec(block, names)
    assert names[defined] is not None
