// For indices into the middle axis of a [outer, length, inner] table, and values of [outer, count, inner].

// Where the index of an element of the values is.
fn index_place(element: i32) -> i32 { return select(element / p.inner % p.count, element, p.elementwise != 0); }

// Where the table keeps an element of the values, or −1 for a bad index.
fn entry_of(element: i32) -> i32 {
  let given = indices[p.indices_offset + index_place(element)];
  let value = f32(given);
  if (is_nan(value) || floor(value) != value || value < 0.0 || i32(given) >= p.length) {
    raise(value);
    return -1;
  }
  return (element / p.inner / p.count * p.length + i32(given)) * p.inner + element % p.inner;
}
