"""Every public function documents its arguments and its result, and its example runs."""

import doctest
import inspect
import re

import pytest

import dsajax as dsa

FUNCTIONS = {
    name: getattr(module, name)
    for module in (dsa, dsa.datasets)
    for name in module.__all__
    if inspect.isfunction(getattr(module, name))
}
SLOW = ("bootstrap", "compare", "fit_many", "fit_over_time", "sample", "what_if", "observe")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_arguments_and_result_are_described(name):
    text = inspect.getdoc(FUNCTIONS[name])
    signature = inspect.signature(FUNCTIONS[name])
    arguments = text.partition("Args:")[2].partition("\n\n")[0]
    assert re.findall(r"^    \**(\w+):", arguments, re.MULTILINE) == list(signature.parameters)
    assert ("Returns:" in text) == (signature.return_annotation not in (None, "None"))


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in FUNCTIONS])
def test_the_example_runs(name, request, tmp_path, monkeypatch):
    if name in ("fmd", "india"):
        request.getfixturevalue("real_data")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(FUNCTIONS[name].__doc__, {"dsa": dsa}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
