"""Small files that people type: settings, profiles, passwords and tokens."""

import codecs


def decode_typed(data: bytes, errors: str = "strict") -> str:
    """UTF-8, or the UTF-16 that Windows writes, less any byte-order mark."""
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if utf16 else "utf-8-sig", errors)
