"""Reading a decision x0."""

from iqp_fast._base.disk import as_path, read_mat, read_npy, read_npz, read_text, reading
from iqp_fast._base.errors import IqpError
from iqp_fast._base.hints import PathLike
from iqp_fast._base.linalg import Array
from iqp_fast._files.model import Model
from iqp_fast._files.tables import read_vector
from iqp_fast._input.arrays import as_vector


def read_x0(path: PathLike, model: Model | None = None) -> Array:
    """Read one value for each variable from .npy, from x0 or x in a .npz or .mat, or from text.

    Text is a row or a column of numbers, or name and value pairs. Pass the model to match names
    to its variables, and so that their number can settle how the text reads.

    Raises:
        IqpError: If the file is missing, damaged, ambiguous, or does not fit the model.
    """
    path = as_path(path)
    if not (model is None or isinstance(model, Model)):
        raise IqpError(f"model is a {type(model).__name__}; pass what read_model returns")
    names, size = (model.names, model.size) if model else (None, None)
    suffix = path.suffix.lower()
    with reading(path, f"a {suffix or 'text'} file"):
        if suffix == ".npy":
            values = read_npy(path)
        elif suffix in (".npz", ".mat"):
            arrays = read_npz(path) if suffix == ".npz" else read_mat(path)
            if (values := arrays.get("x0", arrays.get("x"))) is None:
                raise IqpError("the file has no array named x0 or x")
        else:
            values = read_vector(read_text(path), names, size)
        return as_vector("x0", values, size, f"the model has {size} variables")
