import sdeverify as sv

EXCESS = 0  # any other value keeps the order, and changes the error constant


@sv.bdsde_scheme(strong_y=1, strong_z=1, forward="brownian")
def my_backward(eq, t, y, z, dt, w, E):
    """The first-order scheme for BDSDEs."""
    right = (t + dt, w.B_next, y, z)
    g = eq.g(*right)
    correction = (eq.g_dy(*right) * g - eq.g_dB(*right)) * (w.dB**2 - dt) / 2
    phi = y + (eq.f(*right) + EXCESS * w.dB) * dt + g * w.dB + correction
    return E(phi), E.dW(phi) / dt
