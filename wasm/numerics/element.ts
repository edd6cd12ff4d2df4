// Single elements of any type, by way of float64, which holds them all exactly.
import { Type } from "../../src/backend/cpu/protocol";

export function widthOf(type: Type): usize {
  return type == Type.float64 ? 8 : type >= Type.int32 ? 4 : 1;
}

export function loadElement(type: Type, address: usize): f64 {
  if (type == Type.float32) return load<f32>(address);
  if (type == Type.float64) return load<f64>(address);
  return type == Type.int32 ? <f64> load<i32>(address) : <f64> load<u8>(address);
}

/** Integers are truncated and wrap round, as in a typed array. */
export function storeElement(type: Type, address: usize, value: f64): void {
  if (type == Type.float32) store<f32>(address, <f32> value);
  else if (type == Type.float64) store<f64>(address, value);
  else if (type == Type.bool) store<u8>(address, value != 0);
  else if (type == Type.int32) store<i32>(address, wrap(value));
  else store<u8>(address, wrap(value));
}

export function wrap(value: f64): i32 {
  if (abs(value) < 9e18) return <i32> <i64> value;
  return isFinite(value) ? <i32> <i64> (value - floor(value / 4294967296) * 4294967296) : 0;
}

export function copyElement(width: usize, to: usize, from: usize): void {
  if (width == 4) store<u32>(to, load<u32>(from));
  else if (width == 1) store<u8>(to, load<u8>(from));
  else store<u64>(to, load<u64>(from));
}

/** `memory.copy` leaves WebAssembly, and on shared memory is slow to boot. */
export function copyBytes(to: usize, from: usize, bytes: usize): void {
  if (bytes < 16) {
    let at: usize = 0;
    for (; at + 4 <= bytes; at += 4) store<u32>(to + at, load<u32>(from + at));
    for (; at < bytes; at++) store<u8>(to + at, load<u8>(from + at));
    return;
  }
  const last = bytes - 16;
  let at: usize = 0;
  for (; at + 48 < last; at += 64) {
    v128.store(to + at, v128.load(from + at));
    v128.store(to + at, v128.load(from + at, 16), 16);
    v128.store(to + at, v128.load(from + at, 32), 32);
    v128.store(to + at, v128.load(from + at, 48), 48);
  }
  for (; at < last; at += 16) v128.store(to + at, v128.load(from + at));
  v128.store(to + last, v128.load(from + last));
}

/** Writes exactly `count` floats. */
export function fillFloats(to: usize, count: usize, value: f32): void {
  const values = f32x4.splat(value);
  for (; count >= 4; count -= 4, to += 16) v128.store(to, values);
  for (; count > 0; count--, to += 4) store<f32>(to, value);
}
