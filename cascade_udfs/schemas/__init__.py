"""Each table, declared once. The writers, the tests and the column tables of docs/tables.md come from here."""

from cascade_udfs.schemas.cascades import CASCADES, REJECTS
from cascade_udfs.schemas.comparison import DIFFERENCES, GROUPS
from cascade_udfs.schemas.declaring import Column, Table
from cascade_udfs.schemas.growth import BY_SIZE, CALIBRATION, ESTIMATES, FITS, KS, LIKELIHOOD, MODELS, PARAMETERS, SWEEP
from cascade_udfs.schemas.stored import LAWS, REPLIES, THREADS
from cascade_udfs.schemas.summaries import CCDF, ENTROPY, MONTHLY, SCORES, SUMMARIES, SUMMARY, SURFACE

__all__ = [
    "BY_SIZE",
    "CALIBRATION",
    "CASCADES",
    "CCDF",
    "DIFFERENCES",
    "ENTROPY",
    "ESTIMATES",
    "FITS",
    "GROUPS",
    "KS",
    "LAWS",
    "LIKELIHOOD",
    "MODELS",
    "MONTHLY",
    "PARAMETERS",
    "PUBLIC",
    "REJECTS",
    "REPLIES",
    "SCORES",
    "SUMMARIES",
    "SUMMARY",
    "SURFACE",
    "SWEEP",
    "THREADS",
    "Column",
    "Table",
]

PUBLIC = (CASCADES, *SUMMARIES, KS, FITS, *ESTIMATES, CALIBRATION, SWEEP, REJECTS)
