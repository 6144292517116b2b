"""From a text file's bytes to its text."""

import codecs
import contextlib
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ASIAN = ("cp932", "euc_jp", "gb18030", "cp949", "big5")
# What headings and dates say in these languages. Bytes that are read in the wrong encoding hardly ever spell it.
_TELLING = re.compile(
    r"\d[ヶケかカ个個]?[年月日]|\d(?:년|개월|월|일)|日期|日付|基準日|金利|利率|收益率|殖利率|날짜|일자|금리|국고채"
)
_HEAD = 5000  # characters


def decoded(content: bytes) -> str:
    """The text, by its byte-order mark, or as UTF-8, or in the older encoding that makes most sense of it."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    start = content[:2000]
    if start.count(0) > len(start) // 4:
        return content.decode("utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be", "replace")
    with contextlib.suppress(UnicodeDecodeError):
        return content.decode()
    sense = {}
    for encoding in _ASIAN:
        with contextlib.suppress(UnicodeDecodeError):
            sense[encoding] = len(_TELLING.findall(content.decode(encoding)[:_HEAD]))
    if any(sense.values()):
        return content.decode(max(sense, key=sense.__getitem__))
    # Short headings tell a detector little, so it is asked only of runs of bytes that no Western word would have.
    if sense and (words := re.findall(rb"[\x80-\xff]{4,}", content[: 10 * _HEAD])):
        from charset_normalizer import from_bytes

        if best := from_bytes(b" ".join(words), cp_isolation=list(sense)).best():
            return content.decode(best.encoding, "replace")
    return content.decode("cp1252", "replace")
