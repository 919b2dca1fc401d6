"""Training batches in which neither length nor domain says anything about the label."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibration.noise import add_noise
from calibration.pool import Pool
from calibration.recipe import Recipe
from detector.base_model import BaseModel
from detector.errors import SettingError
from detector.segments import split_sentences


@dataclass(frozen=True)
class Batch:
    """Human spans, then as many LLM spans: `ids` [spans, 1 + tokens] and each token's label [spans, tokens]."""

    ids: NDArray[np.int64]
    labels: NDArray[np.float32]


class Sampler:
    """A batch depends only on the seed and the step, so a resumed run sees what an unbroken one would."""

    def __init__(self, pool: Pool, base: BaseModel, recipe: Recipe, weights: NDArray[np.float64]) -> None:
        self.pool, self.base, self.recipe, self.weights = pool, base, recipe, weights
        self.lengths = np.array([len(ids) for ids in pool.ids])
        is_llm, domains = pool.is_llm, pool.column("domain")
        self.originals: dict[str, list[int]] = defaultdict(list)
        for index in np.flatnonzero(~is_llm):
            self.originals[pool.rows[index]["group"]].append(int(index))
        # For each span length, and each domain that has both classes: its (human, LLM) rows that are long enough.
        self.cells: dict[int, list[tuple[NDArray[np.intp], NDArray[np.intp]]]] = {}
        for length in recipe.span_tokens:
            usable = [(domains == domain) & (self.lengths >= length) & (weights > 0) for domain in np.unique(domains)]
            cells = [(np.flatnonzero(rows & ~is_llm), np.flatnonzero(rows & is_llm)) for rows in usable]
            self.cells[length] = [(human, llm) for human, llm in cells if len(human) and len(llm)]
            if not self.cells[length]:
                raise SettingError(f"No domain has human and LLM texts of {length} tokens. Lower span_tokens.")

    def _draw(self, rows: NDArray[np.intp], random: np.random.Generator) -> int:
        return int(random.choice(rows, p=self.weights[rows] / self.weights[rows].sum()))

    def _draw_domains(self, length: int, random: np.random.Generator) -> NDArray[np.int64]:
        """A cell for each pair: all domains alike, or in a refinement by the weight of their rows."""
        cells = self.cells[length]
        if not self.recipe.refinement:
            return np.resize(random.permutation(len(cells)), self.recipe.pairs)
        totals = np.array([self.weights[human].sum() + self.weights[llm].sum() for human, llm in cells])
        return random.choice(len(cells), self.recipe.pairs, p=totals / totals.sum())

    def _span(self, row: int, length: int, position: float, random: np.random.Generator) -> list[int]:
        """`length` tokens from a sentence's start, `position` of the way through the possible starts."""
        text = self.pool.rows[row]["text"]
        last_start = len(text) * (1 - length / self.lengths[row])
        starts = [start for start, _ in split_sentences(text) if start <= last_start]
        rest = text[starts[int(position * len(starts))] :]
        candidates = [add_noise(rest, random)] if random.random() < self.recipe.noise else []
        for candidate in [*candidates, rest]:
            if len(ids := self.base.token_ids(candidate)) >= length:
                return ids[:length]
        return [int(token) for token in self.pool.ids[row][:length]]

    def batch(self, step: int, shard: int = 0) -> Batch:
        random = np.random.default_rng([self.recipe.seed, step])
        length = self.recipe.span_tokens[random.integers(len(self.recipe.span_tokens))]
        # A step's shards share a length, so that they finish together.
        random = random.spawn(shard)[-1] if shard else random
        cells, pairs = self.cells[length], self.recipe.pairs
        ids = np.full((2, pairs, 1 + length), self.base.start_token)
        labels = np.zeros((2, pairs, length), dtype=np.float32)
        labels[1] = 1
        for pair, cell in enumerate(self._draw_domains(length, random)):
            human, llm = (self._draw(rows, random) for rows in cells[cell])
            originals = [row for row in self.originals[self.pool.rows[llm]["group"]] if self.lengths[row] >= length]
            if originals and random.random() < self.recipe.paired:
                human = int(random.choice(originals))
            position = random.random()
            ids[:, pair, 1:] = [self._span(row, length, position, random) for row in (human, llm)]
            if random.random() < self.recipe.spliced:
                cut = int(random.integers(length // 4, 3 * length // 4))
                ids[:, pair, 1 + cut :] = ids[::-1, pair, 1 + cut :].copy()
                labels[:, pair, cut:] = 1 - labels[:, pair, cut:]
        return Batch(ids.reshape(2 * pairs, -1), labels.reshape(2 * pairs, -1))
