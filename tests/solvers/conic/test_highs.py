import highspy

from tests.mandates.cases import simulate
from vbport.baselines import Markowitz
from vbport.objectives import MinRisk


def run_own_model(threads):
    own = highspy.Highs()
    own.setOptionValue("output_flag", False)
    own.setOptionValue("threads", threads)
    own.addVariable(lb=0, ub=1)
    return own.run()


def test_the_users_own_runs_may_choose_any_number_of_threads():
    for threads in (3, 2):
        assert Markowitz(objective=MinRisk("cvar")).fit(simulate(120, 5)).converged_
        assert run_own_model(threads) == highspy.HighsStatus.kOk
