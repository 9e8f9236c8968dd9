"""Results that hold only some of the variables."""

import difflib
from collections.abc import Collection, Sequence

import xarray as xr

from cisar_core.errors import InputError
from cisar_core.formats.own.records import Record, Storable
from cisar_core.grids.constraint import TOLD
from cisar_core.grids.files import PLACE
from cisar_core.grids.maps import Maps
from cisar_core.products.parts import RESPONDING, RESPONSE, Part
from cisar_core.products.result import ANGLES, SURFACE, WINDOW_VARIABLES
from cisar_core.sites.retrieval import Retrieval

# Without these, a file is no result, and its AOD cannot be judged.
ALWAYS = ("aod550", "qi", "status")
_UNCERTAINTY = "_uncertainty"


def chosen_maps(maps: Maps, names: Collection[str] | None) -> Maps:
    frame = chosen_frame(maps.frame, names)
    return Maps(frame, ((tile, chosen_record(record, names)) for tile, record in maps.tiles))


def chosen_frame(frame: xr.Dataset, names: Collection[str] | None) -> xr.Dataset:
    """None keeps every variable."""
    if names is None:
        return frame
    known = [*map(str, frame.data_vars), *ANGLES, *PLACE]
    check_names(names, known)
    kept = _kept(names) | {"window_bounds"}
    chosen = frame.drop_vars([name for name in known if name not in kept]).copy()
    for variable in chosen.variables.values():
        if linked := [name for name in variable.attrs.pop("ancillary_variables", "").split() if name in kept]:
            variable.attrs["ancillary_variables"] = " ".join(linked)
    return chosen


def result_names(run: Retrieval) -> list[str]:
    """The variables that a retrieval will give, before it has seen an observation."""
    surface = [name + ending for name in SURFACE for ending in ("", _UNCERTAINTY)]
    return ["status", *run.results.variables, *WINDOW_VARIABLES, *surface, "window_bounds", *ANGLES, *PLACE]


def check_names(names: Collection[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(name, known)
            hint = f"did you mean {' or '.join(close)}?" if close else f"choose from {', '.join(known)}"
            raise InputError(f"unknown variable {name!r}; {hint}")


def chosen_record(record: Storable, names: Collection[str] | None) -> Record:
    kept = record.keys() if names is None else _kept(names)
    # What the spatial constraint has yet to use stays too.
    return {name: values for name, values in record.items() if name in kept or _is_pending(name, kept)}


def chosen_part(part: Storable, names: Collection[str] | None) -> Record:
    """A pixel's, before its tile's products are made."""
    return chosen_record(part, names) | {name: part[name] for name in Part._fields[1:]}


def _is_pending(name: str, kept: Collection[str]) -> bool:
    about = name.removeprefix(RESPONSE)
    return name.startswith(TOLD) or (
        about != name and (about in kept or about not in (*RESPONDING, *SURFACE))
    )


def _kept(names: Collection[str]) -> set[str]:
    """A variable and its uncertainty go together."""
    stems = {name.removesuffix(_UNCERTAINTY) for name in (*names, *ALWAYS)}
    return {*stems, *(stem + _UNCERTAINTY for stem in stems), *PLACE}
