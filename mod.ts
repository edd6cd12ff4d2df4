/**
 * Fluxion: Flux.jl's way of doing deep learning, for Deno and Bun.
 *
 * A model is a plain, callable tree of tensors. `gradient` returns a tree of the same shape, and an optimiser
 * walks the two together.
 *
 * @module
 */

// Tensors
export type { Device } from "./src/backend/contract.ts";
export type { DType, TypedArray } from "./src/backend/dtype.ts";
export type { Shape } from "./src/backend/view.ts";
export { Tensor } from "./src/tensor/tensor.ts";
export {
  arange,
  eye,
  fillLike,
  full,
  linspace,
  ones,
  onesLike,
  tensor,
  zeros,
  zerosLike,
} from "./src/tensor/create.ts";
export { rand, randLike, randn, randnLike, Rng, seed } from "./src/tensor/random.ts";
export { concat, stack, unstack } from "./src/tensor/ops/slicing.ts";
export { logSoftmax, softmax } from "./src/tensor/ops/softmax.ts";
export type { Expr } from "./src/tensor/expression.ts";
export { fuse, where } from "./src/tensor/fuse.ts";
export { dispose, keep, scope } from "./src/tensor/handle.ts";
export { configure, info } from "./src/tensor/engine.ts";

// Gradients
export { type Gradient, gradient, withGradient } from "./src/autodiff/gradient.ts";
export { hessian, jacobian, pullback } from "./src/autodiff/derivatives.ts";
export { customGradient, noGradient } from "./src/autodiff/custom.ts";

export { type Grads, type Params, params } from "./src/autodiff/params.ts";
export { tracker } from "./src/autodiff/tracker.ts";

// Trees
export { type KeyPath, markLeaf } from "./src/tree/node.ts";
export { fmap } from "./src/tree/fmap.ts";
export { getKeyPath, hasKeyPath, setKeyPath } from "./src/tree/key_path.ts";
export { destructure, f32, f64, trainables } from "./src/tensor/trees.ts";

// Layers
export { Layer } from "./src/nn/layer.ts";
export { Chain } from "./src/nn/layers/chain.ts";
export { Dense, linear } from "./src/nn/layers/dense.ts";
export { type Activation, identity, relu, sigmoid, tanh } from "./src/nn/activations.ts";
export { glorotUniform, type Init } from "./src/nn/initialisers.ts";
export { logitCrossEntropy } from "./src/nn/losses/classification.ts";
export { mse } from "./src/nn/losses/regression.ts";

// Optimisers
export type { Rule } from "./src/optim/rule.ts";
export { Descent, Momentum, Nesterov } from "./src/optim/rules/descent.ts";
export { AdaDelta, AdaGrad, RMSProp } from "./src/optim/rules/adaptive.ts";
export { AdaBelief, Adam, AdaMax, AdamW, AMSGrad, NAdam, OAdam, RAdam } from "./src/optim/rules/adam.ts";
export { Lion, Rprop } from "./src/optim/rules/signs.ts";
export { ExpDecay, InvDecay, SignDecay, WeightDecay } from "./src/optim/rules/decay.ts";
export { clipGlobalNorm, ClipGrad, ClipNorm } from "./src/optim/rules/clipping.ts";
export { AccumGrad } from "./src/optim/rules/accumulation.ts";
export { OptimiserChain } from "./src/optim/chain.ts";
export { type OptimiserState, setup } from "./src/optim/state.ts";
export { update, updated } from "./src/optim/update.ts";
export { adjust, adjusted, freeze, thaw } from "./src/optim/adjust.ts";
export {
  cosAnneal,
  exponentialDecay,
  inverseDecay,
  loop,
  oneCycle,
  polynomialDecay,
  type Schedule,
  schedule,
  sequence,
  sineWave,
  Stateful,
  stepDecay,
  triangleWave,
} from "./src/optim/schedules.ts";

// Data
export { DataLoader } from "./src/data/loader.ts";

// Training
export { trainStep } from "./src/train/step.ts";
export { type Epoch, train } from "./src/train/train.ts";
export { earlyStopping, patience, plateau, throttle } from "./src/train/callbacks.ts";
export { accuracy } from "./src/train/accuracy.ts";
