// Where a [outer, length, inner] table keeps an element of the [outer, count, inner] values, or −1 for a bad index.
fn entry_of(index: i32) -> i32 {
  let given = indices[p.indices_offset + select(index / p.inner % p.count, index, p.elementwise != 0)];
  let value = f32(given);
  if (is_nan(value) || floor(value) != value || value < 0.0 || i32(given) >= p.length) {
    raise(value);
    return -1;
  }
  return (index / p.inner / p.count * p.length + i32(given)) * p.inner + index % p.inner;
}
