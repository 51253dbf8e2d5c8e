import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hexabase_async.formats.cells.number_formats import as_shown

POSTAL = r"[<=999]000;[<=9999]000\-00;000\-0000"
ACCOUNTING = r'_(* #,##0_);_(* \(#,##0\);_(* "-"_);_(@_)'


@pytest.mark.parametrize(
    ("figure", "form", "text"),
    [
        ("12", '"A-"0000', "A-0012"), ("123456", r"\A\-0000", "A-123456"), ("0", "000", "000"),
        ("312345678", "0#-####-####", "03-1234-5678"), ("5", "#-##0", "-5"),
        ("9012345678", r"0##\-####\-####", "090-1234-5678"), ("7", '"{0}t;"00', "{0}t;07"),
        ("600001", POSTAL, "060-0001"), ("60", POSTAL, "060"),
        ("600001", '"〒"000-0000', "〒060-0001"),
        ("1.1", "0.00", "1.10"), ("0.5", "#.0#", ".5"), ("1234.5", "#,##0.00_ ", "1,234.50"),
        ("1200", "[$¥-411]#,##0", "¥1,200"), ("-1200", '"¥"#,##0;[Red]"¥"\\-#,##0', "¥-1,200"),
        ("-7", "000", "-007"), ("3", 'General"号"', "3号"), ("3", '"No."@', "No.3"),
        ("0", '0;-0;"なし"', "なし"), ("3", "第0期", "第3期"),
        *((figure, form, figure) for figure in ("1234", "-1234.5", "0") for form in (
            "General", "@", "0", "0_ ", "#,##0", "#,##0;[Red]-#,##0", "0_);\\(0\\)", "???0",
            '#,##0;"△ "#,##0', ACCOUNTING, "#,###", "\\ 0",
        )),
        ("1.567", "0.00", None), ("1.5", "000", None), ("0.1", "0%", None), ("5", ";;;", None),
        ("1200", "0.00E+00", None), ("0.5", "# ?/?", None), ("12000", "#,##0,", None),
        ("12", "[DBNum1]General", None), ("12", "*00", None), ("NaN", "000", None),
    ],
)  # fmt: skip
def test_a_number_is_shown_as_a_spreadsheet_shows_it_or_not_at_all(figure, form, text):
    assert as_shown(figure, form) == text


@settings(max_examples=300)
@given(
    st.sampled_from(["0", "7", "-12.5", "1234567"]),
    st.lists(st.sampled_from([*'0#?.,;-"\\_*@{}tg', "General", "[>5]", '"a"']), max_size=8),
)
def test_no_format_loses_a_digit(figure, pieces):
    text = as_shown(figure, "".join(pieces)) or ""
    digits = "".join(filter(str.isdigit, text))
    assert not digits.strip("05") or figure.strip("-0").replace(".", "") in digits
