"""Build a page as a tree of elements, so that no name from a user's file can become markup."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

Content = Element | str | None

COLOURS = 12  # The classes c0 to c11 of page.css


def tag(name: str, classes: str = "", /, *content: Content, **attributes: object) -> Element:
    """Make an element. Underscores in attribute names become hyphens, and None is skipped."""
    element = Element(name, {"class": classes} if classes else {})
    for key, value in attributes.items():
        text = f"{value:.1f}" if isinstance(value, float) else str(value)
        element.set(key.replace("_", "-"), text)
    for part in content:
        if isinstance(part, str) and len(element):
            element[-1].tail = (element[-1].tail or "") + part
        elif isinstance(part, str):
            element.text = (element.text or "") + part
        elif part is not None:
            element.append(part)
    return element


def named(name: str, colour: str) -> Element:
    """A name after a dot of its colour. Pointing at it picks out that colour's lines."""
    return tag("span", f"name {colour}", name, data_pick=colour)


def key(*entries: tuple[str, str]) -> Element:
    """A legend: each entry is a text, and the classes of the line or area that it explains."""
    return tag("div", "key", *(tag("span", "", tag("i", style), text) for text, style in entries))


def names_key(names: Iterable[str]) -> Element:
    return tag("div", "key", *(named(name, f"c{n}") for n, name in enumerate(names)))


def card(title: str, *content: Content, classes: str = "") -> Element:
    return tag("figure", classes, tag("figcaption", "", title), *content)


def section(title: str, lead: str, *cards: Element | None, legend: Content = None) -> Element:
    heading, anchor = tag("h2", "", title), title.lower().replace(" ", "-")
    body = tag("div", "cards", *cards)
    return tag("section", "", heading, tag("p", "", lead), legend, body, id=anchor)


def table(header: Sequence[Content], rows: Iterable[Sequence[Content]]) -> Element:
    head = tag("thead", "", tag("tr", "", *(tag("th", "", cell) for cell in header)))
    body = (tag("tr", "", *(tag("td", "", cell) for cell in row)) for row in rows)
    return tag("div", "scroll", tag("table", "", head, tag("tbody", "", *body)))


def page(title: str, facts: str, top: Iterable[Content], sections: Iterable[Element | None]) -> str:
    """The whole HTML page. Its security policy allows its own script, and no fetches."""
    style = Path(__file__).with_name("page.css").read_text("utf-8")
    script = Path(__file__).with_name("page.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    parts = [part for part in sections if part is not None]
    links = (tag("a", "", part[0].text, href=f"#{part.get('id')}") for part in parts)
    head = (
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),
        tag("title", "", f"{title} \N{MIDDLE DOT} nls_ros"),
        tag("style", "", style),
    )
    body = (
        tag("nav", "", tag("div", "", tag("b", "", "nls_ros"), *links)),
        tag("main", "", tag("header", "", tag("h1", "", title), tag("p", "", facts), *top), *parts),
        tag("script", "", script),
    )
    root = tag("html", "", tag("head", "", *head), tag("body", "", *body), lang="en")
    text = tostring(root, encoding="unicode", method="html")
    # A file's name need not be Unicode.
    return f"<!DOCTYPE html>\n{text}\n".encode(errors="replace").decode()
