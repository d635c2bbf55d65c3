"""The statistical models of returns, and the prior that a user may give them."""

from vbport.models.autoregressive import AutoRegressive
from vbport.models.gaussian import GaussianGaussian, GaussianWishart
from vbport.models.gaussian_process import GaussianProcess
from vbport.models.prior import Prior

__all__ = ["AutoRegressive", "GaussianGaussian", "GaussianProcess", "GaussianWishart", "Prior"]
