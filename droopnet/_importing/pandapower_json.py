"""Reads pandapower's JSON as plain data.

`pandapower.from_json` imports the modules that a file names, builds objects of their classes, and opens other
files that a table points to. So it is not used: only tables of numbers and text are taken, and pandapower
then brings those of an older version up to date.
"""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

from droopnet._importing.source import Source, blaming_the_input, empty_net
from droopnet_core.errors import InputError
from droopnet_core.text import read_text

_SCALARS = ("version", "format_version", "name", "f_hz", "sn_mva", "sn_kva")
_PLAIN_DTYPE = re.compile(r"bool|boolean|(u?int|U?Int)(8|16|32|64)|float(32|64)")
# These hold objects or pictures, and take no part in a power flow.
_UNREAD = re.compile(r"_.*|res_.*|.*geodata|controller|characteristic|group|protection|output_writer")


def read_json(path: Path) -> Source:
    text = read_text(path)
    try:
        stored = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: nested too deeply, or its numbers too long, for a network") from None
    with blaming_the_input(f"{path}: is not a network as pandapower.to_json writes it"):
        if isinstance(stored, dict) and stored.get("_class") == "pandapowerNet":
            stored = _content(stored)
        if isinstance(stored, dict) and _is_bare_table(stored.get("bus")):
            stored = _from_first_format(stored)
        if not isinstance(stored, dict) or not _is_table(stored.get("bus")):
            raise InputError(f"{path}: has no table of buses; write it with pandapower.to_json")
        return _source(path, stored)


def _source(path: Path, stored: dict[str, Any]) -> Source:
    from pandapower.convert_format import convert_format

    net = empty_net()
    source = Source(str(path), path.stem, net)
    for name, entry in stored.items():
        if name in _SCALARS:
            net[name] = _scalar(entry)
        elif _is_table(entry) and not _UNREAD.fullmatch(name):
            net[name] = _table(entry)
    if isinstance(options := stored.get("user_pf_options"), dict):
        net.user_pf_options = {name: _scalar(value) for name, value in options.items()}
    if _is_table(stored.get("controller")):
        controllers = _table(stored["controller"]).index
        source.note("left out, as in a plain power flow", [f"controller{index}" for index in controllers])
    convert_format(net)
    return source


def _from_first_format(stored: dict[str, Any]) -> dict[str, Any]:
    """In the oldest files a table is its bare columns, and the scalars may have a table of their own."""
    known = set(empty_net())
    tables = {
        name: {"_class": "DataFrame", "orient": "columns", "_object": entry}
        for name, entry in stored.items()
        if _is_bare_table(entry) and name in known and not name.endswith("std_types")
    }
    scalars = stored | stored.get("parameters", {}).get("parameter", {})
    return {"version": 1.0} | {name: scalars[name] for name in _SCALARS if name in scalars} | tables


def _is_bare_table(entry: Any) -> bool:
    return bool(
        isinstance(entry, dict) and entry and all(isinstance(column, dict) for column in entry.values())
    )


def _is_table(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def _content(entry: dict[str, Any]) -> Any:
    content = entry["_object"]
    return json.loads(content) if isinstance(content, str) else content


def _scalar(value: Any) -> Any:
    """A number, text or truth value, also from inside NumPy's wrapper. Any other object becomes None."""
    if isinstance(value, dict) and value.get("_module") == "numpy":
        kind, value = str(value.get("_class")), value.get("_object")
        if isinstance(value, str):
            return value.lower() == "true" if kind.startswith("bool") else float(value)
    return None if isinstance(value, dict | list) else value


def _table(entry: dict[str, Any]) -> Any:
    import pandas

    content = _content(entry)
    if entry.get("orient") == "columns":
        table = pandas.DataFrame(content, dtype=object).map(_scalar)
    else:
        rows = [[_scalar(cell) for cell in row] for row in content["data"]]
        index = [_scalar(number) for number in content["index"]]
        table = pandas.DataFrame(rows, index, [str(name) for name in content["columns"]], dtype=object)
    if not entry.get("is_multiindex"):
        table.index = table.index.astype("int64")
    dtypes = entry.get("dtype") or {}
    plain = {name: kind for name, kind in dtypes.items() if name in table and _PLAIN_DTYPE.fullmatch(kind)}
    return (table.astype(plain) if dtypes else table.infer_objects()).sort_index()
