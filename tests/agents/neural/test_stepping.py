import torch

from dispatchgym.agents.neural.compiled_ppo import quick_step


def test_a_quick_step_is_the_optimisers_own_to_the_last_bit():
    found = []
    for quick in (False, True):
        weights = [torch.nn.Parameter(torch.linspace(-1, 2, n)) for n in (3, 7)]
        optimizer = torch.optim.Adam(weights, eps=1e-5, fused=True)
        for rate in (0.1, 0.03, 0.2):
            optimizer.param_groups[0]["lr"] = rate
            step = quick_step(optimizer) if quick else optimizer.step
            for _ in range(4):
                for weight in weights:
                    weight.grad = weight.detach().sin()
                step()
        found.append(torch.cat([*weights, optimizer.state[weights[0]]["step"].reshape(1)]))
    assert torch.equal(*found)
