"""A result's decisions as a differentiable function of PyTorch tensors. See docs/learning.md."""

from typing import TYPE_CHECKING, Any

from iqp_fast._common.errors import import_extra
from iqp_fast._forward.gradients import require_differentiable
from iqp_fast._forward.predicting import Predicting

if TYPE_CHECKING:
    torch: Any
else:
    torch = import_extra("torch", "torch")

__all__ = ["predict"]


def _array(tensor: Any) -> Any:
    return tensor.detach().to("cpu", torch.float64).numpy()


class _Predict(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(ctx: Any, result: Predicting, rest: Any, names: list[str], *tensors: Any) -> Any:
        situations = dict(zip(names, map(_array, tensors), strict=True)) | rest
        ctx.names, ctx.kinds = names, [(it.device, it.dtype) for it in tensors]
        if any(ctx.needs_input_grad):
            X, ctx.pullback = result.vjp(**situations)
        else:
            X = result.predict(**situations)
        return torch.tensor(getattr(X, "values", X))

    @staticmethod
    @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
    def backward(ctx: Any, dX: Any) -> tuple[Any, ...]:
        gradients, pairs = ctx.pullback(_array(dX)), zip(ctx.names, ctx.kinds, strict=True)
        found = (
            torch.tensor(gradients[it]).to(*to) if it in gradients else None for it, to in pairs
        )
        return None, None, None, *found


def predict(result: Predicting, **situations: Any) -> Any:
    """Return `result.predict(**situations)` as a tensor, with the dtype and device of the inputs.

    Gradients flow to `offsets`, `features`, `b`, `b_eq`, `lb` and `ub`. Any argument may be an
    array instead of a tensor.
    """
    tensors = {name: it for name, it in situations.items() if torch.is_tensor(it)}
    require_differentiable(name for name, it in tensors.items() if it.requires_grad)
    rest = {name: it for name, it in situations.items() if name not in tensors}
    X = _Predict.apply(result, rest, list(tensors), *tensors.values())
    floats = [it for it in tensors.values() if it.is_floating_point()]
    widest = max(floats, key=lambda it: it.element_size(), default=X)
    return X.to(widest.device, widest.dtype)
