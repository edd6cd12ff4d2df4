// How tensors read in a console.
import type { DType } from "../backend/dtype.ts";
import { showList } from "../errors.ts";
import { scope } from "./handle.ts";
import { concat, narrow } from "./ops/slicing.ts";
import { untracked } from "./tape.ts";
import type { Tensor } from "./tensor.ts";

/** A tensor with more elements shows only the ends of its long axes. */
const MAX_SHOWN = 400;
const EDGE = 3;

function showElement(value: number, dtype: DType): string {
  if (dtype === "bool") return String(value !== 0);
  if (Number.isInteger(value) && Math.abs(value) < 1e10 || !Number.isFinite(value)) return String(value);
  const rounded = Number(value.toPrecision(dtype === "float64" ? 8 : 5));
  return Math.abs(rounded) < 1e-4 || Math.abs(rounded) >= 1e7 ? rounded.toExponential() : String(rounded);
}

function showValues(x: Tensor): string {
  const cut = x.shape.map((length) => x.size > MAX_SHOWN && length > 2 * EDGE);
  const ends = (part: Tensor, axis: number) =>
    concat([narrow(part, axis, 0, EDGE), narrow(part, axis, part.shape[axis] - EDGE, EDGE)], axis);
  const shown = cut.reduce((part, long, axis) => long ? ends(part, axis) : part, x);
  const { shape } = shown;
  const cells = Array.from(shown.data(), (value) => showElement(value, x.dtype));
  const width = x.rank > 1 ? cells.reduce((widest, cell) => Math.max(widest, cell.length), 0) : 0;
  let next = 0;
  const block = (axis: number): string => {
    if (axis === shape.length) return cells[next++].padStart(width);
    const items = Array.from({ length: shape[axis] }, () => block(axis + 1));
    if (cut[axis]) items.splice(EDGE, 0, "…");
    const below = shape.length - 1 - axis;
    return `[${items.join(below === 0 ? ", " : "," + "\n".repeat(Math.min(below, 2)) + " ".repeat(axis + 1))}]`;
  };
  return block(0);
}

export function showTensor(x: Tensor): string {
  const header = `Tensor ${x.dtype} ${showList(x.shape)}`;
  if (x.released) return `${header} (released)`;
  if (x.backend.mapping) return `${header} for each observation of a vmap`;
  if (x.device.kind !== "cpu") return `${header} on the ${x.device.kind}`;
  if (x.size === 0) return header;
  return header + (x.rank > 1 ? "\n" : " ") + untracked(() => scope(() => showValues(x)));
}
