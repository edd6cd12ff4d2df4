import { Adam, Chain, DataLoader, Dense, logitCrossEntropy, relu, setup, train } from "../../mod.ts";
import { seed, tensor } from "../../mod.ts";

seed(1);
const images = tensor([[0, 0], [0, 1], [1, 0], [1, 1]]).repeat(32, 1);
const labels = tensor([0, 1, 1, 0]);

const model = new Chain(new Dense(64, 128, relu), new Dense(128, 10));
const data = new DataLoader([images, labels], { batchSize: 32, shuffle: true });
const state = setup(new Adam(3e-3), model);

await train((m, x, y) => logitCrossEntropy(m(x), y), model, data, state, { epochs: 30 });
console.log(model(images).argmax(-1));
