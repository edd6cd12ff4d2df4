// Softmax, cross-entropy, standardisation and their gradients, with a workgroup for each row. `run` picks which.
const LANES = 64;

var<workgroup> shares: array<f32, LANES>;
var<private> lane: i32;

// The sum, or the maximum, of every lane's value.
fn across(value: f32, maximum: bool) -> f32 {
  workgroupBarrier();
  shares[lane] = value;
  for (var half = LANES / 2; half > 0; half /= 2) {
    workgroupBarrier();
    if (lane < half) { shares[lane] = select(shares[lane] + shares[lane + half], op_maximum(shares[lane], shares[lane + half]), maximum); }
  }
  workgroupBarrier();
  return shares[0];
}

// The largest element, and the sum of e^(x − that).
fn exponential_sum(start: i32) -> vec2f {
  var peak = -infinity();
  for (var i = lane; i < p.length; i += LANES) { peak = op_maximum(peak, x[p.x_offset + start + i]); }
  peak = across(peak, true);
  var total = 0.0;
  for (var i = lane; i < p.length; i += LANES) { total += op_exp(x[p.x_offset + start + i] - peak); }
  return vec2f(peak, across(total, false));
}

fn softmax(start: i32, logarithmic: bool) {
  let sum = exponential_sum(start);
  for (var i = lane; i < p.length; i += LANES) {
    let shifted = x[p.x_offset + start + i] - sum.x;
    result[start + i] = select(op_exp(shifted) / sum.y, shifted - op_log(sum.y), logarithmic);
  }
}

// Returns the loss, and writes its gradient. `label` is the place of the right class's score.
fn cross_entropy(start: i32, label: i32) -> f32 {
  let sum = exponential_sum(start);
  for (var i = start + lane; i < start + p.length; i += LANES) {
    result[i] = op_exp(x[p.x_offset + i] - sum.x) / sum.y - f32(i == label);
  }
  return op_log(sum.y) - (x[p.x_offset + label] - sum.x);
}

// Going backward, x is the forward pass's output. Gives Σ dy and Σ x·dy.
fn gradient_sums(start: i32) -> vec2f {
  var sums = vec2f();
  for (var i = lane; i < p.length; i += LANES) {
    let g = dy[p.dy_offset + start + i];
    sums += vec2f(g, chain(g, x[p.x_offset + start + i]));
  }
  return vec2f(across(sums.x, false), across(sums.y, false));
}

fn softmax_gradient(start: i32, logarithmic: bool) {
  let sums = gradient_sums(start);
  for (var i = lane; i < p.length; i += LANES) {
    let y = x[p.x_offset + start + i];
    let g = dy[p.dy_offset + start + i];
    result[start + i] = select(chain(g - sums.y, y), g - chain(sums.x, op_exp(y)), logarithmic);
  }
}

// Returns 1 / √(variance + ε).
fn standardise(start: i32, epsilon: f32) -> f32 {
  var peak = 0.0;
  for (var i = lane; i < p.length; i += LANES) { peak = max(peak, abs(x[p.x_offset + start + i])); }
  // Huge values are scaled down, so that their squares do not overflow.
  let unit = select(1.0, 0x1p-80, across(peak, true) > 0x1p40);
  var total = 0.0;
  for (var i = lane; i < p.length; i += LANES) { total += x[p.x_offset + start + i] * unit; }
  let guess = across(total, false) / f32(p.length);
  var moments = vec2f();
  for (var i = lane; i < p.length; i += LANES) {
    let deviation = x[p.x_offset + start + i] * unit - guess;
    moments += vec2f(deviation, deviation * deviation);
  }
  // What the deviations add up to is the rounding error of the first mean.
  let error = across(moments.x, false) / f32(p.length);
  let variance = op_relu(across(moments.y, false) / f32(p.length) - error * error);
  let mean = guess + error;
  let scale = 1.0 / op_sqrt(variance + select(epsilon, 0x1p-126, unit < 1.0));
  for (var i = lane; i < p.length; i += LANES) { result[start + i] = (x[p.x_offset + start + i] * unit - mean) * scale; }
  return scale * unit;
}

fn standardise_gradient(start: i32, scale: f32) {
  let means = gradient_sums(start) / f32(p.length);
  for (var i = lane; i < p.length; i += LANES) {
    result[start + i] = chain(dy[p.dy_offset + start + i] - means.x - chain(means.y, x[p.x_offset + start + i]), scale);
  }
}

@compute @workgroup_size(LANES)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) local: u32) {
  let row = group_index(id, groups);
  lane = i32(local);
  if (row < p.rows) { run(row, row * p.length); }
}
