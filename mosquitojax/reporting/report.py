"""One self-contained HTML page about some results, for a reader who does not program."""

import base64
import importlib.metadata
import io
import platform
from collections.abc import Mapping, Sequence

import jinja2

from mosquitojax.core.files import replacing
from mosquitojax.core.summary import Summary
from mosquitojax.core.types import FilePath
from mosquitojax.reporting.plots import detached_plot, kinds_of

_LIBRARIES = ("mosquitojax", "jax", "diffrax", "equinox", "numpy", "scipy", "pandas")


def write_report(
    path: FilePath,
    sections: Sequence[tuple[Summary, Sequence[tuple[str, bytes]]]],
    *,
    warnings: Sequence[str] = (),
    reading: Sequence[str] = (),
    command: str = "",
    seed: int | None = None,
) -> None:
    """Write the page. Each section is a summary with its pictures, from `pictures_of`."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("mosquitojax.reporting"), autoescape=True, trim_blocks=True
    )
    templates.filters["base64"] = lambda data: base64.b64encode(data).decode()
    versions = {"Python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in _LIBRARIES}
    page = templates.get_template("report.html").render(
        sections=sections,
        warnings=warnings,
        reading=reading,
        command=command,
        seed=seed,
        versions=versions,
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def pictures_of(
    result: object, kinds: Mapping[str, Mapping[str, object]] | None = None
) -> list[tuple[str, bytes]]:
    """A title and a PNG for the given kinds of plot, each with its options, or for all."""
    pictures = []
    for kind in kinds or kinds_of(result):
        figure, picture = detached_plot(result, kind, **(kinds or {}).get(kind, {})), io.BytesIO()
        figure.savefig(picture, format="png")
        pictures.append((figure.axes[0].get_title("left") or kind, picture.getvalue()))
    return pictures
