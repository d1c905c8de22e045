"""Lines that print bytes in hex. Their digits must not be taken for readings, nor their letters for units."""

import re
from collections import defaultdict
from collections.abc import Sequence

from fusion.onboarding.init.layout import NUMBER

_WORD = r"(?:0[xX]|[g-zG-Z](?=[0-9A-F]{6}))?[0-9A-Fa-f]++(?![\w.])"  # a frame may begin with a command's letter
_WORDS = re.compile(rf"(?<![\w.]){_WORD}")
_RUN = re.compile(rf"(?<![\w.]){_WORD}(?:[\s,;:-]++{_WORD})*+")
_BYTES = re.compile(r"(?<![\w.])(?:0[xX])?[0-9A-Fa-f]{2}(?:[\s,;]++(?:0[xX])?[0-9A-Fa-f]{2}(?![\w.])){2,}+")
_LONGEST_LINE = 400
_MANY_WORDS, _MANY_SPELLINGS = 8, 4  # more than ids such as A3, or units as in 21C, would explain


def hex_dumps(texts: Sequence[str]) -> set[str]:
    """Lines are judged by kind, since some lines of a dump happen to have no letter."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for text in texts:
        if not text.startswith("{"):
            kinds[re.sub(r"\d+", "0", _RUN.sub("#", text[:_LONGEST_LINE]))].append(text)
    return {text for kind, lines in kinds.items() if _is_dump(lines, "0" in kind) for text in lines}


def _is_dump(lines: list[str], has_other_numbers: bool) -> bool:
    rows = [run for line in lines for run in _BYTES.findall(line)]
    if 2 * len(rows) > len(lines) and any(re.search("[A-Fa-fxX]", row) for row in rows):
        return True
    words = {word.lower() for line in lines for word in _WORDS.findall(line) if not word.isalpha()}
    lettered = {word for word in words if not NUMBER.fullmatch(word)}
    spellings = {re.sub(r"\d", "", word) for word in lettered}
    varies = len(lettered) >= _MANY_WORDS and len(spellings) >= _MANY_SPELLINGS
    return bool(words) and not has_other_numbers and (varies or all(word.startswith("0x") for word in words))
