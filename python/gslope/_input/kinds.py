"""Telling containers apart, without importing their libraries."""

from inspect import getattr_static

_ABSENT = object()


def comes_from(data: object, library: str) -> bool:
    return any(kind.__module__.partition(".")[0] == library for kind in type(data).__mro__)


def has_member(data: object, name: str) -> bool:
    """Unlike hasattr, not fooled by a column, label or coordinate that poses as an attribute."""
    return getattr_static(data, name, _ABSENT) is not _ABSENT
