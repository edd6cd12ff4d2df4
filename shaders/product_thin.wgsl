// A matrix product too thin to fill a tile: one invocation for each element of the result.
fn each(index: i32) {
  let column = index % p.n;
  let row = index / p.n % p.m;
  let batch = index / p.n / p.m % p.batches;
  let part = index / p.n / p.m / p.batches;
  prepare(batch);
  var sum = T();
  for (var step = part * p.part_depth; step < min(p.k, (part + 1) * p.part_depth); step++) {
    sum += load_a(batch, row, step) * load_b(batch, step, column);
  }
  store_c(part, batch, row, column, sum);
}
