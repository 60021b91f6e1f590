"""Converts a Llama model with a byte-level BPE vocabulary, such as SmolLM2, from the hub to a file for llama.cpp."""
import json
import os
import sys

import gguf
from huggingface_hub import hf_hub_download
from safetensors.torch import load_file

repository, target = sys.argv[1:]


def read_json(name):
    with open(hf_hub_download(repository, name)) as file:
        return json.load(file)


config, tokenizer, settings = map(read_json, ["config.json", "tokenizer.json", "tokenizer_config.json"])
heads, key_heads, layers = (config[f"num_{name}"] for name in ["attention_heads", "key_value_heads", "hidden_layers"])

writer = gguf.GGUFWriter(f"{target}.tmp", "llama")
writer.add_block_count(layers)
writer.add_context_length(config["max_position_embeddings"])
writer.add_embedding_length(config["hidden_size"])
writer.add_feed_forward_length(config["intermediate_size"])
writer.add_head_count(heads)
writer.add_head_count_kv(key_heads)
writer.add_layer_norm_rms_eps(config["rms_norm_eps"])
writer.add_rope_freq_base(config["rope_theta"])

tokens = sorted(tokenizer["model"]["vocab"], key=tokenizer["model"]["vocab"].get)
special = {token["content"] for token in tokenizer["added_tokens"] if token["special"]}
writer.add_tokenizer_model("gpt2")
writer.add_tokenizer_pre("smollm")
writer.add_token_list(tokens)
writer.add_token_types([gguf.TokenType.CONTROL if token in special else gguf.TokenType.NORMAL for token in tokens])
writer.add_token_merges([merge if isinstance(merge, str) else " ".join(merge) for merge in tokenizer["model"]["merges"]])
writer.add_bos_token_id(config["bos_token_id"])
writer.add_eos_token_id(config["eos_token_id"])
writer.add_add_bos_token(False)
writer.add_chat_template(settings["chat_template"])

names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, layers)
for name, tensor in load_file(hf_hub_download(repository, "model.safetensors")).items():
    count = {"q_proj": heads, "k_proj": key_heads}.get(name.split(".")[-2])
    if count:
        # The hub keeps the two halves of each rotary pair apart, and llama.cpp side by side.
        tensor = tensor.reshape(count, 2, -1, tensor.shape[1]).transpose(1, 2).reshape(tensor.shape)
    values = tensor.half() if tensor.dim() == 2 else tensor.float()
    writer.add_tensor(names.get_name(name, try_suffixes=[".weight"]), values.numpy())

writer.write_header_to_file()
writer.write_kv_data_to_file()
writer.write_tensors_to_file()
writer.close()
os.replace(f"{target}.tmp", target)
