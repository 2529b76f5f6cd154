"""The parts of a static HTML page. Plain strings are escaped wherever they go; only Markup passes as it is."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

_MEDIA_TYPES = {"png": "image/png", "svg": "image/svg+xml"}
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">{generator}
<title>{title}</title><link rel="icon" href="data:,"><style>{style}</style>
</head>
<body>
{body}
</body>
</html>
"""
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; font-variant-numeric: tabular-nums; margin: 1.2rem auto; padding: 0 .8rem }
h1 { font-size: 1.5rem; margin: .4rem 0; overflow-wrap: anywhere } h2 { font-size: 1.1rem; margin: 1.6rem 0 .4rem }
nav { display: flex; flex-wrap: wrap; gap: 0 1.2rem } .note { opacity: .72 } img { max-width: 100% }
.scroll { overflow-x: auto } table { border-collapse: collapse } th { vertical-align: bottom }
th, td { padding: .2rem 1rem .2rem 0; text-align: left; border-bottom: 1px solid #8884 }
td { white-space: nowrap; vertical-align: top }
"""


class Markup(str):
    """Text that is HTML already."""


def page(title: str, style: str, parts: Iterable[str], generator: str = "") -> bytes:
    """`style` adds to the common rules. `generator` lets a program know its own pages again."""
    body, mark = "\n".join(map(_html, parts)), generator and generator_mark(generator)
    return _PAGE.format(title=escape(title), generator=mark, style=_STYLE + style, body=body).encode(errors="replace")


def generator_mark(generator: str) -> str:
    return f'<meta name="generator" content="{escape(generator)}">'


def tag(name: str, /, *content: str, kind: str = "", **attributes: str) -> Markup:
    """`kind` is its class."""
    named = "".join(f' {key}="{escape(value)}"' for key, value in ({"class": kind} | attributes).items() if value)
    return Markup(f"<{name}{named}>{''.join(map(_html, content))}</{name}>")


def text(words: str, kind: str = "") -> Markup:
    return tag("p", words, kind=kind)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    head = tag("thead", tag("tr", *(tag("th", each) for each in headings)))
    body = tag("tbody", *(Markup(tag("tr", *(tag("td", cell) for cell in row)) + "\n") for row in rows))
    return tag("div", tag("table", head, body), kind="scroll")


def image(address: str, about: str) -> Markup:
    return Markup(f'<img src="{escape(address)}" alt="{escape(about)}">')


def embedded(content: bytes, format: str) -> str:
    """An address that holds the picture itself."""
    return f"data:{_MEDIA_TYPES[format]};base64,{base64.b64encode(content).decode()}"


def _html(content: str) -> str:
    return content if isinstance(content, Markup) else escape(content)
