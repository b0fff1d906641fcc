"""A stand-in for a GPU, on a machine that has none.

Within ``other_device()``, a tensor on torch's "meta" device keeps its values. As on a
GPU it cannot be mixed with one on the CPU, nor be turned into an array, and a generator
of the CPU cannot draw it.
"""

from contextlib import contextmanager

import torch
from torch.utils._python_dispatch import TorchDispatchMode

DEVICE = torch.device("meta")
# These may take their values or indices from the CPU.
CROSSING = ("copy_", "index", "index_put", "index_put_", "_index_put_impl_")


class Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, local):
        remote = cls._make_wrapper_subclass(
            cls,
            local.shape,
            local.stride(),
            local.storage_offset(),
            dtype=local.dtype,
            device=DEVICE,
        )
        torch._C._set_conj(remote, local.is_conj())
        remote.local = local
        return remote

    @classmethod
    def __torch_dispatch__(cls, *args, **kwargs):
        raise RuntimeError("A tensor was left on the device.")


def each_tensor(change, value):
    if isinstance(value, list | tuple):
        return type(value)(each_tensor(change, item) for item in value)
    return change(value) if isinstance(value, torch.Tensor) else value


class Device(TorchDispatchMode):
    """Counts the operations that run on the device in ``n_operations``."""

    n_operations = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        remote, local = [], []

        def fetch(tensor):
            (remote if isinstance(tensor, Remote) else local).append(tensor)
            return getattr(tensor, "local", tensor)

        values = each_tensor(fetch, args)
        options = {k: each_tensor(fetch, v) for k, v in (kwargs or {}).items()}
        if remote and any(tensor.ndim for tensor in local):
            if operation.overloadpacket.__name__ not in CROSSING:
                raise RuntimeError(f"{operation} got tensors on two devices.")
        if (options.get("device") or (DEVICE if remote else None)) != DEVICE:
            return operation(*values, **options)
        if options.get("generator") is not None:
            raise RuntimeError(f"{operation} got a generator of the CPU.")
        if "device" in options:
            options["device"] = torch.device("cpu")
        self.n_operations += 1
        result = operation(*values, **options)
        if operation._schema.is_mutable and args and result is values[0]:
            return args[0]
        return each_tensor(Remote, result)


@contextmanager
def other_device(default=False):
    """Make ``DEVICE`` work, and perhaps make it torch's default."""
    with Device() as device:
        torch.set_default_device(DEVICE if default else None)
        try:
            yield device
        finally:
            torch.set_default_device(None)
