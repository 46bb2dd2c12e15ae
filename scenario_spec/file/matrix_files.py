"""Putting the files that [matrix] names into the scenario."""

from pathlib import Path

from scenario_spec.data.matrices import read_matrix
from scenario_spec.data.packing import packed
from scenario_spec.errors import InputError
from scenario_spec.file.settings import Tables

#: A matrix of more states is kept packed, as it would be slow to copy and to save.
_MOST_WRITTEN_OUT = 30


def with_matrices(tables: Tables, folder: Path, origin: str) -> Tables:
    """Replace P's and F's files by their entries. Their labels are the default `states`."""
    if not isinstance(tables.get("matrix"), dict):
        return tables
    matrix, labelled_in = dict(tables["matrix"]), "matrix.states"
    for name in ("P", "F"):
        entry = matrix.get(name)
        if not isinstance(entry, dict | str) or set(entry) == {"packed"}:
            continue
        try:
            if set(entry) != {"file"} or not isinstance(entry["file"], str):  # type: ignore[index]
                raise InputError(f'write it as rows of numbers, or as {{ file = "{name}.csv" }}')
            values, states = read_matrix(folder / entry["file"])  # type: ignore[index]
            if states and "states" not in matrix:
                matrix["states"], labelled_in = states, name
            elif states and _is_reordered(states, matrix["states"]):
                raise InputError(f"has the states of {labelled_in} in a different order")
        except InputError as problem:
            raise InputError(f"{origin}: matrix.{name}: {problem}") from None
        small = len(values) <= _MOST_WRITTEN_OUT
        matrix[name] = values.tolist() if small else {"packed": packed(values)}
    return {**tables, "matrix": matrix}


def _is_reordered(states: list, others: object) -> bool:
    return (
        isinstance(others, list)
        and states != others
        and sorted(map(str, states)) == sorted(map(str, others))
    )
