// A Fourier neural operator learns where a wave on a ring will be after drifting and diffusing. It trains on 32 points,
// and then predicts on 128. Argument: where to draw a prediction.
import process from "node:process";
import * as fx from "../mod.ts";
import { plotFit } from "./plot.ts";

const MODES = 6;
const WIDTH = 8;

/** Mixes the channels of `[N, points, WIDTH]` at each point, and at each of the lowest frequencies. */
class FourierLayer extends fx.Layer {
  local = new fx.Dense(WIDTH, WIDTH);
  spectral = fx.complex(fx.zeros([MODES, WIDTH, WIDTH]));

  forward(x: fx.Tensor): fx.Tensor {
    const lowest = fx.rfft(x, { axes: 1 }).slice(null, [0, MODES]);
    const mixed = lowest.transpose([1, 0, 2]).matmul(this.spectral).transpose([1, 0, 2]);
    return fx.gelu(this.local(x).add(fx.irfft(mixed, { axes: 1, size: x.shape[1] })));
  }
}

const ring = (points: number) => fx.arange(points).mul(2 * Math.PI / points);

/** Random waves, and the same once uₜ + uₓ = 0.05·uₓₓ has run for a unit of time. Both are `[count, points, 1]`. */
function waves(count: number, points: number): [fx.Tensor, fx.Tensor] {
  const k = fx.arange(1, MODES);
  const amplitudes = fx.randn([count, 1, MODES - 1]).div(k);
  const phases = ring(points).unsqueeze(1).mul(k).add(fx.rand([count, 1, MODES - 1]).mul(2 * Math.PI));
  const at = (t: number) =>
    phases.sub(k.mul(t)).sin().mul(amplitudes).mul(k.square().mul(-0.05 * t).exp()).sum(2, { keepDims: true });
  return [at(0), at(1)];
}

fx.seed(1);
const model = new fx.Chain(new fx.Dense(1, WIDTH), new FourierLayer(), new FourierLayer(), new fx.Dense(WIDTH, 1));
const data = new fx.DataLoader(waves(256, 32), { batchSize: 32, shuffle: true });
await fx.train((m, before, after) => fx.mse(m(before), after), model, data, new fx.Adam(0.01), { epochs: 40 });

const [before, after] = waves(64, 128);
const predicted = model(before);
console.log(`Relative error: ${predicted.sub(after).norm().div(after.norm()).item().toFixed(4)}`);
plotFit(process.argv[2] ?? "fourier_operator.svg", "Angle", ring(128), after.slice(0), predicted.slice(0));
