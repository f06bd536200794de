import sdeverify as sv


@sv.scheme(strong=1, weak=1, noise="1d")
def slipped(sde, t, x, dt, w):
    a, b = sde.drift(t, x), sde.diffusion(t, x)
    return x + a * dt + b * w.dW + 0.45 * b * sde.diffusion_dx(t, x) * (w.dW**2 - dt)


@sv.scheme(strong=0.5, noise="1d")
def raising(sde, t, x, dt, w):
    raise RuntimeError("no step")


@sv.scheme(noise="1d")
def unclaimed(sde, t, x, dt, w):
    return x + sde.drift(t, x) * dt + sde.diffusion(t, x) * w.dW


@sv.scheme(strong=0.5, noise="1d")
def stopped(sde, t, x, dt, w):
    raise KeyboardInterrupt
