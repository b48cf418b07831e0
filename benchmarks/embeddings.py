"""Real embeddings: sentences of the standard library's docstrings, through all-MiniLM-L6-v2.

The first call downloads the model's ONNX build from Hugging Face, and keeps the embeddings in the
user's cache folder. The sentences differ a little from one version of Python to the next.
"""

import ast
import os
import random
import re
import sysconfig
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

MODEL = "Xenova/all-MiniLM-L6-v2"
COUNT = 6000

_CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "sketchd")
_SENTENCE = re.compile(r"[A-Z][A-Za-z ,'-]{30,160}\.")
_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)
_AT_ONCE = 32


def embeddings() -> NDArray[np.float32]:
    """`COUNT` unit vectors of 384 numbers, of different sentences in a random order."""
    path = _CACHE / f"minilm-{COUNT}.npy"
    if not path.exists():
        vectors = _embed(random.Random(0).sample(_sentences(), COUNT))
        _CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path, vectors)
    return np.load(path)


def _sentences() -> list[str]:
    root, found = Path(sysconfig.get_path("stdlib")), set()
    for path in [*root.glob("*.py"), *root.glob("*/*.py")]:
        if path.parent.name not in ("site-packages", "test"):
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, _DOCUMENTED) and (text := ast.get_docstring(node)):
                    sentences = re.split(r"(?<=\.) ", " ".join(text.split()))
                    found.update(filter(_SENTENCE.fullmatch, sentences))
    return sorted(found)


def _embed(sentences: list[str]) -> NDArray[np.float32]:
    """The mean of each sentence's tokens, scaled to length 1."""
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Padding, Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json")).compile()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"), options)
    vectors = np.empty((len(sentences), 384), np.float32)
    by_length = np.argsort(list(map(len, sentences)))
    for rows in np.array_split(by_length, len(sentences) // _AT_ONCE):
        encoded = tokenizer.encode_batch([sentences[row] for row in rows], padding=Padding())
        ids = np.array([each.ids for each in encoded])
        mask = np.array([each.attention_mask for each in encoded])
        inputs = {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(ids)}
        vectors[rows] = (model.run(None, inputs)[0] * mask[:, :, None]).sum(axis=1)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
