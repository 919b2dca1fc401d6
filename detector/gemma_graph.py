"""Gemma 3 with a merged adapter as an ONNX graph, so that serving needs no torch and no exporter.

The graph reads one passage. Tests hold it to the networks in `networks.py`.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper
from safetensors import safe_open

from detector.base_model import EMBEDDINGS, BaseModel
from detector.bundle import ADAPTER, ADAPTER_CONFIG, EXTRAS, Bundle, Precision
from detector.quantization import BLOCK, ROTATION, Floats, quantize
from detector.segments import WINDOW_TOKENS


class _Builder:
    """Adds nodes and constants to a graph; a value is the name of a node's output."""

    def __init__(self, base: BaseModel, bundle: Bundle, precision: Precision) -> None:
        self.config, self.precision = base.config, precision
        self.weights = safe_open(base.folder / "model.safetensors", "np")
        self.adapter, self.extras = bundle.tensors(ADAPTER), bundle.tensors(EXTRAS)
        lora = json.loads((bundle.folder / ADAPTER_CONFIG).read_text())
        self.lora_scale = lora["lora_alpha"] / lora["r"]
        self.first_tuned = min(lora["layers_to_transform"] or [0])
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[TensorProto] = []

    def value(self, item: Any) -> str:
        if isinstance(item, str):
            return item
        array = np.asarray(item)
        array = array.astype(np.float32) if array.dtype.kind == "f" else array
        self.constants.append(numpy_helper.from_array(array, f"constant{len(self.constants)}"))
        return self.constants[-1].name

    def op(self, kind: str, *inputs: Any, output: str | None = None, **attributes: Any) -> str:
        output = output or f"value{len(self.nodes)}"
        self.nodes.append(helper.make_node(kind, [self.value(item) for item in inputs], [output], **attributes))
        return output

    def weight(self, name: str, tuned: bool = False) -> Floats:
        weight: Floats = self.weights.get_tensor(f"model.{name}.weight").astype(np.float32)
        down, up = (self.adapter.get(f"base_model.model.model.{name}.lora_{part}.weight") for part in "AB")
        return weight + self.lora_scale * up @ down if tuned and down is not None and up is not None else weight

    def norm(self, x: str, name: str) -> str:
        return self.op("RMSNormalization", x, 1 + self.weight(name), epsilon=self.config["rms_norm_eps"])

    def linears(self, x: str, names: list[str], tuned: bool) -> list[str]:
        """Several matrices applied to one input, which is quantised once, each token with its own scale."""
        weights = [self.weight(name, tuned) for name in names]
        if self.precision == "float32":
            return [self.op("MatMul", x, weight.T) for weight in weights]
        matrix = quantize(np.concatenate(weights), self.extras[f"input_sizes.{names[0]}"])
        blocks = self.op("Reshape", self.op("Mul", x, matrix.input_scale), [-1, BLOCK])
        x = self.op("Reshape", self.op("MatMul", blocks, ROTATION), [-1, weights[0].shape[1]])
        largest = self.op("Max", self.op("ReduceMax", self.op("Abs", x), [-1]), 1e-20)
        rounded = self.op("QuantizeLinear", self.op("Div", x, largest), 1 / 127, np.uint8(128))
        cuts = np.cumsum([len(weight) for weight in weights])[:-1]
        products = [
            self.op("MatMulIntegerToFloat", rounded, values.T, 1 / 127, scale, np.uint8(128), domain="com.microsoft")
            for values, scale in zip(np.split(matrix.values, cuts), np.split(matrix.output_scale, cuts), strict=True)
        ]
        return [self.op("Mul", product, largest) for product in products]

    def rotary_tables(self, layer: int) -> list[str]:
        kinds = self.config.get("layer_types")
        is_global = kinds[layer] == "full_attention" if kinds else (layer + 1) % 6 == 0
        kind, key, default = (
            ("full_attention", "rope_theta", 1e6) if is_global else ("sliding_attention", "rope_local_base_freq", 1e4)
        )
        theta = self.config.get("rope_parameters", {}).get(kind, {}).get("rope_theta") or self.config.get(key, default)
        width = self.config["head_dim"]
        angles = np.outer(np.arange(WINDOW_TOKENS + 1), theta ** -(np.arange(0, width, 2) / width))
        return [self.value(np.cos(angles)), self.value(np.sin(angles))]

    def attention(self, x: str, layer: int, tuned: bool) -> str:
        name, width = f"layers.{layer}.self_attn", self.config["head_dim"]
        heads, shared_heads = self.config["num_attention_heads"], self.config["num_key_value_heads"]
        query, key, value = self.linears(x, [f"{name}.{part}_proj" for part in "qkv"], tuned)
        tables = self.rotary_tables(layer)

        def positioned(states: str, part: str, count: int) -> str:
            normed = self.norm(self.op("Reshape", states, [-1, width]), f"{name}.{part}_norm")
            flat = self.op("Reshape", normed, [1, -1, count * width])
            return self.op("RotaryEmbedding", flat, *tables, "positions", num_heads=count)

        mixed = self.op(
            "Attention",
            positioned(query, "q", heads),
            positioned(key, "k", shared_heads),
            self.op("Unsqueeze", value, [0]),
            is_causal=1,
            q_num_heads=heads,
            kv_num_heads=shared_heads,
            scale=self.config["query_pre_attn_scalar"] ** -0.5,
        )
        return self.linears(self.op("Squeeze", mixed, [0]), [f"{name}.o_proj"], tuned)[0]

    def layers(self, x: str, indices: range, tuned: bool) -> str:
        for layer in indices:
            name = f"layers.{layer}"
            attended = self.attention(self.norm(x, f"{name}.input_layernorm"), layer, tuned)
            x = self.op("Add", x, self.norm(attended, f"{name}.post_attention_layernorm"))
            normed = self.norm(x, f"{name}.pre_feedforward_layernorm")
            gate, up = self.linears(normed, [f"{name}.mlp.gate_proj", f"{name}.mlp.up_proj"], tuned)
            gated = self.op("Mul", self.op("FastGelu", gate, domain="com.microsoft"), up)
            (down,) = self.linears(gated, [f"{name}.mlp.down_proj"], tuned)
            x = self.op("Add", x, self.norm(down, f"{name}.post_feedforward_layernorm"))
        return x

    def token_witness(self, x: str, depth: int) -> None:
        states = self.op("Slice", self.norm(self.layers(x, range(depth), True), "norm"), [1], [WINDOW_TOKENS + 1], [0])
        evidence = self.op("MatMul", states, self.extras["head.weight"][:, None])
        self.op("Add", evidence, self.extras["head.bias"], output="evidence")
        self.op("Expand", 1.0, self.op("Shape", "evidence"), output="variance")

    def paper_statistic(self, x: str, depth: int) -> None:
        trunk = self.layers(x, range(self.first_tuned), False)
        shortlist: NDArray[np.int64] = self.extras["shortlist"]
        table = self.value(self.weights.get_tensor(EMBEDDINGS)[shortlist].T)
        targets = self.op("Slice", "embeddings", [1], [WINDOW_TOKENS + 1], [0])

        def logits(tuned: bool) -> tuple[str, str]:
            top = self.norm(self.layers(trunk, range(self.first_tuned, depth), tuned), "norm")
            states = self.op("Slice", top, [0], [-1], [0])
            return self.op("MatMul", states, table), self.op("ReduceSum", self.op("Mul", states, targets), [-1])

        (base_logits, base_observed), (witness, observed) = logits(False), logits(True)
        # An observed token that is on the shortlist must not count twice.
        listed = np.isin(np.arange(self.config["vocab_size"]), shortlist)[:, None] * -1e9
        base_observed = self.op("Add", base_observed, self.op("Gather", listed, "tokens"))
        probabilities = self.op("Softmax", self.op("Concat", base_logits, base_observed, axis=-1))
        witness = self.op("Concat", witness, observed, axis=-1)
        mean = self.op("ReduceSum", self.op("Mul", probabilities, witness), [-1])
        gaps = self.op("Sub", witness, mean)
        self.op("Sub", observed, mean, output="evidence")
        self.op("ReduceSum", self.op("Mul", probabilities, self.op("Mul", gaps, gaps)), [-1], output="variance")


