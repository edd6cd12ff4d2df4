/**
 * Fluxion: Flux.jl's way of doing deep learning, for Deno and Bun.
 *
 * A model is a plain, callable tree of tensors. `gradient` returns a tree of the same shape, and an optimiser
 * walks the two together.
 *
 * @module
 */

// Tensors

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
  type TensorLike,
  zeros,
  zerosLike,
} from "./src/tensor/create.ts";
export { rand, randLike, randn, randnLike, Rng, seed } from "./src/tensor/random.ts";
export { concat, stack, unstack } from "./src/tensor/ops/slicing.ts";
export { logSoftmax, softmax } from "./src/tensor/ops/softmax.ts";
export type { Expr } from "./src/tensor/expression.ts";
export { fuse, where } from "./src/tensor/fuse.ts";
export { dispose, keep, scope } from "./src/tensor/handle.ts";
export { configure, type Info, info } from "./src/tensor/engine.ts";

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
export { flatten, type Input } from "./src/nn/building.ts";
export { isTraining, testMode, trainMode } from "./src/nn/mode.ts";
export { outputSize } from "./src/nn/output_size.ts";
export { activations, Chain } from "./src/nn/layers/chain.ts";
export { Maxout, PairwiseFusion, Parallel, SkipConnection } from "./src/nn/layers/branches.ts";
export { Dense, linear } from "./src/nn/layers/dense.ts";
export { Bilinear, Scale } from "./src/nn/layers/products.ts";
export { Embedding, EmbeddingBag } from "./src/nn/layers/embedding.ts";
export { Conv, ConvTranspose, CrossCor, DepthwiseConv } from "./src/nn/layers/convolution.ts";
export {
  AdaptiveMaxPool,
  AdaptiveMeanPool,
  GlobalMaxPool,
  GlobalMeanPool,
  MaxPool,
  MeanPool,
} from "./src/nn/layers/pooling.ts";
export { PixelShuffle, Upsample } from "./src/nn/layers/upsampling.ts";
export { GRUCell, GRUv3Cell, LSTMCell, RNNCell } from "./src/nn/layers/cells.ts";
export { GRU, GRUv3, LSTM, Recur, Recurrence, reset, RNN } from "./src/nn/layers/recurrence.ts";
export { dotProductAttention, makeCausalMask, MultiHeadAttention } from "./src/nn/layers/attention.ts";
export { BatchNorm, GroupNorm, InstanceNorm, LayerNorm } from "./src/nn/layers/normalisation.ts";
export { removeWeightNorms, WeightNorm } from "./src/nn/layers/weight_norm.ts";
export { AlphaDropout, Dropout } from "./src/nn/layers/dropout.ts";

// Activations, initialisers and losses. Flux has a second name for a few; here the two are one function.
export {
  type Activation,
  celu,
  elu,
  gelu,
  gelu as geluSigmoid,
  gelu as geluTanh,
  geluErf,
  glu,
  hardSigmoid,
  hardSwish,
  hardTanh,
  identity,
  leakyRelu,
  lisht,
  logCosh,
  logSigmoid,
  mish,
  relu,
  relu6,
  rrelu,
  selu,
  sigmoid,
  sigmoid as sigmoidFast,
  softplus,
  softShrink,
  softsign,
  swish,
  tanh,
  tanh as tanhFast,
  tanhShrink,
  trelu,
  trelu as thresholdRelu,
} from "./src/nn/activations.ts";
export {
  glorotNormal,
  glorotUniform,
  identityInit,
  type Init,
  kaimingNormal,
  kaimingUniform,
  lecunNormal,
  orthogonal,
  sparseInit,
  truncatedNormal,
} from "./src/nn/initialisers.ts";
export { ones as ones32, zeros as zeros32 } from "./src/tensor/create.ts";
export { rand as rand32, randn as randn32 } from "./src/tensor/random.ts";
export { huberLoss, mae, mse, msle, poissonLoss } from "./src/nn/losses/regression.ts";
export {
  crossEntropy,
  focalLoss,
  klDivergence,
  labelSmoothing,
  logitCrossEntropy,
} from "./src/nn/losses/classification.ts";
export {
  binaryCrossEntropy,
  binaryFocalLoss,
  diceCoeffLoss,
  hingeLoss,
  logitBinaryCrossEntropy,
  siameseContrastiveLoss,
  squaredHingeLoss,
  tverskyLoss,
} from "./src/nn/losses/binary.ts";
export { ctcLoss } from "./src/nn/losses/ctc.ts";
export type { LossOptions } from "./src/nn/losses/common.ts";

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
  type ScheduleLike,
  sequence,
  sineWave,
  Stateful,
  stepDecay,
  triangleWave,
} from "./src/optim/schedules.ts";

// Data
export {
  type BatchOf,
  type DataSet,
  getObs,
  numObs,
  type ObservationOf,
  observations,
} from "./src/data/observations.ts";
export { filterObs, groupObs, joinObs, mapObs, obsView, randObs, shuffleObs, slidingWindow } from "./src/data/views.ts";
export { kFolds, leavePOut, oversample, splitObs, timeSeriesKFolds, undersample } from "./src/data/resampling.ts";
export { groupCounts, groupIndices } from "./src/data/labels.ts";
export { DataLoader, eachObs, type LoaderOptions } from "./src/data/loader.ts";
export { dataInWorkers } from "./src/data/workers.ts";
export { batch, batchSeq, batchSequence, chunk, rpad, unbatch, unsqueeze } from "./src/data/batching.ts";
export { Batch, rawBatch, Seq } from "./src/data/nested.ts";
export { batchTimeseries, unbatchTimeseries } from "./src/data/time_series.ts";
export { oneCold, oneHot, oneHotBatch } from "./src/data/one_hot.ts";
export { normalise, rescale, Standardise } from "./src/data/scaling.ts";
export { features, type Table, toTable } from "./src/data/table.ts";
export { type CsvOptions, readCsv } from "./src/data/csv/read.ts";
export { readIdx } from "./src/data/idx.ts";
export type { Source } from "./src/data/source.ts";

// Training
export { type Loss, trainStep } from "./src/train/step.ts";
export { type Epoch, train, type TrainOptions } from "./src/train/train.ts";
export { earlyStopping, patience, plateau, throttle } from "./src/train/callbacks.ts";
export { accuracy } from "./src/train/accuracy.ts";

// Devices
export { type Device, getDevice } from "./src/tensor/device.ts";
export { cpu, cpuDevice, gpu, gpuAvailable, gpuDevice, type GpuOptions } from "./src/device/select.ts";

// Files
export { load, save } from "./src/io/files.ts";
export { fromSafetensors, toSafetensors } from "./src/io/checkpoint.ts";
export { loadModel } from "./src/io/load_model.ts";
export { loadPyTorch } from "./src/io/pytorch.ts";
export type { Mismatch } from "./src/io/names.ts";

// Processes
export { initialiseMpi, type Mpi } from "./src/distributed/mpi.ts";
export { distributedData, DistributedOptimiser, synchronise } from "./src/distributed/data_parallel.ts";
