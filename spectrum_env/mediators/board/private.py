"""A value of every user, which can be computed with but not looked at.

Its first axis is the users. Whatever is allowed here makes row i of its result from row i of its
private arguments and from public ones, so no user's value ever reaches another's.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from spectrum_env.mediators.interface.protocol import MediatorError
from spectrum_env.support import checks

_PUBLISH = "to sum over users, write board.publish(values, weight=..., share=...)"
_STAY = f"return it as the suggestion, or keep it in users.memory; {_PUBLISH}"
#: NumPy's functions that work on each entry by itself.
_ENTRYWISE = (np.where, np.clip, np.round, np.around, np.nan_to_num, np.isclose, np.copy)
_ENTRYWISE += (np.zeros_like, np.ones_like, np.full_like)  # type: ignore[assignment]
#: Those that work along an axis, with that argument's place and its default.
_ALONG: dict[Any, tuple[int, int | None]] = {
    **dict.fromkeys((np.sum, np.mean, np.prod, np.std, np.var, np.median, np.ptp), (1, None)),
    **dict.fromkeys((np.max, np.min, np.amax, np.amin, np.argmax, np.argmin), (1, None)),
    **dict.fromkeys((np.any, np.all, np.count_nonzero, np.cumsum, np.cumprod), (1, None)),
    **dict.fromkeys((np.flip, np.squeeze, np.average, np.nansum, np.nanmean), (1, None)),
    **dict.fromkeys((np.sort, np.argsort), (1, -1)),
    **dict.fromkeys((np.linalg.norm, np.roll), (2, None)),
    **dict.fromkeys((np.diff, np.take_along_axis), (2, -1)),
}


def refuse(what: str, instead: str) -> NoReturn:
    """Raise the error for a way out that is not the board."""
    raise MediatorError(f"{what} would let users' values out around the board; {instead}")


class Private(NDArrayOperatorsMixin):
    """An array with a row for each user of one cell in one period, its `scope`.

    A number for each user combines with a vector for each, or with a public one, with no
    `[:, None]`. Its array is never written. If each row is known to be a `distribution` or 0, that
    holds the distributions, and whether each counts.
    """

    __slots__ = ("_data", "_distribution", "_scope")

    def __init__(self, data: Any, scope: "Scope", distribution: Any = None) -> None:
        if type(data) is np.ndarray:
            data = checks.read_only(data)
        self._data, self._scope, self._distribution = data, scope, distribution

    @property
    def shape(self) -> tuple[int, ...]:
        """Users first. It is public."""
        return self._data.shape

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return self._data.ndim

    def astype(self, kind: Any) -> "Private":
        """As NumPy's."""
        return self * 1.0 if kind is float else self._scope.wrap(self._data.astype(kind))

    def __len__(self) -> int:
        return self._scope.n

    def __repr__(self) -> str:
        return f"<a private value of shape {self.shape}>"

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        scope, (out, *_) = self._scope, keywords.pop("out", (None,))
        if out is not None and (type(out) is not Private or _):
            refuse("writing into a plain array", "write total = total + ..., not total += ...")
        if any(type(each) is Private for each in keywords.values()) or "where" in keywords:
            refuse(f"a keyword of np.{ufunc.__name__}", "use np.where(condition, this, that)")
        result: Any
        if method in ("reduce", "accumulate") and len(inputs) == 1:
            result = self._along(getattr(ufunc, method), keywords.get("axis", 0), (), keywords)
        elif ufunc is np.matmul and not keywords:
            result = _product(*inputs)
        elif method != "__call__" or ufunc.signature or ufunc.types[0].endswith("O"):
            refuse(f"np.{ufunc.__name__}.{method}", f"use element-wise functions; {_PUBLISH}")
        else:
            found = ufunc(*scope.aligned(inputs), **keywords)
            result = tuple(map(scope.wrap, found)) if ufunc.nout > 1 else scope.wrap(found)
            if ufunc is np.multiply and not keywords:
                result._distribution = _masked(*inputs) or _masked(*inputs[::-1])
        if out is None:
            return result
        out._data, out._distribution = scope.open(result), None
        return out

    def __array_function__(self, function: Any, kinds: Any, args: Any, keywords: Any) -> Any:
        scope, name = self._scope, f"np.{function.__name__}"
        if function in (np.shape, np.ndim):
            return getattr(self, function.__name__)
        if function is np.dot and not keywords:
            return _product(*args)
        copies = args[1] if function is np.nan_to_num and args[1:] else keywords.get("copy", True)
        if keywords.keys() & {"out", "shape"} or keywords.get("overwrite_input") or not copies:
            refuse(f"{name} in place", "use its result")
        if function in _ENTRYWISE and (
            len(args) == 3 if function is np.where else len(args) <= 2 + (function is np.clip)
        ):
            names = [name for name, value in keywords.items() if np.ndim(value)]
            given = scope.aligned([*args, *map(keywords.get, names)])
            keywords |= dict(zip(names, given[len(args) :], strict=True))
            return scope.wrap(function(*given[: len(args)], **keywords))
        if function in _ALONG and args and args[0] is self:
            place, default = _ALONG[function]
            axis = args[place] if len(args) > place else keywords.get("axis", default)
            if len(args) <= place + 1:
                return self._along(function, axis, args[1:], keywords)
        if function in (np.stack, np.concatenate) and all(type(e) is Private for e in args[0]):
            axis = args[1] if len(args) > 1 else keywords.get("axis", 0)
            if len(args) <= 2 and _beyond_users(axis, args[0][0].ndim + (function is np.stack)):
                return scope.wrap(function([*map(scope.open, args[0])], axis=axis))
        refuse(name, f"use element-wise functions, and reductions with axis=-1; {_PUBLISH}")

    def _along(
        self, function: Callable[..., Any], axis: Any, rest: Any, keywords: Any
    ) -> "Private":
        if not _beyond_users(axis, self.ndim):
            refuse(f"{function.__name__} over users", f"over channels it takes axis=-1; {_PUBLISH}")
        if function is np.take_along_axis:
            rest = self._scope.open(rest[0]), *rest[1:]
        return self._scope.wrap(function(self._data, *rest, **keywords))

    def __getitem__(self, index: Any) -> "Private":
        first, *rest = index if type(index) is tuple and index else (index,)
        whole = type(first) is slice and first == slice(None)
        whole |= first is Ellipsis and sum(each is not None for each in rest) < self.ndim
        simple = all(each is None or type(each) in (int, slice) for each in rest)
        if any(type(each) is Private for each in (first, *rest)):
            refuse("an index that is private", "use np.where, or np.take_along_axis with axis=-1")
        if not (whole and (simple or len(rest) == 1)) or (
            first is Ellipsis and np.ndim(rest[0] if len(rest) == 1 and not simple else 0) > 1
        ):
            refuse("picking users", f"keep them all, as in values[:, 0] or np.where; {_PUBLISH}")
        return self._scope.wrap(self._data[(first, *rest)])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        function: Any = getattr(np, name, None)
        if name == "sort" or not (function in _ALONG or function in (*_ENTRYWISE, np.dot)):
            refuse(f".{name}", _STAY)
        return lambda *args, **keywords: function(self, *args, **keywords)

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        refuse(
            "making a plain array",
            f"use NumPy's functions on it as it is, or users.respond for a softmax; {_PUBLISH}",
        )

    def __bool__(self) -> NoReturn:
        refuse("a branch", "write np.where(condition, this, that), or branch on what was published")

    def __float__(self) -> NoReturn:
        refuse("making a plain number", _STAY)

    def __iter__(self) -> NoReturn:
        refuse("going through users", f"work on all of them at once; {_PUBLISH}")

    def __setitem__(self, index: Any, value: Any) -> NoReturn:
        refuse("setting entries", "write values = np.where(condition, new, values)")

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        refuse("pickling", _STAY)

    def __copy__(self, *_: Any) -> "Private":
        return Private(self._data, self._scope, self._distribution)

    __int__ = __index__ = __complex__ = __float__
    __deepcopy__ = __copy__


