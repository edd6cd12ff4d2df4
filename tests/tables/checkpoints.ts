// A small program for every layer and rule, which each release runs to write its checkpoints. Add rows, but change
// none: a row stands for a program that a user has already written. `fx` is the release, or today's library.

/** Inputs come from a formula, so that they do not depend on the library. */
function wave(fx, shape) {
  const size = shape.reduce((a, b) => a * b);
  return fx.tensor(Float32Array.from({ length: size }, (_, i) => Math.sin(1 + 1.7 * i))).reshape(shape);
}

function layersOf(fx) {
  const rows = wave(fx, [3, 2]);
  const sequences = wave(fx, [2, 3, 2]);
  const images = wave(fx, [1, 2, 4, 4]);
  const indices = fx.tensor(Int32Array.of(0, 2, 1, 2)).reshape([2, 2]);
  const add = (a, b) => a.add(b);
  const dense = () => new fx.Dense(2, 2, fx.tanh);
  // A layer with no weights follows one that has some, so that its gradient shows in the step.
  const afterDense = (layer) => [new fx.Chain(dense(), layer), rows];
  const afterConv = (layer) => [new fx.Chain(new fx.Conv([2, 2], 2, 4), layer), images];
  return {
    Dense: () => [dense(), rows],
    DenseTied: () => {
      const first = dense();
      return [new fx.Chain(first, new fx.Dense(first.weight, false)), rows];
    },
    DenseFloat64: () => [fx.f64(dense()), rows.cast("float64")],
    Scale: () => [new fx.Scale(2), rows],
    Bilinear: () => [new fx.Bilinear(2, 2, 2), rows],
    Embedding: () => [new fx.Embedding(3, 2, { paddingIdx: 1 }), indices],
    EmbeddingBag: () => [new fx.EmbeddingBag(3, 2, { reduction: "sum" }), indices],
    Conv: () => [new fx.Conv([3, 2], 2, 2, fx.tanh, { pad: "same", stride: 2 }), images],
    CrossCor: () => [new fx.CrossCor([2, 2], 2, 2, { pad: [1, 0], dilation: 2, groups: 2 }), images],
    DepthwiseConv: () => [new fx.DepthwiseConv([3, 3], 2, 4), images],
    ConvTranspose: () => [new fx.ConvTranspose([2, 2], 2, 1, { stride: 2, pad: 1, outpad: 1 }), images],
    MaxPool: () => afterConv(new fx.MaxPool([2, 2], { pad: 1 })),
    MeanPool: () => afterConv(new fx.MeanPool([2, 2], { stride: 1 })),
    AdaptiveMaxPool: () => afterConv(new fx.AdaptiveMaxPool([2, 1])),
    AdaptiveMeanPool: () => afterConv(new fx.AdaptiveMeanPool([1, 2])),
    GlobalMaxPool: () => afterConv(new fx.GlobalMaxPool()),
    GlobalMeanPool: () => afterConv(new fx.GlobalMeanPool()),
    Upsample: () => afterConv(new fx.Upsample([1, 2])),
    UpsampleBilinear: () => afterConv(new fx.Upsample("bilinear", { size: [2, 4] })),
    PixelShuffle: () => afterConv(new fx.PixelShuffle(2)),
    RNN: () => [new fx.RNN(2, 2), sequences],
    LSTM: () => [new fx.LSTM(2, 2, { returnState: true }), sequences],
    GRU: () => [new fx.GRU(2, 2, { recurrentBias: true }), sequences],
    GRUv3: () => [new fx.GRUv3(2, 2), sequences],
    Recurrence: () => [new fx.Recurrence(new fx.LSTMCell(2, 2)), sequences],
    RNNCell: () => [new fx.RNNCell(2, 2), rows, rows],
    LSTMCell: () => [new fx.LSTMCell(2, 2), rows, [rows, rows]],
    GRUCell: () => [new fx.GRUCell(2, 2), rows, rows],
    GRUv3Cell: () => [new fx.GRUv3Cell(2, 2), rows, rows],
    Recur: () => [new fx.Recur(new fx.LSTMCell(2, 2)), rows],
    MultiHeadAttention: () => [new fx.MultiHeadAttention(2, { nHeads: 2, bias: true, dropoutProb: 0.25 }), sequences],
    BatchNorm: () => afterDense(new fx.BatchNorm(2, fx.tanh, { momentum: 0.3 })),
    BatchNormPlain: () => afterDense(new fx.BatchNorm(2, { affine: false, trackStats: false })),
    InstanceNorm: () => afterConv(new fx.InstanceNorm(4, { affine: true, trackStats: true })),
    GroupNorm: () => afterConv(new fx.GroupNorm(4, 2)),
    LayerNorm: () => afterConv(new fx.LayerNorm([3, 3], { eps: 0.01 })),
    Standardise: () => afterDense(new fx.Standardise(fx.randn([8, 2]))),
    WeightNorm: () => [new fx.WeightNorm(dense()), rows],
    Dropout: () => afterDense(new fx.Dropout(0.4)),
    DropoutOwnStream: () => afterDense(new fx.Dropout(0.4, { axes: 1, rng: new fx.Rng(7) })),
    AlphaDropout: () => afterDense(new fx.AlphaDropout(0.4)),
    Chain: () => [new fx.Chain({ body: dense(), squash: fx.sigmoid, head: dense() }), rows],
    SkipConnection: () => [new fx.SkipConnection(dense(), add), rows],
    Parallel: () => [new fx.Parallel(add, dense(), dense()), rows],
    Maxout: () => [new fx.Maxout(dense, 2), rows],
    PairwiseFusion: () => [new fx.PairwiseFusion(add, dense(), dense()), rows],
    PReLU: () => afterDense(new fx.PReLU(2)),
    RMSNorm: () => afterDense(new fx.RMSNorm(2)),
    Bidirectional: () => [new fx.Bidirectional(new fx.GRU(2, 2), new fx.LSTM(2, 2)), sequences],
    Recompute: () => [fx.recompute(dense()), rows],
    EmbeddingSparse: () => [new fx.Embedding(4, 2, { sparse: true }), indices],
    Layer: () => {
      class Own extends fx.Layer {
        parts = new Map([["inner", dense()]]);
        gain = fx.randn([2]);
        offset = fx.randn([2]);
        trainable() {
          return ["parts", "gain"];
        }
        forward(x) {
          return this.parts.get("inner")(x).mul(this.gain).add(this.offset);
        }
      }
      return [new Own(), rows];
    },
  };
}

