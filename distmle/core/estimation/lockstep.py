"""Advancing the problems of a batch together, until each has finished."""

from collections.abc import Callable
from typing import Any, TypeVar

from distmle.backends import operations
from distmle.backends.namespace import Array, namespace
from distmle.core.estimation.likelihood import Likelihoods

State = TypeVar("State", bound=tuple[Any, ...])
"""A named tuple of arrays, each per problem or per group. Its length tells which: every problem
has a group, so where the two lengths are equal, so are the two meanings."""


def in_lockstep(
    batch: Likelihoods,
    state: State,
    advance: Callable[[Likelihoods, State], tuple[State, Array]],
) -> State:
    """Repeat ``advance``, which also tells who is done; return each problem's last state.

    A problem that is done leaves the batch, and costs nothing more.
    """
    place = batch.place
    xp, whole, final = place.xp, batch, state
    at, groups_at = place.arange(len(batch)), place.arange(batch.n_groups)
    while True:
        state, done = advance(batch, state)
        going = xp.nonzero(~done)[0]
        if going.shape[0] == len(batch):
            continue
        final = overwritten(whole, final, at, groups_at, state)
        if going.shape[0] == 0:
            return final
        batch, state, groups = narrowed(batch, state, going)
        at, groups_at = xp.take(at, going), xp.take(groups_at, groups)


def narrowed(batch: Likelihoods, state: State, chosen: Array) -> tuple[Likelihoods, State, Array]:
    """Return the batch and the state of the chosen problems, and where their groups were."""
    part, groups = batch.take(chosen)
    if part is not batch:
        xp, n = batch.place.xp, len(batch)
        state = type(state)(*(xp.take(a, chosen if a.shape[0] == n else groups) for a in state))
    return part, state, groups


def overwritten(
    batch: Likelihoods, whole: State, at: Array, groups_at: Array, part: State
) -> State:
    """Return the batch's state with that of some problems replaced, given them and their groups."""
    if at.shape[0] == (n := len(batch)):
        return part
    fields = (
        operations.overwrite(old, at if old.shape[0] == n else groups_at, new)
        for old, new in zip(whole, part, strict=True)
    )
    return type(whole)(*fields)


def either(batch: Likelihoods, condition: Array, first: State, second: State) -> State:
    """Return each problem's state from ``first`` if the condition holds for it, else ``second``."""
    xp, by_group = batch.place.xp, batch.groups.repeat(condition)
    fields = (
        xp.where(condition if one.shape == condition.shape else by_group, one, other)
        for one, other in zip(first, second, strict=True)
    )
    return type(first)(*fields)


def everywhere(condition: Array) -> bool:
    """Tell whether it holds for all problems, as it mostly does: then ``either`` can be spared."""
    return bool(
        condition.all() if hasattr(condition, "all") else namespace(condition).all(condition)
    )
