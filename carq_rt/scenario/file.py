"""Scenarios by name or from TOML files, which may point at mode tables and recordings."""

import os
import warnings
from pathlib import Path
from typing import Any

import msgspec

from carq_rt.errors import InputError, require_choice, suggest
from carq_rt.files.conversion import check_version, to_record
from carq_rt.files.disk import FilePath
from carq_rt.files.toml_file import read_toml
from carq_rt.modes.built_in import BUILT_IN_TABLES
from carq_rt.modes.file import load_modes
from carq_rt.scenario.fading import Fading, Recorded
from carq_rt.scenario.scenario import BUILT_IN_SCENARIOS, MEAN_KEYS, Scenario, merged_keys

VERSION = 2
_FADINGS = {str(kind.__struct_config__.tag): kind for kind in Fading.__args__}


class _RecordingEntry(msgspec.Struct, forbid_unknown_fields=True):
    law: str
    file: str
    column: str | int | None = None
    unit: str | None = None
    minus: str | int | None = None
    noise_dbm: float | None = None
    missing: float | str | tuple[float | str, ...] = ()
    where: str | tuple[str, ...] = ()
    gaps: str = "skip"
    delimiter: str | None = None
    header_line: int | None = None


def load_scenario(name_or_path: FilePath) -> Scenario:
    """A built-in scenario, such as ``field`` or ``link``, or one from a TOML file.

    Examples
    --------
    >>> load_scenario("field").feedback_delay
    1
    """
    name = os.fspath(name_or_path)
    if name in BUILT_IN_SCENARIOS:
        return BUILT_IN_SCENARIOS[name]
    if not os.path.exists(name) and not Path(name).suffix and os.sep not in name:
        raise InputError(
            f"`{name}` is neither a built-in scenario nor a file; "
            f"{suggest(name, BUILT_IN_SCENARIOS)}"
        )
    document = read_toml(name)
    if not document:
        raise InputError(f"{name} sets nothing; write a key such as `snr_db = 10`")
    check_version(document.pop("version", VERSION), VERSION, name)
    try:
        changes = _resolve(document, Path(name).parent)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return to_record(changes, Scenario, name)


def _resolve(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Every key of the scenario: from the file if it is there, or else from its base."""
    for key in document:
        require_choice("key", key, ("version", "base", *Scenario.__struct_fields__))
    base = require_choice("`base`", _word(document.pop("base", "textbook")), BUILT_IN_SCENARIOS)
    if "modes" in document:
        if not isinstance(modes := document["modes"], str):
            raise InputError("`modes` must be the name of a built-in table, or of a file")
        built_in = _word(modes) in BUILT_IN_TABLES
        document["modes"] = load_modes(_word(modes) if built_in else folder / modes)
    for key in document.keys() & {"relay_outage", "csi", "combining"}:
        document[key] = _word(document[key])
    if isinstance(document.get("relays"), list):
        raise InputError("`relays` is a number; describe each relay under [[relay_links]]")
    own_links = document.get("relay_links")
    for table in (document, *(own_links if isinstance(own_links, list) else ())):
        for key in MEAN_KEYS:
            if isinstance(table, dict) and key in table:
                table[key] = _fading(key, table[key], folder)
    return merged_keys(BUILT_IN_SCENARIOS[base], document)


def parse_fading(text: str) -> Fading:
    """A fading model as the command line gives it: its name, then its parameter after a colon.

    Examples
    --------
    >>> parse_fading("rician:6")
    Rician(k_db=6.0)
    """
    name, *values = _word(text).split(":")
    require_choice("fading model", name, (tag for tag in _FADINGS if _FADINGS[tag] is not Recorded))
    fields = _FADINGS[name].__struct_fields__
    try:
        entry = dict(zip(fields, map(float, values), strict=True))
    except ValueError:
        usage = ":".join((name, *map(str.upper, fields)))
        raise InputError(f"write that fading model as `{usage}`, not `{text}`") from None
    return _fading("--fading", {"law": name, **entry}, Path())


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _fading(key: str, entry: object, folder: Path) -> Fading:
    entry = {"law": entry} if isinstance(entry, str) else entry
    if not isinstance(entry, dict) or "law" not in entry:
        raise InputError(f'`{key}` needs `law`, as in {key} = {{ law = "rician", k_db = 6 }}')
    law = require_choice(f"`{key}.law`", _word(entry["law"]), _FADINGS)
    if _FADINGS[law] is not Recorded:
        parametric: Fading = to_record(entry | {"law": law}, _FADINGS[law], f"in `{key}`")
        return parametric
    from carq_rt.recordings.alignment import align
    from carq_rt.recordings.reading import read_trace

    options = msgspec.structs.asdict(to_record(entry, _RecordingEntry, f"in `{key}`"))
    _, file, gaps = (options.pop(name) for name in ("law", "file", "gaps"))
    trace = read_trace(folder / file, **options)
    for text in trace.warnings:
        warnings.warn(f"{file}: {text}", stacklevel=2)
    return Recorded.from_samples(align(trace, gaps=gaps).sd_db)
