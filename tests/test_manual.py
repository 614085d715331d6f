"""The examples in the README and the tutorial run, and the manual's links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from support.command import lattice_command

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names, ran = (ROOT / page).read_text(encoding="utf-8"), {}, 0
    for block in re.finditer(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        language, code = block.groups()
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path(re.findall(r"`(\S+\.toml)`", text[: block.start()])[-1]).write_text(code)
        elif language == "console":
            for line in code.splitlines():
                finished = lattice_command(*shlex.split(line)[1:])
                assert finished.code == 0, finished.err
        else:  # these scripts are what runs the tests and, in CI, the installed command
            assert all((ROOT / line.split()[0]).is_file() for line in code.splitlines())
        ran += 1
    assert ran == text.count("```") // 2 > 0


def test_links_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    links = [
        page.parent / target
        for page in pages
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    ]
    assert len(links) > 20
    assert not [link for link in links if not link.exists()]
