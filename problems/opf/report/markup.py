"""HTML in which every plain string is escaped: only `Html` passes as it is."""

import base64
import html
import io
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, cast

from ipxframe.core.text import counted as counted
from ipxframe.problems.opf.report.style import Canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OPEN_ROWS = 16
# Settings are listed in full, since someone must apply them. Other tables stop here.
MOST_ROWS = 500


class Html(str):
    """Markup that is safe already."""


def joined(parts: Iterable[object]) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(str(part)) for part in parts))


def tag(name: str, *content: object, kind: str = "") -> Html:
    """`kind` is its CSS class."""
    return Html(f"<{name}{f' class={kind}' if kind else ''}>{joined(content)}</{name}>")


def section(title: str, *content: Html) -> Html:
    """Nothing, when it has no content."""
    return Html(tag("section", tag("h2", title), *content) + "\n" if any(content) else "")


def paragraph(*sentences: str) -> Html:
    return tag("p", " ".join(filter(None, sentences))) if any(sentences) else Html()


def bullets(items: Sequence[object]) -> Html:
    return tag("ul", *(tag("li", item) for item in items)) if items else Html()


def table(
    title: str,
    header: Sequence[str],
    rows: Sequence[Sequence[object]],
    *,
    most: int | None = None,
    folded: bool = False,
) -> Html:
    """The first column names the row. A long table is folded, and scrolls."""
    if not rows:
        return Html()
    head = tag("thead", tag("tr", *(tag("th", name) for name in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows[:most]))
    count = f"the first {most:,} of {len(rows):,}" if most and len(rows) > most else f"{len(rows):,}"
    content = joined([tag("summary", title, " ", tag("span", f"({count})")), tag("div", tag("table", head, body))])
    return Html(f"<details{' open' * (len(rows) <= _OPEN_ROWS and not folded)}>{content}</details>\n")


def picture(figure: Canvas, description: str, dpi: int = 170) -> Html:
    """`dpi` is that of the marks that are drawn as pixels."""
    image = io.BytesIO()
    cast("Figure", figure).savefig(image, format="svg", dpi=dpi, metadata={"Date": None})
    data = base64.b64encode(image.getvalue()).decode()
    return Html(f'<figure><img alt="{html.escape(description)}" src="data:image/svg+xml;base64,{data}"></figure>\n')


def number(value: float | None, digits: int, sign: str = "") -> str:
    if value is None or not math.isfinite(value):
        return "–" if value is None or math.isnan(value) else "∞" if value > 0 else "−∞"
    return format(value, f"{sign}z,.{digits}f" if abs(value) < 1e9 else ".3g").replace("-", "−")


def marked(text: str, is_at: bool, is_beyond: bool) -> str:
    return tag("mark", text, kind="beyond" if is_beyond else "at") if is_at or is_beyond else text
