// The rows of the tables as models to export, each with as many free axes as it allows.
import * as fx from "../../mod.ts";
import { tables } from "../tables/all.ts";
import { fixedOnly, refusals } from "../tables/export_refusals.ts";

/** How much longer than a row's own each free axis is in ONNX Runtime. The exporter neither traces nor checks there. */
const GROWTH = 11;

export const rows = Object.entries(tables).flatMap(([table, rows]) =>
  rows.map((row) => ({ ...row, name: `${table}: ${row.name}` }))
);

/** The entry of a list that a row falls under, if any. */
export const entryFor = (list, row) => list.find(({ rows }) => rows.test(row.name));

/** The row's inputs, with each axis that has a name made longer by repeating its entries. */
function inputsOf(row, axes, growth) {
  return row.inputs.map(({ values, shape, dtype }, i) =>
    shape.reduce(
      (x, length, axis) =>
        axes[i][axis] ? x.take(Array.from({ length: length + growth }, (_, j) => j % length), axis) : x,
      fx.tensor(values, { shape, dtype }),
    )
  );
}

function runsWith(row, axes) {
  try {
    for (const growth of [1, 2, GROWTH]) fx.scope(() => void row.run(...inputsOf(row, axes, growth)));
    return true;
  } catch (error) {
    if (error instanceof fx.InputError) return false;
    throw error;
  }
}

/** Frees each axis of the first input: alone if the row runs so, or else with the other inputs' axes that match it. */
function freeAxesOf(row) {
  const shapes = row.inputs.map(({ shape }) => shape);
  const [first] = shapes;
  return first.reduce((axes, length, axis) => {
    const matches = [
      (i, j) => i === 0 && j === axis,
      (_, j) => j === axis,
      (i, j) => shapes[i].length - j === first.length - axis,
    ];
    const freed = (match) =>
      axes.map((names, i) =>
        names.map((name, j) => name ?? (shapes[i][j] === length && match(i, j) ? `n${axis}` : null))
      );
    return length > 0 && matches.map(freed).find((wider) => runsWith(row, wider)) || axes;
  }, shapes.map((shape) => shape.map(() => null)));
}

const named = (list) => Object.fromEntries(list.map((item, i) => ["abcdefghijklmnop"[i], item]));

/** The file, and inputs of another size with the results that they should give. */
export async function exportRow(row, isFree = !entryFor(fixedOnly, row)) {
  const axes = isFree ? freeAxesOf(row) : row.inputs.map(({ shape }) => shape.map(() => null));
  const model = (...inputs) => [row.run(...inputs)].flat(Infinity);
  const bytes = await fx.toOnnx(model, { inputs: named(inputsOf(row, axes, 0)), axes: named(axes) });
  const inputs = inputsOf(row, axes, GROWTH);
  return { bytes, inputs: named(inputs), expected: model(...inputs), isResized: axes.flat().some(Boolean) };
}

export const exportable = rows.filter((row) => !entryFor(refusals, row));
