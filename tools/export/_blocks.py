"""Cutting MyST text into the blocks that need translating, and the prose between them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

import yaml
from markdown_it import MarkdownIt
from markdown_it.token import Token
from mdit_py_plugins.colon_fence import colon_fence_plugin
from mdit_py_plugins.deflist import deflist_plugin
from mdit_py_plugins.dollarmath import dollarmath_plugin
from mdit_py_plugins.footnote import footnote_plugin
from mdit_py_plugins.myst_blocks import myst_block_plugin

PARSER = (
    MarkdownIt("commonmark")
    .enable("table")
    .use(colon_fence_plugin)
    .use(deflist_plugin)
    .use(dollarmath_plugin)
    .use(footnote_plugin, move_to_end=False)
    .use(myst_block_plugin)
    .disable("inline")  # only the blocks' places are wanted
)
_KINDS = {
    "fence": "code",
    "code_block": "code",
    "colon_fence": "directive",
    "math_block": "math",
    "math_block_label": "math",
    "myst_target": "target",
    "myst_line_comment": "comment",
    "heading_open": "heading",
    "dl_open": "definition list",
    "footnote_reference_open": "footnote",
}
_MARGIN = re.compile(r"(?:[ >]|[-*+] |\d+[.)] )*")


@dataclass
class Block:
    """A run of lines. `margin` is what the lists and quotations around it put on its first line."""

    kind: str
    text: str
    margin: str = ""
    name: str = ""  # of a directive; an equation's label; a heading's level
    argument: str = ""
    options: dict[str, str] = field(default_factory=dict)


def blocks(text: str) -> Iterator[Block]:
    """The blocks of `text` in order, with prose for every line that is in no other."""
    lines = text.split("\n")
    done = 0
    for token in _tokens(text):
        if token.type not in _KINDS or token.map is None or token.map[0] < done:
            continue
        first, last = token.map
        if first > done:
            yield Block("prose", "\n".join(lines[done:first]))
        yield _block(token, lines[first:last])
        done = last
    if done < len(lines):
        yield Block("prose", "\n".join(lines[done:]))


@cache
def _tokens(text: str) -> list[Token]:
    """An export reads each text three times."""
    return PARSER.parse(text)


def _block(token: Token, lines: list[str]) -> Block:
    kind = _KINDS[token.type]
    margin = "".join(_MARGIN.findall(lines[0])[:1]) if lines else ""
    if kind in ("code", "directive") and (call := re.match(r"\s*\{(.+?)\}(.*)", token.info)):
        options, body = _options(token.content)
        return Block("directive", body, margin, call[1], call[2].strip(), options)
    if kind == "code":
        return Block(kind, "\n".join(lines))
    if kind == "heading":
        return Block(kind, lines[0].lstrip("# ").strip(), name=token.tag[1:])
    return Block(kind, token.content.strip(), margin, token.info)


def _options(content: str) -> tuple[dict[str, str], str]:
    """A directive's options, in either of MyST's two spellings, and its body."""
    if fenced := re.match(r"---\n(.*?)\n---\n", content, re.S):
        return yaml.safe_load(fenced[1]), content[fenced.end() :]
    options = {}
    while option := re.match(r":([\w-]+):(.*)\n", content):
        options[option[1]] = option[2].strip()
        content = content[option.end() :]
    return options, content
