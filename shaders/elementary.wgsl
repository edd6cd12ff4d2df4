// The operations of elementwise programs on floats. The built-in ones are used only where WGSL promises
// enough: some drivers' tanh overflows, sin, cos and log may have only 11 or 21 good bits, exp loses more as its
// argument grows, and a quotient may be 2.5 units in the last place out.

fn is_true(x: f32) -> bool { return (bitcast<u32>(x) & 0x7fffffffu) != 0u; }
fn is_ordered(a: f32, b: f32) -> bool { return !is_nan(a) && !is_nan(b); }
// The chain rule: a gradient of zero stays zero, even if the slope is infinite or NaN.
fn chain(g: f32, slope: f32) -> f32 { return select(0.0, g * slope, is_true(g)); }
fn keep_nan(x: f32, result: f32) -> f32 { return select(result, x, is_nan(x)); }
fn with_sign_of(magnitude: f32, x: f32) -> f32 { return bitcast<f32>(bitcast<u32>(magnitude) | (bitcast<u32>(x) & 0x80000000u)); }

// x as it has been rounded, so that a compiler cannot rearrange the sums on either side.
fn rounded(x: f32) -> f32 { return opaque(bitcast<u32>(x)); }
// The first twelve bits of x. A product of two such is exact.
fn leading(x: f32) -> f32 { return opaque(bitcast<u32>(x) & 0xfffff000u); }

// ln 2 in two parts; the first has so few bits that its product with an exponent is exact.
const LN2_HIGH = 0.693359375;
const LN2_LOW = -2.12194440e-4;

struct Split { mantissa: f32, exponent: i32 }

// |x| as m·2ⁿ with m from √½ to √2, for a finite x other than 0. It goes by bits, as a GPU may take a denormal for 0.
fn split(x: f32) -> Split {
  let size = bitcast<i32>(x) & 0x7fffffff;
  let denormal = size < 0x800000;
  let bits = select(size, bitcast<i32>(f32(size)), denormal);
  let exponent = (bits - 0x3f3504f3) >> 23u;
  return Split(bitcast<f32>(bits - (exponent << 23u)), exponent - select(0, 149, denormal));
}

// x·2ⁿ, for an ordinary x above 0.
fn scaled(x: f32, n: i32) -> f32 {
  let bits = bitcast<i32>(x);
  let exponent = (bits >> 23u) + n;
  if (exponent > 254) { return infinity(); }
  if (exponent > 0) { return bitcast<f32>(bits + (n << 23u)); }
  return bitcast<f32>(((((bits & 0x7fffff) | 0x800000) >> u32(min(-exponent, 31))) + 1) >> 1u);
}

fn is_ordinary(x: f32) -> bool { return is_true(x) && is_finite(x); }

fn op_div(a: f32, b: f32) -> f32 {
  let signs = bitcast<f32>(bitcast<u32>(a) ^ bitcast<u32>(b));
  if (!is_ordinary(a) || !is_ordinary(b)) {
    if (!is_ordered(a, b) || (is_true(a) == is_true(b) && is_finite(a) == is_finite(b))) { return nan(); }
    return with_sign_of(select(0.0, infinity(), !is_finite(a) || !is_true(b)), signs);
  }
  let top = split(a);
  let bottom = split(b);
  // One step of long division makes good what the device's own quotient lacks.
  let guess = leading(top.mantissa / bottom.mantissa);
  let high = leading(bottom.mantissa);
  let remainder = rounded(top.mantissa - guess * high) - guess * rounded(bottom.mantissa - high);
  return with_sign_of(scaled(guess + rounded(remainder / bottom.mantissa), top.exponent - bottom.exponent), signs);
}

// e^(high + low), where `low` holds what float32 would round away.
fn exp_of_sum(high: f32, low: f32) -> f32 {
  if (abs(high) > 200.0) { return select(0.0, infinity(), high > 0.0); }
  let n = round((high + low) * 1.44269504089);
  let r = rounded(high - n * LN2_HIGH) + rounded(low - n * LN2_LOW);
  let tail = r * r * (0.5 + r * (1.0 / 6.0 + r * (1.0 / 24.0 + r * (1.0 / 120.0 + r * (1.0 / 720.0 + r / 5040.0)))));
  return scaled(1.0 + rounded(r + tail), i32(n));
}

fn op_exp(x: f32) -> f32 { return keep_nan(x, exp_of_sum(x, 0.0)); }

fn op_expm1(x: f32) -> f32 {
  let series = x * (1.0 + x * (0.5 + x * (1.0 / 6.0 + x * (1.0 / 24.0 + x * (1.0 / 120.0 + x * (1.0 / 720.0 + x / 5040.0))))));
  return keep_nan(x, select(op_exp(x) - 1.0, series, abs(x) < 0.35));
}

