"""Takes turns at the work of workloads/pretrained.ts, in transformers and PEFT: pretrained.py <kind> <folder> <size>."""
import sys

import torch
import transformers

from turns import FUSED, counted_turn, describe, read_sizes, short_turn, take_turns

kind, folder, size_name = sys.argv[1:]
SIZES = read_sizes("pretrained_sizes.json")
LOADING = dict(dtype=torch.float32, attn_implementation="sdpa")
TRANSFORMERS = f"transformers {transformers.__version__}, in float32 with fused attention, on {describe()}"


def random_ids(model, shape):
    return torch.randint(3, model.config.vocab_size, shape)


def language():
    model = transformers.AutoModelForCausalLM.from_pretrained(folder, **LOADING)

    def tokens_after(ids):
        """The bare loop, which is quicker than `generate`."""
        cache = None
        while True:
            with torch.inference_mode():
                output = model(ids, past_key_values=cache, use_cache=True, logits_to_keep=1)
                ids, cache = output.logits.argmax(-1), output.past_key_values
            yield ids.item()

    def prepare(task):
        ids = random_ids(model, [1, SIZES["language"][size_name]["prompts"][task]])
        if task == "read":
            return short_turn(lambda: next(tokens_after(ids)))
        tokens = tokens_after(ids)
        next(tokens)
        return counted_turn(lambda: next(tokens), SIZES["tokensPerTurn"])

    take_turns(TRANSFORMERS, prepare)


def lora():
    import peft

    base = transformers.AutoModelForCausalLM.from_pretrained(folder, **LOADING)
    model = peft.get_peft_model(base, peft.LoraConfig(r=8, lora_alpha=16, target_modules=["q_proj", "v_proj"])).train()
    optimiser = torch.optim.AdamW([x for x in model.parameters() if x.requires_grad], 1e-4, **FUSED)
    ids = random_ids(base, SIZES["language"][size_name]["lora"])

    def step():
        optimiser.zero_grad(set_to_none=True)
        loss = model(input_ids=ids, labels=ids, use_cache=False).loss
        loss.backward()
        optimiser.step()
        return loss.item()

    take_turns(f"PEFT {peft.__version__}, on {TRANSFORMERS}", lambda _: short_turn(step))


def embeddings():
    model = transformers.AutoModel.from_pretrained(folder, add_pooling_layer=False, **LOADING)

    def prepare(task):
        ids = random_ids(model, SIZES["embeddings"][size_name]["inputs"][task])
        mask = torch.ones_like(ids)
        return short_turn(torch.inference_mode()(lambda: model(ids, mask).last_hidden_state.mean(1).numpy()))

    take_turns(TRANSFORMERS, prepare)


dict(language=language, lora=lora, embeddings=embeddings)[kind]()
