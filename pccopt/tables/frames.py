"""Results as pandas DataFrames. pandas is optional, so nothing else imports it."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from pccopt.errors import InputError


def data_frame(columns: Mapping[str, ArrayLike], index: Mapping[str, ArrayLike]) -> Any:
    """A DataFrame with copies of these columns, and a level of its index for each of `index`.

    Raises:
        InputError: pandas is not installed.
    """
    try:
        import pandas
    except ImportError:
        raise InputError("to_pandas needs pandas: pip install pandas") from None
    levels = pandas.MultiIndex.from_arrays(list(index.values()), names=list(index))
    labels = levels if len(index) > 1 else levels.get_level_values(0)
    return pandas.DataFrame(dict(columns), index=labels, copy=True)
