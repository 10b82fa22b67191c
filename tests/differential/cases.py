"""A random control problem in numbers of order one, and the units and style to write it in."""

from dataclasses import dataclass

import numpy as np

ROUND = (0.1, 0.2, 0.25, 0.5, 0.7, 1.0, 2.0)
SHAPES = {
    "tanh": lambda lib, z: lib.tanh(z),
    "sin": lambda lib, z: lib.sin(z),
    "saturating": lambda lib, z: z / lib.sqrt(1 + z**2),
    "cube": lambda lib, z: z**3,
}


@dataclass
class Case:
    """z' = (growth - decay) z + a z + b v + g w + f d + terms, with w + cubic w^3 = c z + e v."""

    seed: int
    growth: np.ndarray
    decay: np.ndarray
    a: np.ndarray
    b: np.ndarray
    g: np.ndarray
    c: np.ndarray
    e: np.ndarray
    f: np.ndarray
    cubic: np.ndarray
    terms: list  # (equation, coefficient, shape, state)
    bilinear: float  # times the first input and the first state, in the first equation
    forcing: str | None  # a term in time itself, which may be refused
    start: np.ndarray
    sample: float
    rows: np.ndarray  # inputs to simulate
    forecast: np.ndarray
    bounds: list  # of each input, with None for none
    targets: np.ndarray
    weights: np.ndarray
    effort: np.ndarray
    reward: float  # for the last state
    move_penalty: float
    limit: tuple | None  # (state, sign, bound, penalty)
    window: bool  # the limit holds in the second half only, which may be refused
    elements: int
    points: int
    style: dict
    price: float = 0.0  # of each input

    @property
    def moves(self):
        return len(self.rows)

    def rates(self, lib, time, z, w, v, d):
        found = [
            (self.growth[i] - self.decay[i]) * z[i]
            + _dot(self.a[i], z)
            + _dot(self.b[i], v)
            + _dot(self.g[i], w)
            + _dot(self.f[i : i + 1], [d])
            for i in range(len(z))
        ]
        for i, coefficient, shape, j in self.terms:
            found[i] = found[i] + coefficient * SHAPES[shape](lib, z[j])
        if self.bilinear:
            found[0] = found[0] + self.bilinear * v[0] * z[0]
        if self.forcing == "wave":
            found[0] = found[0] + float(np.sin(2 * np.pi * time / (self.moves * self.sample)))
        elif self.forcing == "pulse" and self.sample < time <= 2 * self.sample:
            found[0] = found[0] + 1
        return found

    def drives(self, z, v):
        """The right side of each algebraic equation."""
        return [_dot(c, z) + _dot(e, v) for c, e in zip(self.c, self.e, strict=True)]

    def cost(self, z, v):
        errors = [(each - float(to)) ** 2 for each, to in zip(z, self.targets, strict=True)]
        effort = _dot(self.effort, [each**2 for each in v])
        return _dot(self.weights, errors) + effort + self.price * sum(v) - self.reward * z[-1]


def _dot(coefficients, values):
    return sum(float(k) * each for k, each in zip(coefficients, values, strict=True) if k)


