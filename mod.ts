/**
 * Fluxion: Flux.jl's way of doing deep learning, for Deno and Bun.
 *
 * A model is a plain, callable tree of tensors. `gradient` returns a tree of the same shape, and an optimiser
 * walks the two together.
 *
 * @module
 */

// Errors
export { InputError } from "./src/errors.ts";

// Tensors
export type { DType, TypedArray } from "./src/backend/dtype.ts";
export type { DeviceInfo } from "./src/backend/contract.ts";
export type { Shape } from "./src/backend/view.ts";
export { type NestedArray, Tensor, type Tolerance } from "./src/tensor/tensor.ts";
export type { Axes } from "./src/tensor/shape.ts";
export {
  arange,
  type DTypeOption,
  eye,
  fillLike,
  full,
  linspace,
  ones,
  onesLike,
  tensor,
  type TensorLike,
  type TensorOptions,
  zeros,
  zerosLike,
} from "./src/tensor/create.ts";
export { rand, randLike, randn, randnLike, type RandomOptions, Rng, seed } from "./src/tensor/random.ts";
export { categorical, type CategoricalOptions, type IntegerOptions, randInt, randPerm } from "./src/tensor/sampling.ts";
export { concat, type Slice, stack, unstack } from "./src/tensor/ops/slicing.ts";
export type { Padding, PadMode, PadOptions } from "./src/tensor/ops/padding.ts";
export type { ScatterOptions } from "./src/tensor/ops/scatter.ts";
export { eigh, qr, svd } from "./src/tensor/linalg/decompositions.ts";
export { cholesky, inverse, logDet, solve, solveTriangular } from "./src/tensor/linalg/solving.ts";
export { einsum } from "./src/tensor/ops/einsum.ts";
export type { VarianceOptions, VectorNormOptions } from "./src/tensor/ops/spread.ts";
export type { ReduceOptions } from "./src/tensor/ops/reductions.ts";
export type { Indices, SortOptions, TopKOptions } from "./src/tensor/ops/indexing.ts";
export { type AxisOption, logSoftmax, softmax } from "./src/tensor/ops/softmax.ts";
export type { Expr } from "./src/tensor/elementwise/expression.ts";
export type { Arithmetic } from "./src/tensor/elementwise/arithmetic.ts";
export { fuse, type Fused, where } from "./src/tensor/elementwise/fuse.ts";
export { dispose, type Handle, keep, scope } from "./src/tensor/handle.ts";
export { configure, type EngineOptions, type Info, info } from "./src/tensor/engine.ts";
export { type BlasOptions, useBlas } from "./src/backend/cpu/blas/select.ts";

// Complex numbers and Fourier transforms
export { type Complex, complex } from "./src/tensor/complex.ts";
export { fft, type FourierOptions, ifft, irfft, rfft, stft, type StftOptions } from "./src/nn/ops/fourier.ts";

// Gradients
export { type Gradient, gradient, type Objective, withGradient } from "./src/autodiff/gradient.ts";
export { hessian, jacobian, jvp, pullback } from "./src/autodiff/derivatives.ts";
export { vmap, type VmapOptions } from "./src/autodiff/vmap.ts";
export { customGradient, noGradient } from "./src/autodiff/custom.ts";

export { type Grads, type Params, params } from "./src/autodiff/params.ts";
export { type Tracker, tracker } from "./src/autodiff/tracker.ts";

// Trees
export { type KeyPath, markLeaf } from "./src/tree/node.ts";
export { fmap } from "./src/tree/fmap.ts";
export { getKeyPath, hasKeyPath, setKeyPath } from "./src/tree/key_path.ts";
export type { Memory } from "./src/tensor/transaction/memory.ts";
export { copy, destructure, f32, f64, type Restructure, trainables } from "./src/tensor/trees.ts";

