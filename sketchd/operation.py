"""A plan as a method: one that blocks on a `Client`, and a coroutine on an `AsyncClient`."""

from collections.abc import Callable, Coroutine
from functools import wraps
from inspect import signature
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, get_args, overload

from sketchd.exchange import Plan

P = ParamSpec("P")
T = TypeVar("T")


class Blocking:
    """A client whose operations return their answers."""


class Awaiting:
    """A client whose operations are awaited."""


class Operation(Generic[P, T]):
    def __init__(self, plan: Callable[Concatenate[Any, P], Plan[T]]) -> None:
        @wraps(plan)
        def blocking(client: Any, /, *args: P.args, **kwargs: P.kwargs) -> Any:
            return client._run(plan(client, *args, **kwargs))

        @wraps(plan)
        async def awaited(client: Any, /, *args: P.args, **kwargs: P.kwargs) -> Any:
            return await client._run(plan(client, *args, **kwargs))

        # So that `help` shows the answer's type, and not the plan's.
        declared = signature(plan)
        shown = declared.replace(return_annotation=get_args(declared.return_annotation)[-1])
        self._methods: dict[bool, Any] = {False: blocking, True: awaited}
        for method in self._methods.values():
            method.__signature__ = shown

    @overload
    def __get__(self, client: Blocking, owner: Any) -> Callable[P, T]: ...
    @overload
    def __get__(self, client: Awaiting, owner: Any) -> Callable[P, Coroutine[Any, Any, T]]: ...
    @overload
    def __get__(self, client: None, owner: Any) -> Callable[..., Any]: ...
    def __get__(self, client: Any, owner: Any) -> Any:
        return self._methods[issubclass(owner, Awaiting)].__get__(client, owner)