class Scope:
    """The n users and k channels of one call. Values of different calls never meet."""

    def __init__(self, n: int, k: int) -> None:
        self.n, self.k = n, k

    def wrap(self, data: Any) -> Private:
        """A result, which must still have a row for each user."""
        if data.shape[:1] != (self.n,):
            raise MediatorError(f"a private value must have a row for each of {self.n} users")
        return Private(data, self)

    def open(self, value: Any) -> Any:
        """The array behind a private value of this scope; a public value as it is."""
        if type(value) is not Private:
            return value
        if value._scope is not self:
            refuse("a value kept from another cell or period", "keep it in users.memory")
        return value._data

    def aligned(self, values: Any) -> list[Any]:
        """Arrays that broadcast, with the users of every private one on the result's axis 0.

        What a public array means depends on its axes, never on their lengths. A vector is the same
        for all users. A matrix has users first, unless a private value has more axes.
        """
        shapes = [np.shape(each) for each in values if type(each) not in (Private, float, int)]
        ndim = max((each.ndim for each in values if type(each) is Private), default=1)
        ndim = max(ndim, 2 if any(shapes) else 1, *map(len, shapes))
        for shape in shapes:
            if len(shape) == ndim and shape[0] != 1 and shape[0] != self.n:
                raise MediatorError(
                    f"a public array of shape {shape} needs a row for each of {self.n} users. To "
                    "pair every user with all its rows, add an axis, as in values[:, None, :]"
                )
        return [
            self.open(each)[
                (slice(None), *[Ellipsis] * (each.ndim > 1), *[None] * (ndim - each.ndim))
            ]
            if type(each) is Private and each.ndim < ndim
            else self.open(each)
            for each in values
        ]


def _masked(values: Any, mask: Any) -> Any:
    """What is known of a distribution times one boolean for each user; None of anything else."""
    known = type(values) is type(mask) is Private and values._distribution and mask.ndim == 1
    if not (known and mask._data.dtype == bool):
        return None
    distributions, counted = values._distribution
    return distributions, mask._data if counted is True else counted & mask._data


def _beyond_users(axis: Any, ndim: int) -> bool:
    axes = axis if type(axis) is tuple else (axis,)
    return all(isinstance(each, int | np.integer) and each % ndim for each in axes)


def _product(first: Any, second: Any) -> Private:
    if (
        type(first) is not Private
        or type(second) is Private
        or first.ndim < 2
        or np.ndim(second) > 2
    ):
        refuse("a product over users", f"over channels, write (a * b).sum(axis=-1); {_PUBLISH}")
    return first._scope.wrap(first._data @ second)
