"""Titled tables that read well in a terminal and in a browser. Every piece of text is escaped here."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

_CELL = "padding:2px 14px 2px 0;vertical-align:top;text-align:"


@dataclass(frozen=True)
class Section:
    """With a `header`, columns after the first hold numbers. Without, rows are a name and its description."""

    title: str
    rows: Sequence[Sequence[str]] = ()
    header: Sequence[str] = ()
    code: str = ""
    note: str = ""

    def as_text(self) -> str:
        rows = [[_printable(cell) for cell in row] for row in ([self.header] if self.header else []) + list(self.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                cell.rjust(width) if self.header and column else cell.ljust(width)
                for column, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in rows
        ]
        lines += map(_printable, self.code.splitlines() + textwrap.wrap(self.note, 98))
        return "\n".join([self.title, *(f"  {line}" for line in lines)])

    def as_html(self) -> str:
        """Without the title. Styles are inline, since a notebook shares its page with others."""

        def row(cells: Sequence[str], is_header: bool) -> str:
            parts = []
            for column, cell in enumerate(cells):
                tag = "th" if is_header or not (column or self.header) else "td"
                side = "right" if self.header and column else "left"
                parts.append(f'<{tag} style="{_CELL}{side}">{escaped(cell)}</{tag}>')
            return f"<tr>{''.join(parts)}</tr>"

        head = f"<thead>{row(self.header, True)}</thead>" if self.header else ""
        body = "".join(row(cells, False) for cells in self.rows)
        table = f"<table>{head}<tbody>{body}</tbody></table>" if body else ""
        code = f'<pre style="white-space:pre-wrap">{escaped(self.code)}</pre>' if self.code else ""
        return table + code + (f"<p>{escaped(self.note)}</p>" if self.note else "")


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
