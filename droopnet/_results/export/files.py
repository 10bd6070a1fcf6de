"""Writes users' files: never over one unasked, never half of one, and with no formula in a cell."""

from __future__ import annotations

import contextlib
import re
import secrets
from collections.abc import Iterator
from pathlib import Path

from droopnet_core.errors import InputError

# With the full-width signs that some locales accept. Where the decimal mark is a comma, a semicolon starts a cell.
_BEFORE_A_FORMULA = re.compile(r"""(?:^|(?<=;))(?=['" ]*[-=+@\t\r\n＝＋－＠])""")


def safe_cell(text: str) -> str:
    """Text for a CSV cell, with an apostrophe before what would start a formula. It is not for numbers.

    Where there are apostrophes already it adds one more, so that no two texts become one.
    """
    return _BEFORE_A_FORMULA.sub("'", text)


def check_new(path: Path, overwrite: bool) -> None:
    """Refuse a target before any work is spent on it."""
    with _writing(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is no ordinary file; choose another name")
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists; choose another name, or replace it with --force")


@contextlib.contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yields a temporary path, which becomes `path` if the block ends well."""
    check_new(path, overwrite)
    with _writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as partial:
            yield partial
            check_new(path, overwrite)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """`new_file` for a file that is ours to replace. It raises OSError."""
    target = path.resolve()
    partial = target.with_name(f".droopnet-{secrets.token_hex(4)}.partial")
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror or error
        raise InputError(f"{path} cannot be written: {cause}") from None
