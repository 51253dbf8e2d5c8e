"""Data that resembles a total or a footnote is read, and the real ones are refused."""

import pytest

from hexabase_async import ValidationError

pytestmark = pytest.mark.parametrize("make_client", ["blocking"], indirect=True)


@pytest.mark.parametrize(
    "text",
    [
        "Code,Title,Total\nJ1,調査,3\nJ2,売上集計,3",
        "Code,Title,Total\nJ1,在庫,3\nJ2,在庫集計,3\nJ3,年間集計,6",
        "Code,Title,Total\n5001,旅費,1\n5002,通信費,2\n5999,経費合計,3",
        "Code,Title,Total\n4001,Tea,1\n4002,Cups,2\n4999,Total Sales,3",
        "Code,Title,Total\n作業1,調査,3\n作業2,売上合計,3",
        "Code,Title,Total\na,調査,3\nb,売上集計,3",
        "Title,Total\n緑茶,1\n※要冷蔵 プリン,\nゼリー,2",
        "Title,Total\n緑茶,1\n※要冷蔵 プリン,\nゼリー,",
        "Title,Total\n※要冷蔵 プリン,\nゼリー,",
        "Title,Total\n緑茶,1\n※要冷蔵 プリン,100",
    ],
)
def test_a_row_with_its_own_code_or_a_note_mark_inside_the_table_is_data(orders, text):
    assert len(orders.read_csv(text.encode()).rows) == text.count("\n")


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        *(
            (f"Code,Title,Total\n1,a,60\n2,b,40\n{row},100\n4,c,5", [4])
            for row in (
                "3,合計", "3,【小 計】", "3,合計(税込)", "3,合計金額", "3,1月合計", "3,Total",
                "3,集計", ",売上集計", "-,経費合計", "2,売上合計", "全社,売上合計", "ALL,Net total",
                "2件,売上合計", "2026/1/31,売上合計", "3,税込合計", "3,合計数量", "3,合計値",
            )
        ),
        ("Total,Title\n60,a\n40,b\n100,売上合計\n5,c", [4]),
        ("Code,Title,Total\n1,a,1\n2,b,2\n5999,経費合計,3\n,合計,3\n4,c,5", [5]),
        ("Title,Total\n緑茶,1\n※要冷蔵 プリン,\nゼリー,2\n※1 税込,\n※2 送料別,", [5, 6]),
        ("Title,Total\n緑茶,1\n※ 注意,\n　税込,", [3]),
        ("Title,Total\n緑茶,1\n\n※税込,\n山田,", [4]),
        ("Title,Total\n緑茶,\n※税込,", [3]),
        ("Title,Total\n緑茶,1\n" + "抹茶,\n" * 30 + "※税込,", [33]),
    ],
)  # fmt: skip
def test_true_totals_and_footnotes_are_refused(orders, text, lines):
    with pytest.raises(ValidationError) as caught:
        orders.read_csv(text.encode())
    assert [int(problem.message.split()[1]) for problem in caught.value.problems] == lines
