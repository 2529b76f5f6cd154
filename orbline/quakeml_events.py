"""Cuts a QuakeML document into its events, safely and without holding all of it."""

from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from orbline.errors import OrblineError

_MOST_ELEMENTS = 2_000_000
"""Of one event."""


class NotQuakeML(OrblineError):
    """Some other kind of XML."""


def event_elements(file: IO[bytes], name: str) -> Iterator[Element]:
    """Their tags have no namespaces."""
    splitter = _Splitter(name)
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartDoctypeDeclHandler = splitter.doctype
    parser.StartElementHandler, parser.EndElementHandler = splitter.start, splitter.end
    parser.CharacterDataHandler, parser.buffer_text = splitter.text, True
    block = file.read(1 << 20).lstrip()
    while True:
        try:
            parser.Parse(block, not block)
        except (expat.ExpatError, ValueError, LookupError) as error:
            raise OrblineError(f"{name} is damaged or cut short: the XML fails with {error}") from None
        yield from splitter.events
        splitter.events.clear()
        if not block:
            return
        block = file.read(1 << 20)


def preferred(event: Element, tag: str) -> Element:
    """The preferred "origin" or "magnitude", or else the first, or else an empty one."""
    wanted, given = event.findtext(f"preferred{tag.title()}ID", "").strip(), event.findall(tag)
    return next((each for each in given if each.get("publicID") == wanted), given[0] if given else Element(tag))


class _Splitter:
    def __init__(self, name: str) -> None:
        self.events: list[Element] = []
        self._name = name
        self._tree: TreeBuilder | None = None
        self._depth = self._elements = 0

    def doctype(self, *_: object) -> None:
        raise NotQuakeML(f"{self._name} has a DOCTYPE, which QuakeML never needs; entities are not expanded")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(" ")[2]
        self._depth += 1
        self._elements += 1
        if self._depth == 1 and tag != "quakeml":
            raise NotQuakeML(f"{self._name} is XML of the kind <{tag:.40}>; give the events as QuakeML")
        if self._depth == 3 and tag == "event":
            self._tree, self._elements = TreeBuilder(), 0
        if self._elements > _MOST_ELEMENTS:
            raise OrblineError(f"{self._name} has an event of more than the limit of {_MOST_ELEMENTS:,} XML elements")
        if self._tree:
            self._tree.start(tag, attributes)

    def text(self, text: str) -> None:
        if self._tree:
            self._tree.data(text)

    def end(self, tag: str) -> None:
        self._depth -= 1
        if self._tree:
            closed = self._tree.end(tag.rpartition(" ")[2])
            if self._depth == 2:
                self.events.append(closed)
                self._tree = None
