"""Citations by author and year, and their entries, worded as on the site."""

from functools import cache
from pathlib import Path

from pybtex.backends.plaintext import Backend
from pybtex.database import Entry, parse_file
from pybtex.plugin import find_plugin
from pybtex.richtext import Text

_PLAIN = Backend()  # asked for by name, pybtex would search every installed package each time


class Bibliography:
    def __init__(self, files: list[Path]) -> None:
        self.entries: dict[str, Entry] = {}
        for file in files:
            self.entries.update(parse_file(file, encoding="utf-8").entries)
        self._style = find_plugin("pybtex.style.formatting", "plain")()
        self._line = cache(self._format)

    def cite(self, keys: list[str], *, textual: bool) -> str:
        """As part of a sentence, "Deb (2002)", or as an aside, "(Deb, 2002)"."""
        entries = self._style.sort([self.entries[key] for key in keys])
        pairs = [(_authors(entry), entry.fields["year"]) for entry in entries]
        if textual:
            return ", ".join(f"{authors} ({year})" for authors, year in pairs)
        return "(" + "; ".join(f"{authors}, {year}" for authors, year in pairs) + ")"

    def listing(self, keys: set[str]) -> str:
        """The full entries, as a Markdown list in the bibliography's order."""
        entries = self._style.sort([self.entries[key] for key in sorted(keys)])
        return "\n".join(self._line(entry.key) for entry in entries)

    def _format(self, key: str) -> str:
        return f"- {self._style.format_entry(key, self.entries[key]).text.render(_PLAIN)}"


def _authors(entry: Entry) -> str:
    names = [
        Text.from_latex(" ".join(person.prelast_names + person.last_names)).render(_PLAIN)
        for person in entry.persons.get("author") or entry.persons["editor"]
    ]
    return f"{names[0]} *et al.*" if len(names) > 2 else " and ".join(names)
