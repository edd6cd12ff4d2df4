// The elementwise part of one step of each recurrent cell, for one sequence with a state of `size`. Where no gradient
// comes in, none goes out, whatever the gates hold.

import { Opcode } from "../../src/backend/cpu/protocol";
import { Elementary } from "../numerics/elementary";
import { Simd } from "../numerics/simd";
import { finishRow } from "../product/matmul";

class Slope {
  /** g·y·(1 − y) */
  @inline
  static ofSigmoid(g: v128, y: v128): v128 {
    return f32x4.mul(f32x4.mul(g, y), f32x4.sub(f32x4.splat(1), y));
  }

  /** g·(1 − y²) */
  @inline
  static ofTanh(g: v128, y: v128): v128 {
    return f32x4.mul(g, f32x4.sub(f32x4.splat(1), f32x4.mul(y, y)));
  }
}

/** `gates` is i, f, g and o, before their activations. */
export function lstmStep(size: usize, gates: usize, previous: usize, cell: usize, output: usize): void {
  const bytes = size << 2;
  // A loop for each function: one for all would run out of registers.
  finishRow(gates, size * 2, 0, Opcode.sigmoid);
  finishRow(gates + bytes * 2, size, 0, Opcode.tanh);
  finishRow(gates + bytes * 3, size, 0, Opcode.sigmoid);
  for (let j: usize = 0; j < bytes; j += 16) {
    const gate = gates + j;
    const left = <i32> (size - (j >> 2));
    const admitted = f32x4.mul(v128.load(gate), v128.load(gate + bytes * 2));
    const c = Simd.madd(v128.load(gate + bytes), v128.load(previous + j), admitted);
    Simd.storeFirst(cell + j, c, left);
    Simd.storeFirst(output + j, f32x4.mul(v128.load(gate + bytes * 3), Elementary.tanh(c)), left);
  }
}

/** `dh` and `dc` are the gradients of this step's states, and `dc` becomes that of the cell before. */
export function lstmStepGradient(
  size: usize,
  gates: usize,
  previous: usize,
  cell: usize,
  dh: usize,
  dc: usize,
  dGates: usize,
): void {
  const bytes = size << 2;
  const zero = f32x4.splat(0);
  for (let j: usize = 0; j < bytes; j += 16) {
    const gate = gates + j;
    const to = dGates + j;
    const left = <i32> (size - (j >> 2));
    const squashed = Elementary.tanh(v128.load(cell + j));
    const o = v128.load(gate + bytes * 3);
    const incoming = v128.load(dh + j);
    const carried = v128.load(dc + j);
    const live = v128.or(f32x4.ne(incoming, zero), f32x4.ne(carried, zero));
    Simd.storeFirst(to + bytes * 3, v128.and(live, Slope.ofSigmoid(f32x4.mul(incoming, squashed), o)), left);
    const total = f32x4.add(Slope.ofTanh(f32x4.mul(incoming, o), squashed), carried);
    const i = v128.load(gate);
    const g = v128.load(gate + bytes * 2);
    Simd.storeFirst(to, v128.and(live, Slope.ofSigmoid(f32x4.mul(total, g), i)), left);
    Simd.storeFirst(to + bytes * 2, v128.and(live, Slope.ofTanh(f32x4.mul(total, i), g)), left);
    const f = v128.load(gate + bytes);
    Simd.storeFirst(to + bytes, v128.and(live, Slope.ofSigmoid(f32x4.mul(total, v128.load(previous + j)), f)), left);
    // A gradient that has faded over many steps would go on through the slow denormals.
    Simd.storeFirst(dc + j, Simd.flush(v128.and(live, f32x4.mul(total, f))), left);
  }
}

/** `gates` starts as the state's three projections. It ends as r, z, the third of those, and the candidate. */
export function gruStep(size: usize, gates: usize, projected: usize, previous: usize, output: usize): void {
  const bytes = size << 2;
  finishRow(gates, size * 2, projected, Opcode.sigmoid);
  for (let j: usize = 0; j < bytes; j += 16) {
    const gate = gates + j;
    const left = <i32> (size - (j >> 2));
    const n = Elementary.tanh(
      Simd.madd(v128.load(gate), v128.load(gate + bytes * 2), v128.load(projected + bytes * 2 + j)),
    );
    Simd.storeFirst(output + j, Simd.madd(v128.load(gate + bytes), f32x4.sub(v128.load(previous + j), n), n), left);
    Simd.storeFirst(gate + bytes * 3, n, left);
  }
}

/** Leaves in `dh` the part of it that goes straight to the state before. */
export function gruStepGradient(
  size: usize,
  gates: usize,
  previous: usize,
  dh: usize,
  dProjected: usize,
  dHidden: usize,
): void {
  const bytes = size << 2;
  for (let j: usize = 0; j < bytes; j += 16) {
    const gate = gates + j;
    const left = <i32> (size - (j >> 2));
    const incoming = v128.load(dh + j);
    const live = f32x4.ne(incoming, f32x4.splat(0));
    const r = v128.load(gate);
    const z = v128.load(gate + bytes);
    const n = v128.load(gate + bytes * 3);
    const dn = Slope.ofTanh(f32x4.mul(incoming, f32x4.sub(f32x4.splat(1), z)), n);
    const dr = v128.and(live, Slope.ofSigmoid(f32x4.mul(dn, v128.load(gate + bytes * 2)), r));
    const dz = v128.and(live, Slope.ofSigmoid(f32x4.mul(incoming, f32x4.sub(v128.load(previous + j), n)), z));
    Simd.storeFirst(dProjected + j, dr, left);
    Simd.storeFirst(dProjected + bytes + j, dz, left);
    Simd.storeFirst(dProjected + bytes * 2 + j, v128.and(live, dn), left);
    Simd.storeFirst(dHidden + j, dr, left);
    Simd.storeFirst(dHidden + bytes + j, dz, left);
    Simd.storeFirst(dHidden + bytes * 2 + j, v128.and(live, f32x4.mul(dn, r)), left);
    Simd.storeFirst(dh + j, Simd.flush(v128.and(live, f32x4.mul(incoming, z))), left);
  }
}

export function rnnStepGradient(size: usize, activation: Opcode, output: usize, dh: usize, dProjected: usize): void {
  const zero = f32x4.splat(0);
  for (let j: usize = 0; j < size << 2; j += 16) {
    const y = v128.load(output + j);
    const incoming = v128.load(dh + j);
    let g = v128.andnot(incoming, f32x4.le(y, zero));
    if (activation != Opcode.relu) {
      g = activation == Opcode.tanh ? Slope.ofTanh(incoming, y) : Slope.ofSigmoid(incoming, y);
    }
    Simd.storeFirst(dProjected + j, Simd.flush(v128.and(g, f32x4.ne(incoming, zero))), <i32> (size - (j >> 2)));
  }
}
