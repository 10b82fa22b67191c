"""Gymnasium environments of any controlled system and of the bundled plants.

Importing this module registers `pccopt/paper-v0`, `pccopt/ship-v0` and `pccopt/vessel-v0`.
"""

from typing import Any

try:
    import gymnasium
except ImportError:
    raise ImportError(
        'pccopt.envs needs Gymnasium; in the checkout, run: pip install ".[gym]"'
    ) from None

from pccopt.ship.control.environment import PlantEnv
from pccopt.simulation.gym.single import SystemEnv
from pccopt.simulation.gym.vector import VectorEnv

__all__ = ["PlantEnv", "SystemEnv", "VectorEnv"]

_VECTOR_KEYWORDS = ("max_episode_steps", "autoreset_mode")


def _plants(num_envs: int = 1, **options: Any) -> VectorEnv:
    own = {key: options.pop(key) for key in _VECTOR_KEYWORDS if key in options}
    return VectorEnv(PlantEnv(**options), num_envs, **own)


for _name in ("paper", "ship", "vessel"):
    gymnasium.register(
        f"pccopt/{_name}-v0", "pccopt.envs:PlantEnv",
        vector_entry_point="pccopt.envs:_plants", kwargs={"scenario": _name},
    )  # fmt: skip
