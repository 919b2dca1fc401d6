"""Fit and run the seven baselines that read a language model's probabilities."""

import hashlib
from pathlib import Path

import torch
from torch import Tensor

from calibration.baselines import formulas
from calibration.optimiser import optimise
from calibration.pool import load_pool
from calibration.recipe import Recipe
from calibration.sampling import Sampler
from calibration.training import adapted_model
from detector.base_model import BaseModel
from detector.cache import cache_root
from detector.networks import best_device, hidden_states, shared_trunk

_SPLINE_BATCHES = 10
# The tuning loss normalises over these commonest tokens, for speed. Scoring uses the whole vocabulary.
_TUNING_VOCABULARY = 16384


class LanguageModelBaselines:
    """Binoculars needs two related models: the observer is the base, and the performer is ImBD's tuned copy of it."""

    def __init__(self, base: BaseModel, corpus: Path, steps: int) -> None:
        recipe = Recipe(
            statistic="paper",
            rank=8,
            lora_alpha=32,
            lora_dropout=0.1,
            tuned_layers=6,
            steps=steps,
            pairs=4,
            span_tokens=[48],
            learning_rate=3e-4,
            paired=1.0,
            max_overlap=0.5,
        )
        pool = load_pool(corpus, base)
        self._base, self._model = base, adapted_model(base, recipe)
        self._sampler = Sampler(pool, base, recipe, pool.weights(recipe.source_balance, recipe.max_overlap))
        self._common = torch.from_numpy(pool.commonest_tokens(_TUNING_VOCABULARY)).to(best_device())
        run = f"{pool.key} {recipe.model_dump_json()}"
        checkpoint = cache_root() / f"imbd-{hashlib.sha256(run.encode()).hexdigest()[:16]}.pt"
        optimise(self._model, self._preference_loss, recipe, checkpoint, run)
        self._spline = self._fit_spline(steps)

    def _log_probabilities(self, ids: Tensor, vocabulary: Tensor | slice) -> tuple[Tensor, Tensor]:
        """The frozen and the tuned model's, each [texts, tokens, vocabulary]."""
        table = self._model.get_output_embeddings().weight[vocabulary]
        with shared_trunk(self._model):
            with torch.no_grad(), self._model.disable_adapter():
                frozen = (hidden_states(self._model, ids[:, :-1]) @ table.T).log_softmax(-1)
            return frozen, (hidden_states(self._model, ids[:, :-1]) @ table.T).log_softmax(-1)

    def _observed(self, step: int) -> tuple[Tensor, Tensor]:
        """Frozen and tuned log-probabilities of a training batch's tokens, human spans first."""
        ids = torch.from_numpy(self._sampler.batch(step).ids).to(best_device())
        vocabulary = torch.cat([self._common, ids.flatten()]).unique()
        tokens = torch.searchsorted(vocabulary, ids[:, 1:].contiguous())
        frozen, tuned = self._log_probabilities(ids, vocabulary)
        return formulas.observed(frozen, tokens), formulas.observed(tuned, tokens)

    def _preference_loss(self, step: int, _shard: int) -> Tensor:
        frozen, tuned = self._observed(step)
        human_gain, llm_gain = (tuned - frozen).sum(1).chunk(2)
        return formulas.preference_loss(llm_gain, human_gain)

    @torch.no_grad()
    def _fit_spline(self, first_step: int) -> formulas.SplineWitness:
        halves = [self._observed(first_step + extra)[0].cpu().chunk(2) for extra in range(_SPLINE_BATCHES)]
        human, llm = (list(torch.cat(spans).numpy()) for spans in zip(*halves, strict=True))
        return formulas.SplineWitness.fit(human, llm)

    @torch.no_grad()
    def statistics(self, text: str) -> dict[str, float]:
        ids = torch.tensor([[self._base.start_token, *self._base.token_ids(text)]], device=best_device())
        (frozen,), (tuned,) = self._log_probabilities(ids, slice(None))
        tokens = ids[0, 1:]
        return {
            "Likelihood": formulas.likelihood(frozen, tokens),
            "Log-rank": formulas.log_rank(frozen, tokens),
            "LRR": formulas.log_rank_ratio(frozen, tokens),
            "Fast-DetectGPT": formulas.curvature(frozen, frozen, tokens),
            "Binoculars": formulas.binoculars(frozen, tuned, tokens),
            "AdaDetectGPT": self._spline(frozen, tokens),
            "ImBD": formulas.curvature(frozen, tuned, tokens),
        }
