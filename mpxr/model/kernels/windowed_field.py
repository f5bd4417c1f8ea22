"""The windowed kernel in space, with a smooth random field as the shape of one component, the *background*.

A fit stores the background as component 0, with a flat atom. The hyperparameter `field_share`, on (draw, node),
shares its weight among the nodes of the lattice. Each node is an ordinary cut normal, so queries see only those.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mpxr._compiled.families.field.family import FIELD_FAMILY, WithField
from mpxr._compiled.families.interface import BOX_SIDES, Block
from mpxr._compiled.families.window.atoms import LOG_NORMALISER
from mpxr._compiled.families.window.part import PART_COLUMNS
from mpxr._compiled.lanes import WIDTH, aligned
from mpxr._compiled.structs import Struct
from mpxr.domain import Domain
from mpxr.model.field_lattice import FieldLattice, field_struct
from mpxr.model.kernels.base import Arrays
from mpxr.model.kernels.factor import Factor
from mpxr.model.kernels.windowed import BoundWindowed, Windowed, WindowFactor
from mpxr.model.observed import Observed
from mpxr.model.spec import filled

_PERIOD = 2  # sweeps from one update of the field to the next
_MOST_SLOWING = 8  # times, on a subsample


@dataclass
class FieldFactor(Factor):
    plain: WindowFactor | None = None
    constants: dict[str, object] = field(default_factory=dict)
    period: int = _PERIOD

    def inputs(self) -> list[np.ndarray]:
        return filled(self.plain).inputs()

    def subsampled(self, events: int, step: int) -> Self:
        """The lattice costs as much for few events as for many, so it is updated less often."""
        return replace(super().subsampled(events, step), period=self.period * min(step, _MOST_SLOWING))

    def block(self) -> tuple[Block, list[Struct]]:
        plain = filled(self.plain)
        features = aligned((len(self.features) + 1, self.features.shape[1]), float)  # each chain writes its last row
        features[:-1] = self.features
        block, structs = replace(plain, family=self.family, features=features, hyper=self.hyper).block()
        lattice = field_struct(self.constants, block.hyper[len(plain.hyper) :], self.period)
        log_area = plain.parts[0]["log_measure"]
        flat_atom = np.zeros(self.atom_size)
        flat_atom[:BOX_SIDES] = -np.inf, np.inf, -np.inf, np.inf  # it reaches everywhere
        flat_atom[LOG_NORMALISER] = -log_area
        addresses = {name: entry.address for name, entry in plain.family._asdict().items()}
        own = WithField(field=lattice.address, flat_atom=flat_atom, log_area=log_area, **addresses)
        block.size = own.address
        return block, [*structs, lattice, own]


class WindowedWithField(BoundWindowed):
    unused_by_base = ("field_share",)

    def __init__(self, spec: Windowed, domain: Domain) -> None:
        super().__init__(spec, domain)
        self.lattice = FieldLattice(self.parts[0].extent, filled(spec.field))

    def factors(self, observed: Observed) -> list[Factor]:
        plain = self._window_factor(observed)
        factor = FieldFactor(
            FIELD_FAMILY,
            plain.features,
            plain.atom_size,
            np.append(plain.hyper, self.lattice.starting_state()),
            reach_column=plain.reach_column,
            has_background=True,
            plain=plain,
            constants=self.lattice.constants(),
        )
        return [factor]

    def dims(self) -> dict[str, tuple[str, ...]]:
        return super().dims() | {"field_share": ("node",)}

    def labels(self) -> dict[str, list]:
        return super().labels() | {"node": list(range(self.lattice.size))}

    def read_hyper(self, rows: list[np.ndarray]) -> Arrays:
        return super().read_hyper(rows) | self.lattice.read(rows[0][:, WIDTH:])

    def draw_hyper(self, count: int, rng: np.random.Generator) -> Arrays:
        return super().draw_hyper(count, rng) | self.lattice.draw(count, rng)

    def flat_atoms(self, count: int) -> Arrays:
        """The background's, as a fit stores them."""
        return self.parts[0].read_atoms(np.zeros((count, PART_COLUMNS)))

    def node_atoms(self, nodes: np.ndarray) -> Arrays:
        lattice = self.lattice
        return {
            "space_mean": lattice.nodes[nodes],
            "space_covariance": np.broadcast_to(lattice.covariance, (len(nodes), 2, 2)),
            "space_mass": lattice.masses[nodes],
        }
