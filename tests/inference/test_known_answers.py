"""The quick form of each row that the validation table has for `fit` and `sensitivity`."""

import pytest

import lattice
from validation import inference


@pytest.mark.parametrize("check", inference.CHECKS)
def test_known_answers_are_found_and_wrong_ones_are_not(check, monkeypatch):
    results = []

    def recording(study):
        return lambda *arguments, **options: results.append(study(*arguments, **options)) or results[-1]

    for name in ("fit", "sensitivity"):
        monkeypatch.setattr(lattice, name, recording(getattr(lattice, name)))
    assert not [row for row in check(1) if not row.agrees]
    for name in ("fit", "sensitivity"):  # only the reference changes, so the same results serve
        monkeypatch.setattr(lattice, name, lambda *_, **__: results.pop(0))
    assert not all(row.agrees for row in check(1, wrong=1.4))