/** `tuned` gives its arguments to the run that saves, and none to the run that loads, which must get them from the file. */
function rulesOf(fx, tuned) {
  const adams = ["Adam", "RAdam", "AdaMax", "OAdam", "AMSGrad", "NAdam", "AdaBelief"];
  return {
    Descent: () => new fx.Descent(...tuned(0.05)),
    Momentum: () => new fx.Momentum(...tuned(0.05, 0.5)),
    Nesterov: () => new fx.Nesterov(...tuned(0.05, 0.7)),
    Rprop: () => new fx.Rprop(...tuned(0.02, [0.3, 1.5], [0.01, 0.06])),
    RMSProp: () => new fx.RMSProp(...tuned(0.02, 0.8, 0.01)),
    RMSPropCentred: () => new fx.RMSProp({ eta: 0.02, centred: true }),
    AdaGrad: () => new fx.AdaGrad(...tuned(0.05, 0.1)),
    AdaDelta: () => new fx.AdaDelta(...tuned(0.7, 0.01)),
    ...Object.fromEntries(adams.map((name) => [name, () => new fx[name](...tuned(0.05, [0.8, 0.95], 0.01))])),
    AdamW: () => new fx.AdamW(...tuned({ eta: 0.05, lambda: 0.02, couple: false })),
    Lion: () => new fx.Lion(...tuned(0.05, [0.6, 0.9])),
    WeightDecay: () => new fx.WeightDecay(...tuned(0.3)),
    SignDecay: () => new fx.SignDecay(...tuned(0.05)),
    InvDecay: () => new fx.InvDecay(...tuned(0.5)),
    ExpDecay: () => new fx.ExpDecay(...tuned(0.4, 0.5, 2, 0.04, 1)),
    ClipGrad: () => new fx.ClipGrad(...tuned(0.02)),
    ClipNorm: () => new fx.ClipNorm(...tuned(0.02, 1)),
    AccumGrad: () => new fx.AccumGrad(2),
    OptimiserChain: () => {
      const inner = new fx.OptimiserChain(new fx.Adam(...tuned(0.05)), new fx.ExpDecay(...tuned(0.5, 0.5, 2)));
      return new fx.OptimiserChain(new fx.AccumGrad(2), new fx.ClipNorm(...tuned(0.1)), inner);
    },
    DistributedOptimiser: async () =>
      new fx.DistributedOptimiser(await fx.initialiseMpi(), new fx.Adam(...tuned(0.05))),
  };
}

function programOf(fx, run, outputsOf) {
  const error = (y) => fx.mse(y, wave(fx, y.shape).cos().cast(y.dtype));
  const loss = (m) => outputsOf(m).map(error).reduce((a, b) => a.add(b));
  return {
    run,
    predict: () => outputsOf(run.model),
    step: () => fx.update(run.state, run.model, fx.gradient(loss, run.model)[0]),
  };
}

