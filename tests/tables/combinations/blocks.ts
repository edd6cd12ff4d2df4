// Small layers that each use one feature. All take and give a tensor of SHAPE.
//
// A row gets makers of parts, in the precision that is asked for: `dense()`, `weight()`, and `part(anything)`.
// Its derivative must be the one that finite differences see.
import * as fx from "../../../mod.ts";
import { customGradient, gradient, jvp, Layer, noGradient, randn, recompute, Rng, tensor, vmap } from "../../../mod.ts";
import { fixture } from "../../support/pretrained.ts";

export const SHAPE = [2, 3, 2];

export class Block extends Layer {}

/** A block with these fields, whose `forward` is `(block, x) => y`. */
function block(fields, forward) {
  class Row extends Block {
    forward(x) {
      return forward(this, x);
    }
  }
  return Object.assign(new Row(), fields);
}

const around = (layer) => block({ layer }, (m, x) => m.layer(x));

/** A block whose `forward` calls an arrow field, which `arrowOf` makes for it. */
function withArrow(fields, arrowOf) {
  const made = block(fields, (m, x) => m.arrow(x));
  return Object.assign(made, { arrow: arrowOf(made) });
}

/** Has it see one input, so that it has something to remember. */
function primed(made, part) {
  made(part(randn(SHAPE)));
  return made;
}

const attention = (options = {}) => new fx.MultiHeadAttention(2, { nHeads: 1, ...options });
const flags = (values) => tensor(values).gt(0);

const cube = customGradient((x) => x.pow(3), (dy, [x]) => [dy.mul(x.square()).mul(3)]);

const sineOnHost = customGradient((x) => x.sin(), (dy, [x]) => {
  const angles = x.data();
  const slopes = Array.from(dy.data(), (value, i) => value * Math.cos(angles[i]));
  return [tensor(slopes, { shape: x.shape, dtype: x.dtype })];
});

/** The rule draws its noise again, and so must get what the forward pass got. */
const noised = (x) => x.mul(fx.randLike(x, { rng: new Rng(5) }));
const noisy = customGradient(noised, (dy) => [noised(dy)]);

const encoder = await fx.loadPretrained("text-classification", fixture("distilbert"));
const decoder = await fx.loadPretrained("text-generation", fixture("llama"));

/** Only one small adapter trains, as each parameter costs the reference two passes. */
function lightlyAdapted(model, part) {
  const adapted = fx.lora(model, { rank: 1, layers: (_, path) => path.includes(1) && path.at(-1) === "vProj" });
  for (const x of fx.trainables(adapted)) x.assign(randn(x.shape));
  // Under `tracker`, a dropout that no tracked value has reached yet does not know that it is in training.
  return fx.testMode(part(adapted));
}