// 2·atanh s − 2s, for |s| up to 0.172.
fn atanh_tail(s: f32) -> f32 {
  let s2 = s * s;
  return s * s2 * (2.0 / 3.0 + s2 * (0.4 + s2 * (2.0 / 7.0 + s2 * (2.0 / 9.0 + s2 * (2.0 / 11.0)))));
}

// ln(1 + f) for f from √½ − 1 to √2 − 1, as 2·atanh s.
fn log_near_one(f: f32) -> f32 {
  let s = f / (f + 2.0);
  return f - rounded(s * f - atanh_tail(s));
}

fn op_log(x: f32) -> f32 {
  if (!is_true(x)) { return -infinity(); }
  if (bitcast<i32>(x) < 0) { return nan(); }
  if (!is_finite(x)) { return x; }
  let parts = split(x);
  let n = f32(parts.exponent);
  return n * LN2_HIGH + rounded(n * LN2_LOW + log_near_one(rounded(parts.mantissa - 1.0)));
}

fn op_log1p(x: f32) -> f32 { return keep_nan(x, select(op_log(1.0 + x), log_near_one(x), x > -0.29 && x < 0.41)); }

fn op_sqrt(x: f32) -> f32 {
  if (is_true(x) && bitcast<i32>(x) < 0) { return nan(); }
  if (!is_ordinary(x)) { return x; }
  let parts = split(x);
  let square = parts.mantissa * f32(1 + (parts.exponent & 1));
  let root = sqrt(square);
  let guess = leading(root);
  return scaled(guess + rounded(rounded(square - guess * guess) / (guess + root)), parts.exponent >> 1u);
}

fn op_tanh(x: f32) -> f32 {
  let e = op_expm1(2.0 * min(abs(x), 10.0));
  return keep_nan(x, with_sign_of(select(op_div(e, e + 2.0), 1.0, abs(x) >= 10.0), x));
}

fn op_sigmoid(x: f32) -> f32 {
  let e = op_exp(-abs(x));
  return keep_nan(x, op_div(select(1.0, e, x < 0.0), 1.0 + e));
}

fn op_relu(x: f32) -> f32 { return keep_nan(x, max(x, 0.0)); }

// The high word of a·b.
fn high_product(a: u32, b: u32) -> u32 {
  let halves = vec4u(a >> 16u, a & 0xffffu, b >> 16u, b & 0xffffu);
  let first = halves.x * halves.w + ((halves.y * halves.w) >> 16u);
  let second = halves.y * halves.z + (first & 0xffffu);
  return halves.x * halves.z + (first >> 16u) + (second >> 16u);
}

struct Angle { quadrant: i32, rest: f32 }

// |x| as a number of quarter turns and a rest within ±π/4, by Payne and Hanek's method: of the bits of 2/π, only
// the 96 that reach the last two bits of the count and the fraction are multiplied.
fn reduce_angle(x: f32) -> Angle {
  if (abs(x) < 0.785) { return Angle(0, abs(x)); }
  var words = array(0u, 0xa2f9836eu, 0x4e441529u, 0xfc2757d1u, 0xf534ddc0u, 0xdb629599u, 0x3c439041u, 0xfe5163abu);
  let bits = bitcast<u32>(x);
  let start = ((bits >> 23u) & 255u) - 120u;
  let at = start >> 5u;
  let upper = vec3u(words[at], words[at + 1u], words[at + 2u]) << vec3u(start & 31u);
  let window = upper | ((vec3u(words[at + 1u], words[at + 2u], words[at + 3u]) >> vec3u(1u)) >> vec3u(31u - (start & 31u)));
  let mantissa = (bits & 0x7fffffu) | 0x800000u;
  let low = mantissa * window.y + high_product(mantissa, window.z);
  let high = mantissa * window.x + high_product(mantissa, window.y) + u32(low < mantissa * window.y);
  let fine = bitcast<i32>(low << 2u);
  let coarse = f32(bitcast<i32>((high << 2u) | (low >> 30u))) + f32(fine < 0);
  return Angle(i32((high + 0x20000000u) >> 30u), (coarse + f32(fine) * 0x1p-32) * (1.57079632679 * 0x1p-32));
}

// sin(x + quarters·π/2), for x of either sign if `quarters` is odd, and otherwise for |x|.
fn shifted_sine(x: f32, quarters: i32) -> f32 {
  if (!is_finite(x)) { return nan(); }
  let angle = reduce_angle(x);
  let r = angle.rest;
  let r2 = r * r;
  let sine = r + r * r2 * (-1.0 / 6.0 + r2 * (1.0 / 120.0 + r2 * (-1.0 / 5040.0 + r2 / 362880.0)));
  let cosine = 1.0 + r2 * (-0.5 + r2 * (1.0 / 24.0 + r2 * (-1.0 / 720.0 + r2 / 40320.0)));
  let quadrant = angle.quadrant + quarters;
  return select(sine, cosine, (quadrant & 1) != 0) * select(1.0, -1.0, (quadrant & 2) != 0);
}

