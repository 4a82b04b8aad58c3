"""Saves one of everything in the current pickle format. Run it once for each new format."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd

from gslope import adjust, bootstrap, compare, discover, gslope, refit, select, simulate, tslope
from gslope._results.saved import FORMAT
from gslope.skfolio import SlopeCovariance
from gslope.sklearn import GraphicalSlope, StudentSlope

X = simulate.sample(simulate.covariance(simulate.graph("band", 6)), 60, random_state=0)
frame = pd.DataFrame(X, columns=list("abcdef"))
fits = [
    gslope(frame, unpenalized=[("a", "f")], correlation="spearman"),
    tslope(frame, penalty=np.linspace(0.3, 0.1, 15)),
    gslope(frame.mask(np.eye(60, 6) > 0), nan_policy="keep", null="permutation"),
]
chosen = select(frame, n_points=8, random_state=0)
estimators = [kind().fit(X) for kind in (GraphicalSlope, StudentSlope, SlopeCovariance)]
wide = simulate.sample(np.eye(40) + 1, 30, random_state=0)
adjusted = adjust(wide, covariates={"batch": list("xyz") * 10, "age": X[:30, 0]}, n_factors=1)
flipped = pd.concat((frame, frame.assign(a=-frame.a).sample(frac=1, random_state=0)))
compared = compare(flipped, ["x"] * 60 + ["y"] * 60)
untidy = pd.concat([np.exp(2 * frame).mask(np.eye(60, 6) > 0)] * 2, ignore_index=True)
age, site = np.linspace(0, 3, 240), np.arange(240) % 4
rough = simulate.sample(np.eye(7), 240, random_state=0) + (np.sin(2 * age) + 5 * (age > 2))[:, None]
rough[:, 0] = np.exp(2 * rough[:, 0] + age)
rough[site == 0, 1:3] *= 6
rough[site == 1, 3:5] = 0
known = {"age": age, "site": site.astype(str)}
resampled = bootstrap(fits[0], frame, n_resamples=20)
saved = {
    "X": X,
    "fits": [(fit, fit.precision, fit.covariance, fit.lambdas, repr(fit)) for fit in fits],
    "treated": (untidy, (treated := gslope(untidy)), str(treated), refit(treated, untidy)),
    "discovery": (found := discover(frame), found.q_values, repr(found)),
    "population": (found := discover(frame.round(), subjects=np.arange(60) % 6), str(found)),
    "twins": discover(frame.assign(g=frame.a + frame.f / 100)),
    "adjusted": (adjusted, repr(adjusted), tslope(adjusted)),
    "prepared": (rough, known, (prepared := adjust(rough, covariates=known)), str(prepared)),
    "comparison": (compared, repr(compared), compared.to_frame().to_dict("list")),
    "strengths": (compared.strength, compared.strength_p_value, compared.node_frame().to_dict()),
    "bootstrap": (resampled, str(resampled), resampled.node_frame().to_dict(), resampled.inclusion),
    "selection": (chosen, chosen.fit.precision, chosen.multiplier),
    "estimators": [(model, model.score(X)) for model in estimators],
}
with Path(__file__).with_name(f"format_{FORMAT}.pickle").open("xb") as file:
    pickle.dump(saved, file, protocol=4)
