"""The generated reference page of the settings."""

import re
from importlib import resources
from pathlib import Path

from orbline import settings
from orbline.services import reference
from orbline.services.assoc.settings import GridRules


def test_the_page_is_current():
    written = (Path(__file__).parents[1] / "docs/settings.md").read_text(encoding="utf-8")
    assert written == reference.page(), "run `make docs`"


def test_every_shipped_file_has_a_section():
    shipped = {file.name for file in resources.files("orbline.defaults").iterdir() if file.name.endswith(".pf")}
    assert {name for heading in reference.FILES for name in heading.split(", ")} == shipped


def test_every_setting_is_explained():
    rows = [row for parts in reference.FILES.values() for part in parts for row in settings.describe(part.cls)]
    assert [row.key for row in rows if not row.help] == []


def test_keys_without_effect_are_listed_with_their_place_and_reason():
    lines = reference.page().splitlines()
    for key, reason in GridRules.IGNORED.items():
        assert any(f"`{key}`" in line and "`grid_params{*}`" in line and reason in line for line in lines), key


def test_no_cell_breaks_its_table():
    for table in (block for block in reference.page().strip().split("\n\n") if block.startswith("|")):
        assert len({len(re.findall(r"(?<!\\)\|", line)) for line in table.splitlines()}) == 1, table