def write_graph(base: BaseModel, bundle: Bundle, precision: Precision, path: Path) -> None:
    """Inputs: `embeddings` and `positions` of the start token and the tokens, and `tokens`. Outputs: [tokens, 1]."""
    builder = _Builder(base, bundle, precision)
    width = base.config["hidden_size"]
    x = builder.op("Mul", "embeddings", width**0.5)
    head = builder.token_witness if bundle.manifest.statistic == "witness" else builder.paper_statistic
    head(x, bundle.manifest.layers or base.config["num_hidden_layers"])
    inputs = [
        helper.make_tensor_value_info("embeddings", TensorProto.FLOAT, ["steps", width]),
        helper.make_tensor_value_info("positions", TensorProto.INT64, [1, "steps"]),
        helper.make_tensor_value_info("tokens", TensorProto.INT64, ["count"]),
    ]
    outputs = [helper.make_tensor_value_info(name, TensorProto.FLOAT, [None, 1]) for name in ("evidence", "variance")]
    graph = helper.make_graph(builder.nodes, "scorer", inputs, outputs, builder.constants)
    opsets = [helper.make_opsetid("", 23), helper.make_opsetid("com.microsoft", 1)]
    onnx.save(helper.make_model(graph, opset_imports=opsets, ir_version=11), path)
