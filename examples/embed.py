"""Adds a column `embedding` to a CSV file that has a column `text`, and writes it as Parquet.

pip install onnxruntime "tokenizers>=1" huggingface_hub pandas pyarrow
python examples/embed.py requests.csv requests.parquet
"""

import sys

import numpy as np
import onnxruntime
import pandas as pd
from huggingface_hub import hf_hub_download
from tokenizers import Tokenizer

MODEL = "Xenova/all-MiniLM-L6-v2"  # sentence-transformers' all-MiniLM-L6-v2 as ONNX, in 90 MB

settings = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
settings.padding = None
tokenizer = settings.compile()
network = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))


def embed(text: str) -> np.ndarray:
    """The mean of its tokens' vectors, with a length of 1."""
    ids = np.array([tokenizer.encode(text).ids])
    inputs = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": 0 * ids}
    (tokens,) = network.run(None, inputs)
    mean: np.ndarray = tokens[0].mean(axis=0)
    return mean / np.linalg.norm(mean)


source, destination = sys.argv[1:]
requests = pd.read_csv(source, keep_default_na=False)
requests.assign(embedding=requests["text"].map(embed)).to_parquet(destination)
