"""The live set of templates: the operator's own, and the most useful of those that were learned."""

import logging

import msgspec

from orbline.errors import OrblineError
from orbline.templates import Store, Template

from .cut import name_of
from .duplicates import duplicate_of, quality
from .settings import MatchSettings

log = logging.getLogger(__name__)


class Usage(msgspec.Struct):
    last_ns: dict[str, int] = {}
    """For each learned template in the live set: when it was made, or last found an event."""
    opened: bool = False


class Roster:
    def __init__(self, own: Store, learned: Store, settings: MatchSettings, usage: Usage) -> None:
        self._own_store, self._learned_store, self._settings, self.usage = own, learned, settings, usage
        self._own: dict[str, Template] = {}
        self._learned: dict[str, Template] = {}
        self._stamps: object = None

    @property
    def templates(self) -> dict[str, Template]:
        return self._learned | self._own

    def refresh(self, now_ns: int) -> bool:
        """Whether the files have changed. At first, the newest templates learned before that time are taken."""
        stamps = [store.changed_ns() for store in (self._own_store, self._learned_store)]
        if stamps == self._stamps:
            return False
        self._stamps, most = stamps, self._settings.max_templates
        if not self.usage.opened:
            earlier = [name for name in self._learned_store.names() if name < name_of(now_ns)][-most:]
            self.usage.last_ns, self.usage.opened = dict.fromkeys(earlier, now_ns), True
        names = self._own_store.names()
        if len(names) > most:
            log.warning("of %d templates, only the last %d by name are used; see max_templates", len(names), most)
        self._own = _loaded(self._own_store, names[-most:], self._own)
        self._learned = _loaded(self._learned_store, list(self.usage.last_ns), self._learned)
        self._make_room()
        return True

    def note_use(self, name: str, now_ns: int) -> None:
        if name in self.usage.last_ns:
            self.usage.last_ns[name] = now_ns

    def offer(self, template: Template, now_ns: int) -> bool:
        """Whether it is taken. Of two duplicates the better stays, but the operator's always does."""
        twin = duplicate_of(template, list(self.templates.values()), self._settings.merge_correlation)
        if twin and (twin.name in self._own or quality(twin) >= quality(template)):
            self.note_use(twin.name, now_ns)
            return False
        if template.name in self.templates:
            return False
        self._learned_store.save(template)
        if twin:
            del self._learned[twin.name]
        self._learned[template.name], self.usage.last_ns[template.name] = template, now_ns
        self._make_room()
        return template.name in self._learned

    def _make_room(self) -> None:
        """Those that have been idle longest leave the live set. Their files stay, for `orbline match`."""
        room, last_ns = max(self._settings.max_templates - len(self._own), 0), self.usage.last_ns
        kept = sorted(self._learned, key=lambda name: (last_ns[name], name), reverse=True)[:room]
        self._learned = {name: self._learned[name] for name in sorted(kept)}
        self.usage.last_ns = {name: last_ns[name] for name in self._learned}


def _loaded(store: Store, names: list[str], before: dict[str, Template]) -> dict[str, Template]:
    """One that has not changed stays the same object, so that nothing made of it is made again."""
    found = {}
    for name in filter(store.__contains__, names):
        try:
            template = store.load(name)
        except OrblineError as error:
            log.warning("%s", error)
        else:
            found[name] = before[name] if before.get(name) == template else template
    return found
