"""Every public function documents its parameters and has an example, and every example runs."""

import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import carbonx_graph
from carbonx_graph.core.messages import keywords_of

ROOT = Path(carbonx_graph.__file__).parent
MODULES = [
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
    for path in sorted(ROOT.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
OFFERED = {name: getattr(carbonx_graph, name) for name in carbonx_graph.__all__}
FUNCTIONS = {name: one for name, one in OFFERED.items() if inspect.isfunction(one)} | {
    f"Store.{name}": one for name, one in vars(carbonx_graph.Store).items() if name[0] != "_"
}


@pytest.mark.parametrize("module", MODULES)
def test_the_examples_in_docstrings_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(
        import_module(module), optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_documents_each_parameter_and_has_an_example(name):
    text = inspect.getdoc(FUNCTIONS[name])
    assert not set(keywords_of(FUNCTIONS[name])) - {"self", *re.findall(r"(?m)^    (\w+): ", text)}
    assert ">>> " in text
    assert not re.search(r"\bAs (for )?`", text)
