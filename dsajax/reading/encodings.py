"""Text in any encoding, as UTF-8."""

import chardet

from dsajax.common.errors import InputError
from dsajax.reading.advice import option
from dsajax.reading.options import Log, Options

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
# A table has few words, so each rarer candidate, and Big5 above all, would claim some Western files.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949")


def as_utf8(raw: bytes, options: Options, log: Log) -> bytes:
    encoding = options.encoding
    if encoding is None:
        found = chardet.detect(raw, max_bytes=len(raw), include_encodings=_UNICODE + _CODE_PAGES, compat_names=False)
        encoding = found["encoding"] or "utf-8"  # it names none for text with control characters
        if encoding not in _UNICODE:
            log.hint = (
                f"The file is not UTF-8, and was decoded as {encoding}. If names look wrong, give {option('encoding')}."
            )
            log.note(log.hint)
    try:
        text = raw.decode(encoding).removeprefix("\ufeff").encode()
    except (LookupError, UnicodeError) as error:
        raise InputError(
            f"Cannot decode the file as {encoding} ({error}). Save it as CSV in UTF-8, or give {option('encoding')}."
        ) from None
    if (at := text.find(b"\0")) >= 0:
        line = text.count(b"\n", 0, at) + 1
        raise InputError(
            f"Row {line} holds a zero byte, so the file is damaged or is not text. Export it again, or give "
            f"{option('encoding')}."
        )
    return text
