// Adds to an element of `sums` that other invocations may be adding to. WGSL has no atomic floats.
fn accumulate(index: i32, value: T) {
  var seen = atomicLoad(&sums[index]);
  loop {
    let attempt = atomicCompareExchangeWeak(&sums[index], seen, bitcast<i32>(bitcast<T>(seen) + value) & MASK);
    if (attempt.exchanged) { break; }
    seen = attempt.old_value;
  }
}
