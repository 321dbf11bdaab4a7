"""Pieces of HTML. Every string is escaped unless it is `Markup`, which only this module makes."""

import base64
from collections.abc import Iterable, Sequence

from markupsafe import Markup

from xmaxid.digits import lone_number

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; margin-bottom: .3rem }
h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc }
dl { display: grid; grid-template-columns: minmax(6rem, 12rem) 1fr; gap: .3rem 1rem }
dt { font-weight: 600 } dd { margin: 0; white-space: pre-line }
table { display: block; overflow-x: auto; border-collapse: collapse; font-size: .9rem; overflow-wrap: normal }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #e4e4e4; font-variant-numeric: tabular-nums }
th:first-child, td:first-child { text-align: left }
figure { margin: 1rem 0 } img { display: block; margin: auto; max-width: 100% }
figcaption { font-size: .9rem; color: #555 }
aside { background: #fff4e0; border-left: 4px solid #d55e00; padding: .5rem 1rem; margin: .6rem 0 }
h3, h4 { margin: 1.3rem 0 .3rem } p { margin: .5rem 0 }
summary { cursor: pointer }
"""
# Text keeps the notebook's own colour, and every other colour is translucent, so light and dark themes both suit.
_NOTEBOOK_STYLE = """
.xmaxid { max-width: 62em; line-height: 1.45; overflow-wrap: anywhere }
div.xmaxid h4 { font-size: 1em; font-weight: 600; margin: .9em 0 .2em; border-bottom: 1px solid #8886 }
div.xmaxid p { margin: .25em 0; text-align: left }
div.xmaxid table { margin: .4em 0; border-collapse: collapse; table-layout: auto; overflow-wrap: normal;
                   color: inherit; font-size: inherit }
div.xmaxid th, div.xmaxid td { padding: .2em .7em; text-align: right; font-variant-numeric: tabular-nums }
div.xmaxid th:first-child, div.xmaxid td:first-child { text-align: left }
div.xmaxid aside { background: #d55e0022; border-left: 4px solid #d55e00; padding: .3em .8em; margin: .4em 0 }
div.xmaxid dl { display: grid; grid-template-columns: minmax(6em, 12em) 1fr; gap: .3em 1em; margin: .4em 0 }
div.xmaxid dt, div.xmaxid dd { float: none; width: auto; margin: 0; padding: 0; white-space: pre-line }
div.xmaxid dt { font-weight: 600 }
div.xmaxid summary { cursor: pointer; display: list-item; margin-top: .5em }
"""
_NOTHING_FROM_OUTSIDE = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def tag(name: str, *parts: str) -> Markup:
    return Markup("<{0}>{1}</{0}>\n").format(name, Markup().join(parts))


def facts(items: Iterable[tuple[str, object]]) -> Markup:
    return tag("dl", *(part for term, text in items for part in (tag("dt", term), tag("dd", str(text)))))


def table(heads: Iterable[str], rows: Iterable[Sequence[object]]) -> Markup:
    body = (
        tag("tr", *(tag("td", lone_number(value) if isinstance(value, float) else str(value)) for value in row))
        for row in rows
    )
    return tag("table", tag("tr", *(tag("th", head) for head in heads)), *body)


def picture(png: bytes, name: str, caption: str) -> Markup:
    image = Markup('<img alt="{}" src="data:image/png;base64,{}">').format(name, base64.b64encode(png).decode())
    return tag("figure", image, tag("figcaption", caption))


def in_notebook(*parts: str) -> str:
    return f'<div class="xmaxid"><style>{_NOTEBOOK_STYLE}</style>{tag("div", *parts)}</div>'


def document(title: str, *parts: str) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_NOTHING_FROM_OUTSIDE}">\n'
        f"{tag('title', title)}<style>{_STYLE}</style>\n</head>\n{tag('body', tag('h1', title), *parts)}</html>\n"
    )
