// Fills a model's blanks from its checkpoint.
import { isFloat } from "../backend/dtype.ts";
import type { Shape } from "../backend/view.ts";
import { showList } from "../errors.ts";
import { refuse } from "../hub/repository.ts";
import { showNames } from "../io/names.ts";
import type { StoredTensor } from "../io/stored_tensors.ts";
import { compactLayer } from "../nn/layers/compact.ts";
import type { Dense } from "../nn/layers/dense.ts";
import type { Embedding } from "../nn/layers/embedding.ts";
import type { CompactMatrix } from "../nn/ops/compact.ts";
import type { Bits } from "../nn/ops/compact_blocks.ts";
import { zeros } from "../tensor/create.ts";
import { converted } from "../tensor/elementwise/formula.ts";
import { isTensor, keep, scope } from "../tensor/handle.ts";
import { randn } from "../tensor/random.ts";
import { sameShape } from "../tensor/shape.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { childOf, setChild } from "../tree/node.ts";
import { checkRoomFor, Intake } from "./intake.ts";
import type { Pretrained } from "./model.ts";
import { type Place, placesIn, unprefixed, weightsIn } from "./names.ts";
import type { PretrainedOptions } from "./options.ts";
import { bitsByLayer } from "./quantise.ts";

/** The heads of other tasks, which any family's checkpoint may have. */
const OTHER_HEADS = /^(classifier|pre_classifier|qa_outputs|score|lm_head)\./;
/** What transformers' plain model has and warns about if it is gone, so it is kept to be written back. */
const SPARE = /^pooler\.|\.(mask_token|num_batches_tracked)$/;
const INITIAL_SPREAD = 0.02;

function checkShape(name: string, stored: Shape, blank: Shape, isTransposed = false): void {
  const shape = isTransposed ? blank.toReversed() : blank;
  if (sameShape(stored, shape)) return;
  refuse(`the weight "${name}" is ${showList(stored)}, but its settings make it ${showList(shape)}`);
}

function asFloats(name: string, stored: Tensor): Tensor {
  if (!isFloat(stored.dtype)) refuse(`the weight "${name}" is ${stored.dtype}, and Fluxion needs floats`);
  return converted(stored, "float32");
}

/** `stored` in float32, if it has the shape of `blank`. */
export function fitted(name: string, stored: Tensor, blank: Tensor): Tensor {
  checkShape(name, stored.shape, blank.shape);
  return asFloats(name, stored);
}

type Weight = Tensor | CompactMatrix;

function areEqual(a: Weight, b: Weight): boolean {
  if (isTensor(a) || isTensor(b)) return isTensor(a) && isTensor(b) && scope(() => a.eq(b).all().item() === 1);
  return areEqual(a.codes, b.codes) && areEqual(a.scales, b.scales);
}

/** A place that a stored tensor may fill, and the bits that it takes there if it is to be compact. */
interface Slot {
  readonly place: Place;
  readonly blank: Tensor;
  readonly names: readonly string[];
  readonly bits: Bits | undefined;
}

async function weightFor(
  { blank, bits }: Slot,
  stored: StoredTensor,
  isTransposed: boolean,
  intake: Intake,
): Promise<Weight> {
  checkShape(stored.name, stored.shape, blank.shape, isTransposed);
  const convert = (rows: Tensor) => asFloats(stored.name, rows);
  if (bits) return intake.compact(stored, convert, bits, isTransposed);
  const weight = await intake.floats(stored, convert);
  return isTransposed ? weight.T : weight;
}

/** The weights for `slots`, by name. It puts the spare ones in the model's origin. */
async function readWeights(model: Pretrained, slots: readonly Slot[]): Promise<Map<string, Weight>> {
  const { family, files, spare } = model.origin;
  const wanted = new Map(slots.flatMap((slot) => slot.names.map((name) => [name, slot])));
  const unused = new Set<string>();
  const isRead = (full: string) => {
    const name = unprefixed(model, full);
    if (wanted.has(name) || SPARE.test(name)) return true;
    if (!OTHER_HEADS.test(name) && !family.ignored?.test(name)) unused.add(full);
    return false;
  };
  const intake = new Intake();
  const weights = new Map<string, Weight>();
  await files.repository.forEachTensor("model", isRead, async (stored) => {
    if (unused.size > 0) return;
    const name = unprefixed(model, stored.name);
    const slot = wanted.get(name);
    if (slot) {
      weights.set(name, await weightFor(slot, { ...stored, name }, family.transposed?.test(name) ?? false, intake));
    } else spare.set(name, await stored.read(keep));
  });
  return unused.size > 0 ? refuse(`its settings leave no place for the weights ${showNames([...unused])}`) : weights;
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

/** With `labels`, the head's last layer starts at random, and so does any other part of it that the checkpoint lacks. */
export async function fillWeights(model: Pretrained, { labels, bits }: PretrainedOptions): Promise<void> {
  const isRenewed = ({ path }: Place) => labels && path.startsWith("head.output.");
  const bitsOf = bits && bitsByLayer(model, bits);
  const slots = weightsIn(model).map(([place, blank]): Slot => ({
    place,
    blank,
    names: isRenewed(place) ? [] : place.names.map((name) => unprefixed(model, name)),
    bits: place.key === "weight" ? bitsOf?.get(place.owner) : undefined,
  }));
  checkRoomFor([...new Map(slots.map(({ blank, bits }) => [blank, [blank.shape, bits] as const])).values()]);
  const stored = await readWeights(model, slots);

  const matrices = new Map<unknown, CompactMatrix>();
  const fill = ({ owner, key }: Place, weight: Weight) =>
    isTensor(weight) ? setChild(owner, key, weight) : matrices.set(owner, weight);
  // Places that share a blank are tied, unless the checkpoint gives them different values.
  const filled = new Map<Tensor, Weight>();
  const unfilled = slots.filter(({ place, blank, names }) => {
    const weight = names.map((name) => stored.get(name)).find(Boolean);
    if (!weight) return true;
    const tied = filled.get(blank);
    fill(place, tied && areEqual(tied, weight) ? tied : weight);
    filled.set(blank, tied ?? weight);
    return false;
  });
  const missing = unfilled.filter(({ place, blank }) => {
    if (filled.has(blank)) fill(place, filled.get(blank)!);
    else if (labels && place.path.startsWith("head.")) startAtRandom(model, place, blank);
    else return true;
  });
  if (missing.length > 0) refuseMissing(model, missing.map(({ place }) => place));
  for (const { owner, key } of placesIn(model)) {
    const layer = childOf(owner, key) as Dense | Embedding;
    if (matrices.has(layer)) setChild(owner, key, compactLayer(layer, matrices.get(layer)!));
  }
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
