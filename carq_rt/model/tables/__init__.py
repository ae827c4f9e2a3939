"""The built-in mode tables."""

from carq_rt.model.tables.hiperlan2 import HIPERLAN2

BUILT_IN_TABLES = {table.name: table for table in (HIPERLAN2,)}
