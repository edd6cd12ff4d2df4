// A variational autoencoder of handwritten digits. It draws digits of its own to the SVG file that you name.
import { writeFileSync } from "node:fs";
import process from "node:process";
import * as fx from "../mod.ts";

const LATENT = 4;
const GRID = 10;

class Vae extends fx.Layer {
  encoder = new fx.Chain(new fx.Dense(64, 128, fx.relu), new fx.Dense(128, 2 * LATENT));
  decoder = new fx.Chain(new fx.Dense(LATENT, 128, fx.relu), new fx.Dense(128, 64));

  /** The loss of each image is how badly it comes back, and how far its code is from a standard normal. */
  forward(images: fx.Tensor) {
    const [mean, logVariance] = this.encoder(images).split(2, -1);
    const code = mean.add(fx.randnLike(mean).mul(logVariance.div(2).exp()));
    const error = fx.logitBinaryCrossEntropy(this.decoder(code), images).mul(64);
    const divergence = mean.square().add(logVariance.expm1()).sub(logVariance).sum(-1).mean().div(2);
    return { loss: error.add(divergence.div(2)), error, divergence };
  }
}

fx.seed(1);
const { digit: _, ...pixels } = await fx.readCsv(new URL("data/digits.csv", import.meta.url));
const [seen, heldOut] = fx.splitObs(fx.features(pixels).div(16), { at: 0.9, shuffle: true });
const model = new Vae();
const data = new fx.DataLoader(seen, { batchSize: 64, shuffle: true });
const loss = (m: Vae, images: fx.Tensor) => m(images);
await fx.train(loss, model, data, new fx.Adam(3e-3), { epochs: 40, validation: [heldOut], keepBest: true });
const { error, divergence } = await fx.evaluate(loss, model, [heldOut]);
console.log(`Held-out error: ${error.toFixed(1)}, with a divergence of ${divergence.toFixed(1)}`);

const digits = fx.sigmoid(model.decoder(fx.randn([GRID * GRID, LATENT]))).reshape([GRID, GRID, 8, 8]);
const side = 10 * GRID;
const sheet = digits.pad([0, 0, 1, 1]).swapAxes(1, 2).data();
const dot = (ink: number, i: number) =>
  `<path d="M${i % side} ${Math.floor(i / side)}h1v1h-1z" opacity="${ink.toFixed(2)}"/>`;
const [path = "digits.svg"] = process.argv.slice(2);
const frame =
  `xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${side} ${side}" shape-rendering="crispEdges" style="background: white"`;
writeFileSync(path, `<svg ${frame}>${Array.from(sheet, dot).join("")}</svg>`);
console.log(`Drew ${path}`);
