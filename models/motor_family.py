"""A family of universal electric motors: 300 W each, at different torques, with shared parts.

The problem is due to Simpson, Maier and Mistree (Research in Engineering Design 13, 2001) and is
the first case study of Khajavirad and Michalek (Journal of Mechanical Design 131, 2009), who print
neither its equations nor its weights. Equations, constants and the ten torques follow the
ElectricMotor problem of the MOEA Framework's RealWorldBenchmarks, with its lengths read as metres.

Ours:

- The weights, fitted so that ten motors come within 0.1 % of the 2009 paper's 3.426, and the equal
  weights of the goal objective, which do not reproduce that paper's design.
- The torques of other family sizes, interpolated in the list of ten.
- The limit of 5000 A/m on the magnetizing intensity, which is half of what that code allows and
  fits the paper's averages, and a least rotor diameter.
- The steel is saturated: the intensity is at least 1000 A/m, where the relative permeability is
  1000. This costs nothing for ten motors with the default objective and platform. In other
  settings it may be a restriction.
- The logarithmic form.

With the defaults, 5, 10 and 20 motors cost 1.71007, 3.42889 and 6.87140.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyodecomp import tag

TORQUES = (0.05, 0.10, 0.125, 0.15, 0.20, 0.25, 0.30, 0.35, 0.40, 0.50)  # N m
POWER = 300.0  # W
VOLTAGE, BRUSH_DROP = 115.0, 2.0  # V
GAP = 0.0007  # m
RESISTIVITY = 1.69e-8  # ohm m
MU_0, MU_STEEL = 4e-7 * math.pi, 1000.0
STEEL, COPPER = 7850.0, 8960.0  # kg/m^3
MIN_INTENSITY, MAX_INTENSITY = 1000.0, 5000.0  # A/m
MAX_MASS = 2.0  # kg
EFFICIENCY_WEIGHT, MASS_WEIGHT = 0.5, 0.6
EFFICIENCY_GOAL, MASS_GOAL = 0.7, 0.5

# Name: (lower bound, start, upper bound, the unit in SI). The current's bounds follow from the
# power balance and a 6 A limit, which keeps the efficiency above the required 15 %.
DESIGN = {
    "Nc": (0.1, 1.0, 1.5, 1000),  # armature turns, thousands
    "Ns": (0.01, 0.7, 5.0, 100),  # turns on a field pole, hundreds
    "Awa": (0.01, 0.27, 1.0, 1e-6),  # armature wire section, mm^2
    "Awf": (0.01, 0.27, 1.0, 1e-6),  # field wire section, mm^2
    "ro": (1.0, 2.5, 10.0, 0.01),  # stator outer radius, cm
    "t": (0.05, 0.7, 10.0, 0.01),  # stator thickness, cm
    "L": (0.1, 2.0, 10.0, 0.01),  # stack length, cm
    "I": (POWER / (VOLTAGE - BRUSH_DROP), 4.0, 6.0, 1),  # current, A
}
ROTOR = (0.01, 3.46, 19.76, 0.01)  # rotor diameter, cm


def build(
    n: int = 5,
    shared: str | Iterable[str] = ("ro", "t"),
    form: str = "log",
    objective: str = "weighted",
) -> pyo.ConcreteModel:
    """Return a family of `n` motors, one block each.

    Parameters
    ----------
    shared
        The platform: names from `DESIGN`, as a list or separated by commas. These variables are
        on the model (``m.ro``), and the others on each motor (``m.motor[1].L``).
    form
        ``"direct"`` has products and quotients. ``"log"`` has the same feasible set in sums of
        exponentials, which a global solver closes far sooner. Its variables are ``ro``, ``t`` and
        logarithms such as ``log_L``. In both, ``m.motor[k].design`` holds the design's values.
    objective
        ``"weighted"`` sums lost efficiency and mass. ``"goal"`` sums the relative shortfalls from
        70 % and 0.5 kg.
    """
    platform = shared.replace(",", " ").split() if isinstance(shared, str) else list(shared)
    if n < 1:
        raise ValueError(f"n={n!r} leaves no motor. Use 1 or more.")
    if unknown := [name for name in platform if name not in DESIGN]:
        raise ValueError(f"Cannot share {unknown[0]!r}. The variables are {', '.join(DESIGN)}.")
    if form not in ("log", "direct"):
        raise ValueError(f"form={form!r} does not exist. Choose 'log' or 'direct'.")
    if objective not in ("weighted", "goal"):
        raise ValueError(f"objective={objective!r} does not exist. Choose 'weighted' or 'goal'.")

    logarithmic = {name: form == "log" and name not in ("ro", "t") for name in DESIGN}
    torques = np.interp(np.linspace(0, len(TORQUES) - 1, n), range(len(TORQUES)), TORQUES)
    m = pyo.ConcreteModel("motor family")
    common = {
        name: _variable(m, name, DESIGN[name], logarithmic[name])
        for name in DESIGN
        if name in platform
    }
    m.motor = pyo.Block(pyo.RangeSet(n))
    for k, b in m.motor.items():
        x = {
            name: common[name] if name in common else _variable(b, name, data, logarithmic[name])
            for name, data in DESIGN.items()
        }
        b.design = pyo.Expression(
            list(DESIGN),
            initialize={name: pyo.exp(v) if logarithmic[name] else v for name, v in x.items()},
        )
        b.torque = pyo.Param(initialize=float(torques[k - 1]), mutable=True)
        (_add_log_motor if form == "log" else _add_direct_motor)(b, x)
        _add_cost(b, objective)
        tag(b, block=k)
    m.cost = pyo.Objective(expr=sum(b.cost for b in m.motor.values()))
    return m


def _variable(holder: Any, name: str, data: tuple[float, ...], logarithmic: bool) -> pyo.Var:
    low, start, high = map(math.log, data[:3]) if logarithmic else data[:3]
    variable = pyo.Var(bounds=(low, high), initialize=start)
    holder.add_component(f"log_{name}" if logarithmic else name, variable)
    return variable


def _flux_path(ro: Any, t: Any) -> Any:
    """Return the length of the magnetic circuit: stator, rotor and two air gaps."""
    return math.pi * (2 * ro + t) / 2 + 2 * (ro - t)


def _add_direct_motor(b: Any, x: dict[str, Any]) -> None:
    nc, ns, awa, awf, ro, t, length, current = (DESIGN[name][3] * x[name] for name in DESIGN)
    _variable(b, "lr", ROTOR, False)
    rotor = ROTOR[3] * b.lr
    armature_wire = nc * (2 * length + 2 * rotor)
    field_wire = 2 * ns * (2 * length + 4 * (ro - t))
    resistance = RESISTIVITY * (armature_wire / awa + field_wire / awf)
    stator = math.pi * (2 * ro + t) / 2
    reluctance = (stator / (2 * MU_STEEL * t) + 1 / MU_STEEL + 2 * GAP / rotor) / (MU_0 * length)
    intensity = 2 * ns * current / _flux_path(ro, t)

    b.rotor = pyo.Constraint(expr=b.lr == 2 * (ro - t - GAP) / ROTOR[3])
    b.delivers_torque = pyo.Constraint(
        expr=nc * ns * current**2 / (math.pi * reluctance) == b.torque
    )
    b.delivers_power = pyo.Constraint(
        expr=((VOLTAGE - BRUSH_DROP) * current - resistance * current**2) / POWER == 1
    )
    b.saturation = pyo.Constraint(expr=intensity / MIN_INTENSITY >= 1)
    b.intensity_limit = pyo.Constraint(expr=intensity / MAX_INTENSITY <= 1)
    b.efficiency = pyo.Expression(expr=POWER / (VOLTAGE * current))
    b.mass = pyo.Expression(
        expr=STEEL * math.pi * length * (ro**2 - (ro - t) ** 2 + rotor**2 / 4)
        + COPPER * (armature_wire * awa + field_wire * awf)
    )


def _add_log_motor(b: Any, x: dict[str, Any]) -> None:
    """Write the motor with ro = lr / 2 + t + gap, which makes every coefficient positive."""
    logs = {
        **x,
        "t": _variable(b, "t", DESIGN["t"], True),
        "lr": _variable(b, "lr", ROTOR, True),
    }
    units = {name: data[3] for name, data in DESIGN.items()} | {"lr": ROTOR[3]}

    def term(factor: float, **powers: int) -> Any:
        """Return factor times a product of powers of the variables, in SI units."""
        factor *= math.prod(units[name] ** power for name, power in powers.items())
        return factor * pyo.exp(sum(power * logs[name] for name, power in powers.items()))

    def armature_wire(factor: float, **powers: int) -> Any:
        return term(2 * factor, Nc=1, L=1, **powers) + term(2 * factor, Nc=1, lr=1, **powers)

    def field_wire(factor: float, **powers: int) -> Any:
        turn = term(4 * factor, Ns=1, L=1, **powers) + term(4 * factor, Ns=1, lr=1, **powers)
        return turn + term(8 * GAP * factor, Ns=1, **powers)

    def per_torque(factor: float, **powers: int) -> Any:
        return term(math.pi * factor / MU_0, Nc=-1, Ns=-1, I=-2, L=-1, **powers)

    ro, t = units["ro"] * x["ro"], units["t"] * x["t"]
    b.thickness = pyo.Constraint(expr=x["t"] == pyo.exp(b.log_t))
    b.rotor = pyo.Constraint(expr=2 * (ro - t - GAP) / units["lr"] == pyo.exp(b.log_lr))
    stator = math.pi / (4 * MU_STEEL)
    inverse_torque = (
        per_torque(stator, lr=1, t=-1)
        + per_torque(2 * GAP * stator, t=-1)
        + per_torque(3 * stator + 1 / MU_STEEL)
        + per_torque(2 * GAP, lr=-1)
    )
    b.delivers_torque = pyo.Constraint(expr=b.torque * inverse_torque == 1)
    volts = VOLTAGE - BRUSH_DROP
    b.delivers_power = pyo.Constraint(
        expr=term(POWER / volts, I=-1)
        + armature_wire(RESISTIVITY / volts, Awa=-1, I=1)
        + field_wire(RESISTIVITY / volts, Awf=-1, I=1)
        == 1
    )
    path = _flux_path(x["ro"], x["t"])  # cm
    b.saturation = pyo.Constraint(expr=term(2 / units["ro"] / MIN_INTENSITY, Ns=1, I=1) >= path)
    b.intensity_limit = pyo.Constraint(
        expr=term(2 / units["ro"] / MAX_INTENSITY, Ns=1, I=1) <= path
    )
    b.efficiency = pyo.Expression(expr=term(POWER / VOLTAGE, I=-1))
    steel = STEEL * math.pi
    b.mass = pyo.Expression(
        expr=term(steel, L=1, t=2)
        + term(steel, L=1, t=1, lr=1)
        + term(2 * GAP * steel, L=1, t=1)
        + term(steel / 4, L=1, lr=2)
        + armature_wire(COPPER, Awa=1)
        + field_wire(COPPER, Awf=1)
    )


def _add_cost(b: Any, objective: str) -> None:
    b.mass_limit = pyo.Constraint(expr=b.mass <= MAX_MASS)
    if objective == "weighted":
        cost = EFFICIENCY_WEIGHT * (1 - b.efficiency) + MASS_WEIGHT * b.mass / MAX_MASS
    else:
        b.shortfall = pyo.Var(bounds=(0, 1), initialize=0)
        b.overweight = pyo.Var(bounds=(0, MAX_MASS / MASS_GOAL - 1), initialize=0)
        b.efficiency_goal = pyo.Constraint(expr=b.efficiency / EFFICIENCY_GOAL >= 1 - b.shortfall)
        b.mass_goal = pyo.Constraint(expr=b.mass / MASS_GOAL <= 1 + b.overweight)
        cost = (b.shortfall + b.overweight) / 2
    b.cost = pyo.Expression(expr=cost)
