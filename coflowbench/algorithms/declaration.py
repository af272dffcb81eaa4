"""What an algorithm says about itself, beside its code. Built-in algorithms and users' own say it the same way."""

from __future__ import annotations

import hashlib
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from functools import partial
from os import PathLike
from typing import Any, TypeVar, overload

import numpy as np

from coflowbench.algorithms import parameters
from coflowbench.algorithms.parameters import Keywords
from coflowbench.algorithms.programs.command import SEED, Program
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.problem import Problem, option_text, unversioned
from coflowbench.core.usercode import BUILT_IN_MARK, UserCode, without_partials
from coflowbench.formats.schedules.completions import Reported

Function = TypeVar("Function", bound=Callable[..., Any])
Settings = dict[str, tuple[Any, ...]]
"""From options of a `Problem` to the values that they may have."""
# The attribute of a function in which the decorators keep what it declares.
DECLARATION = "_coflowbench_declaration"
WIDTH = "p"
"""In a guarantee such as "8p": the most flows of any coflow."""

# Efforts are relative shares of the time limit. What an algorithm leaves of its share goes to later stages.
QUICK = 1
"""One order and one pass of first fit."""
SOLVES = 2
"""It calls a solver, or searches for a matching."""
UNKNOWN = 3
"""The default: more than any built-in rounding gets, since the code may be plain Python."""

NOT_IN_FINGERPRINT = ("name", "is_named", "summary", "source", "swept", "code", "reported", "keywords")
"""The first five change no result. The code has a hash that covers reported times, and the keywords have a text."""
ONE_SWITCH: Settings = {"switches": (1,), "speeds": ((),)}


@dataclass(frozen=True)
class Formula:
    """A guarantee that depends on the number m of switches. `text` is how lists show it."""

    text: str
    times_m: int = 0
    constant: int = 0
    over_m: int = 0

    def at(self, problem: Problem) -> Fraction:
        return self.times_m * problem.switches + self.constant + Fraction(self.over_m, problem.switches)


Factor = float | str | Fraction | Formula | None
Guarantee = Fraction | Formula | None


