"""Titled tables that read well in a terminal and in a browser. Every piece of text is escaped here."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

_CELL = "padding:2px 14px 2px 0;vertical-align:top;text-align:"
_NOTE_WIDTH = 98  # characters


@dataclass(frozen=True)
class Section:
    """With a `header`, columns after the first hold numbers. Without, rows are a name and its description."""

    title: str
    rows: Sequence[Sequence[str]] = ()
    header: Sequence[str] = ()
    code: str = ""
    note: str = ""

    def as_text(self) -> str:
        table = [self.header, *self.rows] if self.header else self.rows
        rows = [[_printable(cell) for cell in row] for row in table]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [self._text_row(row, widths) for row in rows]
        lines += map(_printable, self.code.splitlines() + textwrap.wrap(self.note, _NOTE_WIDTH))
        return "\n".join([self.title, *(f"  {line}" for line in lines)])

    def as_html(self) -> str:
        """Without the title. Styles are inline, since a notebook shares its page with others."""
        head = f"<thead>{self._html_row(self.header, is_header=True)}</thead>" if self.header else ""
        body = "".join(self._html_row(cells, is_header=False) for cells in self.rows)
        table = f"<table>{head}<tbody>{body}</tbody></table>" if body else ""
        code = f'<pre style="white-space:pre-wrap">{escaped(self.code)}</pre>' if self.code else ""
        note = f"<p>{escaped(self.note)}</p>" if self.note else ""
        return table + code + note

    def _holds_numbers(self, column: int) -> bool:
        return bool(self.header) and column > 0

    def _text_row(self, cells: Sequence[str], widths: Sequence[int]) -> str:
        padded = [
            cell.rjust(widths[column]) if self._holds_numbers(column) else cell.ljust(widths[column])
            for column, cell in enumerate(cells)
        ]
        return "  ".join(padded).rstrip()

    def _html_row(self, cells: Sequence[str], is_header: bool) -> str:
        parts = []
        for column, cell in enumerate(cells):
            names_its_row = column == 0 and not self.header
            tag = "th" if is_header or names_its_row else "td"
            side = "right" if self._holds_numbers(column) else "left"
            parts.append(f'<{tag} style="{_CELL}{side}">{escaped(cell)}</{tag}>')
        return f"<tr>{''.join(parts)}</tr>"


def escaped(text: str) -> str:
    """For HTML. A notebook would take what lies between dollar signs for a formula, unless an element parts them."""
    return html.escape(text).replace("$", "<span>$</span>")


def _printable(text: str) -> str:
    """A control character in a name must not move a terminal's cursor or change its colours."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


class Summary:
    """Shows itself as text or as HTML."""

    def __init__(self, sections: Sequence[Section]) -> None:
        self._sections = sections

    def __repr__(self) -> str:
        return "\n\n".join(section.as_text() for section in self._sections)

    def _repr_html_(self) -> str:
        parts = (f"<h4>{escaped(section.title)}</h4>{section.as_html()}" for section in self._sections)
        return f'<div class="mpxr-summary tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
