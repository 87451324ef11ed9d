"""How a census was read, so that newer data can be read the same way. It holds headers and options, and no cell."""

import re
from dataclasses import dataclass, field

_COMPARISONS = {"=": "is", "!=": "is not", "<": "is under", "<=": "is at most", ">": "is over", ">=": "is at least"}


@dataclass(frozen=True)
class Recipe:
    """`used` has every column that was read, by role. `chosen` has those that a header alone would not give."""

    used: dict[str, str] = field(default_factory=dict)
    chosen: dict[str, str] = field(default_factory=dict)
    where: dict[str, list[str]] = field(default_factory=dict)
    date_order: str | None = None
    hours_per_stay_unit: float | None = None
    encoding: str | None = None
    sheets: list[str | int] = field(default_factory=list)
    admitted: list[str] = field(default_factory=list)

    @property
    def selection(self) -> str:
        """The rows that `--where` kept, in words. Empty if it kept all."""
        parts = []
        for key, values in self.where.items():
            found = re.fullmatch(r"(.*) \((!=|[<>]=?)\)", key)
            header, comparison = found.groups() if found else (key, "=")
            named = (value.strip() or "empty" for value in values)
            joint = " or " if comparison in ("=", "!=") else f" and {_COMPARISONS[comparison]} "
            parts.append(f"{header} {_COMPARISONS[comparison]} {joint.join(named)}")
        return ", and ".join(parts)

    @property
    def columns_text(self) -> str:
        events = {role.partition("_")[0] for role in self.used}
        kind = "a census table" if "occupancy" in events else "a visit log" if events & {"departure", "stay"} else None
        roles = ", ".join(f"'{header}' as {role}" for role, header in self.used.items())
        return f"Read as {kind or 'an event log'}, with {roles}. To choose others, give --column."
