"""A field that is known in closed form, and writers that lay it out as the simulators and range programs do."""

from pathlib import Path

import numpy as np

from catrlab.patterns import to_db

THETAS, PHIS = np.arange(0, 181, 15.0), np.arange(0, 361, 30.0)
MOMENT, PLACE_M = np.array([1, 0.4 + 0.3j, 0.2j]), np.array([0.004, -0.007, 0.01])


def field(theta_deg, phi_deg, hz):
    """E-theta and E-phi of a tilted, elliptical dipole off the origin, which has no symmetry to hide a mistake.

    The formula holds for negative theta too, so it gives a whole cut with no joining.
    """
    t, p = np.radians(np.broadcast_arrays(theta_deg, phi_deg))
    outward = np.stack([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)], axis=-1)
    along_theta = np.stack([np.cos(t) * np.cos(p), np.cos(t) * np.sin(p), -np.sin(t)], axis=-1)
    along_phi = np.stack([-np.sin(p), np.cos(p), 0 * p], axis=-1)
    delay = np.exp(2j * np.pi * hz / 299_792_458 * outward @ PLACE_M)
    return np.stack([along_theta @ MOMENT * delay, along_phi @ MOMENT * delay], axis=-1)


def ludwig(theta_deg, phi_deg, hz):
    (first, second), turn = field(theta_deg, phi_deg, hz).T, np.radians(phi_deg)
    return np.stack([first * np.cos(turn) - second * np.sin(turn), first * np.sin(turn) + second * np.cos(turn)], -1)


def circular(theta_deg, phi_deg, hz, linear=ludwig):
    return linear(theta_deg, phi_deg, hz) @ np.array([[1, 1], [1j, -1j]]) / np.sqrt(2)


def grid(thetas=THETAS, phis=PHIS):
    """Theta runs fastest."""
    return [each.ravel() for each in np.meshgrid(thetas, phis)]


def rows(*columns):
    return "".join("  ".join(f"{cell:.8e}" for cell in row) + " \n" for row in np.column_stack(columns))


def parts(values):
    return np.ascontiguousarray(values).view(float)


def ffs(band, thetas=THETAS, phis=PHIS):
    theta, phi = grid(thetas, phis)
    text = f"// CST Farfield Source File\n \n// Version:\n3.0 \n\n// Data Type\nFarfield \n\n// Count\n{len(band)}\n"
    text += "// Position\n0 0 0.02 // m\n// z\n0 0 1\n// x\n1 0 0\n// Powers, frequency\n"
    text += "".join(f"0.4\n-1\n0.5\n{hz:e}\n\n" for hz in band)
    for hz in band:
        text += f"// Samples\n{len(phis)} {len(thetas)}\n\n// Rows\n" + rows(phi, theta, parts(field(theta, phi, hz)))
    return text


def ffd(band, thetas=THETAS, phis=PHIS):
    phi, theta = grid(phis, thetas)
    text = "".join(f"{each[0]:g} {each[-1]:g} {len(each)}\n" for each in (thetas, phis)) + f"Frequencies {len(band)}\n"
    return text + "".join(f"Frequency {hz:e}\n" + rows(parts(field(theta, phi, hz))) for hz in band)


def ffe(band, thetas=THETAS, phis=PHIS, request="Sphere", scale=1):
    theta, phi = grid(thetas, phis)
    text = "##File Type: Far field\n##File Format: 8\n** A comment: 1 2 3\n"
    for hz in band:
        values = scale * field(theta, phi, hz)
        text += (
            f"\n#Configuration Name: Standard\n#Request Name: {request}\n#Frequency:   {hz:E}\n"
            f"#No. of Theta Samples: {len(thetas)}\n#No. of Phi Samples: {len(phis)}\n#No. of Header Lines: 1\n"
            '#  "Theta"  "Phi"  "Re(Etheta)"  "Im(Etheta)"  "Re(Ephi)"  "Im(Ephi)"  '
            '"Gain(Theta)"  "Gain(Phi)"  "Gain(Total)"\n'
        ) + rows(theta, phi, parts(values), to_db(values), to_db(np.linalg.norm(values, axis=1)))
    return text


def listing(band, thetas=THETAS, phis=PHIS, names=("Theta", "Phi  "), of=field, total="Dir.", unit="dBi ", power=0):
    theta, phi = grid(thetas, phis)
    text = ""
    for hz in band:
        values = of(theta, phi, hz)
        levels = np.column_stack([np.linalg.norm(values, axis=1), abs(values)])
        whole, first, second = (levels**power if power else to_db(levels)).T
        phases = np.angle(values, deg=True) % 360
        text += f"Theta [deg.]  Phi   [deg.]  Abs({total})[{unit}]  "
        text += "".join(f"Abs({name})[{unit}]  Phase({name})[deg.]  " for name in names) + "Ax.Ratio[dB  ]\n"
        text += "-" * 99 + "\n" + rows(theta, phi, whole, first, phases[:, 0], second, phases[:, 1], 0 * theta)
    return text


def nsi(band, thetas=THETAS, phis=PHIS, axes=("Theta", "Phi"), of=field):
    theta, phi = grid(thetas, phis)
    text = ""
    for hz in band:
        text += (
            "Far-field amplitude, made up\n\n12 horn, probe for 8.2 GHz\nNSI2000 V4, Filename:\n"
            f"   {axes[0]} (deg)\n     Span = 180.0 deg, #pts = 13\nSelected beam(s) 2 of 3\n"
            f"Beam  Switch  Frequency\n----  ------  ---------\n2     5       {hz / 1e9:.7f}  GHz  Phi axis\n\n"
        )
        for name, values in zip("PX", of(theta, phi, hz).T, strict=True):
            text += f"\n  {axes[0]} (deg)  {axes[1]} (deg)  Amp  Phase  {name}-pol Data starts on next line:\n"
            text += rows(theta, phi, to_db(values), np.angle(values, deg=True))
    return text


def cut(band, thetas=THETAS, phis=PHIS, kind=1):
    of = {1: field, 2: circular, 3: ludwig}[abs(kind)]
    head = f"Field data\n{thetas[0]} {thetas[1] - thetas[0]} {len(thetas)}"
    return "".join(f"{head} {phi} {kind} 1 2\n" + rows(parts(of(thetas, phi, hz))) for hz in band for phi in phis)


def write_mdif(path, band, thetas, phis):
    """By scikit-rf, as PyChamber does."""
    from skrf import Frequency, Network
    from skrf.networkSet import NetworkSet

    frequency = Frequency.from_f(np.array(band) / 1e6, unit="MHz")
    networks = [
        Network(
            frequency=frequency,
            s=np.array([field(theta, phi, hz)[index] for hz in band]),
            name="",
            params={"phi": phi, "theta": theta, "polarization": name, "calibrated": False},
        )
        for theta, phi in zip(*grid(thetas, phis), strict=True)
        for index, name in ((1, "Horizontal"), (0, "Vertical"))
    ]
    NetworkSet(networks).write_mdif(Path(path))
