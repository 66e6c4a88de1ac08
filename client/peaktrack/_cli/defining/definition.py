"""The --file of `create` and `update`: a study file, or a plant file."""

from pathlib import Path

import typer

from peaktrack._cli.connection import connected
from peaktrack._files.spec_file import Table, read_spec_file, read_toml, tables_from_spec
from peaktrack.errors import InvalidArgument


def is_plant_file(file: Path | None) -> bool:
    return file is not None and "links" in read_toml(file)


def read_definition(
    context: typer.Context, name: str | None, file: Path | None
) -> tuple[str | None, Table]:
    """The study's name, and the fields that the file gives."""
    if file is None:
        return name, {}
    if not is_plant_file(file):
        name_in_file, fields = read_spec_file(file)
        return name_in_file if name is None else name, fields
    from peaktrack.drive.plant_file import read_plant_file  # Other files do without the driver.

    plant = read_plant_file(file)
    if name not in (None, plant.name):
        raise InvalidArgument(f"{file} is the plant file of {plant.name!r}, not of {name!r}")
    with connected(context) as client:
        return plant.name, tables_from_spec(plant.spec(plant.read_place, plant.stored_spec(client)))
