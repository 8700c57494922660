"""Files and named data sets to arrays.

A file goes through three folders: `formats`, then `layout`, then `meaning`. `reading` joins the first two,
and `load` adds the third and the cache.
"""

from npag.data.dataset import Dataset
from npag.data.load import load_labelled, load_returns
from npag.data.named import LABELLED_SETS, RETURN_SETS
from npag.data.options import DataOptions

__all__ = ["LABELLED_SETS", "RETURN_SETS", "DataOptions", "Dataset", "load_labelled", "load_returns"]