@dataclass(frozen=True)
class Algorithm:
    """Its code is an outside program, or a function of an instance.

    A built-in function may take `lp`, `rng`, `solver`, `problem`, `schedules`, `fit`, `time_limit` and `report`.
    """

    name: str
    code: UserCode | Program
    summary: str = ""
    source: str = ""
    guarantees: tuple[Guarantee, Guarantee] = (None, None)  # without and with release times
    guarantee_times_width: bool = False  # the factors are multiplied by p, the most flows of any coflow
    needs_lp: bool = False
    randomised: bool = False
    calls_solver: bool = False  # so its cost may depend on which of several optimal solutions the solver returns
    bipartite_only: bool = False
    equal_releases_only: bool = False
    built_in: bool = False
    effort: int = UNKNOWN
    online: bool = False  # its function is a policy, which the simulation calls
    clairvoyant: bool = True
    supports: Settings = field(default_factory=dict, hash=False)
    guarantee_for: Settings = field(default_factory=dict, hash=False)
    reported: Reported | None = field(default=None, compare=False)  # completion times that stand in for a function
    is_named: bool = False  # by the user, as in two=mine.py:rule, which goes before the name that it declares
    keywords: Keywords = field(default_factory=dict, hash=False)  # with which its function is called
    swept: Keywords = field(default_factory=dict, hash=False)  # the values of an experiment's parameters that it uses

    def unsupported(self, problem: Problem) -> str:
        """Why it cannot be used for this problem, or nothing if it can."""
        lacking = [
            _settings_text(name, values)
            for name, values in self.supports.items()
            if not self._is_declared(problem, name, values)
        ]
        return f"needs {' and '.join(lacking)}" if lacking else ""

    def _is_declared(self, problem: Problem, option: str, values: tuple[Any, ...]) -> bool:
        """Users name an objective of their own by its function, without the hash of its code."""
        value = getattr(problem, option)
        return value in values or (option == "objective" and not self.built_in and unversioned(value) in values)

    def unfit_for(self, instance: Instance) -> str:
        """The same, for an instance."""
        if self.bipartite_only and not instance.bipartite:
            return "needs a bipartite graph"
        return "needs identical release times" if self.equal_releases_only and instance.has_releases else ""

    def guarantee(self, problem: Problem, instance: Instance) -> Fraction | None:
        # The factor is for the paper's problem, except in the options for which it declares other values.
        usual = {name: (default,) for name, default in vars(Problem()).items() if name not in self.guarantee_for}
        is_usual_otherwise = all(getattr(problem, name) in values for name, values in usual.items())
        is_declared = all(self._is_declared(problem, *setting) for setting in self.guarantee_for.items())
        # The truth value picks from the pair: the first factor without release times, and the second with them.
        factor = self.guarantees[instance.has_releases]
        if factor is None or not (is_usual_otherwise and is_declared):
            return None
        if isinstance(factor, Formula):
            return factor.at(problem)
        return factor * int(np.diff(instance.offsets).max(initial=1)) if self.guarantee_times_width else factor

    @property
    def fingerprint(self) -> str | None:
        """A hash of its code and of all that it declares. A built-in one needs none under its own name."""
        if self.built_in:
            return BUILT_IN_MARK + self.code.fingerprint if self.is_named else None
        declared = [getattr(self, each.name) for each in fields(self) if each.name not in NOT_IN_FINGERPRINT]
        return hashlib.sha256(repr([self.code.fingerprint, self.keywords_text, declared]).encode()).hexdigest()

    @property
    def keywords_text(self) -> str:
        return parameters.keywords_text(self.keywords)

    def function(self) -> Callable[..., Any]:
        """Load it, with its keywords."""
        assert isinstance(self.code, UserCode)
        return partial(self.code.load(), **self.keywords) if self.keywords else self.code.load()

    @property
    def owner(self) -> str:
        """Of the worker that runs it. Each user's function has its own, and all programs are started from one."""
        if isinstance(self.code, Program):
            return "programs"
        return "" if self.built_in else self.code.fingerprint

    @property
    def against_lp(self) -> bool:
        """Whether the guarantee holds against the time-indexed LP, and not just against the optimum."""
        return self.built_in and self.needs_lp

    def as_declared_by(self, function: Callable[..., Any]) -> Algorithm:
        """Add what the function's decorator, parameters and docstring say."""
        inner = without_partials(function)
        asks_for = inspect.signature(inner).parameters
        implied: dict[str, Any] = {
            "summary": (inspect.getdoc(inner) or "").partition("\n")[0],
            "needs_lp": "lp" in asks_for,
            "randomised": "rng" in asks_for,
            "calls_solver": self.built_in and (self.calls_solver or "solver" in asks_for),
        }
        # What is declared overrides what is implied, and a name given by the user overrides both.
        given = {"name": self.name} if self.is_named else {}
        return replace(self, **(implied | _declaration_of(function) | given))

    def described(self) -> Algorithm:
        """Load a plug-in, and add what it declares and asks for. Its name may stand for a `program`."""
        assert isinstance(self.code, UserCode)
        if isinstance(found := self.code.find(), Algorithm):
            return self._standing_for(found)
        function = self.code.load()
        declared = self.as_declared_by(function)
        parameters.require_taken(self.code.function, function, self.keywords, online=declared.online)
        return replace(declared, code=self.code.with_source())

    def _standing_for(self, program: Algorithm) -> Algorithm:
        """The keywords fill the placeholders of the program's command."""
        assert isinstance(program.code, Program)
        parameters.require_known(self.name, self.keywords, program.code.parameters)
        name = self.name if self.is_named else program.name or self.name
        code = program.code.with_values(self.keywords)
        return replace(program, name=name, code=code, keywords=self.keywords, swept=self.swept)


def _declaration_of(function: Callable[..., Any]) -> dict[str, Any]:
    """A `functools.partial` has that of its function. A decorator on the partial itself goes before that."""
    inherited = _declaration_of(function.func) if isinstance(function, partial) else {}
    return inherited | getattr(function, DECLARATION, {})


