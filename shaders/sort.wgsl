// One round of a merge sort of positions: each finds by bisection how many of the neighbouring run come before it.
fn position_at(line: i32, rank: i32) -> i32 {
  if (p.run == 1) { return rank; }
  return order[line + rank * p.inner];
}

// NaN is the largest value, and equal values keep their order.
fn precedes(line: i32, i: i32, j: i32) -> bool {
  let a = x[p.offset + line + i * p.inner];
  let b = x[p.offset + line + j * p.inner];
  let a_nan = is_nan(f32(a));
  let b_nan = is_nan(f32(b));
  if (a_nan == b_nan && (a_nan || a == b)) { return i < j; }
  return (b_nan || (!a_nan && a < b)) != (p.descending != 0);
}

fn each(index: i32) {
  let rank = index / p.inner % p.length;
  let line = index - rank * p.inner;
  let position = position_at(line, rank);
  let other = min(p.length, ((rank / p.run) ^ 1) * p.run);
  var low = other;
  var high = min(p.length, other + p.run);
  while (low < high) {
    let middle = low + (high - low) / 2;
    if (precedes(line, position_at(line, middle), position)) { low = middle + 1; } else { high = middle; }
  }
  merged[line + (rank / p.run / 2 * 2 * p.run + rank % p.run + low - other) * p.inner] = position;
}
