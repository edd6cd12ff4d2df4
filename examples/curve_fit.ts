// Fits 2x − x³ with one hidden layer, a point at a time, as in Flux's guide.
// Argument: where to draw the fit.
import process from "node:process";
import { Chain, Dense, Descent, linspace, mse, seed, sigmoid, train, unstack } from "../mod.ts";
import { plotFit } from "./plot.ts";

seed(1);
const xs = linspace(-2, 2, 41).unsqueeze(1);
const truth = xs.mul(2).sub(xs.pow(3));
const data = unstack(xs).map((x, i) => [x, truth.slice(i)] as const);

const model = new Chain(new Dense(1, 20, sigmoid), new Dense(20, 1));
await train((m, x, y) => mse(m(x), y), model, data, new Descent(0.01), { epochs: 1000 });

console.log(`Mean squared error: ${mse(model(xs), truth).item().toFixed(4)}`);
plotFit(process.argv[2] ?? "curve_fit.svg", "x", xs, truth, model(xs));
