// One prediction of mlp from the bundle, in a new process.
import { Chain, Dense, ones, relu } from "../../dist/mod.ts";

const model = new Chain(new Dense(784, 256, relu), new Dense(256, 128, relu), new Dense(128, 10));
console.log(model(ones([1, 784])).data()[0]);
