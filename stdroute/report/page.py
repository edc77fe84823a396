"""Figure files, and one page that needs no other file."""

import base64
import io
import multiprocessing
import sys
import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import matplotlib
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from stdroute.report import figures
from stdroute.report.parts import ANSWER, Chapter, Section
from stdroute.store.files import write_whole

_WORTH_PROCESSES = 5  # figures: each process loads the PDF writer and the fonts again
_SAVES: list[tuple[Figure, Path | None]] = []


def write_report(out: Path, sections: Iterable[Section], declared: Sequence[str], cores: int = 1, **facts: Any) -> None:
    """`declared` names the figure files to write. `facts` fill the page's head and foot."""
    with matplotlib.rc_context(figures.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        joined: dict[str, Section] = {}
        ordered = sorted(sections, key=lambda section: section.chapter)
        for section in ordered:
            if section.title == ANSWER and ordered[0].chapter == Chapter.OPENING != section.chapter:
                section.title = "One traveller alone, who does not change the traffic"
            first = joined.setdefault(section.title, section)
            for part in ("paragraphs", "points", "pictures", "tables") if first is not section else ():
                getattr(first, part).extend(item for item in getattr(section, part) if item not in getattr(first, part))
        drawn = {picture.name: picture.figure for section in joined.values() for picture in section.pictures}
        # Outputs are declared before the data are read, and the data may not allow a figure.
        for name in set(declared) - drawn.keys():
            drawn[name] = figures.notice(f"This study's data give no {name.replace('_', ' ')} figure.")
        _SAVES[:] = [(figure, out / "figures" / name if name in declared else None) for name, figure in drawn.items()]
        images = dict(zip(drawn, _save_all(cores), strict=True))
    templates = Environment(loader=PackageLoader("stdroute.report"), autoescape=True, undefined=StrictUndefined)
    page = templates.get_template("report.html").render(sections=list(joined.values()), images=images, **facts)
    write_whole(out / "report.html", page.encode())


def _save_all(cores: int) -> list[str]:
    """Rendering is most of a small study's time. Figures cannot all be pickled, so forked processes inherit them."""
    if cores < 2 or len(_SAVES) < _WORTH_PROCESSES or sys.platform != "linux":
        return list(map(_save, range(len(_SAVES))))
    with ProcessPoolExecutor(min(cores, 4), multiprocessing.get_context("fork")) as pool:
        return list(pool.map(_save, range(len(_SAVES))))


def _save(index: int) -> str:
    """Write the PNG and the PDF, and give the PNG as base64."""
    figure, stem = _SAVES[index]
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=170)
    if stem:
        figure.set_layout_engine("none")  # laying out is most of the cost, and is done
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        write_whole(stem.with_suffix(".png"), png.getvalue())
        write_whole(stem.with_suffix(".pdf"), pdf.getvalue())
    return base64.b64encode(png.getvalue()).decode()
