"""Rounding lengths up, so that data of about one length share one compiled program."""

import collections
from collections.abc import Hashable

_SHORTEST, _MOST_WASTE, _KINDS_KEPT = 128, 4, 256
_USED: collections.OrderedDict[Hashable, frozenset[int]] = collections.OrderedDict()


def bucket(length: int, kind: Hashable) -> int:
    """A power of two that holds `length`: if possible, one that this kind of call has used."""
    used = _USED.get(kind, frozenset())
    least = max(_SHORTEST, 1 << (length - 1).bit_length())
    size = min((size for size in used if least <= size <= _MOST_WASTE * length), default=least)
    _USED[kind] = used | {size}
    if len(_USED) > _KINDS_KEPT:
        _USED.popitem(last=False)
    return size
