import torch

from calibration.optimiser import optimise, rate_at
from calibration.recipe import Recipe


def test_stopping_early_changes_only_the_last_steps():
    whole = Recipe(statistic="witness", steps=100)
    short = whole.model_copy(update={"stop_at": 70})
    assert [rate_at(step, short) for step in range(56)] == [rate_at(step, whole) for step in range(56)]
    assert 0 < rate_at(69, short) < rate_at(69, whole) / 5


def test_training_ends_at_the_stop_and_lowers_the_loss(tmp_path):
    torch.manual_seed(0)
    network, losses = torch.nn.Linear(3, 1), []

    def loss_at(step, shard):
        losses.append((network(torch.ones(3)) - 5).square().sum())
        return losses[-1]

    recipe = Recipe(statistic="witness", steps=100, stop_at=70, learning_rate=0.1)
    optimise(network, loss_at, recipe, tmp_path / "checkpoint.pt", "run")
    assert len(losses) == 70
    assert losses[-1] < losses[0] / 100
