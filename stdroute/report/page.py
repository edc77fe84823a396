"""The report stage: figure files, and one page that needs no other file."""

import base64
import io
import json
import warnings
from pathlib import Path

import matplotlib
import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined

from stdroute.errors import counted
from stdroute.report import answer, figures, investment, observed, published, split, value
from stdroute.report.parts import Picture
from stdroute.store.files import write_whole
from stdroute.sweep.provenance import provenance
from stdroute.sweep.study import Study

SECTIONS = (
    answer.the_answer,
    value.the_schemes,
    investment.fresh_or_global,
    investment.sensors,
    observed.history,
    observed.held_out,
    split.split_gap,
    published.table_five,
    published.running_time,
    value.by_departure,
    value.against_lag_and_coverage,
    investment.reliability,
    observed.the_network,
    value.every_cell,
)


def write_report(study: Study) -> None:
    with matplotlib.rc_context(figures.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        sections = [section for make in SECTIONS for section in make(study)]
        images = {p.name: _save(p, study.out / "figures") for section in sections for p in section.pictures}
    origin = provenance(study)
    templates = Environment(loader=PackageLoader("stdroute.report"), autoescape=True, undefined=StrictUndefined)
    page = templates.get_template("report.html").render(
        title=study.config.title,
        note=study.config.note,
        scope=f"{counted(sum(cell.replicates for cell in study.cells), 'network')}, "
        f"{counted(len(study.settings), 'information scheme')}, seed {study.config.seed}",
        sections=sections,
        images=images,
        config=yaml.safe_dump(
            json.loads(origin["config"]), sort_keys=False, default_flow_style=None, allow_unicode=True
        ),
        versions=json.loads(origin["versions"]),
    )
    write_whole(study.out / "report.html", page.encode())


def _save(picture: Picture, folder: Path) -> str:
    """Write the PNG and the PDF, and give the PNG as base64."""
    png, pdf = io.BytesIO(), io.BytesIO()
    picture.figure.savefig(png, format="png", dpi=170)
    picture.figure.set_layout_engine("none")  # laying out is most of the cost, and is done
    picture.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    write_whole(folder / f"{picture.name}.png", png.getvalue())
    write_whole(folder / f"{picture.name}.pdf", pdf.getvalue())
    return base64.b64encode(png.getvalue()).decode()
