"""The manual and the examples run as they are written, and the manual covers what is public."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import ratinglattice as rl

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)


def blocks(page, languages):
    return re.findall(rf"^```({languages})\n(.*?)^```$", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run_line(cli, line):
    words = shlex.split(line, comments=True)
    if not words:
        return
    assert words[0] == "ratinglattice", f"only the product's commands are run: {line}"
    target = None
    if len(words) > 2 and words[-2] in (">", ">>"):
        *words, mode, target = words
    result = cli(*words[1:])
    assert result.exit_code == 0, f"{line}\n{result.stderr}"
    if target:
        with open(target, "a" if mode == ">>" else "w", encoding="utf-8") as file:
            file.write(result.stdout)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh|python")], ids=lambda page: page.name)
def test_commands_and_snippets_run(page, cli, scratch):
    names = {}
    for language, text in blocks(page, "sh|python"):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        else:
            for line in text.replace("\\\n", " ").splitlines():
                run_line(cli, line)


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_example_scripts_run(script, scratch, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [script.name])
    runpy.run_path(str(scratch / "examples" / script.name), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed.strip()
    assert not re.search(r"\bnan\b", printed, re.I)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_reference_has_every_public_name_and_command():
    from typer.main import get_command

    from ratinglattice.cli import app

    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert all(getattr(rl, name) is not None for name in rl.__all__)
    assert [name for name in (*rl.__all__, *get_command(app).commands) if f"`{name}`" not in reference] == []


def test_every_file_key_is_documented():
    import importlib
    import pkgutil

    from ratinglattice import files
    from ratinglattice.files.toml import Section

    for module in pkgutil.walk_packages(files.__path__, "ratinglattice.files."):
        importlib.import_module(module.name)
    sections = [Section]
    for section in sections:
        sections.extend(kind for kind in section.__subclasses__() if kind.__module__.startswith("ratinglattice."))
    keys = {field.alias or name for section in sections for name, field in section.model_fields.items()}
    code = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", MANUAL))))
    assert sorted(keys - code) == []


def test_the_tutorial_shows_its_files_as_they_are():
    shown = [text for _, text in blocks(ROOT / "docs/tutorial.md", "toml")]
    assert shown == [(ROOT / "examples/tutorial" / name).read_text() for name in ("market.toml", "bond.toml")]
