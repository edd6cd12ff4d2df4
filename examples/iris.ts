// Logistic regression on Fisher's irises, as in Flux's tutorial. The loss gets raw scores, not their softmax.
import {
  accuracy,
  Dense,
  Descent,
  features,
  logitCrossEntropy,
  oneCold,
  oneHotBatch,
  readCsv,
  seed,
  train,
} from "../mod.ts";

seed(1);
const { species, ...measurements } = await readCsv(new URL("data/iris.csv", import.meta.url));
const classes = [...new Set(species as string[])];
const x = features(measurements);
const y = oneHotBatch(species, classes);

const model = new Dense(4, 3);
const onEpoch = () => accuracy(model(x), y).item() >= 0.98;
const history = await train((m, x, y) => logitCrossEntropy(m(x), y), model, [[x, y]], new Descent(0.1), {
  epochs: 500,
  onEpoch,
});

console.log(`Accuracy: ${(100 * accuracy(model(x), y).item()).toFixed(1)}% after ${history.length} steps`);
console.log(`A flower of 6.7, 3.0, 5.2 and 2.3 cm is ${oneCold(model([[6.7, 3, 5.2, 2.3]]), classes)}`);
