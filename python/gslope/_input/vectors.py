"""Series and xarray vectors put side by side, which is right only if their labels agree."""

from collections.abc import Iterable
from typing import Any

from .kinds import comes_from, has_member


def index_of(vector: Any) -> Any:
    """Its pandas Index, or None."""
    if comes_from(vector, "narwhals"):
        vector = vector.to_native()
    if has_member(vector, "iloc"):
        return vector.index
    if _is_xarray_vector(vector):
        return vector.indexes.get(vector.dims[0])
    return None


def labels_agree(vectors: Iterable[Any]) -> bool:
    """Positions stand in for a vector that has no labels."""
    listed = list(vectors)
    labelled_types = {
        kind
        for kind, example in {type(vector): vector for vector in listed}.items()
        if has_member(example, "iloc") or comes_from(example, "xarray")
    }
    labelled = [vector for vector in listed if type(vector) in labelled_types]
    arrays = [vector for vector in labelled if _is_xarray_vector(vector)]
    of_series = [vector.index for vector in labelled if has_member(vector, "iloc")]
    of_arrays = [index for index in map(index_of, arrays) if index is not None]
    if not (_all_equal(of_series) and _all_equal(of_arrays)):
        return False
    if len(of_arrays) < len(arrays) and not _coordinates_agree(arrays):
        return False
    return not (of_series and of_arrays) or _can_pair(of_series[0], of_arrays[0])


def _is_xarray_vector(vector: Any) -> bool:
    return comes_from(vector, "xarray") and has_member(vector, "coords") and vector.ndim == 1


def _all_equal(indexes: list[Any]) -> bool:
    return all(index.equals(indexes[0]) for index in indexes[1:])


def _coordinates_agree(arrays: list[Any]) -> bool:
    """With no index to go by, any coordinate along the vectors may be what labels them."""
    first_seen: dict[Any, Any] = {}
    for array in arrays:
        for name, coordinate in array.coords.items():
            if coordinate.ndim == 1:
                labels = coordinate.variable.to_index()
                if not labels.equals(first_seen.setdefault(name, labels)):
                    return False
    return True


def _can_pair(first: Any, second: Any) -> bool:
    """The labels 0, 1, 2, ..., which pandas makes up, say nothing about labels of another sort."""
    if first.equals(second):
        return True
    both = first.tolist(), second.tolist()
    is_made_up = any(labels == list(range(len(labels))) for labels in both)
    ours, theirs = ({*labels, *map(str, labels)} for labels in both)
    return is_made_up and ours.isdisjoint(theirs)
