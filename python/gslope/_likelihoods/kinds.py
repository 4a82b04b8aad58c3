"""The one place that tells the kinds of table apart."""

from typing import Any

from .._input.tables import Table
from .._options import Options
from .em.incomplete import IncompleteModel
from .em.student import StudentModel
from .gaussian import GaussianModel
from .model import TableModel
from .ranked import RankModel


def kind_of(table: Table, options: Options) -> type[TableModel[Any]]:
    if options.uses_ranks:
        return RankModel
    if table.has_gaps:
        return IncompleteModel
    return StudentModel if options.model == "tslope" else GaussianModel
