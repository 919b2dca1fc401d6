"""Find a base model (the packaged Gemma, a folder or a Hub id) and tokenise for it."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer

from detector.cache import cached_folder
from detector.errors import BaseModelError

PACKAGED_BASE = "gemma-3-270m"
PACKAGED_SHA256 = "a5fd3b62230aa5ec60212297dc9d20eaa70578ac519e00d93a17e44c087a6818"
EMBEDDINGS = "model.embed_tokens.weight"


@lru_cache(maxsize=2)
def _plain_tokenizer(path: Path, sha256: str) -> Tokenizer:
    """A tokenizer for which `<bos>` is five characters and which never cuts or pads."""
    tokenizer = Tokenizer.from_file(str(path))
    if tokenizer.get_added_tokens_decoder():
        tokenizer = Tokenizer.from_str(json.dumps(json.loads(tokenizer.to_str()) | {"added_tokens": []}))
    tokenizer.no_truncation()
    tokenizer.no_padding()
    return tokenizer


@dataclass(frozen=True)
class BaseModel:
    name: str
    folder: Path
    sha256: str

    @cached_property
    def config(self) -> dict[str, Any]:
        return dict(json.loads((self.folder / "config.json").read_text(encoding="utf-8")))

    @property
    def tokenizer(self) -> Tokenizer:
        return _plain_tokenizer(self.folder / "tokenizer.json", self.sha256)

    @property
    def start_token(self) -> int:
        for key in ("bos_token_id", "eos_token_id"):
            if isinstance(self.config.get(key), int):
                return int(self.config[key])
        raise BaseModelError(f"The config of {self.name} names neither a bos_token_id nor an eos_token_id.")

    def token_ids(self, text: str) -> list[int]:
        return list(self.tokenizer.encode(text, add_special_tokens=False).ids)


def _convert_packaged(folder: Path) -> None:
    from detector.gguf_import import convert

    convert(folder, PACKAGED_SHA256)


def model_folder(name: str) -> Path:
    """`name` if it is a folder, or else the Hub model of that id, downloaded."""
    if Path(name).is_dir():
        return Path(name).resolve()
    from huggingface_hub import snapshot_download

    try:
        return Path(snapshot_download(name, allow_patterns=["*.json", "*.safetensors"]))
    except Exception as error:
        raise BaseModelError(f"The model {name!r} is not a folder, and the Hub did not give it: {error}") from error


def load_base(name: str = PACKAGED_BASE) -> BaseModel:
    if name == PACKAGED_BASE:
        return BaseModel(name, cached_folder(f"{name}-v1", _convert_packaged), PACKAGED_SHA256)
    folder = model_folder(name)
    weights = sorted(folder.glob("*.safetensors"))
    needed = [folder / "config.json", folder / "tokenizer.json"]
    if not weights or not all(path.is_file() for path in needed):
        raise BaseModelError(f"The base model {name!r} needs config.json, tokenizer.json and safetensors weights.")
    digest = hashlib.sha256()
    for path in needed + weights:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return BaseModel(str(folder) if Path(name).is_dir() else name, folder, digest.hexdigest())