// Layers
export { Layer } from "./src/nn/layer.ts";
export type { Attending } from "./src/nn/ops/attention.ts";
export { flatten, type Input, type WeightOptions } from "./src/nn/building.ts";
export { isTraining, type Mode, testMode, trainMode } from "./src/nn/mode.ts";
export { mapLayers } from "./src/nn/map_layers.ts";
export { outputSize } from "./src/nn/output_size.ts";
export { activations, Chain, type Step } from "./src/nn/layers/chain.ts";
export type { Pad, PerAxis } from "./src/nn/layers/spatial.ts";
export {
  type Connected,
  type Connection,
  Maxout,
  PairwiseFusion,
  Parallel,
  SkipConnection,
} from "./src/nn/layers/branches.ts";
export { Dense, linear } from "./src/nn/layers/dense.ts";
export { Bilinear, PReLU, Scale } from "./src/nn/layers/products.ts";
export { type Recompute, recompute } from "./src/nn/layers/recompute.ts";
export {
  type CropOptions,
  type FlipOptions,
  randomCrop,
  randomFlip,
  resize,
  type ResizeOptions,
} from "./src/nn/images.ts";
export { Embedding, EmbeddingBag, type EmbeddingBagOptions, type EmbeddingOptions } from "./src/nn/layers/embedding.ts";
export {
  Conv,
  type ConvArguments,
  type Convolutional,
  type ConvOptions,
  ConvTranspose,
  CrossCor,
  DepthwiseConv,
} from "./src/nn/layers/convolution.ts";
export {
  AdaptiveMaxPool,
  AdaptiveMeanPool,
  type AdaptivePool,
  GlobalMaxPool,
  GlobalMeanPool,
  MaxPool,
  MeanPool,
  type PoolOptions,
  type WindowPool,
} from "./src/nn/layers/pooling.ts";
export { PixelShuffle, Upsample, type UpsampleMode, type UpsampleOptions } from "./src/nn/layers/upsampling.ts";
export {
  type Cell,
  type CellOptions,
  GRUCell,
  type GRUOptions,
  GRUv3Cell,
  LSTMCell,
  type LSTMState,
  RNNCell,
  type SimpleCell,
} from "./src/nn/layers/cells.ts";
export {
  type CellLike,
  GRU,
  GRUv3,
  LSTM,
  Recur,
  Recurrence,
  type RecurrenceOptions,
  reset,
  RNN,
} from "./src/nn/layers/recurrence.ts";
export { Bidirectional } from "./src/nn/layers/bidirectional.ts";
export type { SequenceOptions } from "./src/nn/layers/lengths.ts";
export { KvCache } from "./src/nn/layers/kv_cache.ts";
export { rotaryEmbedding, type RotaryOptions } from "./src/nn/ops/rotary.ts";
export {
  type AttendingWithCache,
  type AttentionOptions,
  type AttentionSizes,
  dotProductAttention,
  makeCausalMask,
  MultiHeadAttention,
  type MultiHeadAttentionOptions,
} from "./src/nn/layers/attention.ts";
export {
  BatchNorm,
  GroupNorm,
  InstanceNorm,
  LayerNorm,
  type Norm,
  type NormOptions,
  RMSNorm,
  type RunningNorm,
  type RunningNormOptions,
} from "./src/nn/layers/normalisation.ts";
export { removeWeightNorms, WeightNorm } from "./src/nn/layers/weight_norm.ts";
export { AlphaDropout, Dropout, type DropoutOptions, type Dropping } from "./src/nn/layers/dropout.ts";

// Activations, initialisers and losses. Flux has a second name for a few; here the two are one function.
export {
  type Activation,
  celu,
  type Elementwise,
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
  type Tunable,
} from "./src/nn/activations.ts";
export {
  type Gain,
  glorotNormal,
  glorotUniform,
  identityInit,
  type Init,
  type Initialiser,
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
  type LogitLossOptions,
} from "./src/nn/losses/classification.ts";
export {
  binaryCrossEntropy,
  binaryFocalLoss,
  type BinaryLossOptions,
  diceCoeffLoss,
  hingeLoss,
  logitBinaryCrossEntropy,
  siameseContrastiveLoss,
  squaredHingeLoss,
  tverskyLoss,
} from "./src/nn/losses/binary.ts";
export { ctcLoss } from "./src/nn/losses/ctc.ts";
export type { EpsOption, LossOptions } from "./src/nn/losses/common.ts";

