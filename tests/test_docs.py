"""The examples in docstrings and pages give what they show."""

import doctest
import inspect
import re
import shlex

import pytest
from running import REPO, python

import stdroute

PUBLIC = {name: getattr(module, name) for module in (stdroute, stdroute.schemes) for name in module.__all__}
PAGES = [path.name for path in sorted((REPO / "docs").glob("*.md")) if "```pycon" in path.read_text()]


@pytest.fixture(autouse=True)
def beside_results(small_run, tmp_path, monkeypatch):
    (tmp_path / "results").symlink_to(small_run[0] / "results")
    (tmp_path / "config").symlink_to(REPO / "config")
    monkeypatch.chdir(tmp_path)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (REPO / "docs" / page).read_text(), re.M | re.S)


def assert_true(*examples):
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert not sum(runner.run(example).failed for example in examples)


@pytest.mark.parametrize("name", sorted(set(PUBLIC) - {"SNAKEFILE", "Links", "Node", "Nodes"}))
def test_a_public_name_has_a_true_example(name):
    assert ">>>" in PUBLIC[name].__doc__
    if inspect.isfunction(PUBLIC[name]):
        described = PUBLIC[name].__doc__.partition("Parameters")[2].partition("Returns")
        assert described[2]
        assert all(re.search(rf"\b{word}\b", described[0]) for word in inspect.signature(PUBLIC[name]).parameters)
    assert_true(*doctest.DocTestFinder().find(PUBLIC[name], globs={"stdroute": stdroute}))


@pytest.mark.parametrize("page", PAGES)
def test_a_page_has_true_examples(page):
    assert_true(doctest.DocTestParser().get_doctest("".join(blocks(page, "pycon")), {}, page, page, 0))


def test_the_tutorial_goes_from_a_config_to_a_figure(tmp_path):
    (tmp_path / "results").unlink()
    (tmp_path / "lag.yaml").write_text(*blocks("tutorial.md", "yaml"))
    (tmp_path / "plot.py").write_text(*blocks("tutorial.md", "python"))
    for block in blocks("tutorial.md", "console"):
        line, _, shown = block.partition("\n")
        printed = python(*shlex.split(line.removeprefix("$ "))).stdout
        assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed
    python("plot")
    assert (tmp_path / "lag.png").read_bytes().startswith(b"\x89PNG")
