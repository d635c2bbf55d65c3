from functools import partial

import pytest

from vbport import MCMCPortfolio, VBPortfolio
from vbport.data import load_example


@pytest.fixture
def returns():
    return load_example("synthetic").iloc[-120:, [0, 2, 5, 7]]


@pytest.fixture(params=[VBPortfolio, partial(MCMCPortfolio, draws=500, random_state=0)], ids=["vb", "mcmc"])
def estimator(request):
    return request.param
