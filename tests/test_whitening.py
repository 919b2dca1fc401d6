import pytest
import torch

from calibration.whitening import Basis, whitener


@pytest.mark.parametrize("seed", range(5))
def test_whitening_evens_out_huge_and_correlated_channels(seed):
    torch.manual_seed(seed)
    rows = (torch.randn(2000, 12) + 3 * torch.randn(2000, 1)) * torch.logspace(0, 1, 12)
    whitened = rows @ whitener(rows.T @ rows / len(rows), damping=1e-4).T
    assert torch.allclose(whitened.T @ whitened / len(rows), torch.eye(12), atol=0.01)


def test_a_dead_channel_stays_finite():
    assert whitener(torch.diag(torch.tensor([0.0, 1.0, 4.0])), damping=0.3).isfinite().all()


@pytest.mark.parametrize("sides", [(), ("left",), ("right",), ("left", "right")])
def test_the_gradient_in_a_basis_is_the_true_one(sides):
    torch.manual_seed(0)
    basis = Basis(**{side: torch.randn(4, 4) for side in sides})
    coordinates, of_weight = torch.randn(4, 4, requires_grad=True), torch.randn(4, 4)
    (basis.weight(coordinates) * of_weight).sum().backward()
    assert torch.allclose(basis.gradient(of_weight), coordinates.grad, atol=1e-5)
