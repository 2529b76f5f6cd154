"""Text as it is compared, and as it is quoted in a message."""

import re
import unicodedata


def plain(text: str) -> str:
    """In lower case, without accents, and with one kind of dash, digit and space."""
    if not text.isascii():
        text = unicodedata.normalize("NFKD", text.replace("\N{MASCULINE ORDINAL INDICATOR}", "°"))
        text = re.sub("[\u2010-\u2015\u2212]", "-", re.sub("[\u0300-\u036f\u200b-\u200f]", "", text))
    return " ".join(text.casefold().split())


def words(text: str) -> list[str]:
    """ElevationKm, elevation_km and Elevation (km) are the same two."""
    return re.findall(r"[^\W_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)))


def folded(text: str) -> str:
    return "".join(words(text))


def shown(text: str, width: int = 60) -> str:
    return repr(text if len(text) <= width else text[:width] + "...")