fn op_sin(x: f32) -> f32 { return shifted_sine(x, select(0, 2, x < 0.0)); }
fn op_cos(x: f32) -> f32 { return shifted_sine(x, 1); }

fn op_erf(x: f32) -> f32 {
  let x2 = min(x * x, 100.0);
  let near = 1.1283791671 * x * (1.0 + x2 * (-1.0 / 3.0 + x2 * (0.1 + x2 * (-1.0 / 42.0 + x2 * (1.0 / 216.0 + x2 * (-1.0 / 1320.0 + x2 / 9360.0))))));
  // Abramowitz and Stegun, formula 7.1.26.
  let t = 1.0 / (1.0 + 0.3275911 * sqrt(x2));
  let far = 1.0 - t * (0.254829592 + t * (-0.284496736 + t * (1.421413741 + t * (-1.453152027 + t * 1.061405429)))) * op_exp(-x2);
  return keep_nan(x, select(with_sign_of(far, x), near, x2 < 0.36));
}

// |x|ʸ for ordinary x and y. The logarithm is carried in two floats, as y magnifies its error.
fn power_of_size(x: f32, y: f32) -> f32 {
  let parts = split(x);
  let n = f32(parts.exponent);
  let f = rounded(parts.mantissa - 1.0);
  let sum = parts.mantissa + 1.0;
  let s = f / sum;
  let s_high = leading(s);
  let sum_low = parts.mantissa - rounded(leading(sum) - 1.0);
  let s_low = (rounded(f - s_high * leading(sum)) - s_high * sum_low) / sum;
  let rest = 2.0 * s_low + atanh_tail(s_high + s_low) + n * LN2_LOW;
  let log_high = leading(n * LN2_HIGH + 2.0 * s_high + rest);
  let log_low = rounded(rounded(n * LN2_HIGH - log_high) + 2.0 * s_high) + rest;
  return exp_of_sum(leading(y) * log_high, rounded(y - leading(y)) * log_high + y * log_low);
}

// |x|ʸ by repeated squaring, for a whole y below 32. It is exact if x is whole and float32 can hold the answer.
fn whole_power(x: f32, y: i32) -> f32 {
  var result = 1.0;
  for (var bit = 16; bit > 0; bit >>= 1u) { result = rounded(result * result) * select(1.0, abs(x), (y & bit) != 0); }
  return result;
}

fn op_pow(x: f32, y: f32) -> f32 {
  if (!is_true(y) || bitcast<u32>(x) == 0x3f800000u) { return 1.0; }
  if (!is_ordered(x, y)) { return nan(); }
  if (y == 1.0) { return x; }
  let whole = floor(y) == y;
  if (bitcast<i32>(x) < 0 && is_ordinary(x) && !whole) { return nan(); }
  var size = select(0.0, infinity(), (abs(x) > 1.0) == (y > 0.0));
  if (abs(x) == 1.0) { size = 1.0; } else if (is_ordinary(x) && is_finite(y)) { size = power_of_size(x, y); }
  if (size >= 1.0 && size <= 0x1p24) {
    if (whole && y > 0.0 && y < 32.0 && floor(x) == x) { size = whole_power(x, i32(y)); }
    // A root that is whole is not missed by the last bit.
    if (size < 0x1p20 && abs(size - round(size)) <= size * 0x1p-23) { size = round(size); }
  }
  let odd = whole && is_finite(y) && floor(y * 0.5) * 2.0 != y;
  return select(size, with_sign_of(size, x), odd);
}

fn op_sign(x: f32) -> f32 { return keep_nan(x, sign(x)); }
fn op_maximum(a: f32, b: f32) -> f32 { return keep_nan(a, keep_nan(b, max(a, b))); }
fn op_minimum(a: f32, b: f32) -> f32 { return keep_nan(a, keep_nan(b, min(a, b))); }

// Long division of the mantissas, seven bits at a time, which is exact.
fn remainder_of_sizes(a: i32, b: i32) -> f32 {
  if (a < b) { return bitcast<f32>(a); }
  let exponents = max(vec2(a, b) >> vec2(23u), vec2(1));
  let mantissas = vec2(a, b) - ((exponents - 1) << vec2(23u));
  var rest = mantissas.x % mantissas.y;
  for (var left = exponents.x - exponents.y; left > 0; left -= 7) { rest = (rest << u32(min(left, 7))) % mantissas.y; }
  return select(scaled(f32(rest), exponents.y - 150), 0.0, rest == 0);
}

fn op_mod(a: f32, b: f32) -> f32 {
  if (!is_finite(a) || is_nan(b) || !is_true(b)) { return nan(); }
  let rest = with_sign_of(remainder_of_sizes(bitcast<i32>(a) & 0x7fffffff, bitcast<i32>(b) & 0x7fffffff), a);
  return select(rest, rest + b, is_true(rest) && (bitcast<i32>(a) ^ bitcast<i32>(b)) < 0);
}
