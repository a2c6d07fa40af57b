"""What the simulator takes each product to be. The agent has a table of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean


@dataclass(frozen=True)
class Produce:
    ideal_c: float
    floor_c: float  # it freezes, or takes chilling injury, below this
    ceiling_c: float  # a customer refuses it above this
    respiration_mg_kg_h: float  # at 5 °C

    @property
    def is_frozen(self) -> bool:
        return self.ceiling_c < 0


PRODUCE = {
    "apple": Produce(1.5, -1.5, 8, 6),
    "avocado": Produce(7, 4.5, 16, 35),
    "banana": Produce(14, 13, 18, 12),
    "blueberry": Produce(0, -1.3, 4, 11),
    "broccoli": Produce(0, -0.6, 4, 34),
    "carrot": Produce(0, -1.4, 4, 20),
    "cucumber": Produce(11, 7, 16.5, 16),
    "eggplant": Produce(11, 7, 16, 20),
    "frozen peas": Produce(-20, -30, -15, 0),
    "grape": Produce(0, -1, 4, 7),
    "lemon": Produce(12, 11, 16, 7),
    "lettuce": Produce(1, 0, 6, 17),
    "lime": Produce(10, 9, 14, 6),
    "mango": Produce(12, 10, 17, 22),
    "mushroom": Produce(0, -0.9, 4, 70),
    "strawberry": Produce(0, -0.8, 4, 25),
    "tomato": Produce(13, 12.5, 17, 9),  # mature green
}


def mixed(names: Sequence[str]) -> Produce:
    """A pallet with equal weights of these. It is kept as warm as its tenderest line needs."""
    lines = [PRODUCE[name] for name in names]
    return Produce(
        max(it.ideal_c for it in lines),
        max(it.floor_c for it in lines),
        min(it.ceiling_c for it in lines),
        fmean(it.respiration_mg_kg_h for it in lines),
    )
