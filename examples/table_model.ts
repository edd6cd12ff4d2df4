// A model for one column of a table, kept in one file with its column names, scaling and class names.
import { Chain, Dense, load, loadModel, oneCold, relu, Standardise, type Tensor } from "../mod.ts";

/** What must travel with the weights. `classes` is null for a regressor, whose output is scaled back instead. */
export interface Description {
  columns: string[];
  classes: string[] | null;
  target: { mean: number; std: number };
}

/** The training data, `[N, columns]`, sets the scaling. A model that is about to be loaded needs none. */
export function makeModel({ columns, classes }: Description, x?: Tensor) {
  return new Chain(
    new Standardise(x ?? columns.length),
    new Dense(columns.length, 32, relu),
    new Dense(32, classes?.length ?? 1),
  );
}

export async function loadPredictor(path: string) {
  const saved = await load<Description & { model: unknown }>(path);
  const { columns, classes, target } = saved;
  const model = loadModel(makeModel(saved), saved.model);
  const predict = (x: Tensor): string[] | number[] =>
    classes ? oneCold(model(x), classes) as string[] : [...model(x).mul(target.std).add(target.mean).data()];
  return { columns, predict };
}
