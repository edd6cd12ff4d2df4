// Regression with a Gaussian process, whose kernel's settings are fitted to make the data as likely as they can be.
// Argument: where to draw the fit.
import process from "node:process";
import {
  cholesky,
  eye,
  f64,
  linspace,
  minimise,
  randnLike,
  seed,
  solveTriangular,
  type Tensor,
  tensor,
} from "../mod.ts";
import { plotFit } from "./plot.ts";

seed(1);
const count = 80;
const xs = linspace(-4, 4, count, { dtype: "float64" });
const truth = xs.mul(2).sin().add(xs.mul(0.3));
const ys = truth.add(randnLike(truth).mul(0.2));

// Their logarithms are fitted, which keeps them positive.
const settings = f64({ logLength: tensor(0), logScale: tensor(0), logNoise: tensor(0) });
type Settings = typeof settings;

function kernel({ logLength, logScale }: Settings, a: Tensor, b: Tensor): Tensor {
  const distances = a.unsqueeze(1).sub(b).div(logLength.exp());
  return distances.square().mul(-0.5).exp().mul(logScale.mul(2).exp());
}

/** The Cholesky factor of the observations' covariance. */
function factor(s: Settings): Tensor {
  return cholesky(kernel(s, xs, xs).add(eye(count).mul(s.logNoise.mul(2).exp())));
}

/** The negative log marginal likelihood, but for a constant. */
function loss(s: Settings): Tensor {
  const l = factor(s);
  const diagonal = l.mul(eye(count)).sum(1);
  return solveTriangular(l, ys).square().sum().div(2).add(diagonal.log().sum());
}

await minimise(loss, settings);

const l = factor(settings);
const whitened = solveTriangular(l, kernel(settings, xs, xs));
const mean = whitened.T.matmul(solveTriangular(l, ys));
const variance = settings.logScale.mul(2).exp().sub(whitened.square().sum(0));

const show = (x: Tensor) => x.item().toFixed(3);
console.log(`Length: ${show(settings.logLength.exp())}`);
console.log(`Noise: ${show(settings.logNoise.exp())}`);
console.log(`Expected error: ${show(variance.mean().sqrt())}`);
console.log(`Actual error: ${show(mean.sub(truth).square().mean().sqrt())}`);
plotFit(process.argv[2] ?? "gaussian_process.svg", "x", xs, ys, mean);
