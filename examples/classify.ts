// Fine-tunes a pretrained model to label the texts in your CSV. Arguments: the file, the column of texts, the column of
// labels, and the folder to save to. --model names another model, and --epochs says how long to train.
// classify_server.ts serves the result.
import { Tokenizer } from "@huggingface/tokenizers";
import { parseArgs } from "node:util";
import * as fx from "../mod.ts";

const { values: flags, positionals } = parseArgs({
  options: {
    model: { type: "string", default: "sentence-transformers/all-MiniLM-L6-v2" },
    epochs: { type: "string", default: "3" },
  },
  allowPositionals: true,
});
const [file, textColumn = "text", labelColumn = "label", folder = "classifier"] = positionals;
if (!file) throw new Error("Give a CSV file, and the names of its columns of texts and of labels");
fx.seed(1);

const table = await fx.readCsv(file, { types: { [textColumn]: "string", [labelColumn]: "string" } });
const [texts, answers] = [table[textColumn], table[labelColumn]] as string[][];
const labels = [...new Set(answers)].sort();
const classes = fx.tensor(answers.map((answer) => labels.indexOf(answer)), { dtype: "int32" });
const [seen, heldOut] = fx.splitObs([texts, classes], { at: 0.8, shuffle: true });

const model = await fx.loadPretrained("text-classification", flags.model, { Tokenizer, labels });
model.maxLength = Math.min(model.maxLength, 128);

function loss(m: typeof model, texts: string[], y: fx.Tensor) {
  const scores = m(texts);
  return { loss: fx.logitCrossEntropy(scores, y), accuracy: fx.accuracy(scores, y) };
}

await fx.train(loss, model, new fx.DataLoader(seen, { batchSize: 16, shuffle: true }), new fx.AdamW(1e-4), {
  epochs: Number(flags.epochs),
  clipNorm: 1,
  validation: new fx.DataLoader(heldOut, { batchSize: 64 }),
  keepBest: true,
  onEpoch: ({ epoch, validation }) =>
    console.log(`Epoch ${epoch}: ${(100 * validation.accuracy).toFixed(1)}% of held-out texts`),
});
await fx.savePretrained(folder, model);
console.log(`Saved ${folder}`);
