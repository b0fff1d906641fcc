"""Every input form turned into one ``Recording``, and the format of a model's file."""

from ._hdf5 import read_file, write_file
from ._json import pack, unpack
from ._schema import VERSION, from_entries, to_entries
