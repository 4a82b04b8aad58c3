"""The paper's estimators, which treat no table, so that a fit can be checked against its input."""

from functools import partial

import gslope as package
from study.runner import UNTREATED, paper_gslope, paper_tslope

gslope, tslope = paper_gslope, paper_tslope
gslope_path = partial(package.gslope_path, **UNTREATED)
tslope_path = partial(package.tslope_path, nu=4, **UNTREATED)
