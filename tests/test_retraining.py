import json
import os
import shutil
import signal

import numpy as np
import pytest

from calibration import training
from calibration.recipe import load_recipe
from calibration.sampling import Sampler
from detector import Detector, DetectorError
from detector.bundle import open_bundle
from detector.feedback.desk import FeedbackDesk
from detector.nulls import load_nulls
from detector.web.handlers import Handlers
from detector.web.page import build_page
from tests.stand_ins import ChatEndpoint
from tests.texts import made_up
from tests.tiny import write_recipe, write_rows


def test_the_whole_chain_from_corpus_to_detection(cli, tiny_base, tmp_path):
    corpus, bundle, docs = tmp_path / "corpus", tmp_path / "mine", tmp_path / "docs"
    texts = write_rows(tmp_path / "news.jsonl", [{"text": made_up(60, seed)} for seed in range(150)])
    cli("corpus", "--files", f"news={texts}", "--out", corpus)
    with ChatEndpoint() as endpoint:
        cli("generate", "--corpus", corpus, "--model", "stand-in", "--base-url", endpoint.url)
    recipe = write_recipe(
        tmp_path / "recipe.toml",
        statistic="witness",
        whiten=True,
        mining=1.0,
        shards=2,
        lora_dropout=0,
        spliced=0.2,
        paired=0.5,
    )
    cli("train", "--corpus", corpus, "--recipe", recipe, "--base", tiny_base, "--out", bundle)
    cli("calibrate", "--corpus", corpus, "--scorer", bundle)
    cli(
        "evaluate",
        "--corpus",
        corpus,
        "--scorer",
        bundle,
        "--out",
        docs,
        "--parts",
        "accuracy",
        "baselines",
        "--size",
        16,
    )

    (news,) = json.loads((docs / "figures/mine-accuracy.json").read_text())["tables"]["domains"]
    assert news["AUC"]["value"] > 0.95
    page = (docs / "evaluation.md").read_text()
    for part in (
        f"| news | 16 / 16 | {news['AUC']['value']:.3f}",
        "| Binoculars | 0.",
        "| RADAR | not measured",
        "mine-roc.png",
    ):
        assert part in page
    rows = write_rows(tmp_path / "new.jsonl", [{"text": made_up(60, 999, grand)} for grand in (False, True)])
    assert [row["flagged"] for row in cli.rows("batch", rows, "--scorer", bundle)] == [False, True]


