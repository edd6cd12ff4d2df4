// Fills a model's blanks from its checkpoint.
import { isFloat } from "../backend/dtype.ts";
import { showList } from "../errors.ts";
import { refuse } from "../hub/repository.ts";
import { showNames } from "../io/names.ts";
import { zeros } from "../tensor/create.ts";
import { converted } from "../tensor/elementwise/formula.ts";
import { keep, scope } from "../tensor/handle.ts";
import { randn } from "../tensor/random.ts";
import { sameShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { setChild } from "../tree/node.ts";
import type { Pretrained } from "./model.ts";
import { type Place, unprefixed, weightsIn } from "./names.ts";

/** The heads of other tasks, which any family's checkpoint may have. */
const OTHER_HEADS = /^(classifier|pre_classifier|qa_outputs|score|lm_head)\./;
/** What transformers' plain model has and warns about if it is gone, so it is kept to be written back. */
const SPARE = /^pooler\.|\.(mask_token|num_batches_tracked)$/;
const INITIAL_SPREAD = 0.02;

/** `stored`, in the layout and type of `blank`. */
export function fitted(name: string, stored: Tensor, blank: Tensor, isTransposed = false): Tensor {
  const shape = isTransposed ? blank.shape.toReversed() : blank.shape;
  if (!isFloat(stored.dtype)) refuse(`the weight "${name}" is ${stored.dtype}, and Fluxion needs floats`);
  if (!sameShape(stored.shape, shape)) {
    refuse(`the weight "${name}" is ${showList(stored.shape)}, but its settings make it ${showList(shape)}`);
  }
  const weight = converted(stored, blank.dtype);
  return isTransposed ? weight.T : weight;
}

function areEqual(a: Tensor, b: Tensor): boolean {
  return scope(() => a.eq(b).all().item() === 1);
}

function startAtRandom({ origin }: Pretrained, { owner, key, names }: Place, { shape }: Tensor): void {
  const { config } = origin;
  const spread = config.has("initializer_range") ? config.number("initializer_range") : INITIAL_SPREAD;
  setChild(owner, key, key === "bias" ? zeros(shape) : scope(() => randn(shape).mul(spread)));
  origin.fresh.add(names[0].slice(0, names[0].lastIndexOf(".")));
}

function refuseMissing(model: Pretrained, missing: readonly Place[]): never {
  const lacksOnlyHead = "labels" in model && missing.every(({ path }) => path.startsWith("head."));
  const advice = lacksOnlyHead ? "; it has no head for this task, so give { labels } to start a new one" : "";
  return refuse(`its weights lack ${showNames(missing.map(({ names }) => names[0]))}${advice}`);
}

/** With `newHead`, the head's last layer starts at random, and so does any other part of it that the checkpoint lacks. */
export async function fillWeights(model: Pretrained, newHead = false): Promise<void> {
  const { family, files, spare } = model.origin;
  const weights = weightsIn(model);
  const isRenewed = ({ path }: Place) => newHead && path.startsWith("head.output.");
  const namesOf = (place: Place) => isRenewed(place) ? [] : place.names.map((name) => unprefixed(model, name));
  const wanted = new Set(weights.flatMap(([place]) => namesOf(place)));

  const unused = new Set<string>();
  const isRead = (full: string) => {
    const name = unprefixed(model, full);
    if (wanted.has(name) || SPARE.test(name)) return true;
    if (!OTHER_HEADS.test(name) && !family.ignored?.test(name)) unused.add(full);
    return false;
  };
  const read = Object.entries(await files.repository.readTensors("model", isRead));
  if (unused.size > 0) refuse(`its settings leave no place for the weights ${showNames([...unused])}`);
  const stored = new Map(read.map(([name, x]) => [unprefixed(model, name), x]));

  // Places that share a blank are tied, unless the checkpoint gives them different values.
  const filled = new Map<Tensor, Tensor>();
  const unfilled = weights.filter(([place, blank]) => {
    const name = namesOf(place).find((name) => stored.has(name));
    if (name === undefined) return true;
    const weight = fitted(name, stored.get(name)!, blank, family.transposed?.test(name));
    const tied = filled.get(blank);
    setChild(place.owner, place.key, tied && areEqual(tied, weight) ? tied : weight);
    filled.set(blank, tied ?? weight);
    return false;
  });
  const missing = unfilled.filter(([place, blank]) => {
    if (filled.has(blank)) setChild(place.owner, place.key, filled.get(blank));
    else if (newHead && place.path.startsWith("head.")) startAtRandom(model, place, blank);
    else return true;
  });
  if (missing.length > 0) refuseMissing(model, missing.map(([place]) => place));
  for (const [name, x] of stored) if (!wanted.has(name)) spare.set(name, keep(x));
}

/** Fills a head that was added once the checkpoint had shown that it has one. */
export function fillFromSpare(model: Pretrained): void {
  const { spare } = model.origin;
  for (const [place, blank] of weightsIn(model).filter(([{ path }]) => path.startsWith("head."))) {
    const name = unprefixed(model, place.names[0]);
    setChild(place.owner, place.key, fitted(name, spare.get(name) ?? refuseMissing(model, [place]), blank));
    spare.delete(name);
  }
}
