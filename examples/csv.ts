// Learns one column of your CSV from its numeric columns: a classifier if it is text, and otherwise a regressor.
// Arguments: the file, the column, and where to save the model. By default it learns the species of irises.
import process from "node:process";
import * as fx from "../mod.ts";
import { loadPredictor, makeModel } from "./table_model.ts";

const [file = new URL("data/iris.csv", import.meta.url), column = "species", path = "table.safetensors"] = process.argv
  .slice(2);
const table = await fx.readCsv(file);
const { [column]: wanted, ...rest } = table;
if (!wanted) throw new Error(`There is no column "${column}", only ${Object.keys(table).join(", ")}`);

const numeric = Object.entries(rest).filter(([, values]) => values instanceof fx.Tensor);
const columns = numeric.map(([name]) => name);
const x = fx.features(Object.fromEntries(numeric));
const isNumber = wanted instanceof fx.Tensor;
const classes = isNumber ? null : [...new Set(wanted)];
const target = isNumber ? { mean: wanted.mean().item(), std: wanted.std().item() || 1 } : { mean: 0, std: 1 };
const y = isNumber ? wanted.sub(target.mean).div(target.std).unsqueeze(1) : fx.oneHotBatch(wanted, classes!);

fx.seed(1);
const [[trainX, trainY], [testX, , testTruth]] = fx.splitObs([x, y, wanted], { at: 0.8, shuffle: true });
const description = { columns, classes, target };
const model = makeModel(description, trainX);
const data = new fx.DataLoader([trainX, trainY], { batchSize: 32, shuffle: true });
const loss = classes ? fx.logitCrossEntropy : fx.mse;
await fx.train((m, x, y) => loss(m(x), y), model, data, new fx.Adam(0.01), { epochs: 50 });
await fx.save(path, { model, ...description });

// From here on, only the file is used.
const predicted = (await loadPredictor(path)).predict(testX);
if (testTruth instanceof fx.Tensor) {
  console.log(`Mean error on held-out rows: ${fx.mae(fx.tensor(predicted as number[]), testTruth).item().toFixed(2)}`);
} else {
  const right = predicted.filter((name, i) => name === testTruth[i]).length;
  console.log(`Accuracy on held-out rows: ${(100 * right / predicted.length).toFixed(1)}%`);
}
console.log(`Saved ${path}, which takes ${columns.join(", ")}`);
