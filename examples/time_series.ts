// Predicts the next value of a noisy signal with an LSTM, from overlapping windows of it.
// Argument: where to draw the fit.
import process from "node:process";
import {
  Adam,
  arange,
  batchTimeseries,
  Chain,
  Dense,
  LSTM,
  mse,
  randn,
  seed,
  splitObs,
  train,
  unbatchTimeseries,
} from "../mod.ts";
import { plotFit } from "./plot.ts";

seed(1);
const time = arange(401);
const signal = time.mul(0.3).sin().add(time.mul(0.11).sin().mul(0.5)).add(randn([401]).mul(0.02));
const [[past, future], [testPast, testFuture]] = splitObs([signal.slice([0, -1]), signal.slice([1, null])], {
  at: 300,
});

const [size, stride] = [20, 10];
const windows = (series: typeof signal) => batchTimeseries(series, size, stride);
const model = new Chain(new LSTM(1, 32), new Dense(32, 1));
// The first steps of each window only warm the state up.
const settled = (steps: typeof signal) => steps.slice(null, [5, null]);
await train((m, x, y) => mse(settled(m(x)), settled(y)), model, [[windows(past), windows(future)]], new Adam(0.01), {
  epochs: 300,
});

const predicted = unbatchTimeseries(model(windows(testPast)), stride).squeeze(1).slice([5, null]);
const truth = testFuture.slice([5, null]);
console.log(`Error of the model: ${mse(predicted, truth).item().toFixed(4)}`);
console.log(`Error of repeating the last value: ${mse(testPast.slice([5, null]), truth).item().toFixed(4)}`);
plotFit(process.argv[2] ?? "time_series.svg", "Time step, after the training data", arange(306, 401), truth, predicted);