@pytest.mark.parametrize(
    "settings", [{"statistic": "paper"}, {"statistic": "witness", "whiten": True, "shards": 2, "lora_dropout": 0}]
)
def test_resumed_training_gives_the_same_weights(tiny_base, tiny_corpus, tmp_path, monkeypatch, settings):
    recipe = load_recipe(str(write_recipe(tmp_path / "r.toml", base=str(tiny_base), **settings)))
    training.train(recipe, tiny_corpus, tmp_path / "whole")
    real, asked = Sampler.batch, []

    def interrupt_once(sampler, step, shard=0):
        asked.append(step)
        if step == 25 and asked.count(25) == 1:
            raise KeyboardInterrupt
        return real(sampler, step, shard)

    monkeypatch.setattr(Sampler, "batch", interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        training.train(recipe, tiny_corpus, tmp_path / "resumed")
    with pytest.raises(DetectorError, match="another recipe"):
        training.train(recipe.model_copy(update={"seed": 1}), tiny_corpus, tmp_path / "resumed")
    training.train(recipe, tiny_corpus, tmp_path / "resumed")
    assert asked.count(5) == recipe.shards
    assert open_bundle(tmp_path / "whole").fingerprint() == open_bundle(tmp_path / "resumed").fingerprint()


def test_another_architecture_trains_and_scores(cli, tiny_base, tiny_corpus, tmp_path):
    from transformers import LlamaConfig, LlamaForCausalLM

    config = LlamaConfig(
        vocab_size=600, hidden_size=16, intermediate_size=16, num_hidden_layers=2, num_attention_heads=2
    )
    LlamaForCausalLM(config).save_pretrained(tmp_path / "llama")
    shutil.copy(tiny_base / "tokenizer.json", tmp_path / "llama")
    cli(
        "train",
        "--corpus",
        tiny_corpus,
        "--recipe",
        "paper",
        "--base",
        tmp_path / "llama",
        "--steps",
        2,
        "--out",
        tmp_path / "b",
    )
    cli("calibrate", "--corpus", tiny_corpus, "--scorer", tmp_path / "b", "--per-domain", 30)
    assert Detector.load(tmp_path / "b").detect(made_up(50)).status == "ok"


def test_calibration_resumes_from_the_cache_and_takes_only_human_text(
    cli, tiny_bundles, tiny_corpus, tmp_path, monkeypatch
):
    monkeypatch.setattr("detector.runtimes.TorchRuntime.score", lambda *_: pytest.fail("a second model pass"))
    corpus = shutil.copytree(tiny_corpus, tmp_path / "corpus")
    with (corpus / "calibration.jsonl").open("a") as file:
        for extra in ({"label": "llm"}, {"label": "human", "source": "feedback"}):
            file.write(json.dumps({"text": made_up(50, grand=True), "domain": "news"} | extra) + "\n")
    cli(
        "calibrate",
        "--scorer",
        tiny_bundles["witness"],
        "--corpus",
        corpus,
        "--margin",
        0.5,
        "--out",
        tmp_path / "copy",
    )
    before, after = (load_nulls(open_bundle(folder))["news"] for folder in (tiny_bundles["witness"], tmp_path / "copy"))
    assert np.array_equal(after.levels, before.levels, equal_nan=True)
    assert (before.margin, after.margin) == (0, 0.5)


def test_your_own_domain_goes_into_a_copy_and_onto_the_page(cli, detector, tmp_path):
    (essays := tmp_path / "essays").mkdir()
    arguments = ["calibrate", "--add-domain", "Hill School", "--texts", essays, "--out", tmp_path / "school"]
    assert "at least 24" in cli(*arguments, status=2)
    for index in range(32):
        (essays / f"{index}.txt").write_text(made_up(40, index % 30))
    assert "30  texts in hill-school" in cli(*arguments)
    school = Detector.load(tmp_path / "school")
    assert school.domains == [*Detector.load().domains, "hill-school"]
    assert school.detect(made_up(40, 99), "news").p_value == detector.detect(made_up(40, 99), "news").p_value
    assert school.detect(made_up(40, grand=True), "Hill school").p_value == pytest.approx(1 / 31)
    assert "Hill school" in json.dumps(
        build_page(Handlers(school, FeedbackDesk(tmp_path / "f"))).get_config_file(), default=str
    )


def test_a_cluster_gives_the_local_scores_even_when_a_worker_dies(cli, tiny_corpus, tmp_path):
    from distributed import Client, LocalCluster

    from calibration.cluster import map_on_cluster
    from detector.batch import check_row
    from detector.files.tables import InputRow

    rows = write_rows(tmp_path / "a.jsonl", [{"text": made_up(25, seed), "id": seed} for seed in range(100)] + [{}])
    local = cli.rows("batch", rows)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "memory_limit": 0,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        address, found = cluster.scheduler_address, []
        assert cli.rows("batch", rows, "--dask", address) == local

        for name, extra in (("here", []), ("there", ["--dask", address])):
            cli("calibrate", "--corpus", tiny_corpus, "--per-domain", 24, "--out", tmp_path / name, *extra)
        here, there = (load_nulls(open_bundle(tmp_path / name))["news"].levels for name in ("here", "there"))
        assert np.array_equal(here, there, equal_nan=True)

        victim = next(iter(client.run(os.getpid).values()))
        inputs = (InputRow(made_up(25, seed)) for seed in range(100))
        for result in map_on_cluster(
            address, Detector.load, "default", lambda d, r: check_row(d, r, "general", 0.05), inputs
        ):
            if not found:
                os.kill(victim, signal.SIGKILL)
            found.append(result.statistic)
    assert found == [row["statistic"] for row in local[:-1]]
