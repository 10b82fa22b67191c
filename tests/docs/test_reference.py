import doctest
import inspect

import pytest

import pccopt
from tests.docs import reference

DOCUMENTED = reference.documented()
# These size, plan or train something, which takes ten seconds or more.
SLOW_EXAMPLES = {"design_plant", "plan_voyage", "sail", "learn_terms", "train"}


def with_examples():
    """Each docstring once, as a subclass may inherit it."""
    names = {inspect.getdoc(item) or "": name for name, item in reversed(DOCUMENTED.items())}
    return [
        pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW_EXAMPLES))
        for text, name in names.items()
        if ">>> " in text
    ]


def test_the_reference_has_every_public_name():
    public = set(pccopt.__all__) - {"blocks", "examples"}
    for module in ("blocks", "envs", "examples"):
        public |= {f"{module}.{name}" for name in getattr(pccopt, module).__all__}
    assert public | reference.MAIN <= set(DOCUMENTED)


def test_every_public_callable_documents_its_arguments_result_and_errors():
    found = {name: reference.omissions(name, item) for name, item in DOCUMENTED.items()}
    assert {name: missing for name, missing in found.items() if missing} == {}


def test_the_check_finds_each_kind_of_omission():
    def simulate(start, samples) -> float:
        """Simulate.

        Args:
            start: The initial state.
            steps: How many.
        """

    assert reference.omissions("System.simulate", simulate) == [
        "`samples` in Args",
        "a parameter for `steps` in Args",
        "Returns",
        'Raises, or the words "raises no error"',
        "an example",
    ]
    assert reference.omissions("undocumented", lambda: None) == ["a summary"]


@pytest.mark.parametrize("name", with_examples())
def test_the_example_in_a_docstring_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(DOCUMENTED[name])
    example = doctest.DocTestParser().get_doctest(text, {"pccopt": pccopt}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(example).failed == 0
    assert any(line.want for line in example.examples)
