"""Numbers and lists on a command line."""

import math

from zzrange_common.errors import InputError
from zzrange_common.text import nearest


def parse_number(flag: str, text: str, example: str) -> float:
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{flag} has {text!r:.40}, which is not a number; write it as in {example}")
    return value


def parse_steps(flag: str, text: str, most: int) -> list[float]:
    """`start:stop:step` with the stop included, or a comma list."""
    values = [parse_number(flag, part, "0:10:2 or 0,3,6") for part in text.split(":" if ":" in text else ",")]
    if ":" in text:
        if len(values) != 3 or values[2] == 0:
            raise InputError(f"{flag} is {text}; give start:stop:step with a step other than 0, as in 0:10:2")
        start, stop, step = values
        steps = (stop - start) / step + 1e-9
        if steps < 0:
            raise InputError(f"{flag} {text} is an empty range; swap its start and stop")
        values = [start + step * index for index in range(int(min(steps, most)) + 1)]
    if len(values) > most:
        raise InputError(f"{flag} {text:.40} has more than the limit of {most} values; take a larger step")
    return [round(value, 9) + 0.0 for value in values]


def parse_words(flag: str, text: str, known: tuple[str, ...]) -> list[str]:
    """A comma list of `known` words."""
    words = [word.strip() for word in text.split(",")]
    for word in words:
        if word not in known:
            guess = nearest(word, known)
            advice = f"did you mean {guess}?" if guess else f"choose from {', '.join(known)}"
            raise InputError(f"{flag} has {word!r}; {advice}")
    return words
