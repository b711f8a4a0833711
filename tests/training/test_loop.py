import pytest
import torch

from carbonx_graph import InputError
from carbonx_graph.training.loop import Schedule, train


def fit(schedule, stop_at=None, validate=None, **options):
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(2, 8), torch.nn.Dropout(0.1), torch.nn.Linear(8, 1))
    losses = []

    def batch_loss(random):
        if len(losses) == stop_at:
            raise KeyboardInterrupt
        inputs = torch.tensor(random.standard_normal((32, 2)), dtype=torch.float32)
        loss = (network(inputs)[:, 0] - inputs.sum(1)).square().mean()
        losses.append(loss.item())
        return loss

    outcome = train(network, batch_loss, schedule, validate=validate, **options)
    return torch.nn.utils.parameters_to_vector(network.parameters()), losses, outcome


@pytest.mark.parametrize("muon", [False, True])
def test_a_resumed_run_ends_exactly_where_an_unbroken_one_does(tmp_path, muon):
    schedule = Schedule(60, 0.03, check_every=20, muon=muon)
    unbroken, losses, _ = fit(schedule)
    with pytest.raises(KeyboardInterrupt):
        fit(schedule, stop_at=45, checkpoint=tmp_path / "run")
    resumed, later_losses, _ = fit(schedule, checkpoint=tmp_path / "run")
    assert losses[-1] < losses[0] / 3
    assert later_losses == losses[40:]
    assert torch.equal(resumed, unbroken)


def test_training_that_only_hurts_stops_early_and_keeps_the_first_weights():
    errors = iter(range(100))
    weights, _, outcome = fit(Schedule(100, 0.03, check_every=5, patience=2), validate=lambda: next(errors))
    assert outcome.steps == 10
    assert torch.equal(weights, fit(Schedule(0, 0.03))[0])


def test_another_runs_checkpoint_is_refused(tmp_path):
    fit(Schedule(5, 0.03), checkpoint=tmp_path / "run", identity="one corpus")
    with pytest.raises(InputError, match="other data or settings"):
        fit(Schedule(5, 0.03), checkpoint=tmp_path / "run", identity="another")
