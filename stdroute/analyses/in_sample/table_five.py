"""Table 5 of Gao (2010), and the cells of a study that repeat it."""

from stdroute.model.generators import RandomNetwork
from stdroute.sweep.study.study import Study

COLUMNS = {
    "none": ("none", ""),
    "pre-trip": ("pretrip", ""),
    "lag 0.5K": ("delayed", "lag=0.5K"),
    "lag 0.25K": ("delayed", "lag=0.25K"),
    "radio": ("radio", "links=random 1"),
}
TABLE_5 = {  # (nodes, periods): gaps in per cent, in the order of COLUMNS
    (50, 25): (40.3, 0, 14.9, 6.1, 2.2),
    (50, 50): (26.6, 0, 11.2, 4.2, 0.5),
    (50, 100): (22.3, 0, 10.5, 4.9, 0.3),
    (100, 25): (13.8, 0, 5.3, 2.3, 0.9),
    (100, 50): (24.4, 0, 10.5, 4.1, 0.6),
    (100, 100): (26.0, 0, 12.8, 6.1, 0.4),
    (250, 25): (31.4, 0, 12.0, 5.1, 1.8),
    (250, 50): (33.9, 0, 14.3, 5.6, 0.8),
    (250, 100): (27.0, 0, 12.4, 5.6, 0.3),
    (500, 25): (21.6, 0, 6.5, 2.3, 0.8),
    (500, 50): (26.5, 0, 11.4, 4.5, 0.7),
    (500, 100): (28.8, 0, 13.3, 6.0, 0.3),
}
PUBLISHED_AVERAGE = (26.9, 0, 11.2, 4.7, 0.8)  # as printed: the rounded rows give 11.3 for the third


def table_five_cells(study: Study) -> dict[tuple[int, int], int]:
    """By nodes and periods. There are none unless the study has all the table's schemes, and its trips."""
    schemes = {(setting.scheme, setting.parameter) for setting in study.settings}
    if not schemes >= set(COLUMNS.values()) or study.config.trips.model_dump(exclude_defaults=True):
        return {}
    recipes = {
        size: RandomNetwork.model_validate({"nodes": size[0], "periods": size[1]}).identity() for size in TABLE_5
    }
    return {size: index for size in recipes for index, cell in enumerate(study.cells) if cell.identity == recipes[size]}
