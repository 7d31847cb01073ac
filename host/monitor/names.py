"""Names as people give them, and the ids that stand for them in files, topics and addresses."""

import hashlib
import re
import unicodedata

_LONGEST_ID = 48
_DIGEST_LETTERS = 12


def _plain(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-")


def name_id(name: str) -> str:
    """An id that no other name has: the name itself if it is plain, and else with a digest.

    A plain name never ends in `_`, so the two kinds cannot meet.
    """
    name = unicodedata.normalize("NFC", name)
    if name and _plain(name) == name and len(name) <= _LONGEST_ID:
        return name
    digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:_DIGEST_LETTERS]
    return f"{_plain(name)[-32:].strip('_-') or 'device'}_{digest}_"


def address_id(address: str) -> str:
    """As `name_id` for a port or a host name, in which punctuation tells nothing apart."""
    plain = _plain(address)
    return plain if address.isascii() and 0 < len(plain) <= _LONGEST_ID else name_id(address)


def printable(text: str) -> str:
    """Text without the control characters that a terminal would obey."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
