"""A trained deviator: a small model and the view through which it plays, run in NumPy."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from spectrum_agents import storage
from spectrum_agents.informed_view import INFORMED_TRUTH, OPT_OUT, InformedView
from spectrum_agents.ranked import KINDS, Layers, RankedView
from spectrum_env import Context, Layout
from spectrum_env.toolkit import Array, StrPath, checks, refuse, write_atomically


@dataclass(frozen=True, eq=False, repr=False)
class Deviator:
    """A trained deviator, which is a policy like any other. `train` and `load` make one.

    One of the learner `informed` prints its plan in words.

    Attributes
    ----------
    name : str
        Its learner's.
    view : object
        How it reads observations and writes actions.
    layers : tuple
        The (weights, bias) pairs that the view applies.
    """

    name: str
    view: RankedView | InformedView
    layers: Layers

    def __call__(self, observations: Array, context: Context) -> Array:
        """The most likely action of each user."""
        self.check(context.layout)
        return self.view.play(self.layers, observations, context)

    def __repr__(self) -> str:
        view = self.view
        start = f"Deviator {self.name!r}, for {view.n_channels} channels"
        start += f" and {view.n_applications} applications"
        if not isinstance(view, InformedView):
            return start
        start += ". Its plan, by the rank of a user's load from the lightest:"
        return "\n  ".join([start, *view.plan_in_words()])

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
        """What is stored of it: a description that JSON can hold, and arrays by name."""
        description = {"name": self.name, "view": asdict(self.view), "layers": len(self.layers)}
        return description, as_tensors(self.layers)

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
            checks.choice("kind", view.kind, KINDS)
        view.check_layers(layers := as_layers(tensors, description["layers"]))
        return cls(str(description["name"]), view, layers)

    def to_bytes(self) -> bytes:
        """What `save` writes."""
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


def with_one_report(policy: Any, opt_out: bool) -> Deviator | None:
    """A copy of `informed` that always opts out, or always tells the truth, and picks its channel.

    It is None for any other policy.
    """
    if not (isinstance(policy, Deviator) and isinstance(policy.view, InformedView)):
        return None
    row = (OPT_OUT, *INFORMED_TRUTH[1:]) if opt_out else INFORMED_TRUTH
    return replace(policy, view=replace(policy.view, plan=(row,) * len(policy.view.plan)))


def as_tensors(layers: Layers) -> dict[str, Array]:
    """The arrays of some layers, by the names that they have in a file."""
    return {
        f"layer{index}.{name}": tensor
        for index, layer in enumerate(layers)
        for name, tensor in zip(("weights", "bias"), layer, strict=True)
    }


def as_layers(tensors: dict[str, Array], count: Any) -> Layers:
    """The reverse of `as_tensors`."""
    return tuple(
        (tensors[f"layer{index}.weights"], tensors[f"layer{index}.bias"])
        for index in range(checks.integer("layers", count, 1, 64))
    )
