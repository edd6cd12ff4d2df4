// Cuts a matrix product into tiles, and launches it.
import type { Epilogue, Storage } from "../contract.ts";
import { rankOf, widthOf } from "../dtype.ts";
import { coalesce, type Shape, sizeOf, View } from "../view.ts";
import { addressOf, allocateLike, denseAddressOf } from "./operands.ts";
import { launch, setArguments, threadsFor, unitsPerTile } from "./pool.ts";
import { Kernel, Opcode, PANEL_COLUMNS, PANEL_ROWS } from "./protocol.ts";

/** Nanoseconds for one multiply-add in the register kernel. */
export const MULTIPLY_COST = 0.04;
/** Nanoseconds to pack or read one element of an operand. */
const PACK_COST = 0.15;
const FLOAT64_SLOWDOWN = 25;
/** Each tile packs its own operands; at this side, that is about 2% of its work. */
const MAX_TILE_SIDE = 512;

function batchOf(x: View): View {
  return new View(x.storage, x.shape.slice(0, -2), x.strides.slice(0, -2));
}

/** The tile that splits m × n into at least `wanted` pieces with the least packing. */
function chooseTile(m: number, n: number, wanted: number): [rows: number, columns: number] {
  let down = Math.ceil(m / MAX_TILE_SIDE), across = Math.ceil(n / MAX_TILE_SIDE);
  // Few tiles must divide evenly among the threads; many even out by themselves.
  while (down * across < 4 * wanted && down * across % wanted !== 0) {
    if (m / down > n / across) down++;
    else across++;
  }
  return [Math.ceil(m / down / PANEL_ROWS) * PANEL_ROWS, Math.ceil(n / across / PANEL_COLUMNS) * PANEL_COLUMNS];
}

export function matmul(a: View, b: View, batch: Shape, bias?: View, activation?: Epilogue): Storage {
  const aRow = a.shape.length - 2, bRow = b.shape.length - 2;
  const m = a.shape[aRow], k = a.shape[aRow + 1], n = b.shape[bRow + 1], count = sizeOf(batch);
  const c = allocateLike(a, count * m * n), width = widthOf(c.dtype);
  if (c.size === 0) return c;

  const cost = count * k * (m * n * MULTIPLY_COST + (m + n) * PACK_COST) * (width === 8 ? FLOAT64_SLOWDOWN : 1);
  const [tileRows, tileColumns] = chooseTile(m, n, Math.ceil(threadsFor(cost) / count));
  const blocks = count * Math.ceil(m / tileRows) * Math.ceil(n / tileColumns), perTile = unitsPerTile(blocks, cost);
  const axes = count > 1 ? coalesce(batch, [batchOf(a), batchOf(b)]) : [];
  // deno-fmt-ignore
  const values = [
    rankOf(c.dtype), m, n, k,
    addressOf(a), a.strides[aRow] * width, a.strides[aRow + 1] * width,
    addressOf(b), b.strides[bRow + 1] * width, b.strides[bRow] * width,
    c.address, bias ? denseAddressOf(bias) : 0, Opcode[activation ?? "copy"],
    tileRows, tileColumns, blocks, perTile,
  ];
  for (let i = 0; i < axes.length; i += 3) values.push(axes[i], axes[i + 1] * width, axes[i + 2] * width);
  setArguments(values);
  launch(Kernel.matmul, Math.ceil(blocks / perTile), cost);
  return c;
}
