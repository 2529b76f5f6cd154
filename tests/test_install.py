"""What can be told of an installation without making one. `make install-check` makes them."""

import os
import tempfile
import tomllib
from pathlib import Path

import pytest

from orbline.cache_folder import cache_folder

PROJECT = Path(__file__).parents[1]
LISTS = tomllib.loads((PROJECT / "pyproject.toml").read_text())["tool"]["setuptools"]


def folder_of(package):
    top = max((name for name in LISTS["package-dir"] if f"{package}.".startswith(f"{name}.")), key=len)
    return PROJECT.joinpath(LISTS["package-dir"][top], *package.removeprefix(top).split("."))


def test_the_wheel_gets_every_file_of_the_source_folders():
    shipped = set()
    for package in LISTS["packages"]:
        for pattern in ("__init__.py", "*.py", *LISTS["package-data"].get(package, ())):
            found = set(folder_of(package).glob(pattern))
            assert found, f"{package} has no {pattern}"
            shipped |= found
    present = {path for folder in LISTS["package-dir"].values() for path in (PROJECT / folder).rglob("[!.]*[!~]")}
    assert {path for path in present - shipped if path.is_file() and "__pycache__" not in path.parts} == set()


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "site/orbline").mkdir(parents=True)
    (tmp_path / "site/orbline-1.dist-info").mkdir()
    (tmp_path / "site/orbline-1.dist-info/RECORD").write_text("orbline/geo.py,sha256=old")
    return tmp_path / "site/orbline"


def test_an_upgrade_compiles_its_own_kernels_and_a_checkout_keeps_them(package):
    before, record = cache_folder(package), package.parent / "orbline-1.dist-info/RECORD"
    assert before == cache_folder(package) and before.is_relative_to(package)
    record.write_text("orbline/geo.py,sha256=new")
    assert cache_folder(package) != before
    record.unlink()
    assert cache_folder(package) is None


def test_kernels_go_home_or_else_to_a_folder_that_nobody_else_can_fill(package, tmp_path, monkeypatch):
    # A file in a folder's place stops root too.
    (package / "__pycache__").touch()
    assert cache_folder(package).is_relative_to(tmp_path / "home")
    monkeypatch.setenv("XDG_CACHE_HOME", str(package / "__pycache__"))
    private = tmp_path / f"orbline-cache-{os.getuid()}"
    assert cache_folder(package).parent == private
    private.chmod(0o777)
    other = cache_folder(package).parent
    assert other != private and other.stat().st_mode & 0o777 == 0o700
