"""Stata's and SAS's missing values .a to .z. Each travels as a NaN with its letter in the bits."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

TAGS = tuple(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_")
_POINT = ord(".") << 8


def tagged(numbers: np.ndarray, letters: Mapping[int, str]) -> pa.Array:
    """`numbers` has a NaN for each missing value, and `letters` says which of them have a tag."""
    missing, places = np.isnan(numbers), list(letters)
    marks = np.array([_POINT + ord(letter) for letter in letters.values()], dtype=np.uint16)
    numbers.view(f"u{numbers.itemsize}")[places] |= marks
    missing[places] = False
    return pa.array(numbers, mask=missing)


def tags_in(values: pa.Array) -> pa.Array | None:
    """Each cell's tag as text, or null. None if no cell has one."""
    if not pa.types.is_floating(values.type):
        return None
    numbers = values.to_numpy(zero_copy_only=False)
    marks = numbers.view(f"u{numbers.itemsize}") & 0xFFFF
    has_tag = np.isnan(numbers) & (marks & 0xFF80 == _POINT)
    if not has_tag.any():
        return None
    texts = pa.array([f".{chr(code)}" for code in range(128)], pa.large_string())
    return texts.take(pa.array(marks & 0x7F, mask=~has_tag))
