"""Which candidates the guard hears."""

from types import SimpleNamespace

from nsvb_sklearn._search.guard import credible_in


def test_under_feedback_one_is_heard_even_if_none_is_free_of_its_bias():
    problem = SimpleNamespace(task=SimpleNamespace(open_loop=False), fits_noise=True, settles=False)
    trial = SimpleNamespace(terms=(0, 1), degree=1, coloured=False)
    fit = SimpleNamespace(exact=False)
    biased = SimpleNamespace(trial=trial, fit=fit, evidence=10.0, own_evidence=5.0)
    assert credible_in(problem, [biased]) == [biased]
