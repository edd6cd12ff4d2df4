// Learns one column of your CSV from the others. Arguments: the file, the column, and where to save the model. By default it
// learns the species of irises. --classes or --quantity says what the column is, --day-first or --month-first how to read
// 01/02/2024, and --seed chooses the split. Where an error advises options, paste them after --read, as in
// --read '{ skipFooter: 1, missing: [":"] }'.
import process from "node:process";
import { parseArgs } from "node:util";
import * as fx from "../mod.ts";
import { loadPredictor, makeModel } from "./table_model.ts";

const flag = { type: "boolean" } as const;
const text = { type: "string" } as const;
const { values: flags, positionals } = parseArgs({
  options: { classes: flag, quantity: flag, "day-first": flag, "month-first": flag, seed: text, read: text },
  allowPositionals: true,
});
const [file = new URL("data/iris.csv", import.meta.url), column = "species", path = "table.safetensors"] = positionals;
fx.seed(Number(flags.seed ?? 1));

// Advice is JSON but for the quotes around its keys.
const json = (flags.read ?? "{}").replace(/"(?:[^"\\]|\\.)*"|(\w+)(?=\s*:)/g, (all, key) => key ? `"${key}"` : all);
const options: fx.CsvOptions = JSON.parse(json);

async function read(asQuantity?: boolean): Promise<fx.Table> {
  try {
    return await fx.readCsv(file, { ...options, types: { ...asQuantity && { [column]: "number" }, ...options.types } });
  } catch (error) {
    const advice = /can be read with (\{.*?\})(?: or \{|$)/.exec(String(error))?.[1];
    if (!advice) throw error;
    const added = Object.keys(options).length > 0 ? `${json.replace(/\s*\}\s*$/, "")},${advice.slice(1)}` : advice;
    console.error(
      `${(error as Error).message}\nTo take the first advice, pass --read '${added.replaceAll("'", "'\\''")}'`,
    );
    return process.exit(1);
  }
}

/** Prices, per cents and measures are text until they are asked for as numbers. */
function holdsAmounts(cells: unknown): boolean {
  const different = Array.isArray(cells) ? [...new Set(cells)] : [];
  const amounts = different.filter((cell) =>
    /^[-−(\s]*([A-Z]{0,3}\p{Sc}[-(\s]*\d|\d[\d.,'’\s]*([%)\p{Sc}]|\s\S+$))/u.test(cell)
  );
  return different.length > 12 && amounts.length > different.length / 2;
}

let table = await read(flags.quantity);
if (!flags.classes && holdsAmounts(table[column])) table = await read(true);
if (!Object.hasOwn(table, column)) throw new Error(`There is no column "${column}", only ${Object.keys(table)}`);

type Answer = string | number;
const answersOf = ({ [column]: cells }: fx.Table): Answer[] => cells instanceof fx.Tensor ? [...cells.data()] : cells;
const answered = answersOf(table).flatMap((cell, row) => /^(|\?|N\/?A|NaN|null)$/i.test(String(cell)) ? [] : row);
const known = fx.getObs(table, answered) as fx.Table;
const parts = fx.splitObs(known, { at: [0.68, 0.12], shuffle: true });
const [train, validation, test] = parts.map((part) => fx.getObs(part) as fx.Table);

// Text is classes, and so are a few whole numbers that each come up many times.
const distinct = [...new Set(answersOf(known))];
const areCodes = distinct.every(Number.isInteger) && distinct.length <= Math.min(12, answered.length / 5);
const classes = !flags.quantity && (flags.classes || areCodes || typeof distinct[0] === "string") ? distinct : null;
const quantities = classes ? fx.zeros([2]) : train[column] as fx.Tensor;
const target = { mean: quantities.mean().item(), std: quantities.std().item() || 1 };
const kind = classes ? `${classes.length} classes of` : "the quantity";
console.log(`Learning ${kind} ${column}, from the ${answered.length} rows that have it`);

const dayFirst = flags["month-first"] ? false : flags["day-first"];
const encoder = new fx.TableEncoder(train, { exclude: [column], dayFirst, decimal: options.decimal });
console.log(`Using ${encoder.columns.join(", ")}`);
for (const [name, reason] of Object.entries(encoder.skipped)) console.log(`Leaving out ${name}: ${reason}`);

function encoded(part: fx.Table): [x: fx.Tensor, y: fx.Tensor] {
  const scaled = (answer: Answer) => [(Number(answer) - target.mean) / target.std];
  const answers = answersOf(part);
  return [encoder.encode(part), classes ? fx.oneHotBatch(answers, classes) : fx.tensor(answers.map(scaled))];
}

const model = makeModel(encoder.size, classes?.length ?? 1);
const loss = (m: typeof model, x: fx.Tensor, y: fx.Tensor) => (classes ? fx.logitCrossEntropy : fx.mse)(m(x), y);
const data = new fx.DataLoader(encoded(train), { batchSize: 32, shuffle: true });
await fx.train(loss, model, data, new fx.Adam(5e-3), {
  epochs: 300,
  validation: [encoded(validation)],
  keepBest: true,
  onEpoch: fx.earlyStopping(({ validation }) => validation.loss, 20),
});
await fx.save(path, { model, encoder, classes, target });

function score(guesses: Answer[]): string {
  const mark = (truth: Answer, i: number) =>
    classes ? 100 * Number(guesses[i] === truth) : Math.abs(Number(guesses[i]) - Number(truth));
  return fx.tensor(answersOf(test).map(mark)).mean().item().toFixed(classes ? 1 : 2) + (classes ? "%" : "");
}

// From here on, only the file is used.
const served = await loadPredictor(path);
const predicted = served.predict(served.encoder.encode(test));
const [[commonest]] = [...fx.groupCounts(answersOf(train))].sort((a, b) => b[1] - a[1]);
const alwaysTheSame = predicted.map(() => classes ? commonest : target.mean);
console.log(`${classes ? "Accuracy" : "Mean error"} on held-out rows: ${score(predicted)}`);
console.log(`Always guessing ${classes ? commonest : "the mean"}: ${score(alwaysTheSame)}`);
console.log(`Saved ${path}`);
