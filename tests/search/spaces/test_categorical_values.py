import threading

import pytest
from sklearn.linear_model import Lasso, Ridge

from vbport.errors import OptionError
from vbport.search import StorageError, TuneSearch, tune
from vbport.search.spaces.space import SearchSpace


class Rule:
    def __init__(self, lag):
        self.lag = lag


def test_a_black_box_may_change_a_choice():
    space = {"w": [{"lag": 1}, {"lag": 2}], "x": (0.0, 1.0)}
    result = tune(lambda params: params["w"].pop("lag") * params["x"], space, n_evaluations=12)
    assert (result.trials["state"] == "complete").all()
    assert space["w"] == [{"lag": 1}, {"lag": 2}]


def test_a_stored_search_may_set_up_the_chosen_estimator(tmp_path):
    space = {"model": [Ridge(), Lasso()], "alpha": (0.01, 1.0)}

    def black_box(params):
        return params["model"].set_params(alpha=params["alpha"]).alpha

    for count in (4, 8):
        result = tune(black_box, space, n_evaluations=count, storage=tmp_path / "study.db")
    assert result.trials["value"].equals(result.trials["alpha"]) and space["model"][0].alpha == 1


def test_ask_hands_out_a_copy():
    search = TuneSearch({"w": [{"lag": 1}]})
    search.ask().x["w"].clear()
    search.pending[0].x["w"].clear()
    assert search.pending[0].x == {"w": {"lag": 1}}


def test_markers_and_what_cannot_be_copied_are_passed_as_they_are():
    options = [object(), object(), threading.Lock()]
    result = tune(lambda params: options.index(params["k"]), {"k": options}, n_evaluations=3)
    assert result.best_params["k"] is options[2]


@pytest.mark.parametrize(
    ("make", "value"),
    [
        (lambda: [Rule(1), Rule(2)], lambda rule: rule.lag),
        (lambda: [Rule([1]), Rule([2])], lambda rule: rule.lag[0]),
        (lambda: [{"rule": Rule(1)}, {"rule": Rule(2)}], lambda held: held["rule"].lag),
        (lambda: [lambda: 1, lambda: 2], lambda function: function()),
    ],
)
def test_objects_with_no_name_of_their_own_resume(make, value, tmp_path):
    first, second, path = make(), make(), tmp_path / "study.db"
    tune(lambda params: value(params["k"]), {"k": first}, n_evaluations=2, storage=path)
    result = tune(pytest.fail, {"k": second}, n_evaluations=2, storage=path)
    assert result.best_value == 2 and result.best_params["k"] is second[1]


def test_objects_with_other_attributes_are_another_space(tmp_path):
    TuneSearch({"k": [Rule(1), Rule(2)]}, storage=tmp_path / "study.db")
    with pytest.raises(StorageError, match=r"Rule\(lag=3\)"):
        TuneSearch({"k": [Rule(1), Rule(3)]}, storage=tmp_path / "study.db")


@pytest.mark.parametrize("options", [[1, 1], [len, len], [Rule(1)] * 2, [{"lag": 1}, {"lag": 1}]])
def test_true_repeats_are_refused(options):
    with pytest.raises(OptionError, match="repeat"):
        SearchSpace({"k": options})
