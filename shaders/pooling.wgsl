// Pooling over windows that a table lists, with an invocation for each window of each plane.
fn plane_of(index: i32) -> i32 { return index / p.windows * p.plane_size; }

// A window's place in its plane, or −1 past its last.
fn place_of(index: i32, tap: i32) -> i32 {
  if (tap >= p.taps) { return -1; }
  return table[index % p.windows * p.taps + tap];
}

fn weight_of(index: i32) -> f32 { return bitcast<f32>(table[p.windows * p.taps + index % p.windows]); }

fn mean_of(index: i32) -> f32 {
  var sum = 0.0;
  for (var tap = 0; place_of(index, tap) >= 0; tap++) { sum += x[p.offset + plane_of(index) + place_of(index, tap)]; }
  return sum * weight_of(index);
}

// The first maximum stands, and so does the first NaN.
fn winner_of(index: i32) -> i32 {
  let plane = p.offset + plane_of(index);
  var winner = place_of(index, 0);
  for (var tap = 1; place_of(index, tap) >= 0 && !is_nan(x[plane + winner]); tap++) {
    let value = x[plane + place_of(index, tap)];
    if (is_nan(value) || value > x[plane + winner]) { winner = place_of(index, tap); }
  }
  return winner;
}

// Going backward, an invocation has a place of a plane. This is the range of the table that lists the windows over it.
fn list_of(index: i32) -> vec2i {
  let at = p.windows * (p.taps + 1) + index % p.plane_size;
  return vec2i(table[at], table[at + 1]);
}

fn window_at(index: i32, at: i32) -> i32 { return index / p.plane_size * p.windows + table[at]; }
