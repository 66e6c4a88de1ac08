"""A study file that also says where each number lives."""

from peaktrack.drive.plant_file.plant import PlantFile
from peaktrack.drive.plant_file.reading import read_plant_file, state_folder_of

__all__ = ["PlantFile", "read_plant_file", "state_folder_of"]
