// A model for one column of a table, kept in one file with all that it needs to take raw rows.
import * as fx from "../mod.ts";

/** A classifier has `classes`. A regressor has null there, and its output is scaled back by `target`. */
export interface Description {
  encoder: fx.TableEncoder;
  classes: (string | number)[] | null;
  target: { mean: number; std: number };
}

export function makeModel(inputs: number, outputs: number) {
  return new fx.Chain(new fx.Dense(inputs, 32, fx.relu), new fx.Dense(32, outputs));
}

type Saved = Description & { model: { layers: unknown[] }; columns?: string[] };

/** A file from the first release lists columns of numbers, and its first layer scales them. */
function olderEncoder(columns: string[], layer: unknown) {
  const scale = fx.loadModel(new fx.Standardise(columns.length), layer);
  return {
    columns,
    size: columns.length,
    encode: (rows: fx.Rows) => scale(fx.features(fx.toTable(rows as object[]), columns)),
  };
}

export async function loadPredictor(path: string) {
  const saved = await fx.load<Saved>(path);
  const { classes, target, columns, model: { layers } } = saved;
  const encoder = columns ? olderEncoder(columns, layers.shift()) : fx.TableEncoder.from(saved.encoder);
  const model = fx.loadModel(makeModel(encoder.size, classes?.length ?? 1), saved.model);
  const predict = (x: fx.Tensor) =>
    classes
      ? fx.oneCold(model(x), classes) as (string | number)[]
      : Array.from(model(x).data(), (y) => y * target.std + target.mean);
  return { encoder, predict };
}
