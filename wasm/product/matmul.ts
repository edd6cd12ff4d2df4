// A batched matrix product, with its bias and activation.
import { Opcode, PANEL_COLUMNS, ROW_GRAIN, Type } from "../../src/backend/cpu/protocol";
import { executeFloat64 } from "../elementwise/floats";
import { Elementary } from "../numerics/elementary";
import { Simd } from "../numerics/simd";
import { sumColumns } from "../reduction/reduce";
import { Flag } from "../runtime/context";
import { suitsBlas } from "./blas";
import { gemm } from "./gemm";
import { multiplyDoubles } from "./gemm_doubles";
import { isWorthCompressing } from "./gemm_sparse";
import { multiplyThin } from "./gemm_thin";
import { dotRows } from "./gemv";
import { Matrix } from "./matrix";

/** Up to this many rows, packing B costs more than reading it once for each. */
const FEW_ROWS: usize = 3;

/** Adds `bias` (0 for none) to a row and applies `activation`, touching nothing past its end. */
export function finishRow(row: usize, count: usize, bias: usize, activation: Opcode): void {
  for (let i: usize = 0; i < count; i += 4) {
    let x = v128.load(row + (i << 2));
    if (bias) x = f32x4.add(x, v128.load(bias + (i << 2)));
    if (activation == Opcode.relu) x = f32x4.pmax(x, f32x4.splat(0));
    else if (activation == Opcode.tanh) x = Elementary.tanh(x);
    else if (activation == Opcode.sigmoid) x = Elementary.sigmoid(x);
    Simd.storeFirst(row + (i << 2), x, <i32> (count - i));
  }
}

/** Followed by a triple for each batch axis, innermost first: a length, A's stride and B's. Strides are in bytes. */
@unmanaged
export class Matmul {
  type: Type;
  m: usize;
  n: usize;
  k: usize;
  /** The depth of the last product of the batch, which is less where the batch is the parts of one deep product. */
  lastDepth: usize;
  a: usize;
  aRowStride: usize;
  aDepthStride: usize;
  b: usize;
  bColumnStride: usize;
  bDepthStride: usize;
  c: usize;
  cRowStride: usize;
  cBatchStride: usize;
  /** Whether to add to what C holds. There is then no bias or activation. */
  accumulates: Flag;
  bias: usize;
  activation: Opcode;
  /** Whether each product is followed by the sums of the rows of its A, whose columns are then contiguous. */
  rowSums: Flag;
  count: usize;
  /** A unit is a panel of the columns of one product, or else ROW_GRAIN of its rows. */
  byColumns: Flag;
  /** Whether its shape and layout suit `multiplyThin`. It is then cut by columns. */
  thin: Flag;

  run(first: usize, end: usize): void {
    const length = this.byColumns ? this.n : this.m;
    const grain: usize = this.byColumns ? PANEL_COLUMNS : ROW_GRAIN;
    const units = (length + grain - 1) / grain;
    for (let batch = first / units; batch * units < end; batch++) {
      const from = (max(first, batch * units) - batch * units) * grain;
      const to = min(length, min(units, end - batch * units) * grain);
      if (this.byColumns) this.runBlock(batch, 0, this.m, from, to - from);
      else this.runBlock(batch, from, to - from, 0, this.n);
    }
  }

  runBlock(batch: usize, row: usize, rows: usize, column: usize, columns: usize): void {
    const shift: usize = this.type == Type.float32 ? 2 : 3;
    let a = this.a + row * this.aRowStride;
    let b = this.b + column * this.bColumnStride;
    let axis = changetype<usize>(this) + offsetof<Matmul>();
    for (let rest = batch; rest > 0; rest /= load<usize>(axis), axis += 12) {
      const index = rest % load<usize>(axis);
      a += index * load<usize>(axis, 4);
      b += index * load<usize>(axis, 8);
    }
    const result = this.c + batch * this.cBatchStride;
    const c = result + row * this.cRowStride + (column << shift);
    const bias = this.bias ? this.bias + (column << shift) : 0;
    const depth = batch + 1 == this.count ? this.lastDepth : this.k;
    if (this.rowSums && column == 0) {
      sumColumns(result + ((this.m * this.n + row) << 2), a, rows, depth, this.aDepthStride, 1);
    }
    if (this.type == Type.float32) this.float32(rows, columns, depth, a, b, c, bias);
    else this.float64(rows, columns, a, b, c, bias);
  }

  float32(rows: usize, columns: usize, depth: usize, a: usize, b: usize, c: usize, bias: usize): void {
    const cStride = this.cRowStride;
    const contiguous = this.aDepthStride == 4 && this.bDepthStride == 4 && !this.accumulates;
    const left = Matrix.of(a, this.aRowStride, this.aDepthStride);
    const right = Matrix.of(b, this.bDepthStride, this.bColumnStride);
    let activation = this.activation;
    // The path depends on the whole product and not on the range, so that every cut rounds alike.
    if (contiguous && this.m <= FEW_ROWS) {
      for (let i: usize = 0; i < rows; i++) {
        dotRows(columns, depth, b, this.bColumnStride, a + i * this.aRowStride, c + i * cStride, 4);
      }
    } else if (contiguous && this.n <= FEW_ROWS) {
      for (let j: usize = 0; j < columns; j++) {
        dotRows(rows, depth, a, this.aRowStride, b + j * this.bColumnStride, c + (j << 2), cStride);
      }
    } else if (this.thin && !suitsBlas(rows, this.n, depth) && !isWorthCompressing(rows, this.n, depth, left)) {
      multiplyThin(rows, columns, depth, left, right, Matrix.of(c, cStride));
    } else {
      const start = this.accumulates ? Matrix.of(c, cStride) : bias ? Matrix.of(bias, 0) : Matrix.none();
      gemm(rows, columns, depth, left, right, Matrix.of(c, cStride), start, activation == Opcode.relu ? 0 : -Infinity);
      bias = 0;
      if (activation == Opcode.relu) activation = Opcode.copy;
    }
    if (!bias && activation == Opcode.copy) return;
    for (let i: usize = 0; i < rows; i++) finishRow(c + i * cStride, columns, bias, activation);
  }

  float64(rows: usize, columns: usize, a: usize, b: usize, c: usize, bias: usize): void {
    const left = Matrix.of(a, this.aRowStride, this.aDepthStride);
    const right = Matrix.of(b, this.bDepthStride, this.bColumnStride);
    multiplyDoubles(rows, columns, this.k, left, right, Matrix.of(c, this.cRowStride, 8), <bool> this.accumulates);
    for (; rows > 0; rows--, c += this.cRowStride) {
      if (bias) executeFloat64(Opcode.add, c, c, bias, c, columns);
      if (this.activation != Opcode.copy) executeFloat64(this.activation, c, c, c, c, columns);
    }
  }
}
