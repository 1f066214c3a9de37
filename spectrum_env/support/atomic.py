"""Steps that happen whole or not at all, even under Ctrl-C."""

import functools
from collections.abc import Callable
from operator import attrgetter
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


def all_or_nothing(*inner: str) -> Callable[[Method], Method]:
    """If the method raises, put back the attributes of its object, and of the `inner` ones.

    That is enough for a method that replaces what they hold, and changes nothing in place.
    """
    getters = [*map(attrgetter, inner)]

    def decorate(method: Method) -> Method:
        @functools.wraps(method)
        def guarded(self: Any, *args: Any, **keywords: Any) -> Any:
            owners = [self, *[get(self) for get in getters]]
            before = [vars(owner).copy() for owner in owners]
            try:
                return method(self, *args, **keywords)
            except BaseException:
                for owner, attributes in zip(owners, before, strict=True):
                    owner.__dict__ = attributes
                raise

        return cast(Method, guarded)

    return decorate
