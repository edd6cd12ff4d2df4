// Takes turns with a pretrained model in Fluxion: `pretrained.ts <kind> <folder> <size> <8, 4, blas or float32>`.
import process from "node:process";
import { Tokenizer } from "@huggingface/tokenizers";
import * as fx from "../../mod.ts";
import { countedTurn, shortTurn, takeTurns } from "../timing/measure.ts";
import { startEngine } from "./engine.ts";
import sizes from "./pretrained_sizes.json" with { type: "json" };

const [kind, folder, size, variant] = process.argv.slice(2) as [keyof typeof kinds, string, "round", string];
const weights = variant === "8" || variant === "4" ? { bits: Number(variant) as 8 | 4 } : {};
const description = await startEngine({ blas: variant === "blas" });

/** Past the special tokens. */
const randomIds = (words: number, shape: number[]) => fx.randInt(3, words, shape);

async function language() {
  const model = await fx.loadPretrained("text-generation", folder, { Tokenizer, ...weights });
  const { shape, prompts } = sizes.language[size];
  await takeTurns(description, async (task) => {
    const ids = randomIds(shape.words, [1, prompts[task as "read"]]);
    if (task === "read") return shortTurn(() => model.generate({ ids }, { maxTokens: 1 }));

    // The prompt is read once, and each turn carries on with the same text.
    const pieces = model.stream(Array.from(ids.data(), (id) => `w${id}`).join(" "), { maxTokens: Infinity });
    const nextToken = async () => {
      const { value = "" } = await pieces.next();
      if (!/^ ?w\d+$/.test(value)) throw new Error(`expected one token, got "${value}"`);
    };
    await nextToken();
    return countedTurn(nextToken, sizes.tokensPerTurn);
  });
}

async function lora() {
  const model = fx.lora(await fx.loadPretrained("text-generation", folder), { rank: 8, alpha: 16 });
  const ids = randomIds(sizes.language[size].shape.words, sizes.language[size].lora);
  const state = fx.setup(new fx.AdamW(1e-4), model);
  const step = () => fx.trainStep((m, ids) => m.loss({ ids }), model, [ids], state).item();
  await takeTurns(description, () => shortTurn(step));
}

async function embeddings() {
  const embed = await fx.loadPretrained("feature-extraction", folder, weights);
  const { shape, inputs } = sizes.embeddings[size];
  await takeTurns(description, (task) => {
    const ids = randomIds(shape.words, inputs[task as "batch"]);
    const mask = fx.onesLike(ids);
    return shortTurn(() => fx.scope(() => void embed({ ids, mask }).data()));
  });
}

const kinds = { language, lora, embeddings };
await kinds[kind]();
