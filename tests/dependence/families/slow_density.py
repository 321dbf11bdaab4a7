"""A slow max-id pair density that shares no code with the package: in logs, on thousands of even nodes.

V comes from its definition through Owen's T, not by parts. For a larger sweep than the tests make, run
`python -m tests.dependence.slow_density CASES`.
"""

import sys

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel, log_ndtr, logsumexp, ndtr, owens_t

from xmaxid.dependence.families import maxid

LOG_ROOT = np.log(2 * np.pi) / 2


def log_tail(alpha, beta, u):
    return -beta * u - alpha * u * exprel(np.minimum(beta * u, 600))


def nodes(alpha, beta, lowest, depth, step):
    """Even nodes from `lowest` until K has fallen by a factor exp(depth), and the log of k du at each."""
    fallen = min(log_tail(alpha, beta, lowest + 4), 0) - depth
    highest = brentq(lambda u: log_tail(alpha, beta, u) - fallen, lowest + 3, 1e4)
    u = lowest + step * np.arange((min(highest, 330) - lowest) / step)
    return u, log_tail(alpha, beta, u) + np.log(beta + alpha * np.exp(beta * u)) + np.log(step)


def margin(alpha, beta, log_x):
    """log V(x) and log(-x V'(x))."""
    u, log_k = nodes(alpha, beta, log_x - 4, 40, 0.15 / (2 + beta + np.sqrt(alpha)))
    a = np.exp(log_x - u)
    return logsumexp(log_ndtr(-a) + log_k), logsumexp(log_x - u - a * a / 2 - LOG_ROOT + log_k)


def log_quantile(alpha, beta, score):
    target = np.log(-np.log(score))
    near = brentq(lambda u: log_tail(alpha, beta, u) - target, -100 / max(beta, 1), 300)
    return brentq(lambda y: margin(alpha, beta, y)[0] - target, near - 8, near + 3, xtol=1e-15)


def slow_pair(u1, u2, c, d, alpha, beta, power, depth=170):
    """V and the log copula density, where that is well above -`depth`."""
    y1, y2 = log_quantile(alpha, beta, u1), log_quantile(alpha, beta, u2)
    u, log_k = nodes(alpha, beta, min(y1, y2) - 4, depth, 0.08 / (2 + beta + abs(power) + np.sqrt(alpha)))
    a1, a2 = np.exp(y1 - u), np.exp(np.minimum(y2 - u, 100))
    log_rho = np.log(c) - d * np.exp(np.minimum(power * np.logaddexp(0, u), 300))
    slack, s = -np.expm1(log_rho), np.sqrt(-np.expm1(2 * log_rho)) + 1e-140
    gap = a1 * np.expm1(np.minimum(y2 - y1, 100 + u - y1))
    b1, b2 = np.clip([(slack * a2 - gap) / s, (slack * a1 + gap) / s], -1e100, 1e100)
    either = (ndtr(-a1) + ndtr(-a2)) / 2 + owens_t(a1, b2 / a1) + owens_t(a2, b1 / a2)
    exponent = either @ np.exp(log_k)
    log_f1, log_f2 = np.log(a1) - a1**2 / 2 - LOG_ROOT + log_k, np.log(a2) - a2**2 / 2 - LOG_ROOT + log_k
    apart = logsumexp(log_f1 + log_ndtr(b2)) + logsumexp(log_f2 + log_ndtr(b1))
    together = logsumexp(log_f1 + np.log(a2 / s) - b2**2 / 2 - LOG_ROOT)
    margins = margin(alpha, beta, y1)[1] + margin(alpha, beta, y2)[1] + np.log(u1) + np.log(u2)
    return exponent, np.logaddexp(apart, together) - exponent - margins


