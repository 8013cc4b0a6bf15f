"""Numbers are shown to the digits that their uncertainty supports."""

import pytest

from rls_ident.replay.wording import with_error


@pytest.mark.parametrize(
    ("value", "std", "text"),
    [
        (0.89512, 0.0123, "0.895 ± 0.012"),
        (1701.23, 15.2, "1701 ± 15"),
        (-0.00001, 0.012, "0.000 ± 0.012"),
        (0.34, 4.5e-6, "0.34000 ± 0.00001"),
        (3.21e-7, 4.4e-9, "3.21e-07 ± 4.4e-09"),
        (3.0, 1e-18, "3"),
        (0.0, 1e-30, "0"),
        (0.25, None, "0.25"),
        (None, None, "unknown"),
    ],
)
def test_a_value_with_its_error(value, std, text):
    assert with_error(value, std) == text
