"""Libraries that only some features need."""

from collections.abc import Iterator
from contextlib import contextmanager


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
