"""Writes the random Llama in a folder as model.gguf, for llama.cpp: to_gguf.py <folder>.

Its vocabulary is made up, and its heads are not reordered for llama.cpp's rotation, as neither changes the work.
"""
import json
import pathlib
import sys

import gguf
import numpy as np


def weights_in(path):
    """As bytes of bfloat16, with their shapes."""
    file = np.memmap(path, np.uint8, "r")
    start = 8 + int(file[:8].view(np.uint64)[0])
    for name, entry in json.loads(bytes(file[8:start])).items():
        if name != "__metadata__":
            first, end = entry["data_offsets"]
            yield name, file[start + first : start + end].reshape(*entry["shape"][:-1], -1)


folder = pathlib.Path(sys.argv[1])
config = json.loads((folder / "config.json").read_text(encoding="utf8"))
writer = gguf.GGUFWriter(folder / "model.gguf", "llama")
writer.add_tokenizer_model("llama")
tokens = ["<unk>", "<s>", "</s>", *(f"<0x{byte:02X}>" for byte in range(256))]
writer.add_token_list(tokens + [f"w{i}" for i in range(len(tokens), config["vocab_size"])])
writer.add_context_length(config["max_position_embeddings"])
writer.add_embedding_length(config["hidden_size"])
writer.add_feed_forward_length(config["intermediate_size"])
writer.add_block_count(config["num_hidden_layers"])
writer.add_head_count(config["num_attention_heads"])
writer.add_head_count_kv(config["num_key_value_heads"])
writer.add_layer_norm_rms_eps(config["rms_norm_eps"])
writer.add_rope_freq_base(config["rope_theta"])

names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, config["num_hidden_layers"])
for shard in sorted(folder.glob("*.safetensors")):
    for name, values in weights_in(shard):
        renamed = names.get_name(name, try_suffixes=[".weight"])
        if values.ndim == 1:
            writer.add_tensor(renamed, gguf.dequantize(np.asarray(values), gguf.GGMLQuantizationType.BF16))
        else:
            writer.add_tensor(renamed, values, raw_dtype=gguf.GGMLQuantizationType.BF16)
writer.write_header_to_file()
writer.write_kv_data_to_file()
writer.write_tensors_to_file()
writer.close()