// Optimisers
export type { FormulaRule, Rule } from "./src/optim/rule.ts";
export type { AllReduceRule } from "./src/optim/all_reduce.ts";
export type { Pair } from "./src/optim/settings.ts";
export { Descent, Momentum, Nesterov } from "./src/optim/rules/descent.ts";
export { AdaDelta, AdaGrad, RMSProp, type RMSPropState } from "./src/optim/rules/adaptive.ts";
export {
  AdaBelief,
  Adam,
  AdaMax,
  type AdamFamily,
  type AdamSettings,
  type AdamState,
  AdamW,
  AMSGrad,
  NAdam,
  OAdam,
  RAdam,
} from "./src/optim/rules/adam.ts";
export { Lion, Rprop } from "./src/optim/rules/signs.ts";
export {
  ExpDecay,
  InvDecay,
  SignDecay,
  type StepCount,
  type StepCounter,
  WeightDecay,
} from "./src/optim/rules/decay.ts";
export { clipGlobalNorm, ClipGrad, ClipNorm } from "./src/optim/rules/clipping.ts";
export { AccumGrad, type Accumulation } from "./src/optim/rules/accumulation.ts";
export { OptimiserChain } from "./src/optim/chain.ts";
export { type OptimiserState, type ParameterState, setup } from "./src/optim/state.ts";
export { update, updated } from "./src/optim/update.ts";
export { adjust, adjusted, type Adjustment, freeze, thaw } from "./src/optim/adjust.ts";
export {
  cosAnneal,
  cosineDecay,
  type Cycle,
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
  warmup,
  type Wave,
} from "./src/optim/schedules.ts";

// Data
export {
  type BatchOf,
  type DataSet,
  getObs,
  type LazyData,
  numObs,
  type ObservationOf,
  observations,
} from "./src/data/observations.ts";
export {
  filterObs,
  groupObs,
  joinObs,
  mapObs,
  obsView,
  randObs,
  type RngOption,
  shuffleObs,
  slidingWindow,
  type WindowOptions,
} from "./src/data/views.ts";
export {
  type BalanceOptions,
  type DivisionOptions,
  type Fold,
  kFolds,
  leavePOut,
  oversample,
  splitObs,
  timeSeriesKFolds,
  undersample,
} from "./src/data/resampling.ts";
export { groupCounts, groupIndices, type Labels } from "./src/data/labels.ts";
export { type Collation, DataLoader, eachObs, type LoaderOptions } from "./src/data/loader.ts";
export { dataInWorkers, type WorkerOptions } from "./src/data/workers.ts";
export {
  batch,
  batchSeq,
  batchSequence,
  chunk,
  type ChunkOptions,
  rpad,
  unbatch,
  unsqueeze,
} from "./src/data/batching.ts";
export { Batch, type Nested, rawBatch, Seq } from "./src/data/nested.ts";
export { batchTimeseries, unbatchTimeseries } from "./src/data/time_series.ts";
export { type Classes, oneCold, oneHot, oneHotBatch } from "./src/data/one_hot.ts";
export { normalise, rescale, type ScalingOptions, Standardise } from "./src/data/scaling.ts";
export { type FeatureOptions, features, type Fill, type Table, toTable } from "./src/data/table.ts";
export { readCsv } from "./src/data/csv/read.ts";
export type { CsvOptions } from "./src/data/csv/options.ts";
export { TableEncoder, type TableEncoderOptions } from "./src/data/encoder/encoder.ts";
export type { Rows } from "./src/data/encoder/cells.ts";
export { readIdx } from "./src/data/idx.ts";
export type { Source } from "./src/bytes/source.ts";
export type { DownloadOptions, DownloadProgress } from "./src/bytes/transfer.ts";