/**
 * Programs that are more than a layer and a rule. One may have `beforeSaving`, `afterSaving`, its own way to `load`,
 * and `resume`, which follows both saving and loading.
 */
function workflowsOf(fx) {
  const rows = wave(fx, [3, 2]);
  const withAdam = (model, outputsOf = (m) => [m(rows)]) =>
    programOf(fx, { model, state: fx.setup(new fx.Adam(0.05), model) }, outputsOf);
  const twoLayers = () => withAdam(new fx.Chain(new fx.Dense(2, 2, fx.tanh), new fx.Dense(2, 2)));
  const freezeFirst = ({ run }) => fx.freeze(run.state.layers[0]);
  const frozenFromTheStart = () => {
    const program = twoLayers();
    freezeFirst(program);
    return program;
  };
  return {
    Frozen: frozenFromTheStart,
    FrozenThenThawed: () => {
      const program = frozenFromTheStart();
      return { ...program, resume: () => fx.thaw(program.run.state) };
    },
    FrozenAfterTraining: () => {
      const program = twoLayers();
      return { ...program, beforeSaving: () => freezeFirst(program) };
    },
    OnnxModel: async () => {
      const net = await fx.loadOnnx(new URL("../fixtures/pretrained.onnx", import.meta.url));
      const images = wave(fx, net.inputs[0].shape.map((length, axis) => length ?? (axis === 0 ? 2 : 8)));
      return programOf(fx, { model: net, state: fx.setup(new fx.Momentum(0.0005), net) }, (m) => [m(images)]);
    },
    TableEncoder: async () => {
      const csv = "age,town,seen\n31,York,2024-01-05\n,Hull,2024-03-09\n58,York,2024-07-21\n44,,2023-11-30";
      const encoder = new fx.TableEncoder(await fx.readCsv(new Blob([csv])));
      const served = [{ age: null, town: "Leeds", seen: "2024-02-01" }, { age: 40, town: "York", seen: "2025-01-01" }];
      const program = withAdam(new fx.Dense(encoder.size, 2), (m) => [m(program.run.encoder.encode(served))]);
      program.run.encoder = encoder;
      const load = async (path) => {
        await fx.load(path, program.run);
        program.run.encoder = fx.TableEncoder.from((await fx.load(path)).encoder);
      };
      return { ...program, load };
    },
    RecurPartWay: () => {
      // A file has no recurrent state, so the program that loads it is at the start of a sequence without a reset.
      const program = withAdam(new fx.Recur(new fx.LSTMCell(2, 2)), (m) => [m(rows), m(rows)]);
      return { ...program, afterSaving: () => fx.reset(program.run.model) };
    },
  };
}

export function namesOfPrograms(fx) {
  return [layersOf(fx), rulesOf(fx), workflowsOf(fx)].flatMap(Object.keys);
}

/** Each seed gives other weights, so a run that loads shares nothing with the one that saved. */
async function start(fx, name, seed, tuned) {
  const rng = fx.seed(seed);
  const workflow = workflowsOf(fx)[name];
  if (workflow) return workflow();
  const layers = layersOf(fx);
  const rules = rulesOf(fx, tuned);
  const [model, ...inputs] = (layers[name] ?? layers.Dense)();
  const state = fx.setup(await (rules[name] ?? rules.Momentum)(), model);
  return programOf(fx, { model, state, rng }, (m) => [fx.reset(m)(...inputs)].flat(Infinity));
}

/** What the program predicts now, and its weights after one more step. */
function carryOn(fx, { run, predict, step, resume }) {
  resume?.();
  const numbersOf = (tensors) => tensors.flatMap((x) => [...x.data()]);
  const prediction = numbersOf(predict());
  step();
  return { prediction, weights: numbersOf(fx.trainables(run.model)), nextPrediction: numbersOf(predict()) };
}

/** Trains for three steps, which leaves `AccumGrad` half full, saves, and carries on. */
export async function saveAndCarryOn(fx, name, path) {
  const program = await start(fx, name, 1, (...settings) => settings);
  for (let i = 0; i < 3; i++) program.step();
  program.beforeSaving?.();
  await fx.save(path, program.run);
  program.afterSaving?.();
  return carryOn(fx, program);
}

/** Loads and carries on. `resaved` is the file that the program would write straight after loading. */
export async function loadAndCarryOn(fx, name, path) {
  const program = await start(fx, name, 2, () => []);
  await (program.load?.(path) ?? fx.load(path, program.run));
  const resaved = [...await fx.toSafetensors(program.run)];
  return { ...carryOn(fx, program), resaved };
}
