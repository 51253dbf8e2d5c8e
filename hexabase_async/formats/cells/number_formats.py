"""The text that a spreadsheet shows for a number, in the formats that codes and amounts have."""

from __future__ import annotations

import operator
import re
from decimal import Decimal
from functools import lru_cache

from attrs import frozen

_TOKEN = re.compile(
    r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|\[\$(?P<currency>[^-\]]*)[^\]]*\]'
    r"|\[(?P<sign>[<>]=?|<>|=)(?P<bound>-?[0-9]+(?:\.[0-9]+)?)\]"
    r"|(?P<unseen>_.|\*\ |\[(?:black|blue|cyan|green|magenta|red|white|yellow|color\ ?[0-9]+)\])"
    r"|(?P<general>general|@)|(?P<mark>[0#?.,;])|(?P<bare>[-+$():!^&'~{}<>=1-9\ ]|[^\x00-\x7f])|.",
    re.IGNORECASE | re.DOTALL,
)
_COMPARISONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "=": operator.eq, "<>": operator.ne,
}  # fmt: skip
# In a section's shape, t stands for a piece of text and g for the number as it is.
_UNDERSTOOD = re.compile(r"t*g?t*|t*(?:[0#?]+(?:,[0#?]+)+|[0#?t]*)(?:\.[0#?]*)?t*")
_BARE = re.compile(r"g|[#?,]*[0#?]")


@frozen
class _Section:
    """The part of a format that is for some numbers, such as the negative ones."""

    shape: str
    texts: tuple[str, ...]
    condition: tuple[str, Decimal] | None

    @property
    def is_bare(self) -> bool:
        """Whether it does no more than group digits or pad with spaces."""
        has_text = bool("".join(self.texts).strip())
        return not has_text and _BARE.fullmatch(self.shape.strip("t")) is not None

    def takes(self, number: Decimal) -> bool:
        return not self.condition or _COMPARISONS[self.condition[0]](number, self.condition[1])

    def show(self, digits: str) -> str | None:
        """The text for a number with no sign."""
        whole, _, fraction = digits.partition(".")
        before, point, after = self.shape.partition(".")
        if not _UNDERSTOOD.fullmatch(self.shape):
            return None
        if "g" in before or not self.shape.strip("t"):
            pattern = self.shape.replace("g", digits)
        elif len(fraction) > len(places := after.rstrip("t")):
            return None  # it would be rounded
        else:
            fraction = fraction.ljust(places.rfind("0") + 1, "0")
            pattern = _filled(before, whole.lstrip("0")) + point + fraction + after[len(places) :]
        return pattern.replace("t", "{}").format(*self.texts).strip(" ")


def as_shown(figure: str, form: str) -> str | None:
    """A number as `form` shows it, or None if that loses digits or is not understood here.

    A format that only groups digits or pads with spaces leaves the number as it is.
    """
    number, sections = Decimal(figure), _sections(form)
    if not number.is_finite():
        return None
    if any(section.condition for section in sections):
        section = next((section for section in sections if section.takes(number)), None)
        return section.show(figure) if section and number >= 0 else None
    section = _by_sign(sections, number)
    if sections[0].is_bare and not any(map(str.isalnum, "".join(section.texts))):
        return figure
    text = section.show(figure.lstrip("-"))
    needs_sign = number < 0 and len(sections) == 1
    return "-" + text if text and needs_sign else text or None


def _by_sign(sections: list[_Section], number: Decimal) -> _Section:
    """Sections are for positive numbers, negative ones and zero. The first stands in for any."""
    positive, negative, zero, *_ = *sections, sections[0], sections[0]
    return positive if number > 0 else negative if number else zero


@lru_cache(maxsize=256)
def _sections(form: str) -> list[_Section]:
    sections: list[_Section] = []
    shape, texts, condition = "", list[str](), None
    for token in (*_TOKEN.finditer(form), None):
        if token is None or token["mark"] == ";":
            sections.append(_Section(shape, tuple(texts), condition))
            shape, texts, condition = "", [], None
        elif token.lastgroup in ("quoted", "escaped", "currency", "bare"):
            shape += "t"
            texts.append(token[token.lastgroup or ""])
        elif token["sign"]:
            condition = token["sign"], Decimal(token["bound"])
        elif not token["unseen"]:
            shape += token["mark"] or ("g" if token["general"] else "x")
    if len(sections) > 1 and form.endswith("@"):  # the last one is for text
        sections.pop()
    return sections


def _filled(shape: str, digits: str) -> str:
    """The shape with its places filled from the right. The first takes the digits left over."""
    places = re.sub("[t,]", "", shape)
    digits = digits.zfill(len(places.lstrip("#?"))) if "0" in places else digits
    if "," in shape:
        grouped = re.sub(r"(?<=.)(?=(?:...)+\Z)", ",", digits)
        return re.sub("[0#?,]+", grouped, shape)
    if not places:
        return shape + digits
    extra = max(len(digits) - len(places) + 1, 0)
    pieces = [digits[:extra], *[""] * (len(places) - 1 - len(digits)), *digits[extra:]]
    return re.sub("[0#?]", "{}", shape).format(*pieces)