def require_name(name: object) -> None:
    if not (isinstance(name, str) and re.fullmatch(r"\w[\w.+-]{0,59}", name)):
        raise InputError(f"an algorithm's name is up to 60 letters, digits and the signs _ . + -, not {name!r}")


@overload
def algorithm(function: Function, /) -> Function: ...
@overload
def algorithm(
    *,
    name: str | None = None,
    summary: str | None = None,
    source: str | None = None,
    guarantee: Factor = None,
    guarantee_with_releases: Factor = None,
    bipartite_only: bool = False,
    equal_releases_only: bool = False,
    effort: int = UNKNOWN,
    supports: Mapping[str, Any] | None = None,
    guarantee_for: Mapping[str, Any] | None = None,
) -> Callable[[Function], Function]: ...
def algorithm(
    function: Any = None,
    /,
    *,
    name: str | None = None,
    summary: str | None = None,
    source: str | None = None,
    guarantee: Factor = None,
    guarantee_with_releases: Factor = None,
    bipartite_only: bool = False,
    equal_releases_only: bool = False,
    effort: int = UNKNOWN,
    supports: Mapping[str, Any] | None = None,
    guarantee_for: Mapping[str, Any] | None = None,
) -> Any:
    """Declare what an algorithm is called, promises and needs. The decorator and all its arguments are optional.

    An algorithm is a function of an `Instance`. It returns an order of the coflows or of their ids, a `Schedule`, or a
    list of a schedule's rows. It may also yield ever better answers. If it has a parameter of one of these names, it
    gets more: `lp` is the LP's solution as `LpTimes`, `rng` a seeded NumPy generator, and `seconds` the time that it
    may take.

    Args:
        function: The function, when the decorator is used without arguments.
        name: The name of its column and its files, in place of the function's name.
        summary: A line on its method, for lists of algorithms.
        source: The paper that it comes from, for the same lists.
        guarantee: Its cost is at most this many times the optimum. That is checked on every instance, and with repeats
            against the mean. A factor such as "8p" is 8 times the most flows of any coflow.
        guarantee_with_releases: The factor for instances whose release times differ.
        bipartite_only: Skip it on general graphs.
        equal_releases_only: Skip it where release times differ.
        effort: For a built-in one, its relative share of the time limit. Your own have a limit to themselves.
        supports: The problems that it solves, by the values of the keywords of `gap`, as in `{"objective":
            ["completion", "cct"]}`. It is refused for others, and "all" leaves it out.
        guarantee_for: The problems for which its guarantee holds, in the same form. A keyword that is left out must
            have its default.
    """
    if function is not None and not callable(function):
        raise InputError(f"give the decorator's arguments by name, as in name= or guarantee=, not as {function!r}")
    if name is not None:
        require_name(name)
    if not isinstance(effort, int) or effort < 1:
        raise InputError(f"an effort is a whole number of at least 1, not {effort!r}")
    plain = _factor(guarantee)
    # With release times the plain factor holds too, unless another is given or such instances are skipped.
    released = None if equal_releases_only else _factor(guarantee_with_releases) or plain
    texts = {"name": name, "summary": summary, "source": source}
    declared = {key: str(text) for key, text in texts.items() if text is not None} | {
        "guarantees": (plain, released),
        "guarantee_times_width": _times_width(guarantee, guarantee_with_releases),
        "bipartite_only": bipartite_only,
        "equal_releases_only": equal_releases_only,
        "effort": effort,
        "supports": _settings(supports),
        "guarantee_for": _settings(guarantee_for),
    }

    def declare(function: Function) -> Function:
        setattr(function, DECLARATION, declared)
        return function

    return declare if function is None else declare(function)


