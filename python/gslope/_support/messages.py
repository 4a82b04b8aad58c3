"""What the package tells its user: warnings, progress bars and missing libraries."""

import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

import numpy as np

Progress: TypeAlias = Callable[[float], None] | None

_muted: ContextVar[tuple[type[Warning], ...]] = ContextVar("muted", default=())


class ConvergenceWarning(UserWarning):
    """A fit stopped before it was proved optimal."""

    __module__ = "gslope"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the nearest caller outside the package."""
    if category in _muted.get():
        return
    level = 1
    for frame, _ in traceback.walk_stack(sys._getframe()):
        package = str(frame.f_globals.get("__package__")).partition(".")[0]
        is_cached_property = frame.f_globals.get("__name__") == "functools"
        if package != "gslope" and not is_cached_property:
            break
        level += 1
    warnings.warn(message, category, stacklevel=level)


def warn_if_given(reason: str, **options: tuple[object, object]) -> None:
    """Warn that these options, each passed as (value, default), have no effect if they are set."""
    for name, (value, default) in options.items():
        if value is not default and (np.ndim(value) > 0 or value != default):  # type: ignore[arg-type]
            warn(f"{name} has no effect {reason}")


@contextmanager
def muted(*others: type[Warning]) -> Iterator[None]:
    """Silence our warnings about the data, and any `others`, on this thread alone."""
    token = _muted.set((*_muted.get(), UserWarning, *others))
    try:
        yield
    finally:
        _muted.reset(token)


@contextmanager
def progress_bar(
    shown: bool, title: str, measure: str, total: int | None = None
) -> Iterator[Progress]:
    """Yield a function that counts one step and shows a measure, or None if not `shown`."""
    if not shown:
        yield None
        return
    from tqdm.auto import tqdm

    with tqdm(desc=title, total=total) as bar:

        def advance(value: float) -> None:
            bar.set_postfix_str(f"{measure} {value:.3g}", refresh=False)
            bar.update()

        try:
            yield advance
        except Exception:
            bar.leave = False  # a fit that starts again in another form gets a new bar
            raise


@contextmanager
def needs_extra(extra: str, feature: str) -> Iterator[None]:
    """Turn a missing library into an error that names the extra which installs it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{feature} needs {str(error.name).partition('.')[0]}, which comes with the extra "
            f"gslope[{extra}]: run pip install '.[{extra}]' in gslope's source folder, or add "
            f"[{extra}] to the path of its wheel",
            name=error.name,
        ) from error
