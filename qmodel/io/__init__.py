"""Model documents, JMT files and measured samples."""

from .documents.convert import from_dict, to_dict
from .documents.json_schema import schema
from .samples import read_samples
from .storage import load, save

__all__ = ["from_dict", "load", "read_samples", "save", "schema", "to_dict"]
