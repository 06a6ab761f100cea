"""Ziv-Zakai-optimal pilot allocations: the bounds, the solvers and the table that holds their results."""

from typing import TYPE_CHECKING

from zzrange_common.lazy import lazy_exports

if TYPE_CHECKING:
    from zzrange_tablegen.bounds import crlb, zzb
    from zzrange_tablegen.design import solve_convex, solve_integer
    from zzrange_tablegen.table import read_table

__all__ = ["crlb", "read_table", "solve_convex", "solve_integer", "zzb"]
__getattr__ = lazy_exports(
    __name__,
    {
        "crlb": "bounds",
        "zzb": "bounds",
        "read_table": "table",
        "solve_convex": "design",
        "solve_integer": "design",
    },
)
