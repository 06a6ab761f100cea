"""Lists of numbers on a command line."""

import math

from zzrange_common.errors import InputError


def parse_steps(option: str, text: str, most: int) -> list[float]:
    """`start:stop:step` with the stop included, or a comma list. `option` names the flag in errors."""
    is_range = ":" in text
    try:
        numbers = [float(part) for part in text.replace("−", "-").split(":" if is_range else ",")]
    except ValueError:
        numbers = []
    if not numbers or not all(map(math.isfinite, numbers)) or (is_range and len(numbers) != 3):
        raise InputError(f"{option} {text!r}: write start:stop:step, as in 0:10:2, or a list, as in 0,3,6")
    count: float = len(numbers)
    if is_range:
        start, stop, step = numbers
        count = (stop - start) / step + 1 + 1e-9 if step else 0
        if count < 1:
            raise InputError(f"{option} {text} is empty; the step must lead from the start to the stop")
    if count >= most + 1:
        raise InputError(f"{option} {text} has more than {most} values, the limit; take longer steps")
    return [round(start + index * step, 9) for index in range(int(count))] if is_range else numbers
