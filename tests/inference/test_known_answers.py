"""The quick form of each row that the validation table has for `fit` and `sensitivity`."""

import pytest

from validation import inference


@pytest.mark.parametrize("check", inference.CHECKS)
def test_known_answers_are_found_and_wrong_ones_are_not(check):
    assert not [row for row in check(1) if not row.agrees]
    assert not all(row.agrees for row in check(1, wrong=1.4))
