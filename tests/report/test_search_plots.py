import numpy as np
import pandas as pd

from vbport.report.search_plots import plot_convergence
from vbport.search import minimize_constrained, pareto_front, problems


def test_the_progress_plot_draws_every_trial_and_the_best_so_far():
    problem = problems.wavy_objective, problems.wavy_constraint, problems.WAVY_BOUNDS, (0, None)
    result = minimize_constrained(*problem, n_evaluations=12, random_state=0)
    progress, best = result.plot().axes
    assert sum(len(dots.get_offsets()) for dots in progress.collections) == 12
    np.testing.assert_array_equal(progress.lines[0].get_ydata(), result.history)
    assert sorted(bar.get_width() for bar in best.patches) == sorted(result.best_x)


def test_three_objectives_get_a_panel_for_each_pair(tmp_path):
    result = pareto_front(lambda x: (x[0], -x[0], x[1]), [(-1, 1)] * 2, n_evaluations=8, random_state=0)
    panels = result.plot(tmp_path / "front.png").subfigs[0].axes
    for panel, pair in zip(panels, [[0, 1], [0, 2], [1, 2]], strict=True):
        np.testing.assert_array_equal(panel.collections[0].get_offsets(), result.front[:, pair])
    assert (tmp_path / "front.png").read_bytes().startswith(b"\x89PNG")


def test_convergence_has_a_line_for_each_method():
    gaps = pd.DataFrame({"first": [0.5, 0.1], "second": [0.4, 0.2]})
    figure = plot_convergence({"stocks": gaps, "calls": gaps})
    assert [len(axes.lines) for axes in figure.axes] == [2, 2]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["first", "second"]
