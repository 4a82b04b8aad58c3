"""The base classes of results, and their pickles, which every later release must open."""

from dataclasses import MISSING, dataclass, fields, is_dataclass, replace
from typing import Any, ClassVar, Generic, TypeVar, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

# Changing what any class saves means a new format, and a migration from the older ones.
# A field or parameter that an older format lacks takes its default, which is what was meant then.
# Any other migration is in the class's own __setstate__.
FORMAT = 4

_Array = TypeVar("_Array", bound=NDArray[Any])
_Internals = TypeVar("_Internals")
_Result = TypeVar("_Result", bound="RecordWith[Any]")


def stamp(state: dict[str, Any]) -> dict[str, Any]:
    return state | {"gslope_format": FORMAT}


def unstamp(state: dict[str, Any]) -> dict[str, Any]:
    values = dict(state)
    if (version := values.pop("gslope_format", None)) not in range(1, FORMAT + 1):
        raise ValueError(
            f"this object was saved in format {version}, and this version of gslope reads formats "
            f"up to {FORMAT}; upgrade gslope"
        )
    return values


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """An immutable result that pickles its fields, and none of what it has derived from them."""

    def __post_init__(self) -> None:
        _freeze_arrays(self)

    def __getstate__(self) -> dict[str, Any]:
        return stamp({field.name: getattr(self, field.name) for field in fields(self)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        defaults = {f.name: f.default for f in fields(self) if f.default is not MISSING}
        vars(self).update(defaults | unstamp(state))
        self.__post_init__()


@dataclass(frozen=True, eq=False, repr=False)
class RecordWith(Record, Generic[_Internals]):
    """A record with a dataclass of internals, which the package needs and its users do not.

    A pickle has them beside the other fields, each under its name with an underscore in front.
    """

    _internals_type: ClassVar[type]

    _internals: _Internals

    def __post_init__(self) -> None:
        super().__post_init__()
        _freeze_arrays(self._internals)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        private = vars(state.pop("_internals"))
        return state | {f"_{name}": value for name, value in private.items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        public = {name: value for name, value in state.items() if not name.startswith("_")}
        private = {name[1:]: value for name, value in unstamp(state).items() if name not in public}
        super().__setstate__(public | {"_internals": self._internals_type(**private)})


def internals(result: RecordWith[_Internals]) -> _Internals:
    return result._internals


def with_internals(result: _Result, **changes: Any) -> _Result:
    return replace(result, _internals=replace(result._internals, **changes))


def as_dictionaries(value: Any) -> Any:
    """Nested dataclasses and named tuples, without the private names of their classes."""
    if not (is_dataclass(value) or hasattr(value, "_asdict")):
        return value
    return {name: as_dictionaries(getattr(value, name)) for name in get_type_hints(type(value))}


def from_dictionaries(kind: Any, saved: Any) -> Any:
    """The inverse. An optional `kind` is written with None last."""
    if not isinstance(saved, dict):
        return saved
    kind = (*get_args(kind), kind)[0]
    kinds = get_type_hints(kind)
    return kind(**{name: from_dictionaries(kinds[name], part) for name, part in saved.items()})


def read_only(array: _Array) -> _Array:
    array.flags.writeable = False
    return array


def _freeze_arrays(owner: object) -> None:
    for value in vars(owner).values():
        if isinstance(value, np.ndarray):
            read_only(value)
