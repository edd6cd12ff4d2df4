// A device that wraps another and runs each kernel once for all the observations of a `vmap`. The operations and
// gradient rules above it see one observation. It has no fused kernels, so their twins run.

import { fail } from "../../errors.ts";
import type { Backend, Epilogue, Level, Lines, Selection, Storage } from "../contract.ts";
import type { DType } from "../dtype.ts";
import { laneOf, type Program } from "../program.ts";
import { type Shape, sizeOf, View } from "../view.ts";
import { denseAxes, levelsOf, MappedStorage, partsOf, sizesOf, spread } from "./storage.ts";

const refuseRead = () =>
  fail("vmap", "a mapped value differs between observations, so it cannot be read; return it, or choose with where()");

const countOf = (levels: readonly Level[]) => sizeOf(sizesOf(levels));
const widened = (lines: Lines, levels: readonly Level[]): Lines => ({ ...lines, outer: countOf(levels) * lines.outer });

/** Calls `use`, during which a result that no tensor has taken is not freed. */
function holding<T>(storage: Storage, use: () => T): T {
  storage.owners++;
  try {
    return use();
  } finally {
    if (--storage.owners === 0) storage.free();
  }
}

/** The selection on the base device, for a table with all of `levels`. */
function selectionFor(selection: Selection, { outer, inner }: Lines, levels: readonly Level[]): Selection {
  const { indices, elementwise } = selection;
  if (elementwise) return { ...selection, indices: spread(indices, levels) };
  if (levelsOf(indices).length === 0) return { ...selection, indices: spread(indices, []) };
  const each = new View(indices.storage, [outer, ...indices.shape, inner], [0, ...indices.strides, 0], indices.offset);
  return { ...selection, indices: spread(each, levels), elementwise: true };
}

const finishings = new Map<string, Program>();

/** activation(x + bias) */
function finishing(dtype: DType, activation: Epilogue | "copy" = "copy"): Program {
  const key = `${dtype} ${activation}`;
  const lane = laneOf(dtype);
  const statements = [{ op: "add", lane, operands: [0, 1] }, { op: activation, lane, operands: [2] }] as const;
  if (!finishings.has(key)) {
    finishings.set(key, { inputs: [dtype, dtype], scalars: [], statements, outputs: [{ value: 3, dtype }] });
  }
  return finishings.get(key)!;
}

function wrap(base: Backend): Backend {
  const result = (storage: Storage, levels: readonly Level[], size: number) =>
    new MappedStorage(backend, storage, denseAxes(levels, size), size);
  const alongLines = (x: View, lines: Lines, length: number, run: (x: View, lines: Lines) => Storage) => {
    const levels = levelsOf(x);
    return result(run(spread(x, levels), widened(lines, levels)), levels, lines.outer * length * lines.inner);
  };

  function adopt(view: View): View {
    if (view.storage.backend === backend) return view;
    const [inner, axes] = partsOf(view.storage);
    const values = () => inner.backend.readNow(new View(inner, [inner.size]));
    const placed = inner.backend === base ? inner : base.upload(inner.dtype, values(), false);
    return new View(new MappedStorage(backend, placed, axes), view.shape, view.strides, view.offset);
  }

  function matmul(a: View, b: View, batch: Shape, bias?: View, activation?: Epilogue): Storage {
    const [m, k] = a.shape.slice(-2);
    const n = b.shape.at(-1)!;
    const size = sizeOf(batch) * m * n;
    if (levelsOf(bias).length > 0) {
      const product = matmul(a, b, batch);
      const shape = [...batch, m, n];
      return holding(
        product,
        () => backend.map(finishing(product.dtype, activation), [new View(product, shape), bias!], [], shape)[0],
      );
    }
    const levels = levelsOf(a, b);
    const offset = bias && spread(bias, []);
    const left = spread(a.broadcast([...batch, m, k]), levels);
    if (left.dense && b.shape.length === 2 && levelsOf(b).length === 0) {
      // With one weight for all, the observations are more rows of one product.
      const rows = new View(left.storage, [left.size / k, k], undefined, left.offset);
      return result(base.matmul(rows, spread(b, []), [], offset, activation), levels, size);
    }
    const right = spread(b.broadcast([...batch, k, n]), levels);
    return result(base.matmul(left, right, [...sizesOf(levels), ...batch], offset, activation), levels, size);
  }

  function gather(table: View, lines: Lines, selection: Selection): Storage {
    const { indices, count, elementwise } = selection;
    const levels = levelsOf(table, indices);
    const size = lines.outer * count * lines.inner;
    if (!elementwise && lines.outer === 1 && levelsOf(table).length === 0) {
      // With one table for all, the observations are more indices.
      const all = { ...selection, indices: spread(indices, levels), count: countOf(levels) * count };
      return result(base.gather(spread(table, []), lines, all), levels, size);
    }
    return result(
      base.gather(spread(table, levels), widened(lines, levels), selectionFor(selection, lines, levels)),
      levels,
      size,
    );
  }

  const backend: Backend = {
    info: base.info,
    fused: {},
    mapping: { base, adopt, around: mappedBackendOf },
    // It gains its levels when it is written to.
    allocate: (dtype, size) => result(base.allocate(dtype, size), [], size),
    upload: base.upload,
    scalar: base.scalar,
    random: base.random,
    readNow: (x, into) => levelsOf(x).length > 0 ? refuseRead() : base.readNow(spread(x, []), into),
    read: (x) => levelsOf(x).length > 0 ? refuseRead() : base.read(spread(x, [])),
    firstNonFinite: refuseRead,

    require(condition, message, results) {
      const all = spread(condition, levelsOf(condition));
      if (all.size === 0) return;
      const allHold = base.reduce("min", all, { outer: 1, length: all.size, inner: 1 }, "bool");
      holding(allHold, () => base.require(new View(allHold, []), message, results.map((x) => spread(x, levelsOf(x)))));
    },

    map(program, inputs, scalars, shape) {
      const levels = levelsOf(...inputs);
      const views = inputs.map((x) => spread(x.broadcast(shape), levels));
      return base.map(program, views, scalars, [...sizesOf(levels), ...shape]).map((y) =>
        result(y, levels, sizeOf(shape))
      );
    },

    matmul,
    reduce: (reducer, x, lines, dtype) => alongLines(x, lines, 1, (x, lines) => base.reduce(reducer, x, lines, dtype)),
    cumsum: (x, lines, dtype) => alongLines(x, lines, lines.length, (x, lines) => base.cumsum(x, lines, dtype)),
    argsort: (x, lines, descending, count) =>
      alongLines(x, lines, count, (x, lines) => base.argsort(x, lines, descending, count)),

    copy(from, to) {
      const levels = levelsOf(to, from);
      (to.storage as MappedStorage).writable(levels);
      base.copy(spread(from, levels), spread(to, levels));
    },

    gather,

    scatter(table, lines, selection, values, combiner) {
      const levels = levelsOf(table, values, selection.indices);
      const whole = (table.storage as MappedStorage).writable(levels);
      base.scatter(
        whole,
        widened(lines, levels),
        selectionFor(selection, lines, levels),
        spread(values, levels),
        combiner,
      );
    },
  };
  return backend;
}

const backends = new WeakMap<Backend, Backend>();

export function mappedBackendOf(base: Backend): Backend {
  if (!backends.has(base)) backends.set(base, wrap(base));
  return backends.get(base)!;
}
