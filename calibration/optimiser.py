"""The training loop: AdamW over a step's shards, with checkpoints."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from tqdm import tqdm

from calibration.recipe import Recipe
from calibration.whitening import Basis
from detector.errors import DetectorError, SettingError
from detector.parallel import usable_cores

_CHECKPOINT_EVERY = 20

# The loss of (step, shard).
Loss = Callable[[int, int], Tensor]


@cache
def _shard_threads(shards: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(shards, initializer=torch.set_num_threads, initargs=(max(1, usable_cores() // shards),))


def rate_at(step: int, recipe: Recipe) -> float:
    """A warm-up, a plateau, then a straight fall to zero."""
    warm_up = (step + 1) / min(30, 1 + recipe.steps // 10)
    early_fall = (1 - step / recipe.stop_at) / 0.2 if recipe.stop_at else 1
    return recipe.learning_rate * min(1, warm_up, (1 - step / recipe.steps) / 0.7, early_fall)


def optimise(
    network: nn.Module,
    loss_at: Loss,
    recipe: Recipe,
    checkpoint: Path,
    run: str,
    bases: Mapping[str, Basis] | None = None,
) -> None:
    """Train, resuming from `checkpoint` if it belongs to the same `run`.

    A weight named in `bases` is stepped in that basis. Its initial values are taken as coordinates there, except in a
    refinement, where they are the origin.
    """
    weights = {name: value for name, value in network.named_parameters() if value.requires_grad}
    basis = {name: (bases or {}).get(name, Basis()) for name in weights}
    initial = {name: value.detach().clone() for name, value in weights.items()}
    zeros = {name: torch.zeros_like(value) for name, value in initial.items()}
    origin, coordinates = (initial, zeros) if recipe.refinement else (zeros, initial)
    groups = [
        {"params": [value for name, value in coordinates.items() if basis[name].rate == rate], "rate": rate}
        for rate in sorted({one.rate for one in basis.values()})
    ]
    optimiser = torch.optim.AdamW(groups, recipe.learning_rate, betas=(0.9, 0.98), fused=True)
    spread = _shard_threads(recipe.shards).map if recipe.shards > 1 else map

    def set_weight(name: str) -> None:
        weights[name].data.copy_(origin[name] + basis[name].weight(coordinates[name]))

    def set_gradient(name: str, parts: tuple[Tensor, ...]) -> None:
        coordinates[name].grad = basis[name].gradient(torch.stack(parts).sum(0)).contiguous()

    def run_shard(step: int, shard: int) -> tuple[float, tuple[Tensor, ...]]:
        loss = loss_at(step, shard)
        return loss.item(), torch.autograd.grad(loss / recipe.shards, list(weights.values()), materialize_grads=True)

    done = 0
    if checkpoint.exists():
        saved = torch.load(checkpoint, weights_only=True, map_location="cpu")
        if saved["run"] != run:
            raise SettingError(f"{checkpoint} comes from another recipe or corpus. Delete it, or train elsewhere.")
        for name, value in coordinates.items():
            value.copy_(saved["weights"][name].detach())
        optimiser.load_state_dict(saved["optimiser"])
        done = saved["step"]
    list(spread(set_weight, weights))
    network.train()
    recent: list[float] = []
    last = min(recipe.steps, recipe.stop_at or recipe.steps)
    bar = tqdm(range(done, last), "Training", initial=done, total=last, mininterval=2)
    for step in bar:
        torch.manual_seed(recipe.seed * 1_000_003 + step)
        for group in optimiser.param_groups:
            group["lr"] = group["rate"] * rate_at(step, recipe)
        losses, gradients = zip(*spread(run_shard, [step] * recipe.shards, range(recipe.shards)), strict=True)
        if not np.isfinite(losses).all():
            raise DetectorError(f"The loss is not finite at step {step}. Lower the recipe's learning_rate.")
        list(spread(set_gradient, weights, zip(*gradients, strict=True)))
        nn.utils.clip_grad_norm_(coordinates.values(), 1.0)
        optimiser.step()
        list(spread(set_weight, weights))
        recent = [*recent[-99:], float(np.mean(losses))]
        bar.set_postfix(loss=f"{np.mean(recent):.3f}", refresh=False)
        if (step + 1) % _CHECKPOINT_EVERY == 0:
            state = {"run": run, "step": step + 1, "weights": coordinates, "optimiser": optimiser.state_dict()}
            torch.save(state, checkpoint.with_suffix(".partial"))
            checkpoint.with_suffix(".partial").replace(checkpoint)
    network.eval()
