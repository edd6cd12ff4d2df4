// One level of a sum, or another combination, over the runs of equal indices, in sorted order. Before it, the first of each run and every
// multiple of `stride` holds the run's sum up to the next such multiple. After it, the same holds for FAN_IN strides.

// The element of the values that comes at `rank` once its line is sorted.
fn sorted(line: i32, rank: i32) -> i32 {
  if (p.count == 1) { return line; }
  return line + order[index_place(line + rank * p.inner)] * p.inner;
}

fn share_index(line: i32, first: i32, second: i32) -> bool {
  let a = indices[p.indices_offset + index_place(sorted(line, first))];
  return a == indices[p.indices_offset + index_place(sorted(line, second))];
}

fn partial_at(line: i32, rank: i32) -> T {
  if (p.stride == 1) { return x[p.offset + sorted(line, rank)]; }
  return partials[line + rank * p.inner];
}

fn each(element: i32) {
  let rank = element / p.inner % p.count;
  let line = element - rank * p.inner;
  let entry = entry_of(sorted(line, rank));
  let first = rank / p.stride;
  let starts_block = rank % p.stride == 0 && first % FAN_IN == 0;
  if (entry < 0 || (!starts_block && share_index(line, rank - 1, rank))) { return; }

  let strides = (p.count - 1) / p.stride + 1;
  var total = partial_at(line, rank);
  for (var next = first + 1; next < strides && next % FAN_IN != 0 && share_index(line, rank, next * p.stride); next++) {
    total = combine(total, partial_at(line, next * p.stride));
  }
  if (strides > FAN_IN) { partials[element] = total; } else { sums[entry] = bitcast<T>(bitcast<i32>(combine(sums[entry], total)) & MASK); }
}
