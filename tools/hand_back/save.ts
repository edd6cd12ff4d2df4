// Checks that Python loads what Fluxion saves: `PYTHON=… deno run -A tools/hand_back/save.ts`. It adapts and trains each of the
// tests' tiny models, and saves it whole and as an adapter. Then load.py compares the outputs.
import { Template } from "@huggingface/jinja";
import { Tokenizer } from "@huggingface/tokenizers";
import { execFileSync } from "node:child_process";
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import * as fx from "../../mod.ts";

const FIXTURES = "tests/fixtures/pretrained";
const TEXTS = ["A cat sat.", "no"];
const CHAT = [{ role: "user", content: "a cat" }];
/** By the ending of a checkpoint's class. */
const TASKS = {
  ForSequenceClassification: "text-classification",
  ForImageClassification: "image-classification",
  ForCausalLM: "text-generation",
  LMHeadModel: "text-generation",
} as const;

/** Python must follow the saved settings of generation to the same tokens, and the saved template if there is one. */
async function replyOf(model: fx.TextGenerator): Promise<object> {
  const chat = model.origin.files.texts.has("chat_template.jinja") ? CHAT : undefined;
  const prompt = chat ? model.tokenise(chat).ids.toArray() as number[][] : [[5, 6, 7]];
  const maxTokens = 12;
  const [ids] = await model.generate({ ids: prompt }, { maxTokens });
  return { chat, prompt, maxTokens, ids };
}

async function handBack(folder: string, model: fx.Pretrained, input: unknown, about: object): Promise<void> {
  const takesAdapters = model.origin.family.architecture !== "ResNet";
  const tuned = fx.testMode(takesAdapters ? fx.lora(model, { rank: 2 }) : fx.copy(model));
  await fx.train((m) => m(input).sin().mean(), tuned, [[]], new fx.Adam(0.02), { epochs: 3 });
  await fx.savePretrained(join(folder, "base"), model);
  await fx.savePretrained(join(folder, "whole"), tuned);
  if (takesAdapters) await fx.saveAdapter(join(folder, "adapter"), tuned);
  const reply = "generate" in tuned ? await replyOf(tuned as fx.TextGenerator) : undefined;
  writeFileSync(join(folder, "case.json"), JSON.stringify({ ...about, output: tuned(input), reply }));
}

const root = mkdtempSync(join(tmpdir(), "fluxion-"));
for (
  const name of readdirSync(FIXTURES, { recursive: true, encoding: "utf8" }).filter((path) =>
    /^[^/]+\/config.json$/.test(path)
  )
) {
  const [family] = name.split("/");
  const [made] = JSON.parse(readFileSync(join(FIXTURES, name), "utf8")).architectures;
  const [, task] = Object.entries(TASKS).find(([ending]) => made.endsWith(ending)) ?? [];
  if (!task) continue;
  const labels = task.endsWith("classification") ? { labels: ["no", "yes"] } : {};
  const readers = existsSync(join(FIXTURES, family, "chat_template.jinja")) ? { Tokenizer, Template } : {};
  const model = await fx.loadPretrained(task, join(FIXTURES, family), { ...labels, ...readers });
  const stored = Object.entries(
    await fx.load<Record<string, fx.Tensor>>(join(FIXTURES, family, "expected.safetensors")),
  );
  const all = Object.fromEntries(
    stored.filter(([key]) => key.startsWith("input.")).map(([key, x]) => [key.slice(6), x]),
  );
  // Padding gives outputs of no meaning in a decoder, so there it is taken for text.
  const input = task === "text-generation" ? { ids: all.ids } : all;
  await handBack(join(root, family), model, input.pixels ?? input, { task });
  await fx.save(join(root, family, "input.safetensors"), input);
}
const embedder = await fx.loadPretrained("feature-extraction", join(FIXTURES, "sentences"), { Tokenizer });
await handBack(join(root, "sentences"), embedder, TEXTS, { task: "feature-extraction", texts: TEXTS });

try {
  execFileSync(process.env.PYTHON ?? "python3", ["tools/hand_back/load.py", root], { stdio: "inherit" });
} finally {
  rmSync(root, { recursive: true });
}
