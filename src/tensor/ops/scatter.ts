// Placing values at positions: in a copy, or in the tensor itself.

import type { Combiner } from "../../backend/contract.ts";
import { promote } from "../../backend/dtype.ts";
import { context } from "../../context.ts";
import { checkChoice, checkOptions, describe, fail } from "../../errors.ts";
import { ACTUAL } from "../../tree/redirect.ts";
import { chain, converted, elementwise, type Operand } from "../elementwise/formula.ts";
import { checkTensor, keep, scope } from "../handle.ts";
import { colocated } from "../placement.ts";
import { checkAxis } from "../shape.ts";
import { isTracked, recorded } from "../tape.ts";
import type { Tensor } from "../tensor.ts";
import { type Journal, openJournal } from "../transaction/journal.ts";
import {
  added,
  alignIndices,
  gather,
  type IndexMode,
  type Indices,
  pickedShape,
  positions,
  scatterInto,
  toIndexTensor,
} from "./indexing.ts";
import { broadcastTo, constant, copyOf } from "./layout.ts";
import { attains } from "./reductions.ts";
import { type Region, regionOf, type Slice, through } from "./slicing.ts";

/** The options of `scatter`. */
export interface ScatterOptions {
  /** How each value is joined to what is there. By default it takes its place, and of repeated indices the last stays. */
  reduce?: "sum" | "prod" | "max" | "min";
}

/** One scatter's indices, to be used again on the way back. */
class Placing {
  constructor(readonly mode: IndexMode, readonly indices: Tensor, readonly axis: number) {}

  pick(table: Tensor): Tensor {
    return gather("scatter", this.mode, table, this.indices, this.axis);
  }

  place(combiner: Combiner, table: Tensor, values: Tensor): Tensor {
    const { mode, axis } = this;
    if (combiner === "add") return added("scatter", mode, table, this.indices, values, axis);
    const inputs = colocated("scatter", [table, values, this.indices]);
    const y = copyOf(inputs[0]);
    scatterInto(y, "scatter", mode, inputs[2], inputs[1], axis, combiner);
    return recorded(
      y,
      inputs,
      [...inputs, y],
      (g, [table, values, indices, y]) => SHARES[combiner](new Placing(mode, indices, axis), g, table, values, y),
    );
  }
}

type Sharing = (placing: Placing, g: Tensor, table: Tensor, values: Tensor, y: Tensor) => Tensor[];

const choose = (condition: Tensor, yes: Operand, no: Operand) => elementwise("where", [condition, yes, no]);

const amongTies: Sharing = (placing, g, table, values, y) => {
  const stays = attains(table.detach(), y.detach());
  const wins = attains(values.detach(), placing.pick(y.detach()));
  const share = g.div(placing.place("add", stays, wins));
  return [chain(stays, share), chain(wins, placing.pick(share))];
};

const SHARES: Record<Exclude<Combiner, "add">, Sharing> = {
  replace(placing, g, table, values) {
    const turns = positions(values, values.shape);
    const last = placing.place("replace", constant(turns, table.shape, -1), turns);
    return [choose(last.lt(0), g, 0), choose(placing.pick(last).eq(turns), placing.pick(g), 0)];
  },
  max: amongTies,
  min: amongTies,
  // A factor's slope is the product of the others, which must not be found by dividing by 0.
  mul(placing, g, table, values) {
    const nonZero = (x: Tensor) => choose(x.eq(0), 1, x);
    const zeros = (x: Tensor) => converted(x.eq(0), "int32");
    const product = chain(g, placing.place("mul", nonZero(table), nonZero(values)));
    const count = placing.place("add", zeros(table), zeros(values));
    const slope = (x: Tensor, product: Tensor, count: Tensor) => choose(count.gt(zeros(x)), 0, product.div(nonZero(x)));
    return [slope(table, product, count), slope(values, placing.pick(product), placing.pick(count))];
  },
};

