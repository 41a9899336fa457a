"""The adapters for PyTorch and JAX. `.ci/frameworks` installs those, and runs these."""

import importlib

import numpy as np
import pytest

from iqp_fast import IqpError
from tests.checks import assert_close, run_python
from tests.forward.models import buyer, situations


def adapted(name):
    return pytest.importorskip(name), importlib.import_module(f"iqp_fast.{name}").predict


def test_the_package_imports_no_framework():
    code = "import sys, iqp_fast; assert not {'torch', 'jax', 'sklearn'} & set(sys.modules)"
    assert run_python("-c", code).returncode == 0


@pytest.mark.parametrize("smooth", [False, True])
def test_torch_agrees_with_its_own_differences(rng, smooth):
    (torch, predict), result, asked = adapted("torch"), buyer(rng, smooth=smooth), situations(rng)
    tensors = [torch.tensor(it, requires_grad=True) for it in asked.values()]
    assert torch.autograd.gradcheck(
        lambda *values: predict(result, **dict(zip(asked, values, strict=True))), tensors
    )


@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
def test_torch_keeps_the_dtype_beside_arrays(rng, dtype):
    (torch, predict), result, asked = adapted("torch"), buyer(rng), situations(rng)
    cap = torch.tensor(0.75, dtype=getattr(torch, dtype), requires_grad=True)
    (X := predict(result, **asked | {"ub": cap}))[:, 0].sum().backward()
    expected = result.vjp(**asked | {"ub": 0.75})[1]([1, 0, 0, 0])["ub"]
    assert X.dtype == cap.grad.dtype == cap.dtype
    assert cap.grad.item() == pytest.approx(expected, rel=0.01)
    with pytest.raises(IqpError, match="A_eq needs a gradient"):
        predict(result, **asked, A_eq=torch.ones(4, requires_grad=True))


def test_jax_works_under_jit_vmap_and_grad(rng):
    (jax, predict), result, asked = adapted("jax"), buyer(rng), situations(rng)
    X, pullback = result.vjp(**asked)
    arrays = {name: jax.numpy.asarray(it) for name, it in asked.items()}
    gradients = jax.jit(jax.grad(lambda given: (predict(result, **given) ** 2).sum()))(arrays)
    for name, expected in pullback(2 * X).items():
        assert gradients[name].dtype == np.float32
        assert_close(gradients[name], expected, 1e-4)
    assert_close(jax.jit(jax.vmap(lambda row: predict(result, **row)[0]))(arrays), X, 1e-5)


def test_jax_takes_constants_and_refuses_their_gradient(rng):
    (jax, predict), result, asked = adapted("jax"), buyer(rng), situations(rng)
    row, rest = jax.numpy.ones(4), asked | {"b_eq": 2.0}

    def total(offsets, row):
        return predict(result, **rest | {"offsets": offsets, "A_eq": row})[:, 0].sum()

    expected = result.vjp(**rest)[1]([1, 0, 0, 0])["offsets"]
    assert_close(jax.jit(jax.grad(total))(asked["offsets"], row), expected, 1e-4)
    with pytest.raises(IqpError, match="A_eq needs a gradient"):
        jax.grad(total, 1)(asked["offsets"], row)
