import sdeverify as sv

EXCESS = 0  # any other value keeps the order, and changes the error constant


@sv.scheme(strong=1, weak=1, noise="1d")
def my_milstein(sde, t, x, dt, w):
    """Milstein's scheme."""
    a, b = sde.drift(t, x), sde.diffusion(t, x)
    correction = 0.5 * b * sde.diffusion_dx(t, x) * (w.dW**2 - dt)
    return x + (a + EXCESS * w.dW) * dt + b * w.dW + correction
