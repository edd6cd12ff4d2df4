// Linear regression on the Boston housing data, as in Flux's tutorial. Column B builds in a racial assumption:
// the data is here only to reproduce that tutorial.
import { Dense, Descent, features, mse, normalise, plateau, readCsv, seed, splitObs, train } from "../mod.ts";

seed(1);
const { MEDV, ...columns } = await readCsv(new URL("data/boston.csv", import.meta.url));
const [[x, y], [xTest, yTest]] = splitObs([features(columns), features({ MEDV })], { at: 400 });
console.log(`Deviation of the features: ${x.std().item().toFixed(5)}`);
console.log(`Deviation once normalised: ${normalise(x).std().item().toFixed(7)}`);

const model = new Dense(13, 1);
const onEpoch = plateau(({ loss }: { loss: number }) => loss, 1, { minDist: 1e-3 });
await train((m, x, y) => mse(m(x), y), model, [[normalise(x), y]], new Descent(0.05), { epochs: Infinity, onEpoch });

console.log(`Training loss: ${mse(model(normalise(x)), y).item().toFixed(3)}`);
console.log(`Test loss: ${mse(model(normalise(xTest)), yTest).item().toFixed(3)}`);
