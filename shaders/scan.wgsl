// One round of a running sum: after it, each element holds the sum of twice as many as before.
fn each(index: i32) {
  var total = T(x[p.offset + index]);
  if (index / p.inner % p.length >= p.gap) { total = add(total, T(x[p.offset + index - p.gap * p.inner])); }
  y[index] = total;
}
