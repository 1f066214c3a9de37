"""Steps that happen whole or not at all, even under Ctrl-C."""

import functools
from collections.abc import Callable
from operator import attrgetter
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


def all_or_nothing(inner: str | None = None) -> Callable[[Method], Method]:
    """A decorator that puts back an object's attributes if its method raises.

    That is enough for a method that replaces what they hold, and changes nothing in place. It puts
    back those of the attribute `inner` too.
    """
    find = attrgetter(inner) if inner else None

    def decorate(method: Method) -> Method:
        @functools.wraps(method)
        def guarded(self: Any, *args: Any, **keywords: Any) -> Any:
            before, within = self.__dict__.copy(), find and find(self).__dict__.copy()
            try:
                return method(self, *args, **keywords)
            except BaseException:
                self.__dict__ = before
                if find:
                    find(self).__dict__ = within
                raise

        return cast(Method, guarded)

    return decorate
