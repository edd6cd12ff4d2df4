// Convolution and its gradients as products whose patches are never stored. A batch is a group of channels.
// PASS 0 multiplies the weight by the patches of x, 1 its transpose by those of y, and 2 y by the patches of x.

fn prepare(group: i32) {}

fn volume(size: vec3i) -> i32 { return size.x * size.y * size.z; }
fn coordinates(index: i32, size: vec3i) -> vec3i { return vec3i(index / size.z / size.y, index / size.z % size.y, index % size.z); }
fn place(at: vec3i, size: vec3i) -> i32 { return (at.x * size.y + at.y) * size.z + at.z; }
fn is_inside(at: vec3i, size: vec3i) -> bool { return all(at >= vec3i()) && all(at < size); }

// How far a tap reaches from its window's corner, padding included.
fn reach(tap: i32) -> vec3i {
  return coordinates(select(tap, volume(p.kernel) - 1 - tap, p.flipped != 0), p.kernel) * p.dilation - p.padding;
}

// Where a group's channel is at a position, which counts through the images, in a tensor of `channels` to a group.
fn index_of(group: i32, channel: i32, channels: i32, position: i32, size: vec3i) -> i32 {
  return ((position / volume(size) * p.batches + group) * channels + channel) * volume(size) + position % volume(size);
}

// The element of x that a channel and tap meet at an output position.
fn patch_of_x(group: i32, entry: i32, position: i32) -> f32 {
  let at = coordinates(position % volume(p.output), p.output) * p.stride + reach(entry % volume(p.kernel));
  if (!is_inside(at, p.input)) { return 0.0; }
  let source = position / volume(p.output) * volume(p.input) + place(at, p.input);
  return b[p.b_offset + index_of(group, entry / volume(p.kernel), p.inputs, source, p.input)];
}

// The element of y that a channel and tap reach from an input position.
fn patch_of_y(group: i32, entry: i32, position: i32) -> f32 {
  let corner = coordinates(position % volume(p.input), p.input) - reach(entry % volume(p.kernel));
  let at = max(corner, vec3i()) / p.stride;
  if (any(at * p.stride != corner) || !is_inside(at, p.output)) { return 0.0; }
  let source = position / volume(p.input) * volume(p.output) + place(at, p.output);
  return b[p.b_offset + index_of(group, entry / volume(p.kernel), p.outputs, source, p.output)];
}

fn load_a(group: i32, row: i32, step: i32) -> f32 {
  let taps = volume(p.kernel);
  if (PASS == 0) { return a[p.a_offset + (group * p.outputs + row) * p.k + step]; }
  if (PASS == 1) { return a[p.a_offset + ((group * p.outputs + step / taps) * p.inputs + row) * taps + step % taps]; }
  return a[p.a_offset + index_of(group, row, p.outputs, step, p.output)];
}

fn load_b(group: i32, step: i32, column: i32) -> f32 {
  if (PASS == 0) { return patch_of_x(group, step, column); }
  if (PASS == 1) { return patch_of_y(group, step, column); }
  return patch_of_x(group, column, step);
}

fn place_in_c(group: i32, row: i32, column: i32) -> i32 {
  if (PASS == 0) { return index_of(group, row, p.outputs, column, p.output); }
  if (PASS == 1) { return index_of(group, row, p.inputs, column, p.input); }
  return (group * p.m + row) * p.n + column;
}