const COMBINERS = { sum: "add", prod: "mul", max: "max", min: "min" } as const;

export function scatter(
  operation: string,
  x: Tensor,
  indices: Indices,
  values: Operand,
  axis = 0,
  options: ScatterOptions = {},
): Tensor {
  const { reduce } = checkOptions(operation, options, ["reduce"]);
  const combiner = reduce === undefined
    ? "replace"
    : COMBINERS[checkChoice(operation, "reduce", reduce, ["sum", "prod", "max", "min"] as const)];
  const { shape } = x.view;
  const along = checkAxis(operation, axis, shape);
  return scope(() => {
    const given = toIndexTensor(operation, x, indices);
    const mode = given.rank <= 1 ? "slices" : "elements";
    const places = mode === "slices" ? given : alignIndices(operation, given, shape, along);
    const source = typeof values === "number" ? constant(x, [], 0).add(values) : checkTensor(operation, values);
    const promoted = promote(x.dtype, source.dtype);
    const dtype = promoted === "bool" && combiner === "add" ? "int32" : promoted;
    const terms = broadcastTo(converted(source, dtype), pickedShape(mode, shape, places, along), operation);
    const table = converted(x, dtype);
    const place = () =>
      combiner === "add"
        ? added(operation, mode, table, places, terms, along)
        : new Placing(mode, places, along).place(combiner, table, terms);
    return context.tracer?.note("scatter", place, combiner, table, places, terms, along) ?? place();
  });
}

/** Whether `x` is all of a storage that nothing else sees, so that it may be written to. */
export function isPrivate({ view }: Tensor): boolean {
  return view.whole && view.storage.owners === 1;
}

/** A copy of `x` with `values` in the region. */
function overwritten(x: Tensor, region: Region, values: Tensor): Tensor {
  [x, values] = colocated("assignSlice", [x, values]);
  const y = copyOf(x);
  y.backend.copy(values.view, region(y.view));
  const { shape } = values.view;
  return recorded(
    y,
    [x, values],
    [],
    (g, _, wanted) => [wanted[0] && overwritten(g, region, constant(g, shape, 0)), through(g, region)],
  );
}

/** Lets the open transaction put back what is now in the region. */
function noteRegion(x: Tensor, region: Region, journal: Journal): void {
  const before = copyOf(x.derive(region(x.view))).alias(true);
  const undo = () => {
    if (x.released) return;
    if (isPrivate(x)) x.backend.copy(before.view, region(x.view));
    else scope(() => x.rebind(overwritten(x, region, before).view));
  };
  const undoUnless = () => {
    keep(before);
    return undo;
  };
  journal.note({ subject: before, undo, undoUnless, release: () => before.kept || before.release() });
}

export function assignSlice(x: Tensor, slices: readonly Slice[], values: Operand): void {
  if (!Array.isArray(slices)) {
    fail("assignSlice", `expected a list of slices, such as [i] or [null, [0, 2]], got ${describe(slices)}`);
  }
  const region = regionOf(x.view.shape, slices);
  const journal = openJournal();
  scope(() => {
    const given = typeof values === "number" ? constant(x, [], values) : checkTensor("assignSlice", values);
    const part = broadcastTo(converted(given, x.dtype), region(x.view).shape, "assignSlice");
    if (context.tracer) {
      return void x.assign(context.tracer.note("overwrite", () => overwritten(x, region, part), x, slices, part));
    }
    const isPlain = part.backend === x.backend && !x.backend.mapping && !isTracked(x) && !isTracked(part) &&
      !context.shapesOnly;
    // A step on a GPU is undone by a choice between whole tensors.
    if (!isPlain || !isPrivate(x) || (journal && x.backend.deferral)) {
      return void x.assign(overwritten(x, region, part));
    }
    if (journal) noteRegion(x[ACTUAL] as Tensor, region, journal);
    x.backend.copy(part.view, region(x.view));
  });
}