@overload
def online(function: Function, /) -> Function: ...
@overload
def online(
    *, clairvoyant: bool = True, rates_only: bool = False, **declared: Any
) -> Callable[[Function], Function]: ...
def online(function: Any = None, /, *, clairvoyant: bool = True, rates_only: bool = False, **declared: Any) -> Any:
    """Declare an online policy, which sees only the coflows that have arrived.

    A policy is a function of the time and of a list of `LiveCoflow`, in order of arrival. It is called at each arrival
    and each completion of a coflow, and returns an order of the coflows or of their ids. With rates, it may instead
    return a mapping from their flows to rates, and is then also called whenever a flow ends. What it leaves out waits.

    If it has a parameter of one of these names, it gets more: `wake` is a `Wake`, with which it asks for a further
    call, `state` a dictionary that lasts for one run, and `rng` a seeded NumPy generator.

    Args:
        function: The function, when the decorator is used without arguments.
        clairvoyant: Whether it may see the sizes of the flows.
        rates_only: It returns rates, and so needs `rates=True`.
        **declared: The keywords of `algorithm`.
    """
    if function is not None and not callable(function):
        raise InputError(f"give the decorator's arguments by name, as in clairvoyant=False, not as {function!r}")
    if rates_only:
        declared["supports"] = {**(declared.get("supports") or {}), "rates": True}
    # The simulation has one switch, whatever else the policy declares.
    declared["supports"] = _settings(declared.get("supports")) | ONE_SWITCH
    as_algorithm = algorithm(**declared)

    def declare(function: Function) -> Function:
        known = {"online": True, "clairvoyant": bool(clairvoyant)}
        setattr(function, DECLARATION, getattr(as_algorithm(function), DECLARATION) | known)
        return function

    return declare if function is None else declare(function)


def program(command: str | Iterable[str | PathLike[str]], name: str | None = None, **declared: Any) -> Algorithm:
    """Make an algorithm of an outside program, as in `program("./mine {instance}", name="mine")`.

    Args:
        command: The command, which is split into words as a shell would split it, or a list of words. It runs without a
            shell. `{instance}` or `{instance:FORMAT}` becomes the instance's path, `{out}` the path for the answer,
            `{seed}` the seed, and `{seconds}` the time that it may take.
        name: The name of its column. By default, it is named after the program or its script.
        **declared: The keywords of `algorithm`.

    Returns:
        An algorithm, which goes wherever the name of one does.
    """
    return declared_program(Program.parse(command), name, **declared)


def declared_program(code: Program, name: str | None, **declared: Any) -> Algorithm:
    # Decorate an empty function, so that a program's keywords are checked and read just as a function's are.
    declaration = getattr(algorithm(name=name, **declared)(lambda: None), DECLARATION)
    return replace(Algorithm("", code, randomised=code.takes(SEED)), **declaration)


def _settings_text(name: str, values: tuple[Any, ...]) -> str:
    """An option's values for a message. Three or more consecutive integers are shown as a range."""
    if len(values) > 2 and isinstance(values[0], int) and values == tuple(range(values[0], values[-1] + 1)):
        return f"{option_text(name, values[0])} to {values[-1]}"
    return " or ".join(option_text(name, value) for value in values)


def _settings(given: Mapping[str, Any] | None) -> Settings:
    """Check the options' names, and give each a tuple of values. A single value becomes a tuple of one."""
    known, settings = vars(Problem()), {}
    if not isinstance(given, Mapping | None):
        raise InputError(f'problems are given by their options, as in {{"rates": True}}, not as {given!r:.40}')
    for name, values in (given or {}).items():
        if name not in known:
            raise InputError(f"a problem has the options {', '.join(known)}, and not {name!r}")
        if isinstance(values, set):
            values = sorted(values, key=lambda value: (len(str(value)), str(value)))  # the same in every process
        settings[name] = tuple(values) if isinstance(values, list | tuple | range) else (values,)
    return settings


def _times_width(*factors: Factor) -> bool:
    """Whether the guarantees are multiples of p, as "8p" is."""
    with_p = {str(factor).endswith(WIDTH) for factor in factors if factor is not None}
    if len(with_p) > 1:
        raise InputError(f"either both guarantees are multiples of {WIDTH}, or neither is")
    return True in with_p


def _factor(value: Factor) -> Guarantee:
    """A guarantee as an exact number, without its p. A float is read as it is written, so 4.36 is 109/25."""
    if value is None or isinstance(value, Formula):
        return value
    try:
        if (factor := Fraction(str(value).removesuffix(WIDTH))) >= 1:
            return factor
    except (ValueError, ZeroDivisionError):
        pass
    raise InputError(f"a guarantee is a number of at least 1, not {value!r}")
