"""The experiment layer: configs, tracking, sweeps and reports."""

from npag.lab.run.declared import declare_file
from npag.lab.tracking.upload import log_result

__all__ = ["declare_file", "log_result"]