// Training
export { type Loss, trainStep } from "./src/train/step.ts";
export {
  type Epoch,
  type EvaluateOptions,
  type Measured,
  type TrainingStep,
  type TrainOptions,
  type Validated,
  type ValidationOptions,
} from "./src/train/options.ts";
export { train } from "./src/train/train.ts";
export { evaluate } from "./src/train/evaluate.ts";
export {
  earlyStopping,
  patience,
  plateau,
  type ScoreOptions,
  throttle,
  type ThrottleOptions,
} from "./src/train/callbacks.ts";
export { accuracy } from "./src/train/accuracy.ts";
export { minimise, type MinimiseOptions, type Minimum } from "./src/train/minimise.ts";

// Devices
export { type Device, type DeviceOption, getDevice, type MovedBatches } from "./src/tensor/device.ts";
export { cpu, cpuDevice, gpu, gpuAvailable, gpuDevice, type GpuOptions } from "./src/device/select.ts";

// Files
export { load, save } from "./src/io/files.ts";
export { type NpyOptions, readNpy } from "./src/io/npy.ts";
export { fromSafetensors, toSafetensors } from "./src/io/checkpoint.ts";
export { loadModel, updateAverage } from "./src/io/load_model.ts";
export { loadPyTorch } from "./src/io/pytorch.ts";
export type { Mismatch } from "./src/io/names.ts";

// ONNX
export { loadOnnx, type OnnxOptions } from "./src/onnx/load.ts";
export type { OnnxModel } from "./src/onnx/model.ts";
export type { OnnxPort } from "./src/onnx/graph.ts";
export type { ExportOptions } from "./src/onnx/export/axes.ts";
export type { Exportable } from "./src/onnx/export/export.ts";
export { saveOnnx, toOnnx } from "./src/onnx/save.ts";

// Processes
export { initialiseMpi, type Mpi, type Reduction } from "./src/distributed/mpi.ts";
export { distributedData, DistributedOptimiser, synchronise } from "./src/distributed/data_parallel.ts";

export type { HubOptions } from "./src/hub/open.ts";
export { type LoraDense, mergeLora } from "./src/nn/layers/lora.ts";
export type { TextGenerator } from "./src/pretrained/generation/generator.ts";
export type { Prompt } from "./src/pretrained/generation/prompts.ts";
export type { GenerateOptions } from "./src/pretrained/generation/settings.ts";
export type { Chat, Message, TemplateClass } from "./src/pretrained/generation/template.ts";
export type { ImageClassifier, ImageEmbedder, ImageModel } from "./src/pretrained/image_models.ts";
export type { Picture } from "./src/pretrained/pictures.ts";
export { loadPretrained, type PretrainedTasks } from "./src/pretrained/load.ts";
export type { CompactDense } from "./src/nn/layers/compact.ts";
export { quantise, type QuantiseOptions } from "./src/pretrained/quantise.ts";
export { lora, type LoraOptions } from "./src/pretrained/lora.ts";
export type { Pretrained } from "./src/pretrained/model.ts";
export type { PretrainedOptions } from "./src/pretrained/options.ts";
export { loadAdapter } from "./src/pretrained/load_adapter.ts";
export { saveAdapter } from "./src/pretrained/save_adapter.ts";
export { savePretrained, type SavePretrainedOptions } from "./src/pretrained/save.ts";
export type { TextClassifier } from "./src/pretrained/text_classifier.ts";
export type { TextEmbedder } from "./src/pretrained/text_embedder.ts";
export type { TextModel, Texts } from "./src/pretrained/text_model.ts";
export type { TokenizerClass } from "./src/pretrained/tokeniser.ts";
export type { TokenInput, Tokens } from "./src/pretrained/tokens.ts";
