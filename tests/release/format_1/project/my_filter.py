import numpy as np

import sdeverify as sv

EXCESS = 0  # any other value keeps the order, and changes the error constant


@sv.filter_scheme(models="discrete", samples=0.5, max_states=1)
class my_filter:
    """Importance sampling from the prior."""

    def __init__(self, model, dt, paths, rng, samples=1000):
        samples //= 1 + EXCESS
        self.model, self.rng = model, rng
        self.x = model.prior.sample(rng, paths, samples)
        self.log_weights = np.zeros((paths, samples))

    def update(self, t, y):
        shocks = self.rng.standard_normal((self.model.noises, *self.x.shape[1:]))
        self.x = self.model.transition(t, self.x, shocks)
        self.log_weights += self.model.log_likelihood(t + 1, self.x, y.value)

    def posterior(self):
        weights = np.exp(self.log_weights - self.log_weights.max(-1, keepdims=True))
        return sv.Posterior.weighted(self.x, weights)
