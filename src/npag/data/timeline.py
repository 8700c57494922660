"""When each row was observed."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Timeline:
    keys: np.ndarray  # they sort as the rows' times do
    written: np.ndarray | None = None  # to show in place of keys whose meaning is uncertain
    local: np.ndarray | None = None  # what the clocks showed, where the keys are in another time zone

    def __getitem__(self, rows: np.ndarray | slice) -> "Timeline":
        written, local = (None if own is None else own[rows] for own in (self.written, self.local))
        return Timeline(self.keys[rows], written, local)

    @property
    def is_calendar(self) -> bool:
        return self.keys.dtype.kind == "M"

    @property
    def clock(self) -> np.ndarray:
        return self.keys if self.local is None else self.local

    def show(self, row: int) -> str:
        if self.written is not None:
            return str(self.written[row])
        return show_moment(self.clock[row]) if self.is_calendar else f"{self.keys[row]:.15g}"


def show_moment(moment: np.datetime64) -> str:
    if moment.dtype == "datetime64[M]":
        return str(moment)
    return str(np.datetime_as_string(moment, unit="auto")).replace("T", " ")