def slow_scores(u1, u2, c, d, alpha, beta, power):
    """Derivatives by log c, log d, alpha, beta and the power, by differences that stay inside the model's limits."""
    at = np.array([np.log(c), np.log(d), alpha, beta, power])
    steps = 1e-4, 1e-3, 1e-4 * alpha, 1e-3 * min(1, beta + (alpha / 15) ** 2), 1e-4
    steps = np.diag(steps) * [-min(1, 1 - c + d), 1, 1, 1, 1]

    def value(x):
        return slow_pair(u1, u2, np.exp(x[0]), np.exp(x[1]), *x[2:])[1]

    here = value(at)
    rises = np.array([[value(at + times * step) - here for times in (1, 2, 3)] for step in steps])
    return rises @ [3, -3 / 2, 1 / 3] / np.diag(steps)


def random_case(rng):
    """Arguments for `slow_pair` within the fitter's bounds. Edges, close pairs and near ties are all common."""

    def draw(inside, *edges):
        return rng.choice(edges) if rng.random() < 0.3 else inside

    def score():
        return draw(rng.choice([rng.random(), 1 / (1 + np.exp(rng.uniform(-13.8, 13.8)))]), 1e-6, 1 - 1e-6)

    alpha = draw(np.exp(rng.uniform(np.log(0.2), np.log(50))), 0.2, 0.3, 20, 50)
    beta = draw(rng.choice([rng.uniform(0, 15), 10 ** rng.uniform(-3, 1)]), 0, 0, 1e-8, 10, 15)
    power = draw(rng.choice([rng.uniform(-1, 10), rng.uniform(-1, 1)]), -1, 0, 8, 10) * draw(rng.uniform(0.05, 2), 1, 2)
    c = rng.choice([1, 1 - 10 ** rng.uniform(-8, 0), rng.uniform(0.01, 1)], p=[0.5, 0.3, 0.2])
    if rng.random() < 0.1:
        beta, power = rng.choice([0, rng.uniform(0, 3)]), 0
    d = draw(10 ** rng.uniform(-6, 1.5), 1e-14, 1e-10, 1e-8, 1e3, 1e8)
    u1 = score()
    u2 = draw(score(), u1, u1 ** np.exp(rng.normal() * min(np.sqrt(d) * 5, 1)))
    return u1, np.clip(u2, 1e-6, 1 - 1e-6), c, d, alpha, beta, power


def one_pair(u1, u2, c, d, *shape):
    """The arguments of a family's functions."""
    return shape, np.array([u1, u2]), np.array([0]), np.array([1]), np.array([c]), np.array([d])


def errors(case):
    """The slow log density; the relative error of the package's V; and its log density's, over max(1, |value|)."""
    exponent, log_density = slow_pair(*case)
    values = np.array([maxid.pair_terms(*one_pair(*case), gradient=gradient)[0, 0] for gradient in (False, True)])
    error = np.abs(values - log_density).max() / max(1, abs(log_density))
    return log_density, abs(maxid.exponent(*one_pair(*case))[0] / exponent - 1), error


def score_errors(case):
    """The errors of the package's five scores, each over max(1, |score|)."""
    slow = slow_scores(*case)
    return np.abs(maxid.pair_terms(*one_pair(*case), gradient=True)[1:, 0] - slow) / np.maximum(1, np.abs(slow))


def differences_resolve(case):
    """Whether `slow_scores` can be trusted: a step in c must be small beside 1 - ρ, and large beside rounding."""
    _, _, c, d, _, _, power = case
    return 1 - c + d > 1e-3 and (c < 0.999 or power >= 0) and slow_pair(*case)[1] > -50


if __name__ == "__main__":
    generator = np.random.default_rng(2)
    cases = [random_case(generator) for _ in range(int(sys.argv[1]))]
    table = np.array([errors(case) for case in cases])
    above = table[:, 0] > -50
    print(f"V: {table[:, 1].max():.1e}; log density: {table[above, 2].max():.1e} in the {above.sum()} cases above -50")
    print(f"Not finite: {np.count_nonzero(~np.isfinite(table[:, 2]))}")
    scores = np.array([score_errors(case) for case in cases[::40] if differences_resolve(case)])
    print(f"Scores: {scores.max():.1e} in {len(scores)} cases")
