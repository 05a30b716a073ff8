"""Text in a legacy code page other than Windows-1252, which no program can name from the bytes alone."""

import re

REMEDY = "is not Unicode, and cannot be read with certainty; save the file as UTF-8"

# Western text has accents here and there. Other scripts, read as Windows-1252, give runs of them, or symbols.
_GARBLED = re.compile(r"[\ufffdƒ„†‡ˆ‰‹›˜]|[^\0-~]{3}|[¡-¬®¯¶-¸¼-¿÷•][^\0-~]|[^\0-~][¡-¬®¯¶-¸¼-¿÷•]")


class LegacyText(str):
    """Decoded from bytes that were not valid Unicode, and so by a guess."""


def looks_garbled(text: str) -> bool:
    """For text from a legacy file."""
    return bool(_GARBLED.search(text))
