"""All that decides a training run, read from a TOML file."""

import tomllib
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from detector.base_model import PACKAGED_BASE
from detector.errors import SettingError

RECIPES = Path(__file__).parent / "recipes"


class Refinement(BaseModel):
    """A second round of training, spent mostly on the sources that the first round gets wrong."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    steps: int = Field(gt=0)
    stop_at: int | None = Field(default=None, gt=0)
    pairs: int = Field(default=8, ge=2)
    learning_rate: float = Field(default=1e-3, gt=0)
    focus: float = Field(default=0.0, ge=0, description="Extra weight for a source, per unit of its mean error")


class Recipe(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    statistic: Literal["witness", "paper"]
    base: str = PACKAGED_BASE
    seed: int = Field(default=0, ge=0)

    layers: int | None = Field(default=None, gt=0, description="Keep only the base's first layers")
    tuned_layers: int | None = Field(default=None, gt=0, description="Adapt only the last of the kept layers")
    target_modules: list[str] | Literal["all-linear"] = "all-linear"
    rank: int = Field(default=4, gt=0)
    lora_alpha: int = Field(default=16, gt=0)
    lora_dropout: float = Field(default=0.0, ge=0, lt=1)
    shortlist: int | None = Field(
        default=None, gt=0, description="The paper's statistic: vocabulary size for mean and variance"
    )

    steps: int = Field(gt=0)
    stop_at: int | None = Field(default=None, gt=0, description="End early, after a quick fall of the learning rate")
    pairs: int = Field(default=8, ge=2, description="Human and LLM spans in a batch, so many of each")
    shards: int = Field(default=1, gt=0, description="Batches in a step, each on its own thread: faster on a CPU")
    span_tokens: list[int] = Field(
        default=[64, 96, 128], min_length=1, description="Each step draws one of these lengths"
    )
    learning_rate: float = Field(default=1e-3, gt=0)
    whiten: bool = Field(default=False, description="The token witness: step in whitened coordinates")
    int8: bool = Field(default=False, description="Run the frozen matrices in int8 while training on an x86 CPU")

    source_balance: float = Field(
        default=0.5, ge=0, le=1, description="0 samples rows evenly, 1 samples sources evenly"
    )
    paired: float = Field(default=0.0, ge=0, le=1, description="Chance that a rewrite meets its own human original")
    max_overlap: float = Field(
        default=1.0, gt=0, le=1, description="Drop rewrites that keep more of the original's 4-grams"
    )
    mining: float = Field(default=0.0, ge=0, description="Extra weight for rows that the n-gram model gets wrong")
    noise: float = Field(default=0.0, ge=0, le=1, description="Share of spans, of both classes, that get typing noise")
    spliced: float = Field(default=0.0, ge=0, le=1, description="Share of pairs that swap their second parts")
    ngram_weight: float = Field(default=0.0, ge=0, description="Weight of the n-gram witness beside the network's")
    refinement: Refinement | None = None

    null_margin: float = Field(default=0.0, ge=0, description="How far above the pooled null each domain's floor lies")

    @model_validator(mode="after")
    def _settings_fit_together(self) -> Self:
        if self.shards > 1 and (self.statistic == "paper" or self.lora_dropout):
            raise ValueError("shards share one model and one random state, so they need `witness` and no dropout")
        if (self.whiten or self.refinement) and self.statistic == "paper":
            raise ValueError("whiten and refinement need `witness`")
        return self

    def first_round(self) -> Self:
        return self.model_copy(update={"refinement": None})

    def last_round(self) -> Self:
        if not self.refinement:
            return self
        # Another seed, or the second round would draw the first one's lengths and positions again.
        return self.model_copy(update=self.refinement.model_dump(exclude={"focus"}) | {"seed": self.seed + 1})


def load_recipe(name: str, **overrides: object) -> Recipe:
    """A shipped recipe by its name, or a TOML file, with any settings that are not None laid over it."""
    path = Path(name) if Path(name).is_file() else RECIPES / f"{name}.toml"
    try:
        settings = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        given = {key: value for key, value in overrides.items() if value is not None}
        if "steps" in given:
            # The number holds for each round, and the recipe's early stop must not cut it short.
            given["stop_at"] = None
            if isinstance(settings.get("refinement"), dict):
                settings["refinement"] |= {"steps": given["steps"], "stop_at": None}
        return Recipe.model_validate(settings | given)
    except OSError as error:
        shipped = ", ".join(sorted(recipe.stem for recipe in RECIPES.glob("*.toml")))
        raise SettingError(f"There is no recipe {name!r}. Give a TOML file or one of: {shipped}.") from error
    except ValidationError as error:
        faults = "; ".join(f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors())
        raise SettingError(f"The recipe {name} is not valid: {faults}") from error
    except ValueError as error:
        raise SettingError(f"The recipe {name} is not valid TOML: {error}") from error
