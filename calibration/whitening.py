"""Coordinates in which the adapter learns faster.

A few directions dominate Gemma's activations and gradients, and plain Adam spends its steps on them. So each trained
matrix is stepped in a fixed basis that evens them out, as in K-FAC (Martens and Grosse 2015). The saved adapter is an
ordinary one.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import torch
from peft.tuners.lora import LoraLayer
from torch import Tensor, nn

from detector.networks import TokenWitness

# Added to the correlation matrix's eigenvalues, whose mean is 1, so that rare directions are not blown up.
_INPUT_DAMPING = 0.3
_GRADIENT_DAMPING = 1.0
# Learning rates, relative to that of the adapter's input side.
_OUTPUT_RATE = 0.4
_HEAD_RATE = 2.0


@dataclass(frozen=True)
class Basis:
    """A weight is `left @ coordinates @ right`, where a missing side is the identity."""

    left: Tensor | None = None
    right: Tensor | None = None
    rate: float = 1.0

    def weight(self, coordinates: Tensor) -> Tensor:
        product = coordinates if self.left is None else self.left @ coordinates
        return product if self.right is None else product @ self.right

    def gradient(self, of_weight: Tensor) -> Tensor:
        product = of_weight if self.left is None else self.left.T @ of_weight
        return product if self.right is None else product @ self.right.T


def whitener(moments: Tensor, damping: float) -> Tensor:
    """The matrix that brings vectors with these second moments to about unit size in every direction."""
    squares = moments.diag()
    sizes = (squares + 1e-3 * squares.median()).sqrt().clamp_min(1e-15)
    values, vectors = torch.linalg.eigh(moments / sizes / sizes[:, None])
    scales = (values + damping).rsqrt()
    whitening: Tensor = (vectors * scales) @ vectors.T / sizes / (values * scales.square()).mean().sqrt()
    return whitening


def measure_bases(network: TokenWitness, samples: list[Tensor]) -> dict[str, Basis]:
    """A basis for each trained weight, by its name, from passes over `samples` of token ids."""
    moments: dict[tuple[str, str], Tensor] = defaultdict(lambda: torch.zeros(()))
    tokens = sum(ids[:, 1:].numel() for ids in samples)

    def record(name: str, part: str, values: Tensor) -> None:
        # The start token's activations are huge, and the same in every text.
        rows = (values if name == "head" else values[:, 1:]).detach().flatten(0, 1)
        moments[name, part] = moments[name, part] + (rows.square().mean(1).sum() if part == "size" else rows.T @ rows)

    def watcher(name: str) -> Callable[..., None]:
        def watch(_: nn.Module, arguments: tuple[Tensor], output: Tensor) -> None:
            record(name, "input", arguments[0])
            record(name, "size", output)
            output.register_hook(lambda gradient: record(name, "gradient", gradient))

        return watch

    adapted = {name: module for name, module in network.named_modules() if isinstance(module, LoraLayer)}
    hooks = [module.register_forward_hook(watcher(name)) for name, module in (adapted | {"head": network.head}).items()]
    head = network.head.weight.detach().clone()
    for ids in samples:
        # A new head is zero and passes no gradient, so random heads and random labels stand in for it.
        nn.init.normal_(network.head.weight)
        (network(ids)[0] * torch.randn(len(ids), 1, device=ids.device)).sum().backward()
    network.head.weight.data.copy_(head)
    network.zero_grad()
    for hook in hooks:
        hook.remove()

    def input_side(name: str) -> Tensor:
        return whitener(moments.pop((name, "input")) / tokens, _INPUT_DAMPING)

    bases = {"head.weight": Basis(right=input_side("head"), rate=_HEAD_RATE)}
    for name in adapted:
        left = whitener(moments.pop((name, "gradient")) / tokens, _GRADIENT_DAMPING).T
        # A step then changes every layer's output by about the same share of its size.
        left = left * (moments[name, "size"] / tokens / left.square().sum(1).mean()).sqrt()
        bases[f"{name}.lora_A.default.weight"] = Basis(right=input_side(name))
        bases[f"{name}.lora_B.default.weight"] = Basis(left=left, rate=_OUTPUT_RATE)
    return bases
