"""The estimators' params as flags in kebab case."""

from argparse import SUPPRESS, ArgumentParser, Namespace, _ActionsContainer
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from ldaspark.cli.flag_values import param_value
from ldaspark.cli.flags import add_switch
from ldaspark.errors import InputError, flag_of
from ldaspark.ml import param_types
from ldaspark.ml.access import declared_params
from ldaspark.ml.methods import ESTIMATORS
from ldaspark.ml.segmented import SegmentedDiscriminantAnalysisModel
from ldaspark.ml.typed_params import TypedParams

# The jobs have flags of their own for these, which also take positions and forgive case.
_COLUMN_PARAMS = {
    "featuresCol",
    "featuresCols",
    "categoricalCols",
    "dateCols",
    "excludeCols",
    "labelCol",
    "weightCol",
}
PARAMS = {
    name: param
    for estimator in ESTIMATORS.values()
    for name, param in declared_params(estimator).items()
    if name not in _COLUMN_PARAMS
}


def add_params(parser: ArgumentParser, names: Iterable[str]) -> None:
    """In one group. A param that is not given is absent from the parsed arguments."""
    group = parser.add_argument_group("params")
    for name in names:
        _add_param(group, name, _help_for(name, list(ESTIMATORS), name_owners=True))


def add_params_by_method(parser: ArgumentParser, methods: Sequence[str]) -> None:
    """All the params of these methods: first those that they share, then each one's own."""
    every = "params of every method"
    several = "params of several methods"
    titles = [every, several, *(f"params of --method {method}" for method in methods)]
    groups = {title: parser.add_argument_group(title) for title in titles}
    for name in PARAMS:
        owners = _owners(name, methods)
        if len(owners) == len(methods):
            title = every
        elif len(owners) > 1:
            title = several
        elif owners:
            title = f"params of --method {owners[0]}"
        else:
            continue
        _add_param(groups[title], name, _help_for(name, methods, name_owners=title == several))


def given_params(args: Namespace, target: type[TypedParams]) -> dict[str, Any]:
    """Those that the flags give, which must be params of this estimator or model."""
    given = {name: getattr(args, name) for name in PARAMS if hasattr(args, name)}
    # A model's priors can be set, but are not declared.
    known = {*declared_params(target), "priors"}
    if "priors" in given and target is SegmentedDiscriminantAnalysisModel:
        raise InputError("Each segment has priors of its own.", "Give --priors to the fit.")
    for name in given:
        if name not in known:
            owners = ", ".join(_owners(name, ESTIMATORS))
            raise InputError(
                f"{flag_of(name)} is for the method {owners}, not for {target.__name__}."
            )
    return given


def _add_param(group: _ActionsContainer, name: str, help: str) -> None:
    param_type = PARAMS[name].type
    if param_type.convert is param_types.flag:
        add_switch(group, flag_of(name), help, dest=name, default=SUPPRESS)
        return
    group.add_argument(
        flag_of(name),
        dest=name,
        default=SUPPRESS,
        type=partial(param_value, param_type),
        metavar=param_type.metavar,
        help=help,
    )


def _owners(param: str, methods: Iterable[str]) -> list[str]:
    return [method for method in methods if param in declared_params(ESTIMATORS[method])]


def _help_for(param: str, methods: Sequence[str], name_owners: bool) -> str:
    """Two methods may mean different things by one name, and then each meaning is given."""
    owners_by_doc: dict[str, list[str]] = {}
    for method in _owners(param, methods):
        owners_by_doc.setdefault(declared_params(ESTIMATORS[method])[param].doc, []).append(method)
    meanings = []
    for doc, owners in owners_by_doc.items():
        is_for_some = name_owners and len(owners) < len(methods)
        meanings.append(f"{doc} [{', '.join(owners)}]" if is_for_some else doc)
    return "; ".join(meanings)
