"""Every public name has an example, which gives what it shows."""

import doctest
import inspect

import pytest

import iwg_par

PUBLIC = {name: getattr(iwg_par, name) for name in iwg_par.__all__ if name != "__version__"}


@pytest.mark.parametrize("name", PUBLIC)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, printed = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS), []
    for test in doctest.DocTestFinder().find(PUBLIC[name], name, globs=dict(PUBLIC)):
        runner.run(test, out=printed.append)
    assert not runner.failures, "".join(printed)
    assert ">>>" in PUBLIC[name].__doc__


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if inspect.isclass(value)])
def test_public_methods_are_described(name):
    methods = inspect.getmembers(PUBLIC[name], lambda one: inspect.isfunction(one) or inspect.ismethod(one))
    assert [key for key, method in methods if not key.startswith("_") and not method.__doc__] == []
