"""Building the strategy that a trial backtests, from a template and the trial's parameters."""

import contextlib
import copy
import dataclasses
import functools
import inspect
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from vbport.data.dated_tables import DatedTable, TableKey
from vbport.data.labels import is_table
from vbport.errors import OptionError, VbportError
from vbport.estimators.dated_options import TABLE_OPTIONS
from vbport.search.spaces.categorical_values import copy_choice
from vbport.support.options import list_names, suggest
from vbport.support.warning import collect_warnings

BACKTEST_PARAMETERS = ("window", "rebalance")


class StrategyFactory:
    """A factory that builds a strategy from a template, for any values of the parameters `names`.

    `template` is an estimator, a function of past returns and the parameters, or a function or class of
    the parameters alone that gives a strategy. `for_backtest` lists the names that go to the backtest.
    """

    def __init__(self, template: Any, names: Collection[str]) -> None:
        self.template = template
        self.is_estimator = hasattr(template, "fit") and not isinstance(template, type)
        if not self.is_estimator and not callable(template):
            raise OptionError(
                f"`strategy` is {template!r:.80}. Give an estimator, a function of past returns and the "
                "parameters, or a function of the parameters that gives a strategy."
            )
        self._paths = _option_paths(template) if self.is_estimator else _argument_paths(template, names)
        self._delegated = _delegated_paths(template, self._paths) if self.is_estimator else {}
        self._paths |= self._delegated
        self.for_backtest = [
            name for name in names if name in BACKTEST_PARAMETERS and name not in self._paths
        ]
        for name in names:
            if name not in self._paths and name not in self.for_backtest:
                known = [*(path for path in self._paths if "__" not in path), *BACKTEST_PARAMETERS]
                raise OptionError(
                    f"the strategy has no parameter {name!r}.{suggest(name, known)} "
                    f"Use one of {list_names(dict.fromkeys(known), 30)}.{_missing_component_hint(template)}"
                )

    def make(self, params: Mapping[str, Any]) -> Any:
        """Return a new, unfitted strategy with these parameters."""
        settings = {
            name: copy_choice(value) for name, value in params.items() if name not in self.for_backtest
        }
        if self.is_estimator:
            strategy = copy.deepcopy(self.template)
            # A component is put in place before its own options are set.
            for name in sorted(settings, key=lambda name: len(self._paths[name])):
                path = self._paths[name]
                if name in self._delegated:
                    strategy.set_params(**{"__".join(path): settings[name]})
                else:
                    strategy = _with_option(strategy, path, settings[name])
            return strategy
        try:
            inspect.signature(self.template).bind(**settings)
        except TypeError:  # It still lacks the past returns.
            return functools.partial(self.template, **settings)
        return self.template(**settings)

    def describe(self) -> str:
        """Describe the template in text that is the same in every process, for a study's fingerprint."""
        return _describe(self.template)


def _missing_component_hint(template: Any) -> str:
    """Return advice for an estimator whose model or objective is None, which leaves it no options."""
    absent = [name for name in ("model", "objective") if getattr(template, name, False) is None]
    return f" To tune an option of its {' or '.join(absent)}, give the strategy that part." if absent else ""


def _direct_options(component: Any) -> dict[str, Any]:
    """Return the options of an estimator, pipeline or dataclass by name, without nested ones."""
    if isinstance(component, type):
        return {}
    if hasattr(component, "get_params"):
        return {**component.get_params(deep=False), **getattr(component, "named_steps", {})}
    if dataclasses.is_dataclass(component):
        return {
            field.name: getattr(component, field.name)
            for field in dataclasses.fields(component)
            if field.init
        }
    if hasattr(component, "fit"):
        return {name: value for name, value in vars(component).items() if "_" not in (name[0], name[-1])}
    return {}


def _nested_paths(component: Any) -> Iterator[tuple[str, ...]]:
    """Yield the path of attribute names to each option of `component`, at every depth."""
    for name, value in _direct_options(component).items():
        yield (name,)
        yield from ((name, *path) for path in _nested_paths(value))


def _option_paths(estimator: Any) -> dict[str, tuple[str, ...]]:
    """Map each option's name to its path: as `model__half_life`, and as `half_life` if that is unique."""
    paths = list(_nested_paths(estimator))
    endings = [path[-1] for path in paths]
    short = {path[-1]: path for path in paths if endings.count(path[-1]) == 1}
    return short | {"__".join(path): path for path in paths}


def _delegated_paths(estimator: Any, known: Mapping[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    """Map the names of options that only the estimator's own `set_params` can reach to their paths.

    An example is `constraints__upper` where `constraints` is None. The `known` names keep their meanings.
    """
    if not hasattr(estimator, "get_params"):
        return {}
    paths = [tuple(key.split("__")) for key in estimator.get_params(deep=True) if key not in known]
    endings = [path[-1] for path in {*known.values(), *paths}]
    short = {path[-1]: path for path in paths if endings.count(path[-1]) == 1}
    return short | {"__".join(path): path for path in paths}


def _argument_paths(function: Any, names: Collection[str]) -> dict[str, tuple[str, ...]]:
    """Map each keyword that `function` accepts to a path of that one name."""
    arguments = inspect.signature(function).parameters.values()
    accepted = [
        argument.name
        for argument in arguments
        if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
    ]
    if any(argument.kind is argument.VAR_KEYWORD for argument in arguments):
        accepted += names
    return {name: (name,) for name in accepted}


def _with_option(component: Any, path: tuple[str, ...], value: Any) -> Any:
    """Return `component` with the option at `path` set: in place, or in a copy of a dataclass."""
    name = path[0]
    if len(path) > 1:
        value = _with_option(_direct_options(component)[name], path[1:], value)
    if hasattr(component, "set_params"):
        component.set_params(**{name: value})
    elif dataclasses.is_dataclass(component) and not isinstance(component, type):
        return dataclasses.replace(component, **{name: value})
    else:
        setattr(component, name, value)
    return component


def _describe_option(name: str, value: Any) -> str:
    """Return `_describe` of an option. The repr of a dated table leaves cells out, so its digest is used."""
    if name in TABLE_OPTIONS and is_table(value):
        with contextlib.suppress(VbportError), collect_warnings():  # The trials report a flaw.
            return repr(DatedTable.read(TableKey(name), value))
    return _describe(value)


def _describe(component: Any) -> str:
    """Return a stable description of `component`. Stored fingerprints hash it, so it must not change."""
    if isinstance(component, functools.partial):
        return _describe(component.func) + _describe(component.keywords)
    options = component if isinstance(component, dict) else _direct_options(component)
    if options:
        # Defaults are left out, so that an option added in a later release changes nothing.
        defaults = {} if component is options else inspect.signature(type(component)).parameters
        texts = {name: _describe_option(name, value) for name, value in sorted(options.items())}
        listed = (
            f"{name}={text}"
            for name, text in texts.items()
            if name not in defaults or text != repr(defaults[name].default)
        )
        return f"{type(component).__name__}({', '.join(listed)})"
    text = getattr(component, "__qualname__", None) or repr(component)
    return type(component).__name__ if " at 0x" in text else text
