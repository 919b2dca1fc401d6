"""Fit a LoRA adapter as a recipe says, and write it as a bundle that still needs its null arrays."""

import shutil
from pathlib import Path
from typing import Any

import peft
import torch
from torch import Tensor

from calibration.int8_training import frozen_matrices, measure_channels, use_int8
from calibration.ngram_training import fit_ngram_witness
from calibration.objectives import running_logistic, two_sample_t
from calibration.optimiser import optimise
from calibration.pool import load_pool
from calibration.recipe import Recipe
from calibration.refinement import load_adapter, load_head, source_errors
from calibration.sampling import Sampler
from calibration.whitening import measure_bases
from detector.base_model import BaseModel, load_base
from detector.bundle import ADAPTER, ADAPTER_CONFIG, MANIFEST, Bundle, open_bundle, write_bundle
from detector.errors import SettingError
from detector.networks import PaperStatistic, TokenWitness, best_device, hidden_states, load_language_model

CHECKPOINT = "checkpoint.pt"
FIRST_ROUND = "first-round"
_WHITENING_BATCHES = 12


def adapted_model(base: BaseModel, recipe: Recipe) -> Any:
    depth = base.config.get("num_hidden_layers", base.config.get("n_layer"))
    if recipe.layers and depth and recipe.layers > depth:
        raise SettingError(f"The recipe keeps {recipe.layers} layers, but {base.name} has only {depth}.")
    model = load_language_model(base, recipe.layers)
    kept = model.config.num_hidden_layers
    linear = sorted({name.rsplit(".", 1)[-1] for name in frozen_matrices(model)})
    torch.manual_seed(recipe.seed)
    config = peft.LoraConfig(
        r=recipe.rank,
        lora_alpha=recipe.lora_alpha,
        lora_dropout=recipe.lora_dropout,
        # peft takes a choice of layers only with a list of modules.
        target_modules=linear if recipe.target_modules == "all-linear" and linear else recipe.target_modules,
        layers_to_transform=list(range(kept))[-recipe.tuned_layers :] if recipe.tuned_layers else None,
    )
    return peft.get_peft_model(model, config).to(best_device())


def _new_witness(model: Any, samples: list[Tensor]) -> TokenWitness:
    network = TokenWitness(model).to(best_device())
    with torch.no_grad():
        states = torch.cat([hidden_states(model, ids)[:, 1:].flatten(0, 1) for ids in samples])
        network.centre.copy_(states.mean(0))
        network.spread.copy_(states.std(0).clamp_min(1e-4))
        network.head.weight.zero_()
        network.head.bias.zero_()
    return network


def _first_round(recipe: Recipe, corpus: Path, folder: Path) -> Bundle:
    if not (folder / MANIFEST).exists():
        train(recipe.first_round(), corpus, folder)
    bundle = open_bundle(folder)
    if Recipe(**bundle.manifest.recipe) != recipe.first_round():
        raise SettingError(f"{folder} comes from another recipe. Delete it, or train elsewhere.")
    return bundle


def train(recipe: Recipe, corpus: Path, out: Path) -> None:
    if (out / MANIFEST).exists():
        raise SettingError(f"{out} already holds a bundle. Train into a new folder.")
    earlier = _first_round(recipe, corpus, out / FIRST_ROUND) if recipe.refinement else None
    this_round = recipe.last_round()
    base = load_base(recipe.base)
    pool = load_pool(corpus, base)
    out.mkdir(parents=True, exist_ok=True)
    weights = pool.weights(recipe.source_balance, recipe.max_overlap)
    ngrams = fit_ngram_witness(pool, recipe) if recipe.ngram_weight or recipe.mining else None
    if ngrams:
        weights *= 1 + recipe.mining * ngrams.held_out_error
    sampler = Sampler(pool, base, this_round, weights)
    device = best_device()

    def spare_batches(count: int) -> list[Tensor]:
        return [torch.from_numpy(sampler.batch(this_round.steps + more).ids).to(device) for more in range(count)]

    samples = spare_batches(2)
    model = adapted_model(base, recipe)
    if earlier:
        load_adapter(model, earlier)
    network: TokenWitness | PaperStatistic
    if recipe.statistic == "witness":
        network, objective = _new_witness(model, samples), running_logistic
    else:
        shortlist = torch.from_numpy(pool.commonest_tokens(recipe.shortlist)).to(device) if recipe.shortlist else None
        network, objective = PaperStatistic(model, shortlist), two_sample_t

    def loss_at(step: int, shard: int) -> Tensor:
        batch = sampler.batch(step, shard)
        evidence, variance = network(torch.from_numpy(batch.ids).to(device))
        return objective(evidence, variance, torch.from_numpy(batch.labels).to(device))

    if recipe.int8:
        use_int8(network, lambda: hidden_states(model, samples[0]).sin().sum().backward())
    if earlier and recipe.refinement and isinstance(network, TokenWitness):
        load_head(network, earlier)
        sampler.weights = weights * (1 + recipe.refinement.focus * source_errors(network, sampler))
    bases = None
    if recipe.whiten and isinstance(network, TokenWitness):
        bases = measure_bases(network, spare_batches(_WHITENING_BATCHES))
    optimise(network, loss_at, this_round, out / CHECKPOINT, f"{pool.key} {recipe.model_dump_json()}", bases)

    with torch.no_grad():
        shortest = min(ids.shape[1] for ids in samples)
        sizes, _ = measure_channels(model, lambda: hidden_states(model, torch.cat([i[:, :shortest] for i in samples])))
        extras = {f"input_sizes.{name}": values for name, values in sizes.items()}
        if isinstance(network, TokenWitness):
            extras["head.weight"] = network.head.weight[0] / network.spread
            extras["head.bias"] = network.head.bias - extras["head.weight"] @ network.centre
        elif network.shortlist is not None:
            extras["shortlist"] = network.shortlist
    adapter = model.peft_config["default"]
    # peft would write a set in a different order each run, and this machine's cache path as the base.
    adapter.target_modules, adapter.base_model_name_or_path = sorted(adapter.target_modules), base.name
    model.save_pretrained(out, save_embedding_layers=False)
    (out / "README.md").unlink(missing_ok=True)
    # safetensors leaves its file to the owner alone, and a server may run as another user.
    shutil.copymode(out / ADAPTER_CONFIG, out / ADAPTER)
    write_bundle(
        out,
        base,
        recipe.model_dump(),
        {name: values.cpu().numpy() for name, values in extras.items()},
        recipe.ngram_weight * ngrams.table if ngrams and recipe.ngram_weight else None,
    )
    (out / CHECKPOINT).unlink(missing_ok=True)
    if earlier:
        shutil.rmtree(out / FIRST_ROUND)
