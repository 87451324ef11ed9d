"""Other standard spellings of a time, rewritten as a date and then a time of day."""

import pyarrow as pa
import pyarrow.compute as pc

from edbayes.data.formats.cells import filled_sample

_CLOCK = r"\d\d?[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?"
_HALVES = {
    "AM": r"ق\.ظ\.?|дп|pagi|vm\.?|"
    r"오전|午前|上午|凌晨|早上|ص|π\.? ?μ\.?|vorm\.?|f\.?m\.?|dop\.|de\.|ap\.|öö|sa|pg|पूर्वाह्न|לפנה.צ|ก่อนเที่ยง",
    "PM": r"ب\.ظ\.?|пп|petang|nm\.?|"
    r"오후|午後|下午|晚上|م|μ\.? ?μ\.?|nachm\.?|e\.?m\.?|odp\.|du\.|ip\.|ös|ch|ptg|अपराह्न|אחה.צ|หลังเที่ยง",
}
_REWRITES = {
    **{f"[{chr(0x660 + digit)}{chr(0x6F0 + digit)}]": str(digit) for digit in range(10)},  # Arabic and Persian
    "[\u200e\u200f]|\\^[SM]$": "",  # marks of direction, and of HL7's precision
    r"^(\d{8})T?(\d\d)(\d\d)(\d\d)((?:\.\d+)?[Z+-].*|\.\d+)$": r"\1 \2:\3:\4\5",  # HL7, and ISO's basic form
    r"^(\d{8})T?(\d\d)(\d\d)([Z+-].*)$": r"\1 \2:\3\4",
    r"^(\d{4}-\d\d-\d\d)-(\d\d\.\d\d)": r"\1 \2",  # Db2
    r"^/Date\((\d+)(?:[+-]\d{4})?\)/$": r"\1",  # .NET and OData
    r"(\d) ?[年년] ?(\d+) ?[月월] ?(\d+) ?[日일] ?": r"\1-\2-\3 ",
    r"(\d) ?[時时시] ?(\d\d) ?[分분]$": r"\1:\2",
    rf"^(.*[a-z].*) ({_CLOCK}(?: \S+)?) (\d{{4}})$": r"\1 \3 \2",  # C and Java put the year last
    rf"^({_CLOCK}(?: ?[^\d\s,]+)?),? (\d+[-/.]\w+[-/.]\d+)$": r"\2 \1",
    rf"({_CLOCK} ?(?:[AP]M )?(?:GMT|UTC)?(?:[+-]\d\d:?\d\d|Z))(?: [A-Z(+-]|\[).*$": r"\1",  # an offset, then a name
    **{rf"(^|[\d ])(?:{words}|{half}) ?({_CLOCK})$": rf"\1 \2 {half}" for half, words in _HALVES.items()},
    **{rf"({_CLOCK}) ?(?:{words})$": rf"\1 {half}" for half, words in _HALVES.items()},
}


def respelt(text: pa.Array) -> pa.Array:
    """A sample shows which rewrites a column needs, so that the usual one is spared them all."""
    sample = filled_sample(text, 1000)
    for pattern, rewrite in _REWRITES.items():
        if pc.any(pc.match_substring_regex(sample, pattern, ignore_case=True)).as_py():
            sample, text = (pc.replace_substring_regex(each, f"(?i){pattern}", rewrite) for each in (sample, text))
    return text
