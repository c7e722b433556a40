"""NumPy's `.npy` files. Nothing in them is ever unpickled."""

import io
from collections.abc import Sequence

import numpy as np

from spark_fair.errors import InputError
from spark_fair.inputs.readers.files import InputFile
from spark_fair.inputs.tables.frames.table import Table
from spark_fair.inputs.tables.frames.wrapping import as_table


def read(files: Sequence[InputFile]) -> Table:
    """Read the rows of the files' arrays, end to end."""
    arrays = [_load(file) for file in files]
    if len({array.shape[1:] for array in arrays}) > 1:
        raise InputError(f"The arrays in {files[0].path} and the files beside it differ in width.")
    return as_table(arrays[0] if len(arrays) == 1 else np.concatenate(arrays))


def _load(file: InputFile) -> np.ndarray:
    try:
        if file.is_local and not file.codec:
            array = np.asarray(np.load(str(file.place), mmap_mode="r", allow_pickle=False))
        else:
            array = np.lib.format.read_array(io.BytesIO(file.head()[0]), allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InputError(f"{file.path} is truncated, or is no array of plain numbers: {error}") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2):
        raise InputError(
            f"{file.path} must hold numbers of shape (rows, features); it holds {array.dtype} of shape {array.shape}."
        )
    return array
