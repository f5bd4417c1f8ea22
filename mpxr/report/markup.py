"""The report's HTML: one page that holds its own pictures and style."""

import base64
import html
import io
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from mpxr._version import __version__
from mpxr.plot.figures import drawn_off_screen
from mpxr.plot.options import Drawn
from mpxr.report.tables import escaped

_DOTS_PER_INCH, _CSS_PIXELS_PER_INCH = 140, 90
_PNG_WIDTH = slice(16, 20)  # the bytes of a PNG's header that hold it
_STYLE = """
body { font: 16px/1.55 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd } p, li, figcaption { max-width: 48rem }
nav a { margin-right: 1rem; color: #0063a0 } figure { margin: 1.5rem 0 } img { max-width: 100%; height: auto }
figcaption, footer { color: #555; font-size: 0.92rem } footer { margin-top: 3rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1rem 0; overflow-wrap: normal }
thead { border-bottom: 1px solid #999 } pre { background: #f5f5f5; padding: 0.8rem; font-size: 0.85rem }
.good, .bad { padding: 0.5rem 0.9rem; border-left: 4px solid; margin: 0.5rem 0 }
.good { background: #eef6fb; border-color: #0072b2 } .bad { background: #fdf1e8; border-color: #d55e00 }
"""
# Whatever a name in the data says, the page runs no script and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Finding(NamedTuple):
    """A sentence for the top of the page."""

    is_good: bool
    text: str


def paragraph(text: str) -> str:
    return f"<p>{escaped(text)}</p>"


def bullets(texts: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escaped(text)}</li>" for text in texts) + "</ul>"


def figure(draw: Callable[[], Drawn], subject: str, caption: str) -> str:
    """`subject` is for readers who cannot see the picture."""
    buffer = io.BytesIO()
    with drawn_off_screen(draw) as drawn:
        drawn.savefig(buffer, format="png", dpi=_DOTS_PER_INCH, bbox_inches="tight")
    png = buffer.getvalue()
    width = int.from_bytes(png[_PNG_WIDTH]) * _CSS_PIXELS_PER_INCH // _DOTS_PER_INCH
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    below = f"<figcaption>{escaped(caption)}</figcaption>" if caption else ""
    return f'<figure><img alt="{html.escape(subject)}" width="{width}" src="{source}">{below}</figure>'


def page(title: str, findings: Iterable[Finding], sections: Mapping[str, str]) -> str:
    """`sections` holds the HTML under each heading."""
    links = " ".join(f'<a href="#{name.lower()}">{name}</a>' for name in sections)
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{html.escape(title)}: mpxr report</title><style>{_STYLE}</style></head><body>",
            f"<h1>{escaped(title)}</h1>",
            f"<nav><p>{links}</p></nav>",
            *(f'<p class="{"good" if is_good else "bad"}">{escaped(text)}</p>' for is_good, text in findings),
            *(f'<h2 id="{name.lower()}">{name}</h2>\n{body}' for name, body in sections.items()),
            f"<footer>Written by mpxr {__version__}.</footer></body></html>\n",
        ]
    )
