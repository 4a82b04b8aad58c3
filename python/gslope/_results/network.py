"""What a fit and a discovery share: the measures of their nodes, their modules and their graph."""

from collections import Counter
from typing import Any

import numpy as np

from .._input.groups import node_groups
from .._input.labels import labels_at
from .._stats.centrality import centralities, sum_by_node
from .._stats.sparse import SparseSymmetric
from .._support.checks import check_flag, check_number
from .._support.messages import needs_extra
from .._support.types import Floats, Positions, Seed
from .export import column_frame
from .saved import read_only


class Network:
    feature_names: Any  # a field or a property, which holds Names

    def node_frame(self, groups: Any = None, *, paths: bool | None = None) -> Any:
        """A pandas frame with a row for each variable.

        `degree` counts its edges. `strength` sums their absolute partial correlations, and
        `expected_influence` their signed ones. `betweenness` and `closeness` are those of networkx,
        with each edge's `distance`. `predictability` is the share of its variance that its
        neighbours explain. Only a discovery and a fit without a penalty, as from `refit`, have it.
        For ratings, a discovery's is of the latent variable, and above that of the answers.
        A fit's `variance_explained` is that share under the fit, which a penalty can halve.

        Parameters
        ----------
        groups : sequence, mapping or pandas Series, optional
            A group for each variable, in order or by name. `bridge_strength` is then the strength
            of its edges to other groups.
        paths : bool, optional
            Whether to find `betweenness` and `closeness`. By default, up to 1000 variables.
        """
        graph, labels = self._partial_correlations(), node_labels(self)
        membership = None if groups is None else node_groups(groups, labels, np.arange(len(labels)))
        columns: dict[str, Any] = centralities(
            graph, paths if paths is None else check_flag("paths", paths)
        )
        columns |= {"degree": columns["degree"].astype(np.intp)} | self._explained_variances()
        if membership is not None:
            (names, codes), (_, rows, cols, values) = membership, graph
            bridges = np.abs(values) * (codes[rows] != codes[cols])
            columns["bridge_strength"] = sum_by_node(rows, cols, bridges, len(labels))
            columns["group"] = [names[code] for code in codes]
        return column_frame(columns, "node_frame()", list(labels))

    def modules(self, *, resolution: float = 1, random_state: Seed = 0) -> Positions:
        """For each variable the number of its module; 0 is the largest, and -1 means no edges.

        Modules are networkx's Louvain communities of the absolute partial correlations. A higher
        `resolution` gives smaller ones. The result can be passed as `groups`.
        """
        with needs_extra("networkx", "modules()"):
            import networkx as nx
        resolution = check_number("resolution", resolution, above=0)
        seed = int(np.random.default_rng(random_state).integers(2**63))
        pairs = abs(self._partial_correlations().pairs()).tocoo()  # which sorts them
        graph = nx.Graph()
        graph.add_weighted_edges_from(
            zip(pairs.row.tolist(), pairs.col.tolist(), pairs.data.tolist(), strict=True)
        )
        found = nx.community.louvain_communities(graph, resolution=resolution, seed=seed)
        numbers = np.full(pairs.shape[0], -1, dtype=np.intp)
        for number, nodes in enumerate(sorted(found, key=lambda nodes: (-len(nodes), min(nodes)))):
            numbers[list(nodes)] = number
        return read_only(numbers)

    def to_networkx(self) -> Any:
        """A networkx graph, whose edges have the columns of `to_frame()`.

        Each has its signed `partial_correlation`, the size of that as `weight`, and one over the
        size as `distance`. Give `distance` to any function of networkx that follows paths.
        """
        with needs_extra("networkx", "to_networkx()"):
            import networkx as nx
        name, count = Counter(nodes := node_labels(self)).most_common(1)[0]
        if count > 1:
            raise ValueError(
                f"{count} columns are named {name!r} and would be one node; rename them"
            )
        graph = nx.Graph()
        graph.add_nodes_from(nodes)
        for edge in self._edge_records():
            if size := abs(edge["partial_correlation"]):
                ends = edge.pop("source"), edge.pop("target")
                graph.add_edge(*ends, **edge, weight=size, distance=1 / size)
        return graph

    @property
    def _n_features(self) -> int:
        raise NotImplementedError

    def _partial_correlations(self) -> SparseSymmetric:
        """Those of the edges, with a unit diagonal."""
        raise NotImplementedError

    def _explained_variances(self) -> dict[str, Floats]:
        raise NotImplementedError

    def _edge_records(self) -> list[dict[str, Any]]:
        """Each has a source, a target and a partial_correlation."""
        raise NotImplementedError


def partial_correlations(network: Network) -> SparseSymmetric:
    return network._partial_correlations()


def node_labels(network: Network) -> tuple[str | int, ...]:
    return labels_at(network.feature_names, range(network._n_features))
