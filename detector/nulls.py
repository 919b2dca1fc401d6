"""Human texts' scores by domain and length, and the p-value that they give."""

import io
import zipfile
import zlib
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from detector.bundle import Bundle, write_atomically
from detector.errors import BundleError

NULLS = "nulls.npz"
# Each human text is scored on its first so many words, for each of these lengths that it reaches.
LENGTHS = (21, 26, 32, 40, 51, 64, 80, 101, 127, 160, 201, 250)
# A length is used only if this many texts reach it (enough for α = 0.01), and this share of the domain.
_FEWEST_TEXTS = 125
_SMALLEST_SHARE = 0.2


def p_value(null: NDArray[np.floating], score: float) -> float:
    """`null` is sorted. Ties count against rejection, which makes the p-value valid for any sample size."""
    if np.isnan(score):
        raise ValueError("A score of NaN has no p-value.")
    return (1 + count_at_least(null, score)) / (1 + len(null))


def count_at_least(null: NDArray[np.floating], score: float) -> int:
    # Null arrays are stored in float32, so that is the precision at which a tie is a tie.
    return len(null) - int(np.searchsorted(null, np.float32(score), side="left"))


@dataclass(frozen=True)
class DomainNull:
    """`levels` is [texts, lengths], NaN where a text is too short; `sources` names where each text came from.

    A domain's few sources can all be easy ones. So its null has a floor: that of the `pool`, plus `margin`.
    """

    levels: NDArray[np.float32]
    sources: NDArray[np.str_]
    margin: float | None = None
    lengths: tuple[int, ...] = LENGTHS
    pool: "DomainNull | None" = field(default=None, repr=False)
    _samples: dict[int, NDArray[np.float32]] = field(default_factory=dict, init=False, repr=False, compare=False)

    def length_for(self, words: int) -> int:
        """The longest well-filled length up to `words`. Shorter texts scatter more, so erring short is cautious."""
        counts = np.isfinite(self.levels).sum(0)
        needed = min(counts[0], max(_FEWEST_TEXTS, _SMALLEST_SHARE * counts[0]))
        usable = [length for length, count in zip(self.lengths, counts, strict=True) if count >= needed]
        return max((length for length in usable if length <= words), default=self.lengths[0])

    def sample(self, words: int) -> NDArray[np.float32]:
        """Sorted levels of human texts of about this length, each raised to the floor at its quantile."""
        words = max((length for length in self.lengths if length <= words), default=self.lengths[0])
        if words not in self._samples:
            column = self.levels[:, self.lengths.index(self.length_for(words))]
            sample = np.sort(column[np.isfinite(column)])
            if self.pool and self.margin is not None:
                pooled = self.pool.sample(words)
                ranks = np.arange(1, len(sample) + 1) * len(pooled) // (len(sample) + 1)
                sample = np.maximum(sample, pooled[ranks] + np.float32(self.margin))
            self._samples[words] = sample
        return self._samples[words]

    def without_floor(self) -> "DomainNull":
        return replace(self, margin=None, pool=None)


def with_floors(nulls: dict[str, DomainNull]) -> dict[str, DomainNull]:
    """Give each domain that has a margin the pool of all such domains."""
    members = {domain: null for domain, null in nulls.items() if null.margin is not None}
    if not members:
        return nulls
    levels, sources, lengths = zip(*((n.levels, n.sources, n.lengths) for n in members.values()), strict=True)
    pool = DomainNull(np.concatenate(levels), np.concatenate(sources), lengths=lengths[0])
    return nulls | {domain: replace(null, pool=pool) for domain, null in members.items()}


def save_nulls(bundle: Bundle, nulls: dict[str, DomainNull]) -> None:
    arrays: dict[str, NDArray[np.generic]] = {
        "fingerprint": np.array(bundle.manifest.fingerprint),
        "domains": np.array(list(nulls)),
    }
    for domain, null in nulls.items():
        for name in ("levels", "sources", "margin", "lengths"):
            if (value := getattr(null, name)) is not None:
                arrays[f"{name}.{domain}"] = np.asarray(value)
    data = io.BytesIO()
    np.savez_compressed(data, allow_pickle=False, **arrays)
    write_atomically(bundle.folder / NULLS, data.getvalue())


def load_nulls(bundle: Bundle) -> dict[str, DomainNull]:
    remedy = f"Run: llm-detect calibrate --scorer {bundle.folder}"
    try:
        with (bundle.folder / NULLS).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            fingerprint = str(arrays["fingerprint"])
            nulls = {
                str(domain): DomainNull(
                    arrays[f"levels.{domain}"],
                    arrays[f"sources.{domain}"],
                    float(arrays[f"margin.{domain}"]) if f"margin.{domain}" in arrays else None,
                    tuple(arrays[f"lengths.{domain}"].tolist()),
                )
                for domain in arrays["domains"]
            }
    except FileNotFoundError as error:
        raise BundleError(f"The scorer {bundle.name!r} has no null arrays yet. {remedy}") from error
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise BundleError(f"The scorer {bundle.name!r} has a damaged {NULLS} ({error}). {remedy}") from error
    if fingerprint != bundle.manifest.fingerprint:
        raise BundleError(
            f"The null arrays of the scorer {bundle.name!r} do not match its fingerprint: they were made for "
            f"other weights, and would give wrong p-values. {remedy}"
        )
    return with_floors(nulls)
