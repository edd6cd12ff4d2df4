// The terms of a mean, for reduce.wgsl: a sum, the same scaled down in case that overflows, the least and the greatest.

const SHRINK = 0x1p-14;

// The last term of a line may be the mean of a shorter part than the others are.
fn mean_term(value: f32, position: i32) -> vec4f {
  let weighted = value * select(1.0, bitcast<f32>(p.last_weight), position == p.length - 1);
  return vec4f(weighted, weighted * SHRINK, value, value);
}

fn combine(a: vec4f, b: vec4f) -> vec4f { return vec4f(a.xy + b.xy, min(a.z, b.z), max(a.w, b.w)); }

// Held between the least and the greatest, so that the mean of equal values is that value.
fn finish(total: vec4f, start: i32, count: i32) -> f32 {
  let weight = f32(count - 1) + select(1.0, bitcast<f32>(p.last_weight), start + count == p.length);
  let mean = select(op_div(total.y, weight) * (1.0 / SHRINK), op_div(total.x, weight), is_finite(total.x));
  return select(keep_nan(total.y, clamp(mean, total.z, total.w)), nan(), count == 0);
}
