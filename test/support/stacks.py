"""Compares a stack of readings with the same readings, linearised one at a time."""

import numpy as np

from ddf_fusion.models.angles import wrapped
from ddf_fusion.models.sensor import linearisation_of, stack_of


def assert_stack_equals_each(models, rng, hypotheses=2):
    operands = models[0].target, *models[0].others
    states = [5 * rng.normal(size=(hypotheses, len(models), motion.size)) for motion in operands]
    values, jacobians = stack_of(models)(*states)
    for hypothesis, reading in np.ndindex(hypotheses, len(models)):
        model, at = models[reading], (hypothesis, reading)
        value, jacobian = linearisation_of(model)(*(state[at] for state in states))
        np.testing.assert_allclose(wrapped(values[at] - value, model.angles), 0, atol=1e-9)
        np.testing.assert_allclose(jacobians[at], jacobian, atol=1e-9)
