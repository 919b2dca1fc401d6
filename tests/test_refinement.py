import json

import numpy as np
import pytest

from calibration import training
from calibration.pool import load_pool
from calibration.recipe import RECIPES, Recipe, load_recipe
from calibration.sampling import Sampler
from detector import DetectorError
from detector.base_model import load_base
from detector.bundle import open_bundle
from detector.scorer import Scorer
from tests.texts import made_up
from tests.tiny import RECIPE, write_rows


def two_rounds(base, **refinement):
    settings = {"statistic": "witness", "base": str(base), "whiten": True, "lora_dropout": 0}
    return Recipe(**RECIPE | settings, refinement={"steps": 30, "pairs": 3, "focus": 20} | refinement)


def evidence(folder):
    return Scorer(open_bundle(folder)).score(made_up(60, 999, grand=True)).evidence


def test_the_second_round_starts_where_the_first_ended(tiny_base, tiny_corpus, tmp_path):
    recipe = two_rounds(tiny_base, steps=1, learning_rate=1e-12)
    training.train(recipe.first_round(), tiny_corpus, tmp_path / "one")
    training.train(recipe, tiny_corpus, tmp_path / "two")
    assert evidence(tmp_path / "one").mean() > 1
    assert evidence(tmp_path / "two") == pytest.approx(evidence(tmp_path / "one"), abs=1e-3)
    assert {path.name for path in (tmp_path / "two").iterdir()} == {path.name for path in (tmp_path / "one").iterdir()}
    assert len({path.stat().st_mode for path in (tmp_path / "two").iterdir()}) == 1


def test_an_interrupted_second_round_resumes_to_the_same_weights(tiny_base, tiny_corpus, tmp_path, monkeypatch):
    recipe = two_rounds(tiny_base)
    training.train(recipe, tiny_corpus, tmp_path / "whole")
    real, asked = Sampler.batch, []

    def interrupt_once(sampler, step, shard=0):
        asked.append((sampler.recipe.pairs, step))
        if asked[-1] == (3, 25) and asked.count((3, 25)) == 1:
            raise KeyboardInterrupt
        return real(sampler, step, shard)

    monkeypatch.setattr(Sampler, "batch", interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        training.train(recipe, tiny_corpus, tmp_path / "resumed")
    with pytest.raises(DetectorError, match="another recipe"):
        training.train(recipe.model_copy(update={"rank": 2}), tiny_corpus, tmp_path / "resumed")
    training.train(recipe, tiny_corpus, tmp_path / "resumed")
    assert asked.count((4, 5)) == asked.count((3, 5)) == 1
    assert open_bundle(tmp_path / "whole").fingerprint() == open_bundle(tmp_path / "resumed").fingerprint()


def test_the_second_round_turns_to_the_source_that_is_missed(tiny_base, tiny_corpus, tmp_path, monkeypatch):
    rows = [json.loads(line) for line in (tiny_corpus / "train.jsonl").read_text().splitlines()]
    disguised = [rows[1] | {"text": made_up(60, 5000 + n), "source": "disguised", "group": f"d{n}"} for n in range(3)]
    write_rows(tmp_path / "train.jsonl", rows + disguised)
    real, shares = Sampler.batch, {}

    def note_share(sampler, step, shard=0):
        shares[sampler.recipe.pairs] = sampler.weights[-3:].sum() / sampler.weights.sum()
        return real(sampler, step, shard)

    monkeypatch.setattr(Sampler, "batch", note_share)
    training.train(two_rounds(tiny_base, steps=1), tmp_path, tmp_path / "bundle")
    assert shares[3] > 2 * shares[4]


@pytest.mark.parametrize(("second_round", "expected"), [(False, 0.5), (True, 0.9)])
def test_only_the_second_round_draws_domains_by_weight(tiny_base, tiny_corpus, monkeypatch, second_round, expected):
    base, recipe = load_base(str(tiny_base)), two_rounds(tiny_base)
    pool, drawn = load_pool(tiny_corpus, base), []
    is_news = pool.column("domain") == "news"
    sampler = Sampler(pool, base, recipe.last_round() if second_round else recipe.first_round(), 1 + 8.0 * is_news)
    monkeypatch.setattr(sampler, "_span", lambda row, length, *_: drawn.append(row) or [0] * length)
    for step in range(200):
        sampler.batch(step)
    assert np.mean(is_news[drawn]) == pytest.approx(expected, abs=0.04)
    assert np.array_equal(is_news[drawn[::2]], is_news[drawn[1::2]])


@pytest.mark.parametrize("steps", [5, 50_000])
def test_steps_given_by_the_user_hold_for_each_round(tmp_path, steps):
    second_round = "[refinement]\nsteps = 2000\npairs = 6\nlearning_rate = 3e-4\nfocus = 20.0\n"
    (tmp_path / "recipe.toml").write_text((RECIPES / "default.toml").read_text() + second_round)
    recipe = load_recipe(str(tmp_path / "recipe.toml"), steps=steps)
    assert [(one.steps, one.stop_at) for one in (recipe.first_round(), recipe.last_round())] == [(steps, None)] * 2