export const blocks = {
  "Dense": ({ dense }) => around(dense()),
  "Conv": ({ part }) => around(part(new fx.Conv([3], 3, 3, fx.tanh, { pad: "same" }))),
  "WeightNorm": ({ part }) => around(part(new fx.WeightNorm(new fx.Dense(2, 2)))),
  "Embedding": ({ part }) =>
    block(
      { table: part(new fx.Embedding(3, 2)), ids: tensor([2, 0, 2], { dtype: "int32" }) },
      (m, x) => x.mul(m.table(m.ids)),
    ),
  "LoRA": ({ dense, part }) => {
    const adapted = fx.lora(dense(), { rank: 1, dropout: 0.25 });
    adapted.up.assign(part(randn([2, 1])).mul(0.05));
    return around(adapted);
  },
  "LoRA on compact weights": ({ dense, part }) => {
    const adapted = fx.lora(fx.quantise(dense(), { bits: 4 }), { rank: 1 });
    adapted.up.assign(part(randn([2, 1])).mul(0.05));
    return around(adapted);
  },
  "compact tied table": ({ part }) => {
    const table = part(new fx.Embedding(2, 2));
    const [words, head] = fx.quantise([table, new fx.Dense(table.weight)]);
    return block({ words, head, ids: tensor([1, 0, 1], { dtype: "int32" }) }, (m, x) => m.head(x.mul(m.words(m.ids))));
  },
  "tied weights": ({ dense }) => {
    const first = dense();
    return block({ first, weight: first.weight }, (m, x) => m.first(x).matmul(m.weight));
  },

  // Closures
  "arrow field": ({ dense, weight }) =>
    new class extends Block {
      dense = dense();
      scale = weight();
      encode = (x) => this.dense(x).mul(this.scale);
      forward(x) {
        return this.encode(x);
      }
    }(),
  "closure over locals": ({ dense, weight }) => {
    const [layer, scale] = [dense(), weight()];
    return withArrow({ layer, scale }, () => (x) => layer(x).mul(scale));
  },
  "method named as its layer": ({ dense }) => {
    const encode = dense();
    const parts = {
      layer: encode,
      encode(x) {
        return encode(x);
      },
    };
    return block({ parts }, (m, x) => m.parts.encode(x));
  },
  "recomputed parameter": ({ weight }) => withArrow({ b: weight() }, (m) => recompute((x) => x.mul(m.b).sin())),
  "recomputed layer": ({ dense }) => withArrow({ dense: dense() }, (m) => recompute((x) => m.dense(x))),
  "recomputed Rng": ({ dense }) =>
    withArrow(
      { dense: dense(), rng: new Rng(3) },
      (m) => recompute((x) => m.dense(x).mul(fx.isTraining("auto", x) ? fx.randLike(x, { rng: m.rng }) : 1)),
    ),
  "recomputed record": ({ weight }) =>
    withArrow({ b: weight(), record: { calls: 0 } }, (m) => recompute((x) => x.mul(m.b).mul(++m.record.calls))),
  "recomputed local": ({ dense }) =>
    block({ dense: dense() }, (m, x) => {
      const [hidden, rng] = [m.dense(x), new Rng(6)];
      const y = recompute((h) => h.mul(hidden).mul(fx.randLike(h, { rng })).sin())(x);
      hidden.assign(0);
      return y;
    }),
  "recomputed block that fills its argument": ({ dense }) => {
    const child = block({ dense: dense() }, (m, { x, notes }) => {
      notes.push(m.dense(x).square());
      return x.sin();
    });
    return block({ child: recompute(child) }, (m, x) => {
      const notes = [];
      return m.child({ x, notes }).mul(notes.reduce((a, b) => a.add(b)));
    });
  },

  // Writes
  "written tensor": ({ dense }) =>
    withArrow({ dense: dense(), hidden: null }, (m) => (x) => {
      m.hidden = m.dense(x);
      return x.mul(m.hidden);
    }),
  "field read by its parent": ({ dense }) => {
    const child = block({ dense: dense(), penalty: null }, (m, x) => {
      m.penalty = m.dense(x).square().mean();
      return x.sin();
    });
    return block({ child }, (m, x) => m.child(x).add(m.child.penalty));
  },
  "counter": ({ dense }) => block({ dense: dense(), calls: 0 }, (m, x) => m.dense(x).mul(++m.calls)),
  "field called active": ({ dense }) =>
    block({ dense: dense(), active: true }, (m, x) => m.active === true ? m.dense(x) : x),
  "masked weight": ({ weight }) =>
    block({ w: weight(), mask: flags([1, 0]) }, (m, x) => {
      m.w.assign(fx.where(m.mask, m.w, 0));
      return x.mul(fx.where(m.mask, m.w, 1));
    }),
  "shifted weight": ({ weight }) =>
    block({ w: weight() }, (m, x) => {
      noGradient(() => m.w.assign(m.w.add(0.25)));
      return x.mul(m.w.square());
    }),
  "clamped weight": ({ part }) =>
    block({ w: part(tensor([0.25, 2])) }, (m, x) => {
      // The excess is rounded so that a small change to the weight comes straight through, as its gradient does.
      noGradient(() => m.w.assign(m.w.sub(m.w.sub(m.w.clamp(-1, 1)).mul(8).round().div(8))));
      return x.mul(m.w.square());
    }),
  "state that is reset by assign": ({ dense, part }) => {
    const accumulate = (m, x) => {
      m.total.assign(0);
      m.total.assign(m.total.add(m.dense(x)));
      return m.total.mul(x);
    };
    const trainable = () => ["dense"];
    return block({ dense: dense(), total: part(randn(SHAPE)), trainable }, (m, x) => accumulate(m, accumulate(m, x)));
  },
  "assign to a local": ({ dense }) =>
    block({ dense: dense() }, (m, x) => {
      const h = m.dense(x);
      h.assign(h.mul(x));
      h.assignSlice([0], h.slice(1).sin());
      return h;
    }),

  // Statistics and chance
  "BatchNorm": ({ dense, part }) => around(new fx.Chain(dense(), part(new fx.BatchNorm(3)))),
  "Dropout": ({ dense }) => around(new fx.Chain(dense(), new fx.Dropout(0.4))),
  "Dropout with an Rng": ({ dense }) => around(new fx.Chain(dense(), new fx.Dropout(0.4, { rng: new Rng(4) }))),

  // Sequences
  "attention with dropout": ({ part }) =>
    block({ attend: part(attention({ dropoutProb: 0.3 })) }, (m, x) => m.attend(x, { causal: true })[0]),
  "attention with a mask": ({ part }) =>
    block(
      { attend: part(attention()), mask: flags([[1, 0, 1], [0, 1, 1], [1, 1, 0]]) },
      (m, x) => m.attend(x, { mask: m.mask })[0],
    ),
  "attention with a wrapped projection": ({ part, dense }) => {
    const attend = part(attention());
    attend.qProj = new fx.SkipConnection(dense(), (y, x) => y.add(x));
    return block({ attend }, (m, x) => m.attend(x)[0]);
  },
  "local KvCache": ({ part }) =>
    block({ attend: part(attention({ rotary: true })) }, (m, x) => {
      const cache = new fx.KvCache();
      return fx.concat(x.split([2, 1], 1).map((tokens) => m.attend(tokens, { causal: true, cache })[0]), 1);
    }),
  "grouped heads with positions and a KvCache": ({ dense }) =>
    block({ query: dense(), key: dense() }, (m, x) => {
      const cache = new fx.KvCache();
      const outputs = x.split(3, 1).map((token) => {
        const positions = fx.tensor([cache.length], { dtype: "int32", device: token.device });
        const q = fx.rotaryEmbedding(m.query(token), { positions, frequencies: [0.7] });
        const k = m.key(token).mean(-1, { keepDims: true });
        return fx.dotProductAttention(q, k, k.sin(), { nHeads: 2, nKvHeads: 1, cache })[0];
      });
      return fx.concat(outputs, 1);
    }),
  "RMSNorm, and one query's attention": ({ part }) =>
    block({ widen: part(new fx.Dense(2, 8)), norm: part(new fx.RMSNorm(8)) }, (m, x) => {
      const keys = m.norm(m.widen(x));
      const [mixed] = fx.dotProductAttention(keys.slice(null, [-1]), keys, keys.sin());
      return x.add(mixed.slice(null, null, [0, 2]));
    }),
  "held KvCache": ({ part }) =>
    primed(
      block({ attend: part(attention()), cache: new fx.KvCache() }, (m, x) => m.attend(x, { cache: m.cache })[0]),
      part,
    ),
  "Recur": ({ part }) =>
    primed(
      block(
        { step: new fx.Recur(part(new fx.RNNCell(2, 2))) },
        (m, x) => fx.stack(fx.unstack(x, 1).map((token) => m.step(token)), 1),
      ),
      part,
    ),
  "GRU with lengths": ({ part }) => block({ gru: part(new fx.GRU(2, 2)) }, (m, x) => m.gru(x, { lengths: [3, 1] })),
  "relu RNN with lengths": ({ part }) =>
    block({ rnn: part(new fx.RNN(2, 2, fx.relu)) }, (m, x) => m.rnn(x, { lengths: [1, 2] })),
  "LSTM with lengths": ({ part }) =>
    block(
      { lstm: part(new fx.LSTM(2, 2, { returnState: true })) },
      (m, x) => {
        const [outputs, [, last]] = m.lstm(x, { lengths: [2, 3] });
        return outputs.add(last.unsqueeze(1));
      },
    ),

  // Pretrained models
  "adapted encoder": ({ part }) =>
    block(
      { model: lightlyAdapted(encoder, part) },
      (m, x) => x.mul(m.model({ ids: [[5, 6], [7, 0]], mask: [[1, 1], [1, 0]] }).unsqueeze(-1)),
    ),
  "adapted decoder": ({ part }) =>
    block(
      { model: lightlyAdapted(decoder, part) },
      (m, x) => x.mul(m.model.loss({ ids: [[5, 6, 7], [0, 8, 9]], mask: [[1, 1, 1], [0, 1, 1]] })),
    ),
  "Fourier": ({ dense }) =>
    block(
      { dense: dense(), filter: fx.complex(fx.randn([2, 2]), fx.randn([2, 2])) },
      (m, x) => fx.irfft(fx.rfft(m.dense(x), { axes: -2 }).mul(m.filter), { axes: -2, size: 3 }),
    ),

  // Derivatives within
  "custom rule": ({ dense }) => around(new fx.Chain(dense(), cube)),
  "rule that reads values": ({ dense }) => around(new fx.Chain(dense(), sineOnHost)),
  "rule that draws": ({ dense }) => around(new fx.Chain(dense(), noisy)),
  "noGradient": ({ dense }) =>
    block({ dense: dense(), drop: new fx.Dropout(0.5) }, (m, x) => {
      // The constants cancel, unless one of them drops values or has a slope.
      const nothing = noGradient(() => m.drop(m.dense(x))).sub(m.dense(x).detach());
      return m.dense(x).add(nothing);
    }),
  "linear algebra": ({ dense }) =>
    block({ dense: dense() }, (m, x) => {
      const h = m.dense(x);
      const definite = h.matmul(h.swapAxes(-1, -2)).add(fx.eye(3, { dtype: h.dtype, device: h.device }));
      return fx.solveTriangular(fx.cholesky(definite), x).add(fx.solve(definite, h));
    }),
  "inner vmap": ({ dense }) => block({ dense: dense() }, (m, x) => vmap((row) => m.dense(row).mul(row))(x)),
  "inner jvp": ({ dense }) => block({ dense: dense() }, (m, x) => jvp((h) => m.dense(h), [x], [x.cos()])[1]),
  "inner gradient": ({ dense }) => block({ dense: dense() }, (m, x) => gradient((h) => m.dense(h).sum(), x)[0]),
};
