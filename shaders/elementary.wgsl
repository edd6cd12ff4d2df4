// The operations of elementwise programs on floats. The built-in ones are used only where WGSL promises
// enough: some drivers' tanh overflows, and sin, cos and log may have only 11 or 21 good bits.

fn is_true(x: f32) -> bool { return (bitcast<u32>(x) & 0x7fffffffu) != 0u; }
fn is_ordered(a: f32, b: f32) -> bool { return !is_nan(a) && !is_nan(b); }
// The chain rule: a gradient of zero stays zero, even if the slope is infinite or NaN.
fn chain(g: f32, slope: f32) -> f32 { return select(0.0, g * slope, is_true(g)); }
fn keep_nan(x: f32, result: f32) -> f32 { return select(result, x, is_nan(x)); }
fn with_sign_of(magnitude: f32, x: f32) -> f32 { return bitcast<f32>(bitcast<u32>(magnitude) | (bitcast<u32>(x) & 0x80000000u)); }

fn op_exp(x: f32) -> f32 {
  return keep_nan(x, select(select(exp(clamp(x, -104.0, 88.72)), 0.0, x < -104.0), infinity(), x > 88.72));
}

fn op_expm1(x: f32) -> f32 {
  let series = x * (1.0 + x * (0.5 + x * (1.0 / 6.0 + x * (1.0 / 24.0 + x * (1.0 / 120.0 + x * (1.0 / 720.0 + x / 5040.0))))));
  return keep_nan(x, select(op_exp(x) - 1.0, series, abs(x) < 0.35));
}

// ln(1 + f) for f from √½ − 1 to √2 − 1, as 2·atanh s.
fn log_near_one(f: f32) -> f32 {
  let s = f / (f + 2.0);
  let s2 = s * s;
  return 2.0 * s * (1.0 + s2 * (1.0 / 3.0 + s2 * (0.2 + s2 * (1.0 / 7.0 + s2 / 9.0))));
}

fn op_log(x: f32) -> f32 {
  if (is_nan(x) || x < 0.0) { return nan(); }
  if (x == 0.0) { return -infinity(); }
  if (!is_finite(x)) { return x; }
  let exponent = (bitcast<i32>(x) - 0x3f3504f3) >> 23u;
  return f32(exponent) * 0.69314718056 + log_near_one(bitcast<f32>(bitcast<i32>(x) - (exponent << 23u)) - 1.0);
}

fn op_log1p(x: f32) -> f32 { return keep_nan(x, select(op_log(1.0 + x), log_near_one(x), x > -0.29 && x < 0.41)); }

fn op_sqrt(x: f32) -> f32 { return select(select(sqrt(max(x, 0.0)), x, !is_finite(x)), nan(), x < 0.0); }

fn op_tanh(x: f32) -> f32 {
  let e = op_expm1(2.0 * min(abs(x), 10.0));
  return keep_nan(x, with_sign_of(select(e / (e + 2.0), 1.0, abs(x) >= 10.0), x));
}

fn op_sigmoid(x: f32) -> f32 {
  let e = op_exp(-abs(x));
  return keep_nan(x, select(1.0, e, x < 0.0) / (1.0 + e));
}

fn op_relu(x: f32) -> f32 { return keep_nan(x, max(x, 0.0)); }

// sin(x + quarters·π/2). π/2 is taken away in three parts, so that the products are exact.
fn shifted_sine(x: f32, quarters: i32) -> f32 {
  if (!is_finite(x)) { return nan(); }
  let n = round(x * 0.63661977237);
  let r = clamp(fma(n, -7.54978995e-8, fma(n, -4.83751297e-4, fma(n, -1.5703125, x))), -0.8, 0.8);
  let r2 = r * r;
  let sine = r * (1.0 + r2 * (-1.0 / 6.0 + r2 * (1.0 / 120.0 + r2 * (-1.0 / 5040.0 + r2 / 362880.0))));
  let cosine = 1.0 + r2 * (-0.5 + r2 * (1.0 / 24.0 + r2 * (-1.0 / 720.0 + r2 / 40320.0)));
  let quadrant = i32(n) + quarters;
  return select(sine, cosine, (quadrant & 1) != 0) * select(1.0, -1.0, (quadrant & 2) != 0);
}

fn op_sin(x: f32) -> f32 { return shifted_sine(x, 0); }
fn op_cos(x: f32) -> f32 { return shifted_sine(x, 1); }

fn op_erf(x: f32) -> f32 {
  let x2 = min(x * x, 100.0);
  let near = 1.1283791671 * x * (1.0 + x2 * (-1.0 / 3.0 + x2 * (0.1 + x2 * (-1.0 / 42.0 + x2 * (1.0 / 216.0 + x2 * (-1.0 / 1320.0 + x2 / 9360.0))))));
  // Abramowitz and Stegun, formula 7.1.26.
  let t = 1.0 / (1.0 + 0.3275911 * sqrt(x2));
  let far = 1.0 - t * (0.254829592 + t * (-0.284496736 + t * (1.421413741 + t * (-1.453152027 + t * 1.061405429)))) * op_exp(-x2);
  return keep_nan(x, select(with_sign_of(far, x), near, x2 < 0.36));
}

fn op_pow(x: f32, y: f32) -> f32 {
  if (!is_true(y) || bitcast<u32>(x) == 0x3f800000u) { return 1.0; }
  if (!is_ordered(x, y)) { return nan(); }
  let whole = floor(y) == y;
  if (x < 0.0 && !whole && is_finite(x)) { return nan(); }
  let magnitude = select(op_exp(y * op_log(abs(x))), 1.0, abs(x) == 1.0);
  let odd = whole && is_finite(y) && floor(y / 2.0) * 2.0 != y;
  return select(magnitude, with_sign_of(magnitude, x), odd);
}

fn op_sign(x: f32) -> f32 { return keep_nan(x, sign(x)); }
fn op_maximum(a: f32, b: f32) -> f32 { return keep_nan(a, keep_nan(b, max(a, b))); }
fn op_minimum(a: f32, b: f32) -> f32 { return keep_nan(a, keep_nan(b, min(a, b))); }
