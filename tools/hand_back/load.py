# Loads what save.ts has saved, and says how far each model's outputs are from Fluxion's.
import json
import sys
from pathlib import Path

import peft
import torch
import transformers as hf
from safetensors.torch import load_file
from sentence_transformers import SentenceTransformer

CLASSES = {
    "text-classification": hf.AutoModelForSequenceClassification,
    "text-generation": hf.AutoModelForCausalLM,
    "image-classification": hf.AutoModelForImageClassification,
}
ARGUMENTS = {"ids": "input_ids", "mask": "attention_mask", "types": "token_type_ids", "pixels": "pixel_values"}


def whole(task, folder):
    model, report = CLASSES[task].from_pretrained(folder, output_loading_info=True)
    assert not any(report.values()), report
    return model


def outputs_of(case, folder):
    if case["task"] == "feature-extraction":
        embedder = SentenceTransformer(str(folder / "whole"))
        yield "sentence-transformers", torch.tensor(embedder.encode(case["texts"]))
        adapted = SentenceTransformer(str(folder / "base"))
        adapted.load_adapter(str(folder / "adapter"))
        yield "PEFT", torch.tensor(adapted.encode(case["texts"]))
        return
    stored = load_file(folder / "input.safetensors")
    given = {ARGUMENTS[key]: x if x.is_floating_point() else x.long() for key, x in stored.items()}
    yield "transformers", whole(case["task"], folder / "whole")(**given).logits
    if (folder / "adapter").exists():
        adapted = peft.PeftModel.from_pretrained(whole(case["task"], folder / "base"), folder / "adapter")
        yield "PEFT", adapted(**given).logits


def check_reply(reply, folder):
    if "chat" in reply:
        tokeniser = hf.AutoTokenizer.from_pretrained(folder)
        prompt = tokeniser.apply_chat_template([reply["chat"]], add_generation_prompt=True)["input_ids"]
        assert prompt == reply["prompt"], (folder, prompt, reply)
    prompt = torch.tensor(reply["prompt"])
    model = whole("text-generation", folder)
    [ids] = model.generate(prompt, attention_mask=torch.ones_like(prompt), max_new_tokens=reply["maxTokens"])
    assert ids[prompt.shape[1] :].tolist() == reply["ids"], (folder, ids, reply)


hf.logging.set_verbosity_error()
hf.logging.disable_progress_bar()
worst = 0
for folder in sorted(Path(sys.argv[1]).iterdir()):
    case = json.loads((folder / "case.json").read_text())
    for library, output in outputs_of(case, folder):
        gap = (output - torch.tensor(case["output"])).abs().max().item()
        worst = max(worst, gap)
        print(f"{folder.name:24} {library:22} {gap:.1e}")
    if "reply" in case:
        check_reply(case["reply"], folder / "whole")
        print(f"{folder.name:24} {'generate':22} same tokens")
sys.exit(0 if worst < 1e-4 else 1)
