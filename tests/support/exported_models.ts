// Whole models to export. Each gives the model, the options, and inputs of other sizes.
import { join } from "node:path";
import * as fx from "../../mod.ts";
import { ROOT } from "./processes.ts";

const ids = (shape) => fx.randInt(1, 20, shape);
const pixels = (...shape) => ({ x: fx.randn(shape) });
const IMAGE = { x: ["batch", null, "height", "width"] };
const TEXT = { x: ["batch", "length"] };
const loaded = (name, options) => fx.loadOnnx(join(ROOT, `tests/fixtures/onnx/${name}.onnx`), options);

/** Its head is its table. */
class TiedModel extends fx.Layer {
  words = new fx.Embedding(20, 40);
  head = new fx.Dense(this.words.weight, false);
  forward(x) {
    return this.head(this.words(x).tanh());
  }
}

/** One step of a decoder, which takes its cache and gives it back. */
function decoder(axes) {
  const parts = new fx.Chain(
    new fx.Embedding(20, 16),
    new fx.RMSNorm(16),
    new fx.MultiHeadAttention(16, { nHeads: 4, nKvHeads: 2, rotary: true }),
  );
  const [words, norm, attention] = parts.layers;
  const step = (ids, mask, keys, values) => {
    const cache = new fx.KvCache();
    cache.memory.store([keys, values]);
    const [y] = attention(norm(words(ids)), { causal: true, cache, mask: mask.reshape([mask.shape[0], 1, 1, -1]) });
    return { y, "present.0.key": cache.memory.state[0] };
  };
  const inputs = (batch, length, past) => ({
    ids: ids([batch, length]),
    mask: fx.randInt(0, 2, [batch, past + length]),
    "past.0.key": fx.randn([batch, past, 8]),
    "past.0.value": fx.randn([batch, past, 8]),
  });
  const cached = ["batch", "past", null];
  const options = { inputs: inputs(1, 3, 0), axes: { ...axes, "past.0.key": cached, "past.0.value": cached } };
  return [step, options, inputs(3, 7, 0), inputs(2, 1, 17), inputs(1, 1, 0)];
}

const onText = (model) => [model, { inputs: { x: ids([1, 4]) }, axes: TEXT }, { x: ids([6, 13]) }];
const onImages = (model, side = 16) => [model, { inputs: pixels(1, 3, side, side), axes: IMAGE }, pixels(4, 3, 45, 58)];

export const models = {
  "a decoder with a cache": () => decoder({ ids: ["batch", "length"], mask: ["batch", "past + length"] }),
  "a decoder whose length is a difference": () => decoder({ ids: ["batch", "total - past"], mask: ["batch", "total"] }),
  "tied weights": () => onText(new TiedModel()),
  "tied weights of 8 bits": () => onText(fx.quantise(new TiedModel(), { bits: 8 })),
  "tied weights of 4 bits": () => onText(fx.quantise(new TiedModel(), { bits: 4 })),
  "adapters on compact weights"() {
    const model = fx.lora(fx.quantise(new fx.Chain(new fx.Embedding(20, 32), new fx.Dense(32, 64, fx.gelu))), {
      rank: 2,
      layers: () => true,
    });
    for (const x of fx.trainables(model)) x.assign(fx.randnLike(x));
    return onText(model);
  },
  "strides, and sizes that follow from them": () =>
    onImages(
      new fx.Chain(
        new fx.Conv([3, 3], 3, 4, fx.relu6, { stride: 2, pad: 1 }),
        new fx.CrossCor([3, 2], 4, 4, fx.hardSwish, { stride: [3, 2], pad: [0, 1, 1, 0] }),
        (x) => x.reshape([x.shape[0], 4, x.shape[2] * x.shape[3]]).mul(fx.arange(x.shape[2] * x.shape[3])),
        (x) => x.slice(null, null, [0, x.shape[2] >> 1]).div(Math.sqrt(x.shape[2])),
      ),
      24,
    ),
  "a stride that is longer than the example"() {
    const model = new fx.Chain(new fx.MeanPool([1], { stride: 64 }), (x) => x.sum(2).div(x.shape[2]));
    return [model, { inputs: pixels(1, 2, 8), axes: { x: ["batch", null, "length"] } }, pixels(3, 2, 300)];
  },
  "a table of positions that is full"() {
    const [words, places] = [new fx.Embedding(20, 4), new fx.Embedding(16, 4)];
    const model = (x) => words(x).add(places(fx.arange(x.shape[1], { dtype: "int32" }))).argmax(-1);
    return [model, { inputs: { x: ids([2, 16]) }, axes: TEXT }, { x: ids([7, 5]) }];
  },
  "a loaded graph with a new head": async () =>
    onImages(new fx.Chain(await loaded("resnet", { outputs: ["/4/Flatten_output_0"] }), new fx.Dense(4, 2)), 32),
  "a loaded MobileNet": async () => onImages(await loaded("mobilenet"), 32),
  "a loaded upsampler": async () => onImages(await loaded("upsampler")),
  ...Object.fromEntries(["transformer", "recurrent"].map((name) => [`a loaded ${name} graph`, async () => {
    const model = await loaded(name);
    const inputs = (batch, length) =>
      Object.fromEntries(model.inputs.map(({ name, shape, dtype }) => {
        const sizes = shape.map((size, axis) => size ?? [batch, length][axis]);
        return [name, dtype === "float32" ? fx.randn(sizes) : fx.ones(sizes, { dtype }).cumsum(-1).mod(2).cast(dtype)];
      }));
    const axes = model.inputs.map(({ name, shape }) => [name, shape.map((size, axis) => size ? null : TEXT.x[axis])]);
    return [model, { inputs: inputs(2, 4), axes: Object.fromEntries(axes) }, inputs(6, 9)];
  }])),
};
