import sdeverify as sv


@sv.solver(weak=1, noise="1d")
def looped(sde, times, x, ws):
    for t, w in zip(times, ws, strict=False):
        x = x + sde.drift(t, x) * (times[1] - times[0]) + sde.diffusion(t, x) * w.dW
    return x


extrapolated = sv.extrapolate(sv.scheme(weak=1, noise="scalar")(sv.schemes.euler), weak=2)
