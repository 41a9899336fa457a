"""A result's decisions as a differentiable function of JAX arrays. See docs/learning.md."""

from typing import Any

import numpy as np

from iqp_fast._common.errors import import_extra
from iqp_fast._forward.gradients import require_differentiable
from iqp_fast._forward.predicting import Predicting, situation_count

jax = import_extra("jax", "jax")

__all__ = ["predict"]


def predict(result: Predicting, **situations: Any) -> Any:
    """Return `result.predict(**situations)` as a JAX array, with the dtype of the inputs.

    It works under `jit`, `vmap` and `grad`. Gradients flow to `offsets`, `features`, `b`, `b_eq`,
    `lb` and `ub`. Any argument may be a NumPy array instead.
    """
    arrays = {name: it for name, it in situations.items() if isinstance(it, jax.Array)}
    rest = {name: it for name, it in situations.items() if name not in arrays}
    dtype = jax.numpy.result_type(float, *arrays.values())
    # The shape must be known while tracing, and stand-ins of the inputs' shapes give it.
    open_sides = {"lb": -np.inf, "ub": np.inf}
    alike = {name: np.full(it.shape, open_sides.get(name, 0.0)) for name, it in arrays.items()}
    shape = jax.ShapeDtypeStruct((situation_count(result, alike | rest), len(result.c)), dtype)

    def on_host(given: dict[str, Any]) -> dict[str, Any]:
        return {name: np.asarray(it, np.float64) for name, it in given.items()} | rest

    def decisions(given: dict[str, Any]) -> Any:
        return np.asarray(result.predict(**on_host(given)), dtype)

    def gradients(given: dict[str, Any], dX: Any) -> dict[str, Any]:
        found = result.vjp(**on_host(given))[1](np.asarray(dX, np.float64))
        return {
            name: np.asarray(found[name], it.dtype) for name, it in given.items() if name in varied
        }

    def call(given: dict[str, Any]) -> Any:
        return jax.pure_callback(decisions, shape, given, vmap_method="sequential")

    def forward(primals: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        varied.update(name for name, it in primals.items() if it.perturbed)
        require_differentiable(varied)
        given = {name: it.value for name, it in primals.items()}
        return call(given), given

    # A compiled function cannot hold the factors, so this solves again.
    def backward(given: dict[str, Any], dX: Any) -> tuple[dict[str, Any]]:
        shapes = {it: jax.ShapeDtypeStruct(given[it].shape, given[it].dtype) for it in varied}
        found = jax.pure_callback(gradients, shapes, given, dX, vmap_method="sequential")
        return (dict.fromkeys(given) | found,)

    varied, differentiable = set[str](), jax.custom_vjp(call)
    differentiable.defvjp(forward, backward, symbolic_zeros=True)
    return differentiable(arrays)
