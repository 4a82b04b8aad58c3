import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import null_space

import samples
from gslope import discover
from paper import gslope

FRAME = pd.DataFrame(samples.factors(80, 6), columns=list("fedcba"))
FRAME["alone"] = null_space(FRAME.assign(one=1).T)[:, 0]


def test_exports_agree_with_the_dense_matrices():
    fit = gslope(FRAME)
    partial = fit.partial_correlation - np.eye(7)
    graph = fit.to_networkx()
    assert list(graph) == list(FRAME.columns)
    assert partial.min() < 0 == graph.degree["alone"]
    assert_array_equal(nx.to_numpy_array(graph, weight="partial_correlation"), partial)
    assert_array_equal(nx.to_numpy_array(graph), np.abs(partial))
    assert all(edge["distance"] == 1 / edge["weight"] for edge in graph.edges.values())
    assert_array_equal(fit.to_sparse().toarray(), partial)
    assert fit.to_sparse().nnz == 2 * fit.n_edges
    assert_array_equal(fit.to_sparse(values="precision").toarray(), fit.precision)
    assert list(fit.to_frame().itertuples(index=False)) == fit.edges()


def test_a_discovery_shows_one_number_for_each_edge(tmp_path):
    with pytest.warns(UserWarning, match="near-duplicates"):
        found = discover(FRAME.assign(again=FRAME.a + np.sin(np.arange(80)) / 20))
    edges, graph, nodes = found.to_frame(), found.to_networkx(), found.node_frame()
    shown = found.estimate * (found.q_values <= 0.05)
    assert np.abs(shown + np.eye(8) - found.fit.partial_correlation).max() > 0.01
    assert_array_equal(nx.to_numpy_array(graph, weight="partial_correlation"), shown)
    assert_allclose(nodes.strength, np.abs(shown).sum(axis=0))
    assert_allclose(nodes.expected_influence, shown.sum(axis=0))
    assert edges[edges.twin][["source", "target"]].to_numpy().tolist() == [["a", "again"]]
    for edge in edges.itertuples():
        exported = graph.edges[edge.source, edge.target]
        assert (exported["q_value"], exported["twin"]) == (edge.q_value, edge.twin)
    nx.write_graphml(graph, tmp_path / "graph.graphml")
    assert dict(nx.read_graphml(tmp_path / "graph.graphml").edges) == dict(graph.edges)


def test_an_empty_graph_exports():
    fit = gslope(FRAME.to_numpy(), penalty=1)
    assert fit.to_frame().shape == (0, 3)
    assert (list(fit.to_networkx()), fit.to_sparse().nnz) == (list(range(7)), 0)


def test_repeated_names_are_not_merged():
    with pytest.raises(ValueError, match="2 columns are named 'a'"):
        gslope(FRAME.rename(columns={"b": "a"})).to_networkx()


def test_import_loads_no_optional_library():
    code = "import sys, gslope; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"sklearn", "pandas", "polars", "matplotlib", "networkx", "skfolio"}


@pytest.mark.parametrize(
    ("library", "use", "extra"),
    [
        ("sklearn", "import gslope.sklearn", "sklearn"),
        ("skfolio", "gslope.skfolio", "skfolio"),
        ("matplotlib", "from gslope import plot", "plot"),
        ("networkx", "gslope.plot", "plot"),
        ("networkx", "fit.to_networkx()", "networkx"),
        ("networkx", "fit.modules()", "networkx"),
        ("pandas", "fit.to_frame()", "pandas"),
    ],
)
def test_a_missing_library_names_its_extra(library, use, extra):
    code = (
        f"import sys; sys.modules['{library}'] = None; import gslope; "
        f"fit = gslope.gslope([[1, 2], [2, 1], [4, 4]]); {use}"
    )
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert f"needs {library}, which comes with the extra gslope[{extra}]" in error.splitlines()[-1]
