from decimal import Decimal

import pytest

from hexabase_async.formats.cells.numbers import decimal_marks, parse_number


@pytest.mark.parametrize(
    ("cell", "value"),
    {
        "１，２３４": 1234, " 1,234.50 ": Decimal("1234.5"), "¥1,200": 1200, "\\1,200": 1200,
        "1200円": 1200, "-¥5": -5, "￥－５": -5, "△100": -100, "▲ 100": -100, "−3": -3, "007": 7,
        "1\xa0234": 1234, ".5": Decimal("0.5"), "1.234": Decimal("1.234"),
        "1e-05": Decimal("0.00001"), "1.200E+03": 1200, "-" + "9" * 40: -(10**40 - 1),
    }.items(),
)  # fmt: skip
def test_numbers(cell, value):
    assert parse_number(cell, ".") == value


@pytest.mark.parametrize(
    "cell",
    ["1,5", "0,123", "1.234,5", "12,34,567", "1.23E+11", "(100)", "10%", "10²", "①", "1万", "NaN",
     "--1", "-", ".", "1 2", "1_000", "9" * 400],
)  # fmt: skip
def test_doubtful_numbers_are_refused(cell):
    with pytest.raises(ValueError):
        parse_number(cell, ".")


def test_a_semicolon_file_must_show_its_decimal_mark():
    marks = decimal_marks(["1,5", "1.234"])
    assert parse_number("1,5", marks) == Decimal("1.5")
    assert parse_number("1.234,5", marks) == Decimal("1234.5")
    for cell in ("1.234", "1,234"):
        with pytest.raises(ValueError, match="decimal="):
            parse_number(cell, marks)
    assert parse_number("1,234", decimal_marks(["1,234", "12.5"])) == 1234
