"""Take up a trained token witness, and find the sources that it still gets wrong."""

from typing import Any

import numpy as np
import peft
import torch
from numpy.typing import NDArray
from tqdm import tqdm

from calibration.sampling import Sampler
from detector.bundle import ADAPTER, EXTRAS, Bundle
from detector.networks import TokenWitness

_SPANS_PER_SOURCE = 32
_SPAN_TOKENS = 56


def load_adapter(model: Any, bundle: Bundle) -> None:
    peft.set_peft_model_state_dict(model, {name: torch.tensor(part) for name, part in bundle.tensors(ADAPTER).items()})


@torch.no_grad()
def load_head(network: TokenWitness, bundle: Bundle) -> None:
    """A bundle's head reads raw hidden states, and the network's reads standardised ones."""
    extras = bundle.tensors(EXTRAS)
    weight, bias = (torch.tensor(extras[name]).to(network.centre) for name in ("head.weight", "head.bias"))
    network.head.weight.copy_(weight * network.spread)
    network.head.bias.copy_(bias + weight @ network.centre)


@torch.no_grad()
def source_errors(network: TokenWitness, sampler: Sampler) -> NDArray[np.float64]:
    """For each row, the mean error on a sample of its source, class and domain. Scoring every row would take hours."""
    pool, random = sampler.pool, np.random.default_rng(sampler.recipe.seed)
    _, group_of = np.unique(
        [f"{row['label']}/{row['domain']}/{row['source']}" for row in pool.rows], return_inverse=True
    )
    errors = np.zeros(len(group_of))
    for group in tqdm(np.unique(group_of[sampler.weights > 0]), "Finding hard sources", mininterval=2):
        members = np.flatnonzero(group_of == group)
        rows = random.choice(members, _SPANS_PER_SOURCE, p=sampler.weights[members] / sampler.weights[members].sum())
        lengths = torch.tensor(sampler.lengths[rows]).clamp(max=_SPAN_TOKENS)
        # Short rows are padded by repeating them; the network is causal, and the padding is not counted.
        ids = np.array([[sampler.base.start_token, *np.resize(pool.ids[row], int(lengths.max()))] for row in rows])
        evidence = network(torch.from_numpy(ids).to(network.centre.device))[0].cpu()
        levels = evidence.cumsum(1)[torch.arange(len(rows)), lengths - 1] / lengths
        errors[members] = (levels.sigmoid() - float(pool.rows[members[0]]["label"] == "llm")).abs().mean().item()
    return errors
