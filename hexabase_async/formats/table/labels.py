"""The words by which totals and footnotes are known."""

from __future__ import annotations

import re
import unicodedata

_MONTH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
_PERIOD = (
    rf"(?:{_MONTH}|(?:month|week|year|quarter)(?:ly)?|daily|annual|ytd|mtd|fy|for|of|[qh]"
    r"|令和|平成|元|年度|年間|月間|月度|月分|四半期|半期|[第上下当今前本年月日週期]"
    r"|[0-9一二三四五六七八九十/.,:~〜 -])"
)
_AMOUNT = (
    r"(?:金額|額|数量|件数?|数|値|税込み?|税抜き?|amount|sales|price|cost|due|qty|quantity|sum)"
)
_SCOPE = r"(?:売上|仕入|請求|注文|入金|支払|net|gross|running|overall|order|invoice|page)"
_WORD = r"(?:総?合\ ?計|[総小累集]\ ?計|総額|(?<![a-z])(?:(?:sub|grand)[-\ ]?)?totals?)"
_TAIL = rf"(?:{_AMOUNT}|{_PERIOD}|(?:in|ex)cl[a-z]*\.?\ (?:tax|vat))*+"
_USUAL = re.compile(rf"(?>{_SCOPE}|{_AMOUNT}|{_PERIOD})*?(?:{_WORD}|[中大課部]?計|sum){_TAIL}")
_NAMED = re.compile(rf"(.*?)(?:{_WORD}|[\ 課部]計){_TAIL}")
_PLAIN = re.compile(  # with no word that could make it the name of an account or a task
    rf"(?:集\ ?計|(?:{_PERIOD}|税[込抜][みき]?)*?(?!集)(?:{_WORD}|[中大課部]?計|sum))"
    rf"(?:金?額|amount|税[込抜][みき]?|数量?|件|値|{_PERIOD})*+"
)
_CODE = re.compile(r"[a-z0-9][-a-z0-9_./#]*")
_MONTH_OR_DAY = re.compile(r"[0-9]{4}[-/.][0-9]{1,2}(?![0-9])|[0-9]{1,2}/[0-9]")
_ASIDE = re.compile(r"(?<=.)\([^()]*\)")
_ORNAMENTS = "【】[]()<>《》〈〉「」*■□●○◆◇★☆=:- "
_PLAIN_TOTAL = re.compile(r"[【\[(<]?(?:[総合小累]?計|総合計|(?:grand|sub)?totals?|sum)[】\])>:]?")
_FIGURE = re.compile(r"[-+−△▲(¥\\]*[0-9][0-9,.]*[円件個%)]?")
_NOTE = re.compile(
    r"※|\*|†|#\ |[(\[【]?(?:注(?:記|意|釈)?|備考|出典|出所|単位|notes?|source|remarks?|n\.?b\.?)"
    r"\ ?[0-9]*[:)\]】.]|注[0-9]*\ |以上。?(?!\S)|以下余白|end\ of\ (?:report|file|list)"
    r"|(?:generated|exported|printed)\ (?:on|at|by|from)\ |(?:作成|出力|印刷)(?:日時?|者)\ ?:"
)
_NOTE_HINT = re.compile(rf"\n(?:\s*+(?:{_NOTE.pattern})|(?<=[。すい.\s]\n)(?<!\n\n))")
_REMARK = re.compile(r" (?:is|are|(?:in|ex)clud(?:es?|ing)|as of) \w|は.*税[込抜別]|[0-9日末]現在")
_ABBREVIATED = re.compile(r"(?i:\b(?:co|ltd|inc|corp|llc|plc|bros|jr|[a-z]\.[a-z]))\.\Z")
_LONGEST_LABEL = 60
# Every label has one of these, once it is in lower case.
_HINTS = ("計", "総額", "total", "sum", "ｔｏｔａｌ", "ｓｕｍ")


def may_hold_label(text: str) -> bool:
    """A quick test on much text: false only if no part of it is a total's label."""
    return any(map(text.lower().__contains__, _HINTS))


def may_hold_note(text: str) -> bool:
    """A quick test on much text: false only if none of its lines can be a footnote."""
    return _NOTE_HINT.search("\n" + unicodedata.normalize("NFKC", text).lower() + "\n") is not None


def is_label(cell: str) -> bool:
    """Whether a cell may be the label of a total."""
    return label_name(cell) is not None


def label_name(cell: str) -> str | None:
    """What a total's label is for, or None if the cell is not such a label.

    It is "" for a usual label, such as 小計, 1月合計 or Total (incl. tax), and 東京 for 東京 集計.
    A label with a name is less certain: 在庫集計 may be a task, and Care Total a product.
    """
    if len(cell) > _LONGEST_LABEL or not may_hold_label(cell):
        return None
    readings = _readings(cell)
    if any(map(_USUAL.fullmatch, readings)):
        return ""
    named = next(filter(None, map(_NAMED.fullmatch, readings)), None)
    return named[1] if named else None


def is_plain_label(cell: str) -> bool:
    """Whether a cell can only be a total's label, as 合計 and 1月小計 can, and 売上集計 cannot."""
    return is_label(cell) and any(map(_PLAIN.fullmatch, _readings(cell)))


def is_own_code(cell: str, above: str) -> bool:
    """Whether a cell is a code such as J2 or 5999, and not that of the row above."""
    code, other = _plain(cell), _plain(above)
    if not code or code == other or is_label(cell) or _MONTH_OR_DAY.match(code):
        return False
    if _CODE.fullmatch(code):
        return any(map(str.isdigit, code)) or _shape(code) == _shape(other)
    return any(map(str.isdigit, code)) and _shape(code) == _shape(other)


def is_plain_total(filled: list[str]) -> bool:
    """Whether a row's filled cells are a bare label, such as 合計, and figures."""
    cells = (_plain(cell).replace(" ", "") for cell in filled)
    words = [cell for cell in cells if not _FIGURE.fullmatch(cell)]
    return len(filled) > 1 and len(words) == 1 and bool(_PLAIN_TOTAL.fullmatch(words[0]))


def is_note(cell: str) -> bool:
    """Whether a cell begins as footnotes do, such as with ※ or Note:."""
    return _NOTE.match(_plain(cell[:_LONGEST_LABEL])) is not None


def is_sentence(cell: str) -> bool:
    """Whether a cell reads as a sentence rather than as a name or a code."""
    text = cell.strip()
    if text.endswith("."):
        return text.count(" ") > 1 and not _ABBREVIATED.search(text[-10:])
    return text.endswith("。") or (len(text) > 5 and text.endswith(("です", "ます", "ださい")))


def is_remark(cell: str, *, after_gap: bool, is_first: bool) -> bool:
    """Whether a cell that stands alone below a table says something about the table.

    Args:
        is_first: It is in the first column. Elsewhere a sentence is likely to be a field's value.
    """
    is_phrase = " " in cell.strip() or (len(cell) > 5 and not cell.isascii())
    is_worded = is_sentence(cell) or _REMARK.search(_plain(cell[:200])) is not None
    return (is_first and is_worded) or (after_gap and is_phrase)


def _readings(cell: str) -> list[str]:
    """A label without its ornaments, with and without what it has in brackets."""
    text = _plain(cell)
    return [reading.strip(_ORNAMENTS) for reading in (text, _ASIDE.sub("", text))]


def _shape(code: str) -> str:
    return re.sub("[a-z]", "a", re.sub("[0-9]+", "0", code))


def _plain(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).casefold().split())
