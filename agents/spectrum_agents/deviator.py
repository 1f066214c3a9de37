"""A trained deviator: a small model and the view through which it plays, run in NumPy."""

from dataclasses import asdict, dataclass
from typing import Any

from spectrum_agents import storage
from spectrum_agents.informed_view import InformedView
from spectrum_agents.ranked import Layers, RankedView
from spectrum_env import Context, Layout
from spectrum_env.toolkit import Array, StrPath, checks, refuse, write_atomically


@dataclass(frozen=True, eq=False)
class Deviator:
    """A policy like any other. `layers` are (weights, bias) pairs, which `view` applies."""

    name: str
    view: RankedView | InformedView
    layers: Layers

    def __call__(self, observations: Array, context: Context) -> Array:
        """The most likely action of each user."""
        self.check(context.layout)
        return self.view.play(self.layers, observations, context)

    def choose(self, features: Array) -> Array:
        """The choices of a PPO or bandit deviator, in ranked form."""
        if not isinstance(self.view, RankedView):
            raise TypeError(f"deviator {self.name!r} has no ranked choices; call it instead")
        return self.view.choose(self.layers, features)

    def check(self, layout: Layout) -> None:
        """Refuse a game that this deviator cannot play."""
        view = self.view
        if (view.n_channels, view.n_applications) != (layout.n_channels, len(layout.loads)):
            raise ValueError(
                f"deviator {self.name!r} was trained on {view.n_channels} channels and "
                f"{view.n_applications} applications; this game has {layout.n_channels} "
                f"and {len(layout.loads)}"
            )
        if view.continuous and layout.actions != "continuous":
            raise ValueError(f"deviator {self.name!r} needs actions='continuous'")

    def parts(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """The description and the tensors that are stored."""
        tensors = {
            f"layer{index}.{name}": tensor
            for index, layer in enumerate(self.layers)
            for name, tensor in zip(("weights", "bias"), layer, strict=True)
        }
        return {"name": self.name, "view": asdict(self.view), "layers": len(self.layers)}, tensors

    @classmethod
    def from_parts(cls, description: dict[str, Any], tensors: dict[str, Array]) -> "Deviator":
        """The reverse of `parts`."""
        stored = dict(description["view"])
        view: RankedView | InformedView
        if stored["kind"] == "informed":
            stored["plan"] = tuple(map(tuple, stored["plan"]))
            view = InformedView(**stored)
        else:
            view = RankedView(**stored)
        layers = tuple(
            (tensors[f"layer{index}.weights"], tensors[f"layer{index}.bias"])
            for index in range(checks.integer("layers", description["layers"], 1, 64))
        )
        view.check_layers(layers)
        return cls(str(description["name"]), view, layers)

    def to_bytes(self) -> bytes:
        """The content of its file."""
        return storage.pack("deviator", *self.parts())

    def save(self, path: StrPath) -> None:
        """Write it as a .safetensors file."""
        write_atomically(path, self.to_bytes())

    @classmethod
    def load(cls, path: StrPath) -> "Deviator":
        """Read a saved deviator. This needs no PyTorch and runs no code from the file."""
        parts = storage.unpack(path, "deviator")
        try:
            return cls.from_parts(*parts)
        except (KeyError, TypeError, ValueError) as error:
            refuse(path, None, f"the deviator is damaged: {error}")