def random_case(seed):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    def sparse(density, *shape):
        values = random.choice(ROUND, shape) * random.choice([-1, 1], shape)
        return values * (random.random(shape) < density)

    def units(count):
        return (10.0 ** random.integers(-9, 10, count) * 1.0) ** (random.random() < 0.7)

    n, m, k = pick(1, 1, 2, 2, 3, 4), pick(1, 1, 2), pick(0, 0, 1, 2)
    moves = pick(3, 4, 6, 8)
    a, b, c = sparse(0.4, n, n) / 2 * (1 - np.eye(n)), sparse(0.4, n, m), sparse(0.5, k, n)
    b[0, 0], b[-1, -1] = b[0, 0] or 1.0, b[-1, -1] or 0.5
    for i in range(1, n):  # so that every state moves
        a[i, i - 1] = a[i, i - 1] or 0.5
    c[:, 0] = np.where(c[:, 0], c[:, 0], 1)
    terms = [
        (i, -0.1, "cube", i) if random.random() < 0.25
        else (i, pick(-0.5, 0.2, 0.5), pick("tanh", "sin", "saturating"), random.integers(n))
        for i in range(n) if random.random() < 0.4
    ]  # fmt: skip
    wide = 10.0 ** random.integers(3, 21, m)
    bounds = [
        pick((-2, 2), (0, 1), (-w, w), (-w, w), (0, w), (-1, w), (None, None), (0, None))
        for w in wide.tolist()
    ]
    lowest = np.array([0.0 if each[0] == 0 else -1 for each in bounds])
    start = pick(np.zeros(n), sparse(1, n), sparse(0.6, n), 1e-6 * sparse(1, n))
    limit = None
    if random.random() < 0.65:
        state, sign = random.integers(n), pick(-1, 1)
        bound = pick(0.0, *(start[state] + sign * room for room in (0.1, 0.25, 0.5, 1, -0.2)))
        limit = (state, sign, float(bound), pick(None, None, None, 10.0))
    style = {
        "layout": pick("scalars", "indexed", "blocks", "blocks over time"),
        "form": pick("explicit", "hold-up", "residual", "expression"),
        "start": pick("held", "fixed", "condition", "parameter"),
        "first": pick("kept", "kept", "skipped", "skipped by comparison"),
        "time": pick("ends", "ends", "points", "discretised"),
        "held input": pick(None, 0.0, 0.0, 0.5, "one"),
        "state bounds": pick(None, None, 1e9),
        "limit": pick("argument", "constraint"),
        "solver": pick("default", "default", "default", "ipopt", "multiple", "full"),
        "state units": units(n),
        "input units": units(m),
        "algebraic units": units(k),
        "offsets": np.where(random.random(n) < 0.15, 300.0, 0),
        "time unit": units(1)[0],
        "cost unit": units(1)[0],
    }
    case = Case(
        seed=seed,
        growth=np.where(random.random(n) < 0.35, random.choice([0.7, 1.2, 0.45], n), 0),
        decay=random.choice([0.2, 0.2, 0.5, 0.7, 1, 2, 0], n),
        a=a,
        b=b,
        g=sparse(0.6, n, k) / 2,
        c=c,
        e=sparse(0.3, k, m),
        f=sparse(0.5, n) * (random.random() < 0.3),
        cubic=random.choice([0, 0.1], k),
        terms=terms,
        bilinear=pick(0, 0, 0, 0, -0.2),
        forcing=pick("wave", "pulse") if random.random() < 0.02 else None,
        start=start,
        sample=pick(0.25, 0.5, 0.5, 1.0),
        rows=np.round(random.uniform(lowest, 1, (moves, m)), 1) * (random.random() < 0.85),
        forecast=np.round(random.uniform(-1, 1, moves), 1),
        bounds=bounds,
        targets=sparse(0.7, n),
        weights=np.abs(sparse(0.7, n)),
        effort=random.choice([0.01, 0.1, 1], m),
        reward=pick(0, 0, 0, 0.5),
        move_penalty=pick(0, 0, 0.1),
        limit=limit,
        window=limit is not None and limit[3] is None and random.random() < 0.02,
        elements=pick(2, 2, 3),
        points=pick(2, 3),
        style=style,
    )
    if random.random() < 0.2:  # a linear, economic cost, which the bounds keep finite
        case.bounds = [pick((0, 1), (0, w), (0, None), (-2, 2)) for w in wide.tolist()]
        tight = all(upper is not None and upper <= 2 for _, upper in case.bounds)
        case.price, case.reward = float(pick(*ROUND)), 1.0 * tight
        case.effort, case.weights = 0 * case.effort, case.weights * pick(0, 0, 1)
        case.rows = np.abs(case.rows)
    return case
