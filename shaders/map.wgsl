// What a printed formula needs for each of its types.

fn truth_f32(x: f32) -> bool { return is_true(x); }
fn truth_i32(x: i32) -> bool { return x != 0; }
fn ordered_f32(a: f32, b: f32) -> bool { return is_ordered(a, b); }
fn ordered_i32(a: i32, b: i32) -> bool { return true; }

// Truncates and wraps round as a typed array does, where WGSL's own conversion would saturate.
fn wrapped(x: f32) -> i32 {
  let bits = bitcast<u32>(x);
  let shift = i32((bits >> 23u) & 255u) - 150;
  if (shift < 0) { return i32(x); }
  let magnitude = select(i32((bits & 0x7fffffu) | 0x800000u) << u32(shift), 0, shift > 31);
  return select(magnitude, -magnitude, bitcast<i32>(x) < 0);
}

// In unsigned arithmetic, as some drivers get % wrong for negative operands.
fn modulo(a: i32, b: i32) -> i32 {
  if (b == 0) { return a; }
  let size = bitcast<i32>(bitcast<u32>(abs(a)) % bitcast<u32>(abs(b)));
  let rest = select(size, -size, a < 0);
  return select(rest, rest + b, rest != 0 && (rest ^ b) < 0);
}
