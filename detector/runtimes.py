"""Run a bundle's network on one window of tokens: ONNX Runtime on a CPU, torch on a GPU or for other bases."""

import json
import os
import threading
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from detector.base_model import EMBEDDINGS, BaseModel
from detector.bundle import EXTRAS, Bundle, Precision
from detector.cache import cached_folder
from detector.errors import SettingError
from detector.parallel import usable_cores
from detector.quantization import Floats

# Raise this with any change to the graph, so that cached graphs and scores are rebuilt.
_GRAPH_VERSION = 1


class Runtime(Protocol):
    name: str

    def score(self, ids: Sequence[int]) -> Floats:
        """[2, tokens]: each token's evidence and variance. Safe to call from several threads."""


def _map_embeddings(path: Path) -> NDArray[np.floating]:
    """The embedding table left on disk: a text touches few of its 262,144 rows."""
    with path.open("rb") as file:
        header_size = int.from_bytes(file.read(8), "little")
        entry = json.loads(file.read(header_size))[EMBEDDINGS]
    dtype = {"F16": np.float16, "F32": np.float32}[entry["dtype"]]
    return np.memmap(path, dtype, "r", 8 + header_size + entry["data_offsets"][0], tuple(entry["shape"]))


class OnnxRuntime:
    def __init__(self, base: BaseModel, bundle: Bundle, precision: Precision) -> None:
        import onnxruntime

        def build(folder: Path) -> None:
            from detector.gemma_graph import write_graph

            write_graph(base, bundle, precision, folder / "scorer.onnx")

        self.name = f"onnx-{precision}-v{_GRAPH_VERSION}"
        path = cached_folder(f"{self.name}-{bundle.network_fingerprint()[:16]}", build) / "scorer.onnx"
        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        # Passages run side by side. One helper thread, asleep until needed, takes up the core that an odd one leaves.
        options.intra_op_num_threads = min(2, usable_cores())
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.enable_mem_pattern = False
        options.log_severity_level = 3
        self._session = onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])
        self._embeddings = _map_embeddings(base.folder / "model.safetensors")
        self._start = base.start_token

    def _inputs(self, ids: Sequence[int]) -> dict[str, NDArray[np.generic]]:
        return {
            "embeddings": np.asarray(self._embeddings[[self._start, *ids]], dtype=np.float32),
            "positions": np.arange(1 + len(ids), dtype=np.int64)[None],
            "tokens": np.asarray(ids, dtype=np.int64),
        }

    def score(self, ids: Sequence[int]) -> Floats:
        return np.asarray(self._session.run(None, self._inputs(ids)), dtype=np.float32)[..., 0]


class TorchRuntime:
    """Float32. With `exact`, the paper's statistic runs over the whole vocabulary."""

    def __init__(self, base: BaseModel, bundle: Bundle, exact: bool = False) -> None:
        if not all(find_spec(package) for package in ("torch", "transformers", "peft")):
            raise SettingError(
                f"The scorer {bundle.name!r} needs torch here. Install the `train` extra: make setup-all"
            )
        import peft
        import torch

        from detector.networks import PaperStatistic, TokenWitness, best_device, load_language_model

        model = peft.PeftModel.from_pretrained(load_language_model(base, bundle.manifest.layers), bundle.folder)
        extras = {name: torch.from_numpy(values) for name, values in bundle.tensors(EXTRAS).items()}
        self.network: TokenWitness | PaperStatistic
        if bundle.manifest.statistic == "witness":
            self.network = TokenWitness(model)
            self.network.head.load_state_dict({"weight": extras["head.weight"][None], "bias": extras["head.bias"]})
        else:
            self.network = PaperStatistic(model, None if exact else extras.get("shortlist"))
        self.name = "torch-exact" if exact else "torch-float32"
        self._device = best_device()
        self.network.to(self._device).eval()
        self._start = base.start_token
        # The paper's statistic switches the adapter off and on, which threads must not interleave.
        self._lock = threading.Lock()

    def score(self, ids: Sequence[int]) -> Floats:
        import torch

        with self._lock, torch.no_grad():
            return torch.cat(self.network(torch.tensor([[self._start, *ids]], device=self._device))).cpu().numpy()


def _has_gpu() -> bool:
    # Importing torch takes seconds, so look for NVIDIA's driver first.
    if not (Path("/proc/driver/nvidia").exists() or os.environ.get("CUDA_PATH")) or not find_spec("peft"):
        return False
    import torch

    return torch.cuda.is_available()


def load_runtime(base: BaseModel, bundle: Bundle) -> Runtime:
    """The runtime that LLM_DETECT_RUNTIME names, or else the fastest that can run this bundle here."""
    choice = os.environ.get("LLM_DETECT_RUNTIME") or "auto"
    if choice not in ("auto", "onnx", "torch"):
        raise SettingError(f"LLM_DETECT_RUNTIME is {choice!r}. It must be auto, onnx or torch.")
    if bundle.manifest.precision == "float32" or choice == "torch" or (choice == "auto" and _has_gpu()):
        return TorchRuntime(base, bundle)
    return OnnxRuntime(base, bundle, "int8")
